/* The control laws that make the duty in each control period. */
#ifndef KMPC_LAWS_H
#define KMPC_LAWS_H

#include "kmpc_limiter.h"
#include "kmpc_means.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    int mode;
    float u1, u2, voltage;
    bool starting;        /* the tuned PI leads the soft start */
    bool crest_flattened; /* in the latest control period */
    kmpc_phasor shaped;   /* the reference's amplitudes (A), before they are clipped */
    bool is_shaped;       /* for the command in force */
    float integral;       /* of the voltage loop (A) */
    kmpc_phasor resonant; /* of the current loop, as a duty, and its quadrature */
} kmpc_laws;

/* Put a command in force. A PI starts from the design's steady state, so without a bump. */
void kmpc_laws_follow(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_command *command);
/* The duty, before the limiter. A `hurried` interrupt keeps the last shape of the reference. */
float kmpc_laws_duty(kmpc_laws *laws, const kmpc_setup *setup, const kmpc_pll *pll, const kmpc_observer *observer,
                     const kmpc_limiter *limiter, const kmpc_readings *at, const kmpc_means *means, bool hurried);
/* Advance the resonant term by `step` (rad), under a current error (A). It keeps turning while the bridge pauses. */
void kmpc_laws_resonate(kmpc_laws *laws, const kmpc_setup *setup, float current_error, float step);

/* Whether the duty is a sinusoid with the amplitudes u1 and u2. */
static inline bool kmpc_laws_sinusoidal(const kmpc_laws *laws)
{
    return laws->mode == KMPC_DUTY || laws->mode == KMPC_IDA_PBC;
}

#ifdef __cplusplus
}
#endif

#endif
