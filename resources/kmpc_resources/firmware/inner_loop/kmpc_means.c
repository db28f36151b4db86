#include "kmpc_means.h"

static float moving_mean(kmpc_moving_sum *moving, float *ring, int32_t length, float value)
{
    if (moving->filled < length)
        moving->filled++;
    else
        moving->sum -= ring[moving->next];
    moving->sum += value;
    moving->fresh_sum += ring[moving->next] = value;
    if (++moving->next == length)
        *moving = (kmpc_moving_sum){moving->fresh_sum, 0, 0, length};
    return moving->sum / (float)moving->filled;
}

void kmpc_means_update(kmpc_means *means, int32_t samples_per_period, const kmpc_readings *at)
{
    if (means->length != samples_per_period) {
        means->length = samples_per_period;
        means->voltage_sum = means->load_sum = (kmpc_moving_sum){0, 0, 0, 0};
    }
    means->voltage = moving_mean(&means->voltage_sum, means->voltages, samples_per_period / 2, at->v);
    means->load = moving_mean(&means->load_sum, means->loads, samples_per_period, at->load);
}
