#include "kmpc_pll.h"

/* Bandwidths, as shares of the design frequency, so that the loop behaves alike on any supply. */
#define FUNDAMENTAL_BANDWIDTH 0.5f
#define HARMONIC_BANDWIDTH 0.1f
#define OFFSET_BANDWIDTH 0.05f
/* The PI is at the symmetrical optimum for the fundamental's lag. This ratio gives a phase margin of 55 degrees. */
#define OPTIMUM_RATIO 3.15f
#define PROPORTIONAL (FUNDAMENTAL_BANDWIDTH / OPTIMUM_RATIO)
#define INTEGRAL (PROPORTIONAL * PROPORTIONAL / OPTIMUM_RATIO)
#define FREQUENCY_RANGE 0.25f

#define LARGEST_DISTORTION 0.03f /* of the supply peak: a larger residual is an event, and no harmonic */
#define LOCK_ERROR (0.25f * KMPC_PI / 180)
#define LOCK_PERIODS 3
#define PAUSE_ERROR 0.5f   /* sines of the phase error: 30 degrees */
#define RESUME_ERROR 0.35f /* 20 degrees */
#define RIDE_THROUGH_PERIODS 1.3f

static void unlock(kmpc_pll *pll)
{
    pll->locked = false;
    pll->settled_periods = 0;
}

static void fit(kmpc_pll *pll, const kmpc_setup *setup, const kmpc_phasor *waves, float residual, bool holds_offset)
{
    const float step = 1 / setup->samples_per_radian;
    const float distortion = pll->locked ? kmpc_clamp(residual, LARGEST_DISTORTION * setup->supply_peak) : residual;
    if (!holds_offset)
        pll->offset += OFFSET_BANDWIDTH * step * distortion;
    for (int k = 0; k < KMPC_HARMONICS; k++) {
        const float move = 2 * step * (k ? HARMONIC_BANDWIDTH * distortion : FUNDAMENTAL_BANDWIDTH * residual);
        pll->harmonics[k].sine += move * waves[k].sine;
        pll->harmonics[k].cosine += move * waves[k].cosine;
    }
}

/* The sine of the fundamental's angle, held at full scale past a quarter turn. */
static float phase_error(kmpc_pll *pll, const kmpc_setup *setup)
{
    const kmpc_phasor fundamental = pll->harmonics[0];
    const float amplitude = sqrtf(kmpc_sinusoid(fundamental, fundamental));
    if (!(amplitude > KMPC_LEAST_SUPPLY * setup->supply_peak)) {
        pll->phase_error_exceeded = true;
        return 0;
    }
    const float error = fundamental.sine > 0 ? fundamental.cosine / amplitude : fundamental.cosine < 0 ? -1.0f : 1.0f;
    pll->phase_error_exceeded = fabsf(error) > (pll->phase_error_exceeded ? RESUME_ERROR : PAUSE_ERROR);
    return error;
}

static void judge_lock(kmpc_pll *pll, const kmpc_setup *setup, float error, bool begins_period)
{
    const float share = 1 / (float)setup->samples_per_period;
    if (begins_period) {
        const bool settled = fabsf(pll->error_sum) * share < LOCK_ERROR;
        pll->settled_periods = settled ? pll->settled_periods + (pll->settled_periods < LOCK_PERIODS) : 0;
        pll->error_sum = 0;
    }
    pll->error_sum += error;
    pll->paused_periods = kmpc_pll_usable(pll) ? 0 : pll->paused_periods + share;
    if (pll->paused_periods > (pll->locked ? RIDE_THROUGH_PERIODS : 0))
        unlock(pll);
    else if (pll->settled_periods >= LOCK_PERIODS)
        pll->locked = true;
}

float kmpc_pll_update(kmpc_pll *pll, const kmpc_setup *setup, const kmpc_sample *sample, kmpc_phasor phase,
                      bool holds_offset)
{
    if (pll->omega != setup->omega) { /* the lock was relative to the old design frequency */
        pll->omega = setup->omega;
        pll->frequency_offset = 0;
        unlock(pll);
    }
    kmpc_phasor waves[KMPC_HARMONICS];
    const float residual = sample->at.vac - pll->offset - kmpc_pll_model(pll, phase, waves);
    float error = 0;
    if (!sample->holding) {
        fit(pll, setup, waves, residual, holds_offset);
        error = phase_error(pll, setup);
    }
    pll->frequency_offset =
        kmpc_clamp(pll->frequency_offset + INTEGRAL * error / setup->samples_per_radian, FREQUENCY_RANGE);
    pll->speed = pll->frequency_offset + PROPORTIONAL * error;
    judge_lock(pll, setup, error, sample->begins_period);
    return residual;
}
