/* Two small, opposite voltage pulses at zero crossings. They check the polarity, and measure the inductance. */
#ifndef KMPC_TEST_PULSES_H
#define KMPC_TEST_PULSES_H

#include "kmpc_modulation.h"
#include "kmpc_pll.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int done;             /* pulses so far */
    int32_t tick, length; /* in control periods; tick 0 is between pulses */
    float duty;
    /* The first pulse's effect less the second's, so that whatever else moves the readings cancels: */
    float current, supply; /* A, V */
    float onset;           /* on the current after one control period, before an input filter gives way (A) */
    float common;          /* and what both added alike to the supply's reading (V) */
} kmpc_test_pulses;

typedef struct {
    int fault;
    float inductance; /* H; 0 if they moved no current */
    float gain;       /* the design's inductance over the one that the ripple sees */
    float grid_ratio; /* the grid's share of the inductance */
    float common;     /* as a share of the bus */
    float following;  /* the share of their voltage that the supply's reading followed */
} kmpc_pulse_result;

void kmpc_test_pulses_begin(kmpc_test_pulses *pulses);
/* The duty for the next control period, or 0 for open switches. It is over when `done` is 2. */
float kmpc_test_pulses_step(kmpc_test_pulses *pulses, const kmpc_setup *setup, const kmpc_pll *pll,
                            const kmpc_readings *at);
/* `v` is the bus's mean (V). */
kmpc_pulse_result kmpc_test_pulses_result(const kmpc_test_pulses *pulses, const kmpc_setup *setup, float v);

#ifdef __cplusplus
}
#endif

#endif
