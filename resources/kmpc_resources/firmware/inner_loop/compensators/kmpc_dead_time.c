#include "kmpc_dead_time.h"

#define RATE 0.3f  /* share of the estimated error removed in a supply period */
#define RIDGE 1.0f /* one full edge's worth of prior, for a period that holds few */
#define MOST_DEAD_DUTY 0.25f
#define MOST_DROP 0.25f /* of the supply peak */

void kmpc_dead_time_begin(kmpc_dead_time *estimator, const kmpc_setup *setup)
{
    const bool off = setup->options & KMPC_NO_DEAD_TIME_COMPENSATION;
    estimator->size = (kmpc_bridge_errors){off ? 0 : kmpc_dead_duty(setup), 0};
    estimator->shape = estimator->followed = (kmpc_bridge_errors){0, 0};
    estimator->sums = (kmpc_dead_time_sums){0, 0, 0, 0, 0, 0};
    estimator->waiting = false;
}

bool kmpc_dead_time_update(kmpc_dead_time *estimator, const kmpc_setup *setup, float v)
{
    if (!estimator->waiting)
        return false;
    KMPC_BARRIER();
    const kmpc_dead_time_sums *sums = &estimator->finished;
    const float first = sums->dead_dead + RIDGE, second = sums->drop_drop + RIDGE;
    const float rate = setup->options & KMPC_NO_DEAD_TIME_COMPENSATION ? 0 : RATE;
    const float scale = rate / (first * second - sums->dead_drop * sums->dead_drop);
    const float dead = scale * (second * sums->dead - sums->dead_drop * sums->drop) / v;
    const float drop = scale * (first * sums->drop - sums->dead_drop * sums->dead);
    estimator->size.dead = kmpc_between(estimator->size.dead - dead, 0, MOST_DEAD_DUTY);
    estimator->size.drop = kmpc_between(estimator->size.drop - drop, 0, MOST_DROP * setup->supply_peak);
    KMPC_BARRIER();
    estimator->waiting = false;
    return true;
}
