/* The inner loop: from the calibrated readings to the duty. Each part owns its state, and this file connects them.
 *
 * The interrupt does what must follow each reading; those parts are inline, in the headers. Everything slower is
 * estimated from the samples in the background, which changes single words that the interrupt only reads.
 */
#ifndef KMPC_INNER_LOOP_H
#define KMPC_INNER_LOOP_H

#include "kmpc_dead_time.h"
#include "kmpc_inductance.h"
#include "kmpc_sampler.h"
#include "kmpc_voltage_sensors.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    kmpc_readings at; /* corrected */
    kmpc_bridge_history bridge;
    float law_duty;     /* the latest of the closed loop, without the dither */
    float applied_duty; /* with it, from now on */
    bool resumed;  /* the slow leg turned on in the last control period, with a step of the current that no model has */
    bool learning; /* the estimators have begun on this run */
    int sampling;  /* interrupts in a row that took a sample, up to 2 */
    float grid_ratio; /* the grid's share of the inductance, from the test pulses */
    kmpc_pll pll;
    kmpc_modulator modulator;
    kmpc_observer observer;
    kmpc_limiter limiter;
    kmpc_laws laws;
    kmpc_inductance inductance;
    kmpc_dead_time dead_time;
    kmpc_current_sensor current_sensor;
    kmpc_voltage_sensors voltage_sensors;
    kmpc_power_balance balance;
    volatile uint32_t estimated; /* samples that the background has used */
    kmpc_sampler sampler;
    kmpc_means means;
} kmpc_inner_loop;

/* Forget the last run, whose converter may be another. The background leaves all that alone between runs. */
void kmpc_inner_loop_begin(kmpc_inner_loop *loop, const kmpc_setup *setup);

/* Each interrupt calls the first of these, then the second if the loop is closed, and then the third. */
/* Correct the readings, follow the supply, and take the samples. With `may_begin`, a run is announced. */
void kmpc_inner_loop_measure(kmpc_inner_loop *loop, const kmpc_setup *setup, const kmpc_readings *readings,
                             bool may_begin);
/* The duty for the next control period. The gates must stay off while the PLL is not usable, or the modulator `open`.
 * `repeats` counts how often the current has read the same. */
float kmpc_inner_loop_regulate(kmpc_inner_loop *loop, const kmpc_setup *setup, int32_t repeats, float crest_caution);
/* What the bridge will do. */
static inline void kmpc_inner_loop_apply(kmpc_inner_loop *loop, bool gates_on, bool regulating, float duty)
{
    loop->bridge.switched = loop->bridge.switching;
    loop->bridge.switching = gates_on || regulating;
    loop->bridge.modulated = loop->bridge.modulating;
    loop->bridge.modulating = gates_on;
    if (KMPC_SELDOM(!regulating))
        kmpc_modulator_stop(&loop->modulator);
    loop->bridge.past_duty = loop->bridge.duty;
    loop->bridge.duty = regulating ? loop->law_duty : duty;
    loop->applied_duty = duty;
}

/* One piece of the background's estimation. Returns about how many instructions it took, or 0 if there is none. */
int32_t kmpc_estimate(kmpc_inner_loop *loop, const kmpc_setup *setup);
/* At the limiter's level (H); 0 outside a run. */
float kmpc_inner_loop_inductance(const kmpc_inner_loop *loop, const kmpc_setup *setup);

/* Whether the compensator that this option switches off is at work. */
static inline bool kmpc_compensates(const kmpc_setup *setup, int32_t option) { return !(setup->options & option); }

#ifdef __cplusplus
}
#endif

#endif
