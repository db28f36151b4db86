#include "kmpc_laws.h"

#define MOST_OVERDRIVE 5.0f  /* a steeper edge adds under 1% of power, and rings an input filter */
#define FREE_REACTIVE 0.06f  /* of the limiter's level: the predictive controller's own use of u2 always passes */
#define RESONANT_WIDTH 0.01f /* the paper's, as a share of the supply frequency */
#define START_UP_GAIN 0.5f   /* of the voltage loop, so that it is stable on half the design's capacitance */

/* The gain after which a sinusoid clipped at `level` (A) keeps `amplitude` (A) as its fundamental. */
static float overdrive(float amplitude, float level)
{
    if (amplitude <= level)
        return 1;
    /* With x the square of level over the unclipped amplitude, the fundamental is 4/pi level (1 - x/6 - 0.048 x^2). */
    const float shortfall = kmpc_max(1 - KMPC_PI / 4 * amplitude / level, 0);
    const float x = 2 * shortfall / (1 / 6.0f + sqrtf(1 / 36.0f + 4 * 0.048f * shortfall));
    return level / (amplitude * kmpc_max(sqrtf(x), 1 / MOST_OVERDRIVE));
}

/* The reactive amplitude gives way to the active one, since the two must fit one sinusoid within the limit. An active
 * amplitude beyond that is raised, to be clipped to a flat top. */
static void shape_reference(kmpc_laws *laws, kmpc_phasor reference, const kmpc_setup *setup,
                            const kmpc_limiter *limiter)
{
    const float unlimited = FREE_REACTIVE * setup->limiter_level;
    if (KMPC_SELDOM(fabsf(reference.cosine) > unlimited) && setup->options & KMPC_ACTIVE_FIRST) {
        const float room = sqrtf(kmpc_positive(kmpc_square(limiter->flat_level) - kmpc_square(reference.sine)));
        reference.cosine = kmpc_clamp(reference.cosine, kmpc_max(room, unlimited));
    }
    const float scale = overdrive(sqrtf(kmpc_sinusoid(reference, reference)), limiter->flat_level);
    laws->shaped = (kmpc_phasor){scale * reference.sine, scale * reference.cosine};
    laws->is_shaped = true;
}

/* The duty that follows the current reference. It leaves the current's `error` (A). */
static inline float track(kmpc_laws *laws, const kmpc_pll *pll, const kmpc_observer *observer,
                          const kmpc_limiter *limiter, float gain, float *error)
{
    const float at_start = kmpc_clamp(kmpc_sinusoid(laws->shaped, pll->ahead[1]), limiter->at_start);
    const float at_end = kmpc_clamp(kmpc_sinusoid(laws->shaped, pll->ahead[2]), limiter->at_end);
    laws->crest_flattened = fabsf(at_end) >= limiter->at_end;
    *error = at_start - observer->start;
    return kmpc_duty_for(observer, at_end - at_start + gain * observer->gain_scale * *error);
}

void kmpc_laws_follow(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_command *command)
{
    const int mode = command->mode;
    if (mode != laws->mode && (mode == KMPC_PI_LAW || mode == KMPC_PI_TUNED)) {
        const float amplitude = mode == KMPC_PI_TUNED ? 0 : setup->supply_peak / command->voltage;
        laws->integral = setup->nominal_current;
        laws->resonant = (kmpc_phasor){-amplitude * pll->ahead[0].sine, amplitude * pll->ahead[0].cosine};
    }
    laws->mode = mode;
    laws->u1 = command->u1;
    laws->u2 = command->u2;
    laws->voltage = command->voltage;
    laws->is_shaped = laws->starting = laws->crest_flattened = false;
}

void kmpc_laws_resonate(kmpc_laws *laws, const kmpc_setup *setup, float current_error, float step)
{
    const float damped = 2 * RESONANT_WIDTH * (setup->current_kr * current_error - laws->resonant.sine);
    laws->resonant.sine += step * (damped - laws->resonant.cosine);
    laws->resonant.cosine += step * laws->resonant.sine;
}

/* The paper's cascade. */
static float pi_duty(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_readings *at)
{
    const float error = laws->voltage - at->v;
    const float current_error = (setup->voltage_kp * error + laws->integral) * pll->ahead[0].sine - at->i;
    laws->integral += setup->voltage_ki * error * setup->period;
    kmpc_laws_resonate(laws, setup, current_error, setup->omega * setup->period);
    return -setup->current_kp * current_error - laws->resonant.sine;
}

/* The tuned PI's current amplitude (A): the same cascade with v filtered, a clamp and anti-windup. */
static float tuned_pi_amplitude(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_limiter *limiter,
                                float mean_voltage)
{
    const float scale = laws->starting ? START_UP_GAIN : 1, error = scale * (laws->voltage - mean_voltage);
    const bool flat_top = laws->starting || setup->options & KMPC_PI_FLAT_TOP;
    const float most = flat_top ? KMPC_FLAT_TOP * limiter->flat_level : setup->limiter_level;
    const float amplitude = setup->voltage_kp * error + laws->integral;
    if (!(fabsf(amplitude) > most && amplitude * error > 0))
        laws->integral += scale * setup->voltage_ki * error * setup->period;
    return kmpc_clamp(amplitude, most);
}

/* Set u from the load current's mean (A). */
static void update_ida_pbc(kmpc_laws *laws, const kmpc_setup *setup, float load)
{
    float current = setup->ida_current;
    if (current == 0) {
        const float power = laws->voltage * load;
        const float root = sqrtf(kmpc_max(kmpc_square(setup->supply_peak) - 8 * setup->resistance * power, 0));
        current = 4 * power / (setup->supply_peak + root);
    }
    laws->u1 = fabsf(current) < 1e-9f ? setup->supply_peak / laws->voltage : 2 * load / current;
    laws->u2 = -setup->omega * setup->inductance * current / laws->voltage;
}

float kmpc_laws_duty(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_observer *observer,
                     const kmpc_limiter *limiter, const kmpc_readings *at, const kmpc_means *means, bool hurried)
{
    if (laws->mode == KMPC_PI_LAW)
        return pi_duty(laws, setup, pll, at);
    if (laws->mode == KMPC_IDA_PBC)
        update_ida_pbc(laws, setup, means->load);
    kmpc_phasor input = {laws->u1, laws->u2};
    if (kmpc_laws_sinusoidal(laws))
        return kmpc_sinusoid(input, pll->midpoint);

    const bool tuned_pi = laws->mode == KMPC_PI_TUNED;
    const float design = at->v * setup->design_gain; /* the PI's gains are for this many amperes per duty */
    if (tuned_pi)
        input = (kmpc_phasor){tuned_pi_amplitude(laws, setup, limiter, means->voltage), laws->u2};
    if (!(hurried && laws->is_shaped))
        shape_reference(laws, input, setup, limiter);
    float error;
    const float duty =
        track(laws, pll, observer, limiter, tuned_pi ? setup->current_kp * design : KMPC_CURRENT_GAIN, &error);
    if (!tuned_pi)
        return duty;
    kmpc_laws_resonate(laws, setup, laws->crest_flattened ? 0 : error, pll->step);
    return duty - laws->resonant.sine * design / observer->amperes_per_duty;
}
