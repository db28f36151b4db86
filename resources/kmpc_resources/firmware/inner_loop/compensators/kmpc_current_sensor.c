#include "kmpc_current_sensor.h"

#define MOST_OFFSET 0.1f /* of the limiter's level */
#define NULL_RATE 3.0f   /* in a supply period */
#define QUIET_FROM 0.1f  /* sines of the phase, between which no diode conducts */
#define QUIET_TO 0.45f
#define MOST_DELAY 0.15f         /* of a carrier period */
#define UNCERTAINTY_LEFT 0.8f    /* after a supply period */
#define LASTING_UNCERTAINTY 0.5f /* where no capacitance is known, so that the delay is never found */
#define FIRST_ERROR 0.08f /* of the level: the most that one supply period is believed, at first and in the end */
#define LAST_ERROR 0.01f

void kmpc_current_sensor_null(kmpc_current_sensor *sensor, const kmpc_setup *setup, kmpc_phasor phase, float i)
{
    if (setup->options & KMPC_NO_CURRENT_SENSOR_COMPENSATION) {
        sensor->offset = 0;
    } else if (phase.sine * phase.cosine > 0 && fabsf(phase.sine) > QUIET_FROM && fabsf(phase.sine) < QUIET_TO) {
        const float offset = sensor->offset + NULL_RATE * i / (float)setup->samples_per_period;
        sensor->offset = kmpc_clamp(offset, MOST_OFFSET * setup->limiter_level);
    }
}

void kmpc_current_sensor_begin(kmpc_current_sensor *sensor)
{
    sensor->delay = 0;
    sensor->uncertainty = 1;
}

void kmpc_current_sensor_update(kmpc_current_sensor *sensor, const kmpc_setup *setup, const kmpc_imbalance *imbalance,
                                float slope)
{
    if (imbalance) {
        const float most = (LAST_ERROR + sensor->uncertainty * FIRST_ERROR) * setup->limiter_level;
        const float change =
            kmpc_learning_rate(sensor->uncertainty) * kmpc_clamp(imbalance->current_offset, most) / slope;
        if (!(setup->options & KMPC_NO_CURRENT_SENSOR_COMPENSATION))
            sensor->delay = kmpc_clamp(sensor->delay + change, MOST_DELAY / setup->carriers);
        sensor->uncertainty *= UNCERTAINTY_LEFT;
    } else if (!(setup->capacitance > 0)) {
        sensor->uncertainty = kmpc_max(sensor->uncertainty * UNCERTAINTY_LEFT, LASTING_UNCERTAINTY);
    }
}
