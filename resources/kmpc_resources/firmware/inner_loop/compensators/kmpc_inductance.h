/* Estimates the inductance, with the grid's, and its saturation.
 *
 * The current changes by g = T/L (a + b x) for each volt in a control period, with L the design value and x the square
 * of the current over the limiter's level. A Kalman filter finds a and b from the response to a small pseudo-random
 * dither of the current, which no other disturbance can imitate. The interrupt sums, and the background filters.
 */
#ifndef KMPC_INDUCTANCE_H
#define KMPC_INDUCTANCE_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_INDUCTANCE_BLOCK 8 /* control periods in an update */

/* The normal equations of some control periods, in volts and amperes. */
typedef struct {
    float aa, ab, bb, a, b;
    int32_t periods;
} kmpc_inductance_sums;

/* The dither's voltage (V) and x in one control period. */
typedef struct {
    float voltage, loading;
} kmpc_excitation;

typedef struct {
    /* The interrupt's. */
    float dither; /* what it adds to the current when the latest duty has acted (A) */
    uint32_t bits;
    kmpc_excitation coming, past;
    kmpc_inductance_sums sums, finished;
    volatile bool waiting; /* `finished` is the background's */

    /* The background's. */
    float gain, saturation_gain;    /* g = gain + saturation_gain x (A/V) */
    float level_gain, highest_gain; /* at the limiter's level: the estimate, and a likely bound */
    float dither_size, most_dither; /* A */
    float crest_loading;            /* the largest x of late */
    float a, b, variance_a, covariance, variance_b;
} kmpc_inductance;

/* Start from `share` of the design's gain, with that relative standard deviation, at the bus voltage `v`. */
void kmpc_inductance_begin(kmpc_inductance *estimator, const kmpc_setup *setup, float share, float deviation, float v);
/* The background's part. Returns whether there was any. */
bool kmpc_inductance_update(kmpc_inductance *estimator, const kmpc_setup *setup, float v);

/* x */
static inline float kmpc_loading(const kmpc_setup *setup, float i)
{
    return kmpc_min(kmpc_square(i * setup->per_level), 1.5f);
}

static inline float kmpc_inductance_gain(const kmpc_inductance *estimator, float loading)
{
    return estimator->gain + estimator->saturation_gain * loading;
}

/* Take a prediction error (A) that was made with the gain `used` (A/V), where such errors reach `noise` (A). */
static inline void kmpc_inductance_observe(kmpc_inductance *estimator, float error, float used, float noise)
{
    kmpc_inductance_sums *sums = &estimator->sums;
    const float voltage = estimator->past.voltage, x = estimator->past.loading;
    /* The whole response to the dither, so that it does not matter when the background's last update took effect. */
    const float response = error + voltage * used;
    const float weight = voltage / (noise * noise * (1 / 6.0f) + 0.25f * error * error); /* Student's t, for outliers */
    sums->aa += weight * voltage;
    sums->ab += weight * voltage * x;
    sums->bb += weight * voltage * x * x;
    sums->a += weight * response;
    sums->b += weight * response * x;
    if (++sums->periods >= KMPC_INDUCTANCE_BLOCK && !estimator->waiting) {
        estimator->finished = *sums;
        estimator->waiting = true;
        sums->aa = sums->ab = sums->bb = sums->a = sums->b = 0;
        sums->periods = 0;
    }
}

/* What to add to a duty that has that much `room` each way, and acts at that x. It grows with the `repeats` of the
 * current's reading, so that even a coarse sensor shows it. */
static inline float kmpc_inductance_dither(kmpc_inductance *estimator, float room, float loading,
                                           float amperes_per_duty, float v, int32_t repeats)
{
    const float before = estimator->dither,
                size = KMPC_SELDOM(repeats > 1)
                           ? kmpc_min(estimator->dither_size * (float)repeats, estimator->most_dither)
                           : estimator->dither_size;
    float added = 0;
    if (KMPC_SELDOM(size + fabsf(before) >= room * amperes_per_duty)) {
        estimator->dither *= 0.5f; /* the duty has no room. What is left becomes an error for the law to remove */
    } else {
        const uint32_t bit = estimator->bits & 1;
        estimator->bits = estimator->bits >> 1 ^ 0xB400 * bit; /* a maximal 16-bit shift register */
        estimator->dither = bit ? size : -size;
        added = (before - estimator->dither) / amperes_per_duty;
    }
    estimator->past = estimator->coming;
    estimator->coming = (kmpc_excitation){-added * v, loading};
    return added;
}

#ifdef __cplusplus
}
#endif

#endif
