#include "kmpc_observer.h"

#define PERIODIC_RATE 0.5f  /* each supply period: slow beside the supply, so that p does not disturb w */
#define MOST_PERIODIC 0.05f /* of the supply peak: a larger w is an event, which will not repeat */
#define DEVIATIONS 3.0f
#define FIRST_NOISE 0.01f       /* of the limiter's level: twice a usual sensor's */
#define LEAST_NOISE 0.001f      /* a code of 12 bits */
#define HARMLESS_RINGING 0.025f /* of that level: the limiter's usual margin */
#define LEAST_GAIN_SCALE 0.3f   /* the current loop is then as slow as the observer */
#define GAIN_RETURN 0.01f       /* in a control period */

void kmpc_observer_begin(kmpc_observer *observer, const kmpc_setup *setup)
{
    observer->periodic = (kmpc_phasor){0, 0};
    observer->variance = kmpc_square(FIRST_NOISE * setup->limiter_level);
    observer->noise = observer->quiet = DEVIATIONS * FIRST_NOISE * setup->limiter_level;
    observer->gain_scale = 1;
}

void kmpc_observer_update(kmpc_observer *observer, const kmpc_setup *setup, kmpc_phasor phase)
{
    const float lasting = kmpc_clamp(observer->disturbance, MOST_PERIODIC * setup->supply_peak);
    const float move = 2 * PERIODIC_RATE * lasting / (float)setup->samples_per_period;
    observer->periodic.sine += move * phase.sine;
    observer->periodic.cosine += move * phase.cosine;
    observer->noise = DEVIATIONS * kmpc_max(sqrtf(observer->variance), LEAST_NOISE * setup->limiter_level);

    /* With its delay, the current loop damps an input filter negatively above a sixth of the control frequency. No
     * linear law can avoid that at every frequency, so the gain falls while the prediction errors swing both ways. */
    const float harmless = HARMLESS_RINGING * setup->limiter_level, ringing = kmpc_min(observer->rise, observer->fall);
    const float returned =
        observer->gain_scale + GAIN_RETURN / (setup->period_share * (float)setup->samples_per_period);
    observer->quiet = kmpc_min(observer->noise, harmless);
    observer->gain_scale = kmpc_between(harmless / kmpc_max(ringing, harmless), LEAST_GAIN_SCALE, returned);
}
