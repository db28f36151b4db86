/* Finds an interrupt that came late, was skipped or overran its period, by a free-running timer of the port. */
#ifndef KMPC_DEADLINE_H
#define KMPC_DEADLINE_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    uint32_t counts_per_period;
    uint32_t entered; /* the timer at the start of the latest interrupt */
    bool started;
} kmpc_deadline;

/* Call it once in each interrupt, with the timer at its start and now. The timer counts up, and may wrap. */
static inline bool kmpc_deadline_missed(kmpc_deadline *deadline, uint32_t entered, uint32_t now)
{
    const uint32_t period = deadline->counts_per_period;
    const bool late = deadline->started && entered - deadline->entered > period + period / 2;
    deadline->entered = entered;
    deadline->started = true;
    return late || now - entered > period;
}

#ifdef __cplusplus
}
#endif

#endif
