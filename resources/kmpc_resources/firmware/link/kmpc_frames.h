/* The frames of the UDP protocol. In version 1 the PC sends the inputs; in version 2, the controller. */
#ifndef KMPC_FRAMES_H
#define KMPC_FRAMES_H

#include "kmpc_on_board.h"
#include "kmpc_upload.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_SAMPLES_PER_FRAME 30
#define KMPC_COMMANDS_PER_FRAME 32
#define KMPC_SET_POINTS_PER_FRAME 4
#define KMPC_STEPS_PER_FRAME 3
#define KMPC_REVISION 1 /* it knows the topologies, a carrier faster than the interrupt, and sources on the bus */

enum { KMPC_HELLO, KMPC_ARM, KMPC_STOP, KMPC_ACTIONS };

/* It is added to the controller's samples of v, to measure the loop's gain. */
typedef struct {
    float amplitude;         /* V */
    int32_t cycles, samples; /* so many in so many, both below 65536 */
} kmpc_tone;

typedef union {
    float words[KMPC_FRAME_BYTES / 4];
    uint32_t bits[KMPC_FRAME_BYTES / 4];
} kmpc_frame_words;

typedef struct {
    int32_t run, sequence, acknowledged, action, load_count, command_count;
    bool on_board; /* version 2 */
    kmpc_setup setup;
    kmpc_load loads[KMPC_LOADS_PER_FRAME];
    /* `start` counts windows here. In version 2 they are set-points, with no input. */
    kmpc_command commands[KMPC_COMMANDS_PER_FRAME];
    kmpc_table_name table;
    kmpc_tone tone;
    int32_t chunk, highest_fault; /* the latter is the last that the PC knows */
    const float *chunk_words;     /* in `buffer` */
    kmpc_frame_words buffer;
} kmpc_pc_frame;

typedef struct {
    int32_t run, sequence, acknowledged, state, fault;
    bool on_board, locked, gates_on;
    int32_t revision; /* of the firmware, for a PC that can read it; otherwise 0 */
    float frequency;  /* Hz */
    int32_t late_commands, next_sample, sample_count;
    float measured_inductance, learnt_inductance; /* H */
    int32_t next_row;
    kmpc_sample samples[KMPC_SAMPLES_PER_FRAME]; /* a ring, whose newest is the one before `next_row` */
    kmpc_upload_report upload;
    int32_t step_count;
    kmpc_step steps[KMPC_STEPS_PER_FRAME]; /* a ring, by `step_count` */
} kmpc_board_frame;

/* Reads the version, the run and the sequence number alone. Returns false for what is no PC's frame. */
bool kmpc_decode_heading(const uint8_t *bytes, size_t length, bool big_endian, kmpc_pc_frame *frame);
/* Returns false for anything but a well-formed frame. */
bool kmpc_decode(const uint8_t *bytes, size_t length, bool big_endian, kmpc_pc_frame *frame);
void kmpc_encode(const kmpc_board_frame *frame, bool big_endian, kmpc_frame_words *buffer);

#ifdef __cplusplus
}
#endif

#endif
