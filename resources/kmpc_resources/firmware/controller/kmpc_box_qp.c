#include "kmpc_box_qp.h"

#ifndef KMPC_MOST_QP_WORK
#define KMPC_MOST_QP_WORK 60000 /* instructions, about */
#endif
#define TOLERANCE 2e-6f /* of the range of u1 */

void kmpc_box_qp_begin(kmpc_box_qp *qp, const kmpc_table *table, const float *inverse)
{
    qp->state = KMPC_QP_GOES_ON;
    qp->table = table;
    qp->inverse = inverse;
    qp->count = qp->spent = 0;
    qp->entering = qp->leaving = -1;
    for (int32_t k = 0; k < table->planned; k++)
        qp->sides[k] = 0;
}

static float inverse_at(const kmpc_box_qp *qp, int32_t row, int32_t column)
{
    return qp->inverse[row > column ? row * (row + 1) / 2 + column : column * (column + 1) / 2 + row];
}

static float limit_of(const kmpc_box_qp *qp, int32_t input)
{
    return (qp->sides[input] > 0 ? qp->table->highest : qp->table->lowest)[input & 1];
}

/* The input that is furthest past a limit enters. An active one is exactly on its limit. */
static int32_t choose(kmpc_box_qp *qp)
{
    const kmpc_table *table = qp->table;
    float worst = TOLERANCE * (table->highest[0] - table->lowest[0]), sum = 0;
    for (int32_t k = 0; k < table->planned; k++) {
        const float excess = kmpc_max(qp->u[k] - table->highest[k & 1], table->lowest[k & 1] - qp->u[k]);
        sum += qp->u[k];
        if (excess > worst) {
            worst = excess;
            qp->entering = k;
        }
    }
    if (!isfinite(sum)) {
        qp->state = KMPC_QP_BROKEN;
    } else if (qp->entering < 0) {
        qp->state = KMPC_QP_SOLVED;
    } else {
        qp->sides[qp->entering] = qp->u[qp->entering] > table->highest[qp->entering & 1] ? 1 : -1;
        qp->multipliers[qp->entering] = 0;
    }
    return 60 + 20 * table->planned;
}

/* How fast each active multiplier falls as the entering one rises, but for the signs of their sides. */
static void find_rates(const kmpc_box_qp *qp, float *rates)
{
    for (int32_t place = 0; place < qp->count; place++)
        rates[place] = qp->factor[qp->entering][place];
    for (int32_t place = qp->count - 1; place >= 0; place--) {
        const float *row = qp->factor[qp->active[place]], rate = rates[place] /= row[place];
        for (int32_t k = 0; k < place; k++)
            rates[k] -= rate * row[k];
    }
}

/* Move the entering input to its limit, or until an active multiplier falls to zero. */
static int32_t advance(kmpc_box_qp *qp)
{
    const int32_t size = qp->table->planned, count = qp->count, entering = qp->entering;
    const float *own = qp->factor[entering], side = qp->sides[entering];
    const float pivot = inverse_at(qp, entering, entering) - kmpc_sum_of_products(own, own, count);
    if (!(pivot > 0)) { /* rounding has used up the precision */
        qp->state = KMPC_QP_CUT_SHORT;
        return 100;
    }
    float rates[KMPC_MOST_PLANNED], step = side * (qp->u[entering] - limit_of(qp, entering)) / pivot;
    find_rates(qp, rates);
    for (int32_t place = 0; place < count; place++) {
        const int32_t input = qp->active[place];
        rates[place] *= side * qp->sides[input];
        if (rates[place] > 0 && qp->multipliers[input] < step * rates[place]) {
            step = qp->multipliers[input] / rates[place];
            qp->leaving = place;
        }
    }
    for (int32_t place = 0; place < count; place++)
        qp->multipliers[qp->active[place]] -= step * rates[place];
    qp->multipliers[entering] += step;
    const float scale = 1 / sqrtf(pivot);
    for (int32_t k = 0; k < size; k++) {
        float along = 0;
        if (qp->sides[k] == 0 || k == entering) {
            along = inverse_at(qp, k, entering) - kmpc_sum_of_products(qp->factor[k], own, count);
            qp->u[k] -= side * step * along;
        }
        qp->factor[k][count] = along * scale;
    }
    if (qp->leaving < 0) {
        qp->u[entering] = limit_of(qp, entering);
        qp->active[qp->count++] = entering;
        qp->entering = -1;
    } else {
        qp->sides[qp->active[qp->leaving]] = 0;
    }
    return 150 + 30 * size + count * (30 + 3 * count + 5 * (size - count));
}

/* Close the gap that a freed input leaves in the factor, by one rotation at a time. */
static int32_t release(kmpc_box_qp *qp)
{
    const int32_t place = qp->leaving++, size = qp->table->planned;
    if (place == qp->count - 1) {
        qp->count--;
        qp->leaving = -1;
        return 30;
    }
    const float *next = qp->factor[qp->active[place] = qp->active[place + 1]] + place;
    const float scale = 1 / sqrtf(next[0] * next[0] + next[1] * next[1]);
    const float cosine = next[0] * scale, sine = next[1] * scale;
    for (int32_t k = 0; k < size; k++) {
        float *pair = qp->factor[k] + place;
        const float first = pair[0], second = pair[1];
        pair[0] = cosine * first + sine * second;
        pair[1] = cosine * second - sine * first;
    }
    return 80 + 11 * size;
}

int32_t kmpc_box_qp_work(kmpc_box_qp *qp)
{
    if (qp->entering >= 0 && qp->spent > KMPC_MOST_QP_WORK) {
        qp->state = KMPC_QP_CUT_SHORT;
        return 20;
    }
    const int32_t cost = qp->leaving >= 0 ? release(qp) : qp->entering >= 0 ? advance(qp) : choose(qp);
    qp->spent += cost;
    return cost;
}
