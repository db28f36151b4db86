#include "kmpc_voltage_sensors.h"

#define FIRST_RESIDUAL 0.1f /* of the supply peak: the most that one reading is believed, at first and in the end */
#define LAST_RESIDUAL 0.01f
#define SUPPLY_RATE 3.0f /* times the learning rate */
#define BEND_RATE 6.0f   /* times that: b reaches the second harmonic as a quarter of the duty's squared amplitude */
#define MOST_SHARE 0.85f
#define BEND_PER_FOLLOWING 0.4f
#define PULSE_MARGIN 2.0f   /* S is at most this many times what the pulses showed */
#define UNSETTLED 0.1f      /* of `following`: a filtered sensor shows little of its ripple within a pulse */
#define MOST_DROP 0.003f    /* of the bus: the most that one supply period is believed */
#define MOST_ESR_DROP 0.03f /* of the bus, at the limiter's level */
#define LEAST_CURRENT 0.15f /* of that level: less tells little of the ESR */

void kmpc_voltage_sensors_begin(kmpc_voltage_sensors *sensors)
{
    sensors->share = sensors->bend = sensors->resistance = 0;
    sensors->most_share = MOST_SHARE;
}

void kmpc_voltage_sensors_take_pulses(kmpc_voltage_sensors *sensors, float common, float following)
{
    following = kmpc_max(following, 0);
    sensors->share = kmpc_clamp(common, MOST_SHARE);
    sensors->most_share = kmpc_min(PULSE_MARGIN * fabsf(common) + UNSETTLED * following, MOST_SHARE);
    sensors->bend = kmpc_clamp(sensors->share, BEND_PER_FOLLOWING * following);
}

float kmpc_voltage_sensors_update(kmpc_voltage_sensors *sensors, const kmpc_setup *setup, float residual,
                                  kmpc_phasor phase, float uncertainty, float v)
{
    residual = kmpc_clamp(residual, (LAST_RESIDUAL + uncertainty * FIRST_RESIDUAL) * setup->supply_peak);
    const float change =
        SUPPLY_RATE * kmpc_learning_rate(uncertainty) * residual / (v * (float)setup->samples_per_period);
    const float wanted = sensors->share + change, share = kmpc_clamp(wanted, sensors->most_share);
    const float bend = sensors->bend + BEND_RATE * change * (1 - 2 * phase.sine * phase.sine);
    sensors->share = share;
    sensors->bend = kmpc_between(bend, kmpc_min(share, 0), kmpc_max(share, 0));
    return (wanted - share) * v;
}

void kmpc_voltage_sensors_take_imbalance(kmpc_voltage_sensors *sensors, const kmpc_setup *setup,
                                         const kmpc_imbalance *imbalance, float uncertainty, float v)
{
    const float current = imbalance->current, least = LEAST_CURRENT * setup->limiter_level;
    const float error = kmpc_clamp(imbalance->bus_drop, MOST_DROP * v) * current / (current * current + least * least);
    sensors->resistance =
        kmpc_clamp(sensors->resistance + kmpc_learning_rate(uncertainty) * error, MOST_ESR_DROP * v * setup->per_level);
}
