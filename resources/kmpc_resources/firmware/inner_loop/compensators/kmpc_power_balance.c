#include "kmpc_power_balance.h"

#define STEADY_LOAD 0.08f /* of the power at the limiter's level: a larger change would pass for an offset */

static bool end_period(kmpc_power_balance *balance, const kmpc_setup *setup, float energy, float v, float supply,
                       kmpc_imbalance *result)
{
    const float mean = 1 / (float)balance->samples,
                stored = (energy - balance->first_energy) * setup->omega / KMPC_TWO_PI;
    const float load = mean * balance->power - stored, change = load - balance->last_load;
    balance->last_load = load;
    if (!(setup->capacitance > 0 && fabsf(change) < STEADY_LOAD * supply * setup->limiter_level / 2))
        return false;
    result->current_offset = 2 * mean * (balance->unexplained.sine + KMPC_PI * stored) / supply; /* as a trapezoid */
    result->bus_drop = 2 * (mean * balance->unexplained.cosine + stored) / (setup->capacitance * v * setup->omega);
    result->current = 2 * mean * balance->power / supply;
    return true;
}

bool kmpc_power_balance_update(kmpc_power_balance *balance, const kmpc_setup *setup, const kmpc_sample *sample,
                               kmpc_phasor phase, kmpc_phasor supply, kmpc_imbalance *result)
{
    const kmpc_readings *at = &sample->at;
    const float energy = (setup->capacitance * at->v * at->v + setup->inductance * at->i * at->i) / 2;
    bool found = false;
    if (sample->begins_period) {
        if (balance->samples == setup->samples_per_period)
            found = end_period(balance, setup, energy, at->v, supply.sine, result);
        *balance = (kmpc_power_balance){{0, 0}, 0, energy, 0, balance->last_load};
    }
    /* The stored energy's derivative is integrated by parts. */
    const float power = kmpc_sinusoid(supply, phase) * at->i, stored = (energy - balance->first_energy) * setup->omega;
    balance->unexplained.sine += power * phase.sine + stored * phase.cosine;
    balance->unexplained.cosine += stored * phase.sine - power * phase.cosine;
    balance->power += power;
    balance->samples += sample->switched;
    return found;
}
