/* Removes the current sensor's offset and delay, so that no DC flows in the supply.
 *
 * With the gates off, the current is zero after each zero crossing, which gives the offset. A delay adds an error only
 * while switching, since the sensor then samples the ripple's slope. That error shows in the power balance.
 */
#ifndef KMPC_CURRENT_SENSOR_H
#define KMPC_CURRENT_SENSOR_H

#include "kmpc_power_balance.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float offset;      /* A */
    float delay;       /* in control periods */
    float uncertainty; /* from 1, before the delay is known, to 0 */
} kmpc_current_sensor;

/* The share of an error that each supply period removes falls with the uncertainty, as in a Kalman filter. */
static inline float kmpc_learning_rate(float uncertainty) { return 0.05f + 0.5f * uncertainty; }

/* The background's part before a run: take a corrected sample (A) at that phase. */
void kmpc_current_sensor_null(kmpc_current_sensor *sensor, const kmpc_setup *setup, kmpc_phasor phase, float i);
void kmpc_current_sensor_begin(kmpc_current_sensor *sensor);
/* And in a run, once a supply period. `slope` is the ripple's (A in a control period); `imbalance` may be NULL. */
void kmpc_current_sensor_update(kmpc_current_sensor *sensor, const kmpc_setup *setup, const kmpc_imbalance *imbalance,
                                float slope);

/* The voltage across the inductor (V) as the sensor samples it, times the delay. The switching leg steps by twice `v`,
 * and `supply` is counted from its centre. */
static inline float kmpc_current_sensor_lag(const kmpc_current_sensor *sensor, float v, float supply)
{
    return sensor->delay * v - fabsf(sensor->delay) * supply;
}

/* Whether the sensor had settled after the last switching edge. Otherwise its reading depends on the duty. */
static inline bool kmpc_current_sensor_settled(const kmpc_current_sensor *sensor, const kmpc_setup *setup, float duty)
{
    const float since_edge = 1 + (sensor->delay > 0 ? duty : -duty); /* in quarters of a carrier period */
    return since_edge > kmpc_min(16 * setup->carriers * fabsf(sensor->delay), 1) &&
           1 - fabsf(duty) > 0.4f * sensor->uncertainty;
}

#ifdef __cplusplus
}
#endif

#endif
