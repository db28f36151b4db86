/* The background's side of a run: it feeds the samples to the controller, and reports them to the PC. */
#ifndef KMPC_RUN_H
#define KMPC_RUN_H

#include "kmpc_frames.h"
#include "kmpc_interrupt.h"

#ifdef __cplusplus
extern "C" {
#endif

/* How frames come and go. The functions are as the port's, and get `context` first. */
typedef struct {
    size_t (*receive)(void *context, uint8_t *bytes, size_t capacity, kmpc_address *sender);
    void (*send)(void *context, const uint8_t *bytes, size_t length, kmpc_address receiver);
    void *context;
} kmpc_transport;

typedef struct {
    kmpc_interrupt_side *interrupt;
    kmpc_transport transport;
    kmpc_config config;
    kmpc_setup setup; /* as last ordered */
    kmpc_control control;
    kmpc_board_frame status; /* as far as the samples have been taken, so that it may lag the interrupt */
    int32_t next_window;     /* of the PC's commands */
    kmpc_command set_points[KMPC_SET_POINTS_PER_FRAME];
    int32_t set_point_count, delay;
    float set_point;
    kmpc_tone tone;
    int32_t fed;                                  /* the index after the last sample that the controller has had */
    uint32_t sampled_at, reported_at, checked_at; /* control periods */
    int32_t highest_fault;                        /* that the PC knows */
    bool frame_due;
    kmpc_frame_words frame;
    kmpc_on_board controller;
    kmpc_upload upload;
} kmpc_run;

bool kmpc_run_busy(const kmpc_run *run);
/* Whether the carrier is fast enough for the sampling, and not absurdly so. */
bool kmpc_run_can_serve(const kmpc_config *config, const kmpc_setup *setup);
void kmpc_run_open(kmpc_run *run, kmpc_order *order, int32_t number);
/* During a run only the laws' gains follow, and limits that tighten. No trip passes the bridge's ratings. */
void kmpc_run_take_setup(kmpc_run *run, kmpc_order *order, const kmpc_setup *wanted);
/* `voltage` within the range that was armed. */
float kmpc_run_set_point(const kmpc_run *run, float voltage);
/* `table` is NULL if the inputs come from the PC. */
void kmpc_run_arm(kmpc_run *run, kmpc_order *order, kmpc_control control, const kmpc_table *table, float voltage);
/* Whether the bridge runs and kmpc_run_work has nothing to do. Most control periods are so, and this finds it cheaply.
 */
bool kmpc_run_is_up_to_date(const kmpc_run *run);
/* The most urgent piece of work. Returns about how many instructions it took, or 0 if there is none. */
int32_t kmpc_run_work(kmpc_run *run);

#ifdef __cplusplus
}
#endif

#endif
