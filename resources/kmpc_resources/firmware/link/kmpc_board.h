/* A whole board in one context, so that a process can run many. kmpc_firmware.c keeps one, for a port. */
#ifndef KMPC_BOARD_H
#define KMPC_BOARD_H

#include "kmpc_link.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    kmpc_start_result verdict;
    kmpc_setup setup;
    kmpc_table table;
    float set_point; /* V */
} kmpc_built_in_design;

typedef struct {
    kmpc_interrupt_side interrupt;
    kmpc_built_in_design built_in;
    volatile bool start_wanted;
    kmpc_pc_frame heard;
    kmpc_run run;
} kmpc_board;

void kmpc_board_init(kmpc_board *board, const kmpc_config *config, kmpc_transport transport);
/* The design that kmpc_board_start runs, as in kmpc_built_in.h. The words must stay where they are. */
void kmpc_board_build_in(kmpc_board *board, const float *words, int32_t length, uint32_t checksum);

/* The interrupt is kmpc_interrupt_step. The rest are as the functions of kmpc_firmware.h. */
void kmpc_board_background(kmpc_board *board);
/* As much of the background as keeps up, if it is called once after each interrupt. */
void kmpc_board_background_slice(kmpc_board *board);
kmpc_start_result kmpc_board_start(kmpc_board *board);
void kmpc_board_stop(kmpc_board *board);
int kmpc_board_state(const kmpc_board *board);
int kmpc_board_fault(const kmpc_board *board);

#ifdef __cplusplus
}
#endif

#endif
