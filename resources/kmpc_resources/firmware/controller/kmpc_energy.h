/* The energy law: ask for the load's power, and for the stored energy that is missing. */
#ifndef KMPC_ENERGY_H
#define KMPC_ENERGY_H

#include "kmpc_history.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float integral;     /* V */
    float slow;         /* the answer's slow mean (A) */
    kmpc_phasor ripple; /* what a wrong capacitance would leave in the answer, at twice the supply frequency (A) */
} kmpc_energy;

/* The current's amplitude (A), before its limits. `error` is the set-point less the bus's mean (V). */
float kmpc_energy_answer(kmpc_energy *law, const kmpc_table *table, const kmpc_history *history, float set_point,
                         float error);

#ifdef __cplusplus
}
#endif

#endif
