#include "kmpc_energy.h"

#define RIPPLE_GAIN 0.03f /* each update */
#define STEADY 0.05f      /* of the current limit: a larger change is an event, from which nothing slow is learnt */
#define INTEGRATED_ERROR 0.002f /* of the set-point, at most */

/* J, over that of the capacitor at the base voltage. */
static float stored(const kmpc_table *table, float over_base, float i)
{
    return (table->capacitance * over_base * (2 * table->base_voltage + over_base) + table->inductance * i * i) / 2;
}

/* The load (W) is the slope of the energy supplied less that stored. The line also smooths the `energy` (J). */
static float fit_load(const kmpc_table *table, const kmpc_history *history, float *energy)
{
    const float sample_time = KMPC_TWO_PI / (table->omega * (float)table->samples_per_period);
    const float count = (float)table->load_samples, middle = (count - 1) / 2;
    float supplied = 0, last_power = 0, sum = 0, moment = 0, position = -middle;
    for (int32_t k = 0, from = kmpc_history_from(history, table->load_samples); k < table->load_samples; k++) {
        const float i = history->i[from], power = (history->vac[from] - table->resistance * i) * i;
        supplied += (last_power + power) * (sample_time / 2);
        const float drained = supplied - stored(table, history->v[from], i);
        sum += drained;
        moment += position * drained;
        last_power = power;
        position += 1;
        from = from + 1 < KMPC_MOST_SAMPLES ? from + 1 : 0;
    }
    const float slope = 12 * moment / (count * (count * count - 1));
    *energy = supplied - sum / count - slope * middle;
    return slope / sample_time;
}

float kmpc_energy_answer(kmpc_energy *law, const kmpc_table *table, const kmpc_history *history, float set_point,
                         float error)
{
    const int32_t period = table->samples_per_period, twice = 2 * (history->phase + period - 1);
    const kmpc_phasor wave = {table->sines[twice % period], table->sines[(twice + period / 4) % period]};
    const float updates = (float)(period / table->samples_per_window);
    const float measured = 2 * kmpc_history_harmonic(history, table, history->vac, period / 2, 1, 0);
    const float supply = kmpc_max(measured, table->supply_peak / 2);
    float energy;
    const float load = fit_load(table, history, &energy);
    /* Take out the ripple of the active and of the reactive power. Both limits of u2 are the reactive current. */
    energy += (load * wave.sine + supply * table->lowest[1] / 2 * wave.cosine) / (2 * table->omega);
    const float missing = stored(table, set_point - table->base_voltage + law->integral, 0) - energy;
    const float power = load + missing * table->omega / (KMPC_TWO_PI * table->response);
    const float amplitude = 2 * power / (supply - table->resistance * 2 * load / supply) -
                            (law->ripple.cosine * wave.cosine + law->ripple.sine * wave.sine);
    law->slow += (amplitude - law->slow) / updates;
    if (fabsf(law->slow) < table->highest[0]) {
        const float change = RIPPLE_GAIN * kmpc_clamp(amplitude - law->slow, STEADY * table->current_limit);
        law->ripple.sine += change * wave.sine;
        law->ripple.cosine += change * wave.cosine;
        law->integral += kmpc_clamp(error, INTEGRATED_ERROR * set_point) / (table->integral_time * updates);
    }
    return amplitude;
}
