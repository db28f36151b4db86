/* Takes samples in step with the supply's phase, between the interrupts. They wait in a ring for the background. */
#ifndef KMPC_SAMPLER_H
#define KMPC_SAMPLER_H

#include "kmpc_laws.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_MOST_AT_ONCE 2 /* samples in a control period: with one in each, a supply that runs fast brings two */
#define KMPC_RING 128
#define KMPC_MOST_WAITING                                                                                              \
    (KMPC_RING - 8) /* a reader that is further behind skips samples, well before they are overwritten */
#define KMPC_SNAP                                                                                                      \
    0.05f /* of a control period: a sample this close to an interrupt is taken there, not interpolated                 \
           */

/* What the bridge does, as the samples report it. Both duties are without the dither, and 0 with the gates off. */
typedef struct {
    bool switching, switched;   /* it is in operation in the control period that begins now, and in the one before */
    bool modulating, modulated; /* and a duty acts in those, as it does except while a slow leg changes */
    float duty, past_duty;      /* in those two */
    float correction;           /* what the limiter added to the law's duty */
} kmpc_bridge_history;

typedef struct {
    int32_t count;      /* the index of the next sample; 0 is the first of a run. It wraps after days */
    int32_t slot;       /* its place in the supply period */
    bool in_run, begun; /* a run has been announced, and its first sample taken */
    int32_t base;       /* the middle of the next control period is `ahead` samples after this one */
    float ahead;
    int flags; /* those that have held since the last sample */
    kmpc_readings last;
    volatile uint32_t ticks, written; /* interrupts and samples so far */
    kmpc_sample ring[KMPC_RING];
} kmpc_sampler;

/* Take the samples that are due, the first by `past_due` samples. With `may_begin`, a run is announced shortly before
 * the next supply period. */
void kmpc_sampler_take(kmpc_sampler *sampler, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_laws *laws,
                       const kmpc_readings *at, const kmpc_bridge_history *bridge, float past_due, bool may_begin);

/* How far the phase is past the next sample's, in samples. Returns whether that sample is due. */
static inline bool kmpc_sampler_is_due(kmpc_sampler *sampler, const kmpc_setup *setup, const kmpc_pll *pll,
                                       float *past_due)
{
    const float period = (float)setup->samples_per_period, per_interrupt = pll->step * setup->samples_per_radian;
    float past = pll->phase * setup->samples_per_radian - (float)sampler->slot;
    if (KMPC_SELDOM(2 * fabsf(past) > period))
        past -= past > 0 ? period : -period;
    sampler->ticks++;
    sampler->base = sampler->count;
    sampler->ahead = past + 1.5f * per_interrupt;
    *past_due = past;
    return past >= -KMPC_SNAP * per_interrupt;
}

/* Whether the coming interrupt will take a sample, though the last did not. */
static inline bool kmpc_sampler_comes_next(const kmpc_sampler *sampler)
{
    return sampler->base == sampler->count && sampler->ahead >= 0;
}

/* Sums and differences of indices, which may wrap. */
static inline int32_t kmpc_samples_after(int32_t index, int32_t count)
{
    return (int32_t)((uint32_t)index + (uint32_t)count);
}
static inline int32_t kmpc_samples_since(int32_t later, int32_t earlier)
{
    return (int32_t)((uint32_t)later - (uint32_t)earlier);
}

/* Whether the middle of the next control period is at or past that sample of the run. */
static inline bool kmpc_sampler_reached(const kmpc_sampler *sampler, int32_t sample)
{
    return (float)kmpc_samples_since(sample, sampler->base) <=
           sampler->ahead; /* their sum would lose its fraction in a long run */
}

/* For a reader in the background that has taken `*read` samples: the next one, or NULL. */
static inline const kmpc_sample *kmpc_sampler_next(const kmpc_sampler *sampler, volatile uint32_t *read)
{
    const uint32_t written = sampler->written,
                   next = written - *read > KMPC_MOST_WAITING ? written - KMPC_MOST_WAITING : *read;
    KMPC_BARRIER();
    if (next == written)
        return NULL;
    *read = next + 1;
    return &sampler->ring[next % KMPC_RING];
}

#ifdef __cplusplus
}
#endif

#endif
