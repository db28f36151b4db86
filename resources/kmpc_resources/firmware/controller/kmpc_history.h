/* The latest samples of a run, and the harmonic averages that are taken over them. */
#ifndef KMPC_HISTORY_H
#define KMPC_HISTORY_H

#include "kmpc_table.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float i[KMPC_MOST_SAMPLES], v[KMPC_MOST_SAMPLES], vac[KMPC_MOST_SAMPLES]; /* rings; v is less the base voltage */
    int32_t next, filled;
    int32_t phase; /* of the next sample, in samples from a rising zero crossing */
} kmpc_history;

void kmpc_history_add(kmpc_history *history, const kmpc_table *table, const kmpc_readings *at);
/* Where the latest `count` samples begin in the rings. */
int32_t kmpc_history_from(const kmpc_history *history, int32_t count);
/* Over the latest `count` of one ring: the mean of its product with sin(order * phase + quarters * 90 degrees). */
float kmpc_history_harmonic(const kmpc_history *history, const kmpc_table *table, const float *ring, int32_t count,
                            int32_t order, int32_t quarters);
/* The table's average of that number. Those of v and 1/v are less their values at the base voltage. */
float kmpc_history_average(const kmpc_history *history, const kmpc_table *table, int32_t number);

#ifdef __cplusplus
}
#endif

#endif
