/* The background's part of the inner loop. */
#include "kmpc_inner_loop.h"

#define DESIGN_DEVIATION 1.0f /* of the inductance, where no pulse has measured it */
#define USUAL_LOADING 0.25f   /* x at half the limiter's level */

void kmpc_inner_loop_begin(kmpc_inner_loop *loop, const kmpc_setup *setup)
{
    loop->grid_ratio = 0;
    loop->laws.mode = KMPC_DUTY;
    loop->balance.samples = 0;
    loop->balance.last_load = 0;
    kmpc_observer_begin(&loop->observer, setup);
    kmpc_inductance_begin(&loop->inductance, setup, 1, DESIGN_DEVIATION, loop->at.v);
    kmpc_dead_time_begin(&loop->dead_time, setup);
    kmpc_current_sensor_begin(&loop->current_sensor);
    kmpc_voltage_sensors_begin(&loop->voltage_sensors);
    loop->learning = true;
}

static void balance_power(kmpc_inner_loop *loop, const kmpc_setup *setup, const kmpc_sample *sample, kmpc_phasor phase)
{
    const float v = loop->means.voltage;
    kmpc_imbalance imbalance;
    const bool found =
        kmpc_power_balance_update(&loop->balance, setup, sample, phase, loop->pll.harmonics[0], &imbalance);
    if (found && kmpc_compensates(setup, KMPC_NO_VOLTAGE_SENSOR_COMPENSATION))
        kmpc_voltage_sensors_take_imbalance(&loop->voltage_sensors, setup, &imbalance, loop->current_sensor.uncertainty,
                                            v);
    if (sample->begins_period && sample->switched)
        kmpc_current_sensor_update(&loop->current_sensor, setup, found ? &imbalance : NULL,
                                   setup->leg_swing * v * kmpc_inductance_gain(&loop->inductance, USUAL_LOADING));
}

static void update_limiter(kmpc_inner_loop *loop, const kmpc_setup *setup, float v, float residual)
{
    const kmpc_inductance *inductance = &loop->inductance;
    const kmpc_limiter_inputs inputs = {inductance->level_gain,  inductance->highest_gain,         inductance->gain,
                                        inductance->dither_size, loop->current_sensor.uncertainty, residual,
                                        loop->grid_ratio};
    kmpc_limiter_update(&loop->limiter, setup, &loop->pll, &loop->observer, &inputs, v);
}

static void take_sample(kmpc_inner_loop *loop, const kmpc_setup *setup, const kmpc_sample *sample)
{
    const kmpc_phasor phase = kmpc_rotated(sample->phase, kmpc_small_angle(-sample->age * loop->pll.step));
    const bool learning = loop->learning, switched = learning && sample->switched && !setup->without_limiter;
    const bool voltages = switched && kmpc_compensates(setup, KMPC_NO_VOLTAGE_SENSOR_COMPENSATION);
    kmpc_means_update(&loop->means, setup->samples_per_period, &sample->at);
    const float residual = kmpc_pll_update(&loop->pll, setup, sample, phase, voltages);
    if (!learning && !sample->switched && loop->pll.locked)
        kmpc_current_sensor_null(&loop->current_sensor, setup, phase, sample->at.i);
    if (!learning || setup->without_limiter)
        return;
    if (switched)
        kmpc_observer_update(&loop->observer, setup, phase);
    if (voltages && kmpc_pll_usable(&loop->pll))
        loop->pll.offset +=
            kmpc_voltage_sensors_update(&loop->voltage_sensors, setup, residual, phase,
                                        loop->current_sensor.uncertainty, setup->leg_swing * sample->at.v);
    balance_power(loop, setup, sample, phase);
    update_limiter(loop, setup, sample->at.v, residual);
}

int32_t kmpc_estimate(kmpc_inner_loop *loop, const kmpc_setup *setup)
{
    if (kmpc_inductance_update(&loop->inductance, setup, loop->at.v) ||
        kmpc_dead_time_update(&loop->dead_time, setup, loop->means.voltage))
        return 250;
    const kmpc_sample *sample = kmpc_sampler_next(&loop->sampler, &loop->estimated);
    if (sample)
        take_sample(loop, setup, sample);
    return sample ? 700 : 0;
}

float kmpc_inner_loop_inductance(const kmpc_inner_loop *loop, const kmpc_setup *setup)
{
    return loop->learning ? setup->period / loop->inductance.level_gain : 0;
}
