#include "kmpc_inductance.h"

#define LEAST_A 0.08f
#define MOST_A 6.0f
#define MOST_SATURATION 4.0f       /* b over a */
#define SATURATION_DEVIATION 0.75f /* of b over a, before anything is known */
#define DRIFT_A 0.004f             /* standard deviations in a supply period, over a */
#define DRIFT_B 0.002f
#define AT_LEVEL 0.9f       /* x while the ripple climbs to the level */
#define LIGHT_LOADING 0.25f /* x at half the level, below which saturation hardly shows */
#define CREST_DECAY 0.25f   /* in a supply period */
#define LEAST_DITHER 0.002f /* of the level: two codes of a 12-bit sensor */
#define MOST_DITHER 0.02f
#define DITHER_PER_DEVIATION 0.1f
#define MOST_DITHER_DUTY 0.06f

/* The standard deviation of a + b x. */
static float deviation_at(const kmpc_inductance *estimator, float x)
{
    return sqrtf(kmpc_positive(estimator->variance_a + x * (2 * estimator->covariance + x * estimator->variance_b)));
}

/* The dither follows the uncertainty at the limiter's level. At light load no dither could reduce that, and it would
 * only ring an input filter. So there it follows the uncertainty at the present current. */
static void publish(kmpc_inductance *estimator, const kmpc_setup *setup, float v)
{
    const float loading = estimator->crest_loading > LIGHT_LOADING ? AT_LEVEL : estimator->coming.loading;
    const float a = estimator->a, b = kmpc_max(estimator->b, 0), deviation = deviation_at(estimator, AT_LEVEL);
    estimator->gain = a * setup->design_gain;
    estimator->saturation_gain = b * setup->design_gain;
    estimator->level_gain = (a + b * AT_LEVEL) * setup->design_gain;
    estimator->highest_gain = kmpc_max(a + estimator->b * AT_LEVEL + deviation, a) * setup->design_gain;
    const float dither = kmpc_max(DITHER_PER_DEVIATION * deviation_at(estimator, loading) / (a + b), LEAST_DITHER);
    const float most = kmpc_min(MOST_DITHER * setup->limiter_level, MOST_DITHER_DUTY * v * estimator->gain);
    estimator->most_dither = setup->options & KMPC_NO_INDUCTANCE_ESTIMATION ? 0 : most;
    estimator->dither_size = kmpc_min(dither * setup->limiter_level, estimator->most_dither);
}

void kmpc_inductance_begin(kmpc_inductance *estimator, const kmpc_setup *setup, float share, float deviation, float v)
{
    estimator->a = share;
    estimator->b = estimator->covariance = estimator->dither = 0;
    estimator->variance_a = kmpc_square(deviation * share);
    estimator->variance_b = kmpc_square(SATURATION_DEVIATION * share);
    estimator->bits = 1;
    estimator->sums = (kmpc_inductance_sums){0, 0, 0, 0, 0, 0};
    estimator->waiting = false;
    estimator->crest_loading = 2 * LIGHT_LOADING;
    publish(estimator, setup, v);
}

bool kmpc_inductance_update(kmpc_inductance *estimator, const kmpc_setup *setup, float v)
{
    if (!estimator->waiting)
        return false;
    KMPC_BARRIER();
    const kmpc_inductance_sums *sums = &estimator->finished;
    const float unit = setup->design_gain, square = unit * unit;
    const kmpc_inductance_sums scaled = {square * sums->aa, square * sums->ab, square * sums->bb,
                                         unit * sums->a,    unit * sums->b,    sums->periods},
                               *h = &scaled;
    const float a = estimator->a, b = estimator->b, drift = a * a * setup->period_share * (float)h->periods;
    const float paa = estimator->variance_a + DRIFT_A * DRIFT_A * drift, pab = estimator->covariance;
    const float pbb = estimator->variance_b + (DRIFT_B * DRIFT_B * drift);
    /* The new covariance is the inverse of (inverse of P, plus H), here in a form that needs no inverse of P. */
    const float size = kmpc_max(paa * pbb - pab * pab, 0), information = kmpc_max(h->aa * h->bb - h->ab * h->ab, 0);
    const float scale = 1 / (1 + paa * h->aa + 2 * pab * h->ab + pbb * h->bb + size * information);
    estimator->variance_a = scale * (paa + size * h->bb);
    estimator->covariance = scale * (pab - size * h->ab);
    estimator->variance_b = scale * (pbb + size * h->aa);
    const float for_a = h->a - h->aa * a - h->ab * b, for_b = h->b - h->ab * a - h->bb * b;
    estimator->a = kmpc_between(a + estimator->variance_a * for_a + estimator->covariance * for_b, LEAST_A, MOST_A);
    estimator->b = kmpc_between(b + estimator->covariance * for_a + estimator->variance_b * for_b, -estimator->a / 2,
                                MOST_SATURATION * estimator->a);
    const float kept = 1 - CREST_DECAY * setup->period_share * (float)h->periods;
    estimator->crest_loading = kmpc_max(kept * estimator->crest_loading, estimator->coming.loading);
    publish(estimator, setup, v);
    KMPC_BARRIER();
    estimator->waiting = false;
    return true;
}
