/* Finds a stuck sensor: its reading is exactly unchanged, while the others say that it should have moved.
 *
 * The test is the inductor's equation with the design inductance. Its residual, in amperes, is
 *     r = (vac - duty v) T/L - (change of i).
 * Only its change since the reading froze counts, which cancels the dead time and the sensors' gain errors.
 */
#ifndef KMPC_SENSOR_CHECKS_H
#define KMPC_SENSOR_CHECKS_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_RESIDUAL_AVERAGING                                                                                        \
    0.125f /* over eight control periods, so that one reading's noise is not taken for a drift */

/* What the bridge does. */
typedef struct {
    bool gates_on;
    bool regulating; /* a control law is in charge, though a totem-pole's gates are off at each zero crossing */
    float duty;
} kmpc_bridge;

typedef struct {
    int32_t repeats; /* of the reading, in a row */
    float baseline;  /* the residual's mean before the reading took its value (A) */
} kmpc_frozen_reading;

typedef struct {
    bool was_regulating, was_modulating;
    float duty;                    /* of the control period that has just ended */
    float residual, mean_residual; /* of the one before, and of the last few before that (A) */
    float current_step, bus_step;  /* the last changes of i and v (A, V) */
    float bus_noise;               /* the share of the changes of v that turn back */
    kmpc_frozen_reading i, vac;
    float current_error;  /* the residual's sum since i took its value, less the baseline (A) */
    float first_residual; /* at its first repeat (A) */
    float current_drive;  /* the residual's sum since then, less that (A) */

    int32_t bus_repeats;
    float energy;                    /* drawn since v froze (J) */
    float bridge_sum, supply_sum;    /* of duty v vac and of vac squared, in this supply period */
    float first_ratio, periods_held; /* the ratio of those in the first period; supply periods so far */
} kmpc_sensor_checks;

/* For a reading that has repeated. An `overcurrent` is blamed on a sensor that froze before it. */
bool kmpc_current_is_stuck(kmpc_sensor_checks *checks, const kmpc_setup *setup, float residual);
bool kmpc_supply_is_stuck(const kmpc_sensor_checks *checks, const kmpc_setup *setup, float vac, float residual,
                          float current_step, bool overcurrent);
bool kmpc_bus_is_stuck(kmpc_sensor_checks *checks, const kmpc_setup *setup, const kmpc_readings *at, bool overcurrent);

static inline int32_t kmpc_count_repeats(kmpc_frozen_reading *reading, bool repeated, float mean_residual)
{
    if (!KMPC_SELDOM(repeated))
        return reading->repeats = 0;
    if (!reading->repeats)
        reading->baseline = mean_residual;
    return ++reading->repeats;
}

/* Returns the fault, if any. `bridge` is for the control period that begins now. */
static inline int kmpc_check_sensors(kmpc_sensor_checks *checks, const kmpc_setup *setup, const kmpc_readings *at,
                                     const kmpc_readings *before, const kmpc_bridge *bridge, bool overcurrent)
{
    const bool modulating = bridge->regulating && bridge->gates_on, counts = checks->was_modulating && modulating;
    const float current_step = at->i - before->i, bus_step = at->v - before->v;
    const float residual = counts ? (at->vac - checks->duty * at->v) * setup->design_gain - current_step : 0;
    int fault = KMPC_NO_FAULT;
    checks->bus_repeats = checks->was_regulating && bridge->regulating && bus_step == 0
                              ? checks->bus_repeats + (checks->bus_repeats < INT32_MAX)
                              : 0;
    if (checks->bus_repeats < 4) /* which a noisy reading often is */
        checks->bus_noise +=
            setup->period_share * ((bus_step * checks->bus_step < 0 ? 1.0f : 0.0f) - checks->bus_noise);
    else if (kmpc_bus_is_stuck(checks, setup, at, overcurrent))
        fault = KMPC_VOLTAGE_STUCK;
    if (kmpc_count_repeats(&checks->vac, counts && at->vac == before->vac, checks->mean_residual) > 2 &&
        kmpc_supply_is_stuck(checks, setup, at->vac, residual, current_step, overcurrent))
        fault = KMPC_SUPPLY_STUCK;
    if (kmpc_count_repeats(&checks->i, counts && current_step == 0, checks->mean_residual) &&
        kmpc_current_is_stuck(checks, setup, residual))
        fault = KMPC_CURRENT_STUCK;
    checks->was_regulating = bridge->regulating;
    checks->was_modulating = modulating;
    checks->duty = bridge->duty;
    checks->mean_residual += KMPC_RESIDUAL_AVERAGING * (checks->residual - checks->mean_residual);
    checks->residual = residual;
    checks->current_step = current_step;
    checks->bus_step = bus_step;
    return fault;
}

#ifdef __cplusplus
}
#endif

#endif
