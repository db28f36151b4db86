/* Estimates the dead time and the semiconductors' voltage drop.
 *
 * The dead time acts once the ripple no longer crosses zero. The drop grows as the current spends longer on one side.
 * The observer soon takes up any steady voltage, so only the edges of these two shapes tell their sizes. Once a supply
 * period, the background regresses the observer's prediction errors on those edges.
 */
#ifndef KMPC_DEAD_TIME_H
#define KMPC_DEAD_TIME_H

#include "kmpc_modulation.h"
#include "kmpc_observer.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_EDGE_WIDTH                                                                                                \
    0.015f /* of the limiter's level: three standard deviations of a usual current sensor's noise                      \
            */

typedef struct {
    float dead, drop;
} kmpc_bridge_errors;

typedef struct {
    float dead_dead, dead_drop, drop_drop, dead, drop;
    float periods; /* of the supply */
} kmpc_dead_time_sums;

typedef struct {
    /* The interrupt's. */
    kmpc_bridge_errors shape, followed; /* from -1 to 1 for the latest duty, and as much as the observer has taken up */
    kmpc_bridge_errors past_edge;       /* the rest, for the duty before it */
    kmpc_dead_time_sums sums, finished;
    volatile bool waiting; /* `finished` is the background's */

    /* The background's: as a duty, and in volts. */
    kmpc_bridge_errors size;
} kmpc_dead_time;

void kmpc_dead_time_begin(kmpc_dead_time *estimator, const kmpc_setup *setup);
/* The background's part, at the bus voltage `v`. Returns whether there was any. */
bool kmpc_dead_time_update(kmpc_dead_time *estimator, const kmpc_setup *setup, float v);

/* Take a prediction error (V). */
static inline void kmpc_dead_time_observe(kmpc_dead_time *estimator, const kmpc_setup *setup, float error)
{
    kmpc_dead_time_sums *sums = &estimator->sums;
    const kmpc_bridge_errors edge = estimator->past_edge;
    sums->dead_dead += edge.dead * edge.dead;
    sums->dead_drop += edge.dead * edge.drop;
    sums->drop_drop += edge.drop * edge.drop;
    sums->dead += edge.dead * error;
    sums->drop += edge.drop * error;
    if (KMPC_SELDOM((sums->periods += setup->period_share) >= 1) && !estimator->waiting) {
        estimator->finished = *sums;
        estimator->waiting = true;
        sums->dead_dead = sums->dead_drop = sums->drop_drop = sums->dead = sums->drop = sums->periods = 0;
    }
}

/* Add both to the model of a control period with that mean current and half ripple (A). */
static inline void kmpc_dead_time_compensate(kmpc_dead_time *estimator, const kmpc_setup *setup, float i, float ripple,
                                             kmpc_period_model *model)
{
    const kmpc_bridge_errors edge = {estimator->shape.dead - estimator->followed.dead,
                                     estimator->shape.drop - estimator->followed.drop};
    estimator->past_edge = edge;
    estimator->followed.dead += KMPC_OBSERVER_GAIN * edge.dead;
    estimator->followed.drop += KMPC_OBSERVER_GAIN * edge.drop;

    const float beyond = (fabsf(i) - ripple) * setup->per_level;
    const float dead = 0.5f + 0.5f * beyond / sqrtf(KMPC_EDGE_WIDTH * KMPC_EDGE_WIDTH + beyond * beyond);
    estimator->shape = (kmpc_bridge_errors){i < 0 ? -dead : dead, i / kmpc_max(fabsf(i), ripple)};
    model->dead_duty = estimator->size.dead * estimator->shape.dead;
    model->voltage -= estimator->size.drop * estimator->shape.drop;
}

#ifdef __cplusplus
}
#endif

#endif
