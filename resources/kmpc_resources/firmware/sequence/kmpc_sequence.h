/* The start and stop sequence, as one state machine:
 *
 *     OFF -> TEST_PULSES -> AWAIT_BOOST <-> BOOST -> RAMP -> RUN,   and from each to OFF at a stop or a fault.
 *
 * From BOOST on, the bridge also pauses while the PLL finds the supply unusable, and resumes by itself.
 */
#ifndef KMPC_SEQUENCE_H
#define KMPC_SEQUENCE_H

#include "kmpc_inner_loop.h"
#include "kmpc_protection.h"
#include "kmpc_test_pulses.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    KMPC_STAGE_OFF,
    KMPC_STAGE_AWAIT_RUN, /* without supervision, the simulator skips the start-up */
    KMPC_STAGE_TEST_PULSES,
    KMPC_STAGE_AWAIT_BOOST, /* the diodes hold the bus near the supply's crest */
    KMPC_STAGE_BOOST,       /* all the current that the limiter allows lifts it clear of them */
    KMPC_STAGE_RAMP,        /* a PI ramps it to the set-point */
    KMPC_STAGE_RUN          /* the commands are in force */
} kmpc_stage;

typedef struct {
    kmpc_stage stage;
    bool ready;                     /* a run may begin with the next supply period */
    float set_point;                /* V */
    float periods, settled_periods; /* of the supply: since arming, and with the bus at its set-point */
    float measured_inductance;      /* H; 0 until the pulses have moved the current */
    kmpc_test_pulses pulses;
} kmpc_sequence;

void kmpc_sequence_start(kmpc_sequence *sequence, const kmpc_setup *setup, float set_point);
void kmpc_sequence_stop(kmpc_sequence *sequence, kmpc_inner_loop *loop);
/* Change the stage where that is due. Between OFF and RUN, call it after the inner loop has measured. */
void kmpc_sequence_advance(kmpc_sequence *sequence, const kmpc_setup *setup, kmpc_protection *protection,
                           kmpc_inner_loop *loop);
/* Then find what the bridge does in the next control period. */
kmpc_bridge kmpc_sequence_act(kmpc_sequence *sequence, const kmpc_setup *setup, kmpc_protection *protection,
                              kmpc_inner_loop *loop);

#ifdef __cplusplus
}
#endif

#endif
