#include "kmpc_history.h"

void kmpc_history_add(kmpc_history *history, const kmpc_table *table, const kmpc_readings *at)
{
    history->i[history->next] = at->i;
    history->v[history->next] = at->v - table->base_voltage;
    history->vac[history->next] = at->vac;
    history->next = (history->next + 1) % KMPC_MOST_SAMPLES;
    history->filled += history->filled < KMPC_MOST_SAMPLES;
    history->phase = (history->phase + 1) % table->samples_per_period;
}

int32_t kmpc_history_from(const kmpc_history *history, int32_t count)
{
    return (history->next + KMPC_MOST_SAMPLES - count) % KMPC_MOST_SAMPLES;
}

float kmpc_history_harmonic(const kmpc_history *history, const kmpc_table *table, const float *ring, int32_t count,
                            int32_t order, int32_t quarters)
{
    const int32_t period = table->samples_per_period;
    int32_t from = kmpc_history_from(history, count);
    int32_t angle = (order * (history->phase + period - count % period) + quarters * period / 4) % period;
    float sum = 0;
    for (int32_t left = count; left;) { /* in stretches within which neither the ring nor the sines wrap round */
        int32_t stretch = left < KMPC_MOST_SAMPLES - from ? left : KMPC_MOST_SAMPLES - from;
        if (order * (stretch - 1) >= period - angle)
            stretch = (period - angle + order - 1) / order;
        const float *sine = table->sines + angle, *sample = ring + from;
        for (int32_t k = 0; k < stretch; k++)
            sum += sample[k] * sine[k * order];
        from = (from + stretch) % KMPC_MOST_SAMPLES;
        angle = (angle + order * stretch) % period;
        left -= stretch;
    }
    return sum / (float)count;
}

static float mean_inverse(const kmpc_history *history, const kmpc_table *table)
{
    const int32_t from = kmpc_history_from(history, table->span);
    float sum = 0;
    for (int32_t k = from; k < from + table->span; k++) {
        const float over_base = history->v[k % KMPC_MOST_SAMPLES];
        sum -= over_base / (table->base_voltage + over_base);
    }
    return sum / (table->base_voltage * (float)table->span);
}

float kmpc_history_average(const kmpc_history *history, const kmpc_table *table, int32_t number)
{
    const float *term = table->terms + 3 * number;
    if (term[0] == KMPC_SIGNAL_INVERSE_V)
        return mean_inverse(history, table);
    const float *ring = term[0] == KMPC_SIGNAL_I ? history->i : history->v;
    return kmpc_history_harmonic(history, table, ring, table->span, (int32_t)term[1], (int32_t)term[2]);
}
