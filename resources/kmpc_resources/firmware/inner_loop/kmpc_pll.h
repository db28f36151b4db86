/* The phase-locked loop, and a model of the supply voltage in its phase.
 *
 * The interrupt advances the phase, evaluates the model, and notices a missing supply. The background fits the model
 * to the samples with an LMS filter: an offset and harmonics 1, 3, 5 and 7. The fitted fundamental's angle is the phase
 * error, free of ripple from the other terms. The loop holds its phase while the supply is away.
 */
#ifndef KMPC_PLL_H
#define KMPC_PLL_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_HARMONICS 4
#define KMPC_LEAST_SUPPLY 0.3f /* of the design supply */
#define KMPC_SUPPLY_BACK 0.35f
#define KMPC_LEAST_SINE 0.25f      /* nearer to a zero crossing, a missing supply reads like any other */
#define KMPC_ABSENCE_PERIODS 0.02f /* longer than a notch or the ringing of an input filter */

typedef struct {
    /* The interrupt's. */
    float phase, step;            /* rad, now and for each control period */
    kmpc_phasor ahead[3];         /* of the phase now, and after one and two control periods */
    kmpc_phasor midpoint;         /* and in the middle of the next control period, in which a new duty acts */
    float voltage, coming, slope; /* of the model now and at `midpoint` (V), and its change in a control period */
    float residual;               /* what the model leaves of the reading (V) */
    float absence;                /* supply periods */
    bool holding, supply_absent;  /* the supply reads as missing, and has done so for long enough to pause */

    /* The background's. */
    bool locked, phase_error_exceeded;
    kmpc_phasor harmonics[KMPC_HARMONICS]; /* amplitudes (V) */
    float offset;                          /* of the reading (V) */
    float speed, frequency_offset;         /* over the design frequency, less 1: of the phase, and its integral part */
    float omega;                           /* the design frequency that they are for (rad/s) */
    float error_sum, paused_periods;
    int settled_periods;
} kmpc_pll;

/* Correct the loop with a sample that was taken at that phase. Returns what the model left of it (V). */
float kmpc_pll_update(kmpc_pll *pll, const kmpc_setup *setup, const kmpc_sample *sample, kmpc_phasor phase,
                      bool holds_offset);

/* Whether current may be drawn in this phase. */
static inline bool kmpc_pll_usable(const kmpc_pll *pll) { return !pll->supply_absent && !pll->phase_error_exceeded; }
static inline float kmpc_pll_amplitude(const kmpc_pll *pll) { return pll->harmonics[0].sine; }

/* The phasors of the odd harmonics, by Chebyshev's recurrence. Returns the model's value (V). */
static inline float kmpc_pll_model(const kmpc_pll *pll, kmpc_phasor phase, kmpc_phasor waves[KMPC_HARMONICS])
{
    const float twice_cosine = 2 - 4 * phase.sine * phase.sine; /* of twice the phase */
    const kmpc_phasor *h = pll->harmonics;
    waves[0] = phase;
    waves[1] = (kmpc_phasor){(twice_cosine + 1) * phase.sine, (twice_cosine - 1) * phase.cosine};
    waves[2] = (kmpc_phasor){twice_cosine * waves[1].sine - phase.sine, twice_cosine * waves[1].cosine - phase.cosine};
    waves[3] =
        (kmpc_phasor){twice_cosine * waves[2].sine - waves[1].sine, twice_cosine * waves[2].cosine - waves[1].cosine};
    return kmpc_sinusoid(h[0], waves[0]) + kmpc_sinusoid(h[1], waves[1]) + kmpc_sinusoid(h[2], waves[2]) +
           kmpc_sinusoid(h[3], waves[3]);
}

static inline void kmpc_pll_watch_supply(kmpc_pll *pll, const kmpc_setup *setup, float vac)
{
    const float size = fabsf(vac), sine = fabsf(pll->ahead[0].sine);
    pll->holding = size < KMPC_LEAST_SUPPLY * setup->supply_peak * sine && sine > KMPC_LEAST_SINE && pll->locked;
    if (KMPC_SELDOM(pll->holding)) {
        pll->absence = kmpc_min(pll->absence + setup->period_share, KMPC_ABSENCE_PERIODS);
        pll->supply_absent |= pll->absence >= KMPC_ABSENCE_PERIODS;
    } else if (KMPC_SELDOM(pll->absence > 0)) {
        if (size > KMPC_SUPPLY_BACK * setup->supply_peak * kmpc_max(sine, KMPC_LEAST_SINE))
            pll->absence -= setup->period_share;
        pll->absence = pll->locked ? kmpc_max(pll->absence, 0) : 0;
        pll->holding = pll->supply_absent &= pll->absence > 0;
    }
}

/* Advance to this control period, in which the supply reads `vac` (V). */
static inline void kmpc_pll_advance(kmpc_pll *pll, const kmpc_setup *setup, float vac)
{
    const bool first = !(pll->step > 0);
    const float step = pll->step = KMPC_TWO_PI * setup->period_share * (1 + pll->speed);
    const kmpc_phasor turn = kmpc_small_angle(step);
    kmpc_phasor now = pll->ahead[1], next = pll->ahead[2];
    pll->phase += step;
    const bool new_period = pll->phase >= KMPC_TWO_PI;
    if (KMPC_SELDOM(new_period || first)) { /* the phasors are set anew, so that rounding cannot build up */
        pll->phase -= new_period ? KMPC_TWO_PI : 0;
        now = kmpc_small_angle(pll->phase);
        next = kmpc_rotated(now, turn);
    }
    const kmpc_phasor after = kmpc_rotated(next, turn);
    const float scale = 0.5f + step * step * (1 / 16.0f);
    pll->ahead[0] = now;
    pll->ahead[1] = next;
    pll->ahead[2] = after;
    pll->midpoint = (kmpc_phasor){scale * (next.sine + after.sine), scale * (next.cosine + after.cosine)};

    kmpc_phasor waves[KMPC_HARMONICS];
    const float coming = kmpc_pll_model(pll, pll->midpoint, waves);
    pll->voltage = pll->coming - pll->slope / 2;
    pll->slope = coming - pll->coming;
    pll->coming = coming;
    pll->residual = vac - pll->offset - pll->voltage;
    kmpc_pll_watch_supply(pll, setup, vac - pll->offset);
}

#ifdef __cplusplus
}
#endif

#endif
