#include "kmpc_modulation.h"

/* The slow leg changes where the voltage crosses zero, and every switch is open while it turns off. Its midpoint is
 * then still at the old rail, with the whole bus across the inductor. So where the port can, short pulses of the boost
 * switch carry the midpoint over before the slow leg turns on. */
void kmpc_slow_leg_step(kmpc_modulator *modulator, const kmpc_setup *setup, float needed, bool forced, float gain)
{
    const float along = 2 * modulator->centre * needed;
    modulator->clear |= along > KMPC_HYSTERESIS;
    if (modulator->centre == 0 || along < (modulator->clear ? 0 : -KMPC_HYSTERESIS)) {
        modulator->centre = needed < 0 ? -0.5f : 0.5f;
        modulator->clear = false;
        modulator->waiting = modulator->single_legs ? KMPC_SOFT_PERIODS : 0;
        modulator->open = true;
        modulator->pulse = 0;
    } else if (modulator->waiting) {
        const float first = KMPC_FIRST_PULSE * setup->limiter_level * setup->carriers / gain;
        modulator->pulse = kmpc_min(modulator->pulse > 0 ? KMPC_PULSE_GROWTH * modulator->pulse : first, 0.5f);
        modulator->waiting--;
    } else {
        modulator->open = forced;
        modulator->pulse = 0;
    }
}
