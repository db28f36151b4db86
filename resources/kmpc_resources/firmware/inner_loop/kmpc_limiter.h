/* The current limiter. It keeps the predicted current, with its ripple and its uncertainty, within the level.
 *
 * The bound on the mean current is the level, less the ripple and the margins. Each control period may use a share of
 * the distance to that bound, less the largest likely prediction error.
 */
#ifndef KMPC_LIMITER_H
#define KMPC_LIMITER_H

#include "kmpc_modulation.h"
#include "kmpc_observer.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Share of an error that the current loop removes in each control period: a bandwidth of 1/18 of the control frequency.
 * With the observer, the loop then stays stable down to a third of the estimated inductance. */
#define KMPC_CURRENT_GAIN 0.3f
#define KMPC_LEAST_BOUND 0.05f /* of the level */
#define KMPC_BLIND_PERIODS                                                                                             \
    3.0f /* control periods that a step of the supply acts before a duty has stopped its effect */

/* What the other parts do not know yet, or add. */
typedef struct {
    float gain, highest_gain; /* control period over inductance at the level (A/V): the estimate, and a likely bound */
    float least_gain;         /* the same without saturation */
    float dither;             /* its amplitude (A) */
    float uncertainty;        /* from 1, as a run starts, to 0, once the current sensor's delay is known */
    float supply_error;       /* what the PLL's model leaves of the sample (V) */
    float grid_ratio;         /* the grid's share of the inductance */
} kmpc_limiter_inputs;

typedef struct {
    /* The interrupt's: bounds on the mean current (A), at the two ends of the next control period. */
    float at_start, at_end;
    float shape; /* of the ripple there */

    /* The background's. */
    float top;              /* the level less the margins (A) */
    float ripple_gain;      /* half the ripple, for each volt of the bus and each unit of its shape (A/V) */
    float flat_level;       /* the bound's mean, weighted as it adds to the fundamental of a flat-topped current */
    float gain, least_gain; /* A/V */
    float supply_error;     /* the amplitude of what the PLL's model leaves of the samples (V) */
    float crest;            /* the bus (V) below which the diodes conduct at the crest */
    bool dipped;            /* the supply is so low that its return could trip */
    float crest_margin;     /* A, while that crest is uncertain */
} kmpc_limiter;

/* The background's part, for each sample, at the bus voltage `v`. */
void kmpc_limiter_update(kmpc_limiter *limiter, const kmpc_setup *setup, const kmpc_pll *pll,
                         const kmpc_observer *observer, const kmpc_limiter_inputs *inputs, float v);
/* What the current will gain (A) where the supply is above the bus, and no duty can hold it. */
float kmpc_limiter_rise_over_crest(const kmpc_limiter *limiter, const kmpc_setup *setup, const kmpc_pll *pll, float v);

/* `crest_caution`, from 1 to 0, is how much room is made for a crest above the bus. */
static inline void kmpc_limiter_set_bounds(kmpc_limiter *limiter, const kmpc_setup *setup, const kmpc_pll *pll,
                                           const kmpc_observer *observer, float v, float crest_caution)
{
    const float rise = KMPC_SELDOM(v < limiter->crest) ? kmpc_limiter_rise_over_crest(limiter, setup, pll, v) : 0;
    const float duty = kmpc_off_centre(setup, observer->hold_duty + observer->model.dead_duty);
    const float ripple = limiter->ripple_gain * v * (limiter->shape = kmpc_positive(kmpc_ripple_shape(setup, duty)));
    float bound = limiter->top - crest_caution * (rise + limiter->crest_margin) - ripple;
    /* A supply that returns from a deep dip must not drive the current to its trip. */
    if (KMPC_SELDOM(limiter->dipped)) {
        const float missing = setup->supply_peak * fabsf(pll->ahead[0].sine) - fabsf(pll->voltage + pll->residual);
        const float under_trip = setup->trip_current - KMPC_BLIND_PERIODS * limiter->gain * missing;
        bound = kmpc_min(bound, kmpc_max(under_trip, setup->limiter_level / 4));
    }
    bound = kmpc_max(bound, KMPC_LEAST_BOUND * setup->limiter_level);
    const float half_change = limiter->ripple_gain * duty * pll->slope; /* as the ripple changes with the duty */
    limiter->at_start = bound - half_change;
    limiter->at_end = bound + half_change;
}

/* The nearest duty under which the current only approaches its bounds. */
static inline float kmpc_limited_duty(const kmpc_limiter *limiter, const kmpc_setup *setup,
                                      const kmpc_observer *observer, float duty)
{
    const kmpc_error_bounds error = kmpc_observer_bounds(observer, setup);
    const float gain = KMPC_CURRENT_GAIN * observer->gain_scale;
    /* An input filter that rings turns an error one way into the other, over the two periods of the prediction. */
    const float room = limiter->at_start - 2 * error.event;
    const float allowed = limiter->at_end - limiter->at_start + gain * room;
    const float pull = gain * observer->start;
    const float least = kmpc_duty_for(observer, allowed - pull - (1 + gain) * error.up);
    const float most = kmpc_duty_for(observer, (1 + gain) * error.down - allowed - pull);
    return KMPC_SELDOM(least > most) ? (least + most) / 2 : kmpc_between(duty, least, most);
}

#ifdef __cplusplus
}
#endif

#endif
