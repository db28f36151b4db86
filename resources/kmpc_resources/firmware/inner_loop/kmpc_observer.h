/* The current observer. It predicts the current over the delay of one control period, and estimates the voltage that
 * the model lacks:
 *
 *     i[k+1] = i[k] + g (e + w + p - duty v),   w += (l/g) y,   p follows the fundamental of w,
 *
 * with e the model's voltage, g the control period over the inductance, and y the prediction error. It also bounds
 * the coming prediction errors, for the limiter. The supply enters through the PLL's model, since its reading would be
 * positive feedback through the grid impedance.
 */
#ifndef KMPC_OBSERVER_H
#define KMPC_OBSERVER_H

#include "kmpc_pll.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_OBSERVER_GAIN 0.1f /* l: a bandwidth of 1/60 of the control frequency, a third of the current loop's */
#define KMPC_BIAS_GAIN 0.15f    /* faster than w, whose lag it shows */
#define KMPC_BIAS_NOISE 0.002f  /* of the limiter's level: what a sensor's usual noise leaves in the bias */
#define KMPC_VARIANCE_RATE 4.0f /* each supply period */
#define KMPC_PLAUSIBLE 0.1f     /* of that level: the largest prediction error that needs no step of the supply */
#define KMPC_SUPPLY_LAG 4.0f  /* a step of the supply may be this many times what its filtered sensor shows at first */
#define KMPC_REBOUND 1.5f     /* behind an input filter, a disturbance may end by this many times its size */
#define KMPC_MOST_HIDDEN 2.0f /* the inductance behind such a filter, over the inductor's own */
#define KMPC_RINGING_GROWTH 2.5f /* from one swing to the next: a larger error is an event, and no ringing */

/* The model of one control period. */
typedef struct {
    float gain;      /* g (A/V) */
    float voltage;   /* across the inductor at zero duty (V) */
    float dead_duty; /* what the dead time adds to the duty */
} kmpc_period_model;

typedef struct {
    /* The interrupt's. */
    kmpc_period_model model;     /* of the period that the latest duty is for */
    float past_gain;             /* g of the period before it */
    float predicted;             /* the current at the next interrupt (A) */
    float disturbance, smoothed; /* w, and its recent mean (V) */
    float variance, bias;        /* of y, clipped to the noise (A squared, A) */
    float rise, fall;            /* envelopes of y each way, where it stands out (A) */
    float slope;                 /* the recent mean of the current's change in a control period (A) */
    /* For the next control period: */
    float start;            /* the current at its start, without the dither (A) */
    float hold_duty;        /* the duty that keeps it there */
    float amperes_per_duty; /* what less of it adds */

    /* The background's. */
    kmpc_phasor periodic; /* the amplitudes of p (V) */
    float noise;          /* the size of y (A) that noise seldom exceeds */
    float quiet;          /* that, or less if it is the loop's own ringing */
    float gain_scale;     /* of the feedback, which would otherwise sustain the ringing of an input filter */
} kmpc_observer;

void kmpc_observer_begin(kmpc_observer *observer, const kmpc_setup *setup);
/* The background's part, for each sample while the bridge switches. */
void kmpc_observer_update(kmpc_observer *observer, const kmpc_setup *setup, kmpc_phasor phase);

/* Learn from the prediction error (A). Returns it clipped to the noise, for estimators that must ignore events. */
static inline float kmpc_observer_correct(kmpc_observer *observer, const kmpc_setup *setup, const kmpc_pll *pll,
                                          float error)
{
    float usual = error;
    observer->rise *= 1 - KMPC_OBSERVER_GAIN;
    observer->fall *= 1 - KMPC_OBSERVER_GAIN;
    if (KMPC_SELDOM(fabsf(error) > observer->quiet)) {
        /* An error that the supply's sensor does not bear out may be a fault of the current's. */
        const float confirmed = KMPC_SUPPLY_LAG * observer->past_gain * fabsf(pll->residual);
        const float size = kmpc_min(fabsf(error), confirmed + KMPC_PLAUSIBLE * setup->limiter_level);
        const float sign = error > 0 ? 1.0f : -1.0f;
        float *envelope = error > 0 ? &observer->rise : &observer->fall;
        *envelope = kmpc_max(*envelope, size);
        usual = sign * kmpc_min(size, observer->noise);
        error = sign * size;
    }
    if (KMPC_SELDOM(observer->gain_scale < 1))
        error -= (1 - observer->gain_scale) *
                 kmpc_clamp(error, KMPC_RINGING_GROWTH * kmpc_min(observer->rise, observer->fall));
    observer->disturbance += KMPC_OBSERVER_GAIN * error / observer->past_gain;
    observer->smoothed += KMPC_OBSERVER_GAIN * (observer->disturbance - observer->smoothed);
    observer->bias += KMPC_BIAS_GAIN * (usual - observer->bias);
    observer->variance += KMPC_VARIANCE_RATE * setup->period_share * (usual * usual - observer->variance);
    return usual;
}

/* Predict the current from its reading (A), under the duty that acts from now on to make that `change` (A). */
static inline void kmpc_observer_predict(kmpc_observer *observer, float i, float v, float duty, float change)
{
    const kmpc_period_model *model = &observer->model;
    const float bridge = kmpc_clamp(duty + model->dead_duty, 1) * v; /* a saturated bridge has no dead time */
    observer->predicted = i + model->gain * (model->voltage + observer->disturbance - bridge);
    observer->past_gain = model->gain;
    observer->slope += KMPC_OBSERVER_GAIN * (change - observer->slope);
}

/* Instead, while a totem-pole's slow leg changes: the diodes put the bus against the current. */
static inline void kmpc_observer_freewheel(kmpc_observer *observer, float i)
{
    const float opposing = 1 - (i < 0 ? -observer->hold_duty : observer->hold_duty);
    observer->predicted = i - kmpc_clamp(i, kmpc_positive(opposing) * observer->amperes_per_duty);
}

/* Instead, while the bridge is stopped or paused. */
static inline void kmpc_observer_hold(kmpc_observer *observer, float i)
{
    observer->predicted = i;
    observer->disturbance = observer->smoothed = observer->bias = observer->rise = observer->fall = observer->slope = 0;
}

/* Then take the model of the next control period, and the dither (A) in the predicted current. */
static inline void kmpc_observer_look_ahead(kmpc_observer *observer, const kmpc_pll *pll, kmpc_period_model model,
                                            float v, float dither)
{
    model.voltage += kmpc_sinusoid(observer->periodic, pll->midpoint);
    observer->model = model;
    observer->start = observer->predicted - dither;
    observer->hold_duty = (model.voltage + observer->disturbance) / v - model.dead_duty;
    observer->amperes_per_duty = v * model.gain;
}

typedef struct {
    float up, down; /* bounds on the next prediction error each way (A) */
    float event;    /* the larger envelope, beyond the noise (A) */
} kmpc_error_bounds;

/* Each bound is the sum of three things: a step's envelope, the bias that a drifting voltage leaves, and the end of
 * the voltage that the current's own slope has caused across a grid inductance that the dither does not reach. */
static inline kmpc_error_bounds kmpc_observer_bounds(const kmpc_observer *observer, const kmpc_setup *setup)
{
    const float larger = kmpc_max(observer->rise, observer->fall), ringing = observer->rise + observer->fall - larger;
    const float step = kmpc_positive(larger - kmpc_max(observer->noise, KMPC_RINGING_GROWTH * ringing));
    const float rebound = kmpc_clamp(-KMPC_REBOUND * observer->model.gain * observer->smoothed,
                                     KMPC_MOST_HIDDEN * fabsf(observer->slope));
    const float bias = observer->bias - kmpc_clamp(observer->bias, KMPC_BIAS_NOISE * setup->limiter_level);
    const float size = step + fabsf(rebound) + fabsf(bias),
                sum = (larger == observer->rise ? step : -step) + rebound + bias;
    const kmpc_error_bounds bounds = {(size + sum) / 2, (size - sum) / 2, kmpc_positive(larger - observer->noise)};
    return bounds;
}

/* The duty that changes the current by `change` (A) over the next control period. */
static inline float kmpc_duty_for(const kmpc_observer *observer, float change)
{
    return observer->hold_duty - change / observer->amperes_per_duty;
}

#ifdef __cplusplus
}
#endif

#endif
