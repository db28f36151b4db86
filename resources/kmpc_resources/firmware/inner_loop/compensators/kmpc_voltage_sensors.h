/* Removes what a fast voltage sensor catches of the switching, since it always samples in one state of the bridge.
 *
 * Behind a grid inductance the supply's reading gains  v (S - b duty^2 - |S - b| duty),  with b from 0 for a bare
 * sensor to S for a filtered one. That shows in the PLL's residual as an offset and a second harmonic.
 * Across the capacitor's ESR the bus's reading gains  R i,  which shows in the power balance.
 */
#ifndef KMPC_VOLTAGE_SENSORS_H
#define KMPC_VOLTAGE_SENSORS_H

#include "kmpc_current_sensor.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float share, bend; /* S and b */
    float most_share;  /* a larger offset is the sensor's own */
    float resistance;  /* R (ohm) */
} kmpc_voltage_sensors;

void kmpc_voltage_sensors_begin(kmpc_voltage_sensors *sensors);
/* From what the test pulses added to vac: `common` as a share of the bus, and `following` of their own voltage. */
void kmpc_voltage_sensors_take_pulses(kmpc_voltage_sensors *sensors, float common, float following);
/* The background's two parts: for the PLL's residual (V) in each sample, and for each supply period. The first returns
 * what must be the sensor's own offset (V). */
float kmpc_voltage_sensors_update(kmpc_voltage_sensors *sensors, const kmpc_setup *setup, float residual,
                                  kmpc_phasor phase, float uncertainty, float v);
void kmpc_voltage_sensors_take_imbalance(kmpc_voltage_sensors *sensors, const kmpc_setup *setup,
                                         const kmpc_imbalance *imbalance, float uncertainty, float v);

/* Correct the readings after a control period with that duty. `scale` is the leg's swing, times the factor by which
 * saturation has raised 1/L: the grid then takes a larger share of the switching. */
static inline void kmpc_voltage_sensors_correct(const kmpc_voltage_sensors *sensors, kmpc_readings *at, float duty,
                                                float scale)
{
    const float share = sensors->share, bend = sensors->bend;
    if (!KMPC_SELDOM(fabsf(duty) > 0.99f && share * duty < 0)) /* such a duty leaves out the sampled state */
        at->vac -= scale * at->v * (share - duty * (bend * duty + fabsf(share - bend)));
    at->v -= sensors->resistance * at->i;
}

#ifdef __cplusplus
}
#endif

#endif
