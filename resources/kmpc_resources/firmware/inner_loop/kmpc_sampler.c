#include "kmpc_sampler.h"

void kmpc_sampler_take(kmpc_sampler *sampler, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_laws *laws,
                       const kmpc_readings *at, const kmpc_bridge_history *bridge, float past_due, bool may_begin)
{
    const int32_t period = setup->samples_per_period;
    const float per_interrupt = pll->step * setup->samples_per_radian;
    const bool has_input = bridge->switching && laws->mode != KMPC_PI_LAW && laws->mode != KMPC_PI_TUNED;
    for (int taken = 1; taken <= KMPC_MOST_AT_ONCE; taken++) {
        kmpc_sample *sample = &sampler->ring[sampler->written % KMPC_RING];
        const kmpc_readings *last = &sampler->last;
        const float age = past_due < KMPC_SNAP * per_interrupt ? 0 : kmpc_min(past_due / per_interrupt, 1);
        sample->at = (kmpc_readings){at->i + age * (last->i - at->i), at->v + age * (last->v - at->v),
                                     at->vac + age * (last->vac - at->vac), at->load + age * (last->load - at->load)};
        sample->u1 = has_input ? laws->u1 : NAN;
        sample->u2 = has_input ? laws->u2 : NAN;
        sample->mu = bridge->duty + age * (bridge->past_duty - bridge->duty);
        if (has_input &&
            kmpc_laws_sinusoidal(laws)) { /* at the sample's own phase, so that u can be recovered from it */
            const kmpc_phasor wave = kmpc_rotated(pll->ahead[0], kmpc_small_angle(-age * pll->step));
            sample->mu = kmpc_clamp(laws->u1 * wave.sine + laws->u2 * wave.cosine + bridge->correction, 1);
        }
        sample->flags = sampler->flags + KMPC_GATES_ON * bridge->switching + KMPC_LOCKED * pll->locked;
        sample->tick = sampler->ticks;
        sample->phase = pll->ahead[0];
        sample->age = age;
        sample->begins_period = !sampler->slot;
        sample->switched = bridge->switched;
        sample->holding = pll->holding;

        sampler->flags = 0;
        sampler->slot = sampler->slot + 1 < period ? sampler->slot + 1 : 0;
        sample->next = sampler->count = sampler->in_run ? kmpc_samples_after(sampler->count, 1) : sampler->slot;
        sample->in_run = sampler->begun = sampler->in_run && (sampler->begun || sampler->count > 0);
        sampler->written++;
        if (may_begin && !sampler->in_run && sampler->slot == period - KMPC_LEAD) {
            sampler->in_run = true;
            sampler->base = (sampler->count = -KMPC_LEAD) - taken;
        }
        if ((past_due -= 1) < -KMPC_SNAP * per_interrupt)
            return;
    }
}
