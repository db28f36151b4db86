#include "kmpc_limiter.h"

#define NOISE_ALLOWED_FOR 0.035f /* of the level, by the margin between it and the limit */
#define MOST_MARGIN 0.1f /* of the level. With more, a small inductor could not lift the bus clear of the diodes */
/* Until they are known, the current sensor's delay may hide this much of the ripple, and its offset of the level. */
#define HIDDEN_RIPPLE 0.3f
#define HIDDEN_OFFSET 0.02f
#define SUPPLY_ERROR_RATE 4.0f /* each supply period: a little faster than the PLL's model follows a step */
#define USUAL_DELAY 0.032f     /* of a carrier period: a current sensor with five times its bandwidth */
#define LEAST_SATURATED 0.4f   /* of the inductance, at the level */
#define GRID_ERROR 0.25f       /* of its inductance, as the dither sees it through a filter that resonates */
#define CREST_ERROR 0.01f      /* of the supply's model */
/* Behind a grid inductance the diodes flatten the crest that the model was fitted to. At a grid ratio of 1: */
#define HIDDEN_CREST 0.17f /* of the supply peak */
#define GRID_MARGIN 0.35f  /* of the level */

/* Where the carrier is faster than the control, an input capacitor may hide from the ripple a grid inductance that the
 * dither sees. So the ripple is taken as that of the inductor alone: the design's, as far as it saturates. */
static float ripple_gain_of(const kmpc_setup *setup, const kmpc_limiter_inputs *inputs, float gain)
{
    if (setup->carriers < 1.5f)
        return gain;
    const float grid = kmpc_positive(1 / inputs->least_gain - 1 / setup->design_gain);
    return kmpc_max(gain, 1 / kmpc_max(1 / gain - grid * (1 + GRID_ERROR), LEAST_SATURATED / setup->design_gain));
}

void kmpc_limiter_update(kmpc_limiter *limiter, const kmpc_setup *setup, const kmpc_pll *pll,
                         const kmpc_observer *observer, const kmpc_limiter_inputs *inputs, float v)
{
    const float level = setup->limiter_level, amplitude = kmpc_pll_amplitude(pll);
    const float gain =
        kmpc_min(inputs->highest_gain,
                 inputs->gain + MOST_MARGIN * level / (v * setup->ripple_share * kmpc_ripple_shape(setup, 0)));
    const float for_noise = kmpc_positive(observer->noise - NOISE_ALLOWED_FOR * level);
    const float for_sensor =
        kmpc_min(HIDDEN_RIPPLE * v * gain / (4 * setup->carriers) + HIDDEN_OFFSET * level, MOST_MARGIN * level);
    limiter->supply_error += SUPPLY_ERROR_RATE * (KMPC_PI / 2 * fabsf(inputs->supply_error) - limiter->supply_error) /
                             (float)setup->samples_per_period;
    /* An error of the model at the supply frequency is a ramp, which the observer and the current loop trail. */
    const float own_share =
        kmpc_min(inputs->least_gain / setup->design_gain, 1); /* the rest is our own drop across the grid */
    const float lag = gain * own_share * limiter->supply_error * pll->step / (KMPC_OBSERVER_GAIN * KMPC_CURRENT_GAIN);
    const float for_supply = kmpc_min(kmpc_positive(lag - NOISE_ALLOWED_FOR * level / 4), MOST_MARGIN * level);
    /* Between interrupts the duty stands still while the supply moves, so the current bulges. */
    const float bulge = gain * amplitude * pll->step / 8 * (1 - 1 / setup->carriers);
    /* A unipolar bridge is sampled at zero voltage. There a sensor's delay lowers both crests alike, so no DC shows it.
     */
    const float unseen = setup->topology == KMPC_UNIPOLAR ? USUAL_DELAY * gain * amplitude / setup->carriers : 0;
    const float top =
        level - inputs->dither - for_noise - for_supply - bulge - unseen - inputs->uncertainty * for_sensor;
    const float ripple_gain = setup->ripple_on_top ? 0 : ripple_gain_of(setup, inputs, gain) * setup->ripple_share,
                depth = kmpc_min(amplitude / v, 1);
    limiter->top = top;
    limiter->ripple_gain = ripple_gain;
    limiter->flat_level =
        kmpc_max(top - ripple_gain * v * kmpc_mean_ripple_shape(setup, depth), KMPC_LEAST_BOUND * level);
    limiter->gain = gain;
    const float missing = setup->supply_peak - amplitude + 2 * fabsf(inputs->supply_error);
    limiter->dipped = setup->trip_current - KMPC_BLIND_PERIODS * gain * missing < top;
    limiter->least_gain = inputs->least_gain;

    const kmpc_phasor *h = pll->harmonics;
    const float hidden = inputs->uncertainty * inputs->grid_ratio;
    const float crest = (h[0].sine - h[1].sine + h[2].sine - h[3].sine) * (1 + CREST_ERROR + HIDDEN_CREST * hidden);
    limiter->crest = crest - setup->resistance * level / 2;
    limiter->crest_margin = GRID_MARGIN * hidden * inputs->grid_ratio * level;
}

/* Near its crest the supply is a parabola in the angle from there. This is its area (V rad) over the bus, up to
 * `angle`. */
static float area(float crest, float excess, float angle)
{
    return angle * (excess - crest * angle * angle * (1 / 6.0f));
}

float kmpc_limiter_rise_over_crest(const kmpc_limiter *limiter, const kmpc_setup *setup, const kmpc_pll *pll, float v)
{
    const float crest = limiter->crest, excess = crest - v, edge = sqrtf(2 * excess / crest); /* where the two meet */
    const float sine = pll->ahead[2].sine > 0 ? -pll->ahead[2].cosine : pll->ahead[2].cosine;
    const float angle = sine * (1 + sine * sine * (1 / 6.0f));
    if (!(angle < edge))
        return 0;
    const float from = area(crest, excess, kmpc_max(angle, -edge));
    const float rise = limiter->gain * (area(crest, excess, edge) - from);
    const float fall = limiter->least_gain * (area(crest, excess, angle) - from); /* what can be shed beforehand */
    return kmpc_positive(kmpc_min(rise, setup->limiter_level * pll->step) - fall) / pll->step;
}
