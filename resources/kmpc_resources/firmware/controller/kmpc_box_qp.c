#include "kmpc_box_qp.h"

#include <stddef.h>

#ifndef KMPC_MOST_QP_WORK
#define KMPC_MOST_QP_WORK 39000 /* instructions, about */
#endif
#define CALLS 130       /* instructions from the main loop to each piece, and back */
#define TOLERANCE 2e-6f /* of the range of u1 */

static float inverse_at(const float *inverse, uint32_t row, uint32_t column)
{
    return inverse[row > column ? row * (row + 1) / 2 + column : column * (column + 1) / 2 + row];
}

/* Exchange the inputs at two places of the order. */
static void exchange(kmpc_box_qp *qp, int32_t first, int32_t second)
{
    const kmpc_qp_input kept = qp->order[first];
    qp->order[first] = qp->order[second];
    qp->order[second] = kept;
}

/* The free input that is furthest past a limit enters. */
static int32_t choose(kmpc_box_qp *qp)
{
    const kmpc_table *table = qp->table;
    const kmpc_qp_input *furthest = NULL;
    float worst = TOLERANCE * (table->highest[0] - table->lowest[0]), sum = 0;
    for (const kmpc_qp_input *input = qp->order + qp->count; input < qp->order + table->planned; input++) {
        const float u = qp->u[input->index];
        const float excess = kmpc_max(u - table->highest[input->index & 1], table->lowest[input->index & 1] - u);
        sum += u;
        if (KMPC_SELDOM(excess > worst)) {
            worst = excess;
            furthest = input;
        }
    }
    if (!isfinite(sum)) {
        qp->state = KMPC_QP_BROKEN;
    } else if (!furthest) {
        qp->state = KMPC_QP_SOLVED;
    } else {
        exchange(qp, qp->count, (int32_t)(furthest - qp->order));
        kmpc_qp_input *entering = &qp->order[qp->count];
        entering->side = qp->u[entering->index] > table->highest[entering->index & 1] ? 1 : -1;
        entering->multiplier = 0;
    }
    return 60 + 18 * (table->planned - qp->count);
}

int32_t kmpc_box_qp_begin(kmpc_box_qp *qp, const kmpc_table *table, const float *inverse)
{
    qp->state = KMPC_QP_GOES_ON;
    qp->table = table;
    qp->inverse = inverse;
    qp->count = 0;
    qp->leaving = -1;
    for (int32_t k = 0; k < table->planned; k++) {
        qp->order[k].index = (uint32_t)k;
        qp->order[k].row = qp->factor[k];
    }
    return qp->spent = choose(qp);
}

/* Raise the entering multiplier by `step`, or until an active one falls to zero. Returns by how much. */
static float move_multipliers(kmpc_box_qp *qp, float step)
{
    kmpc_qp_input *entering = &qp->order[qp->count];
    float rates[KMPC_MOST_PLANNED]; /* at which each active multiplier falls, by back substitution */
    for (int32_t place = 0; place < qp->count; place++)
        rates[place] = entering->side * entering->row[place];
    for (int32_t place = qp->count - 1; place >= 0; place--) {
        const kmpc_qp_input *active = &qp->order[place];
        const float *row = active->row, rate = rates[place] / row[place];
        for (float *earlier = rates; earlier != rates + place; earlier++)
            *earlier -= rate * *row++;
        rates[place] = rate * active->side;
        if (KMPC_SELDOM(active->multiplier < step * rates[place]) && rates[place] > 0) {
            step = active->multiplier / rates[place];
            qp->leaving = place;
        }
    }
    for (int32_t place = 0; place < qp->count; place++)
        qp->order[place].multiplier -= step * rates[place];
    entering->multiplier += step;
    return step;
}

/* The free inputs follow the entering one, by `push` along its column, which times `scale` joins the factor. */
static void move_free_inputs(kmpc_box_qp *qp, float push, float scale)
{
    const int32_t count = qp->count;
    const kmpc_qp_input *entering = &qp->order[count], *end = qp->order + qp->table->planned;
    for (const kmpc_qp_input *input = entering + 1; input < end;) {
        const int32_t left = (int32_t)(end - input);
        float known[4];
        kmpc_four_sums_of_products(input->row, input[left > 1].row, input[2 * (left > 2)].row,
                                   input[3 * (left > 3)].row, entering->row, count, known);
        for (const float *sum = known; sum < known + 4 && input < end; sum++, input++) {
            const float along = inverse_at(qp->inverse, input->index, entering->index) - *sum;
            qp->u[input->index] -= push * along;
            input->row[count] = along * scale;
        }
    }
}

/* Move the entering input to its limit, or until an active multiplier falls to zero. */
static int32_t advance(kmpc_box_qp *qp)
{
    const int32_t count = qp->count, others = qp->table->planned - count;
    const kmpc_qp_input *entering = &qp->order[count];
    const uint32_t index = entering->index;
    const float pivot =
        inverse_at(qp->inverse, index, index) - kmpc_sum_of_products(entering->row, entering->row, count);
    if (!(pivot > 0)) { /* rounding has used up the precision */
        qp->state = KMPC_QP_CUT_SHORT;
        return 100;
    }
    const float limit = (entering->side > 0 ? qp->table->highest : qp->table->lowest)[index & 1];
    const float push = entering->side * move_multipliers(qp, entering->side * (qp->u[index] - limit) / pivot);
    const float scale = 1 / sqrtf(pivot);
    move_free_inputs(qp, push, scale);
    const int32_t cost = 200 + 28 * others + count * (36 + 3 * count + 4 * others);
    if (qp->leaving >= 0) {
        qp->u[index] -= push * pivot;
        return cost;
    }
    qp->u[index] = limit;
    entering->row[qp->count++] = pivot * scale;
    return cost + choose(qp);
}

/* The leaving input moves one place towards the free ones, and a rotation keeps the factor triangular. */
static int32_t release(kmpc_box_qp *qp)
{
    const int32_t place = qp->leaving++, size = qp->table->planned;
    exchange(qp, place, place + 1);
    if (place == qp->count - 1) { /* it has passed the entering one */
        qp->count--;
        qp->leaving = -1;
        return 120;
    }
    qp->order[place + 1].row[place + 1] = 0;
    const float *next = qp->order[place].row + place;
    const float scale = 1 / sqrtf(next[0] * next[0] + next[1] * next[1]);
    const float cosine = next[0] * scale, sine = next[1] * scale;
    for (int32_t k = place; k < size; k++) {
        float *pair = qp->order[k].row + place;
        const float first = pair[0], second = pair[1];
        pair[0] = cosine * first + sine * second;
        pair[1] = cosine * second - sine * first;
    }
    return 160 + 15 * (size - place);
}

int32_t kmpc_box_qp_work(kmpc_box_qp *qp)
{
    if (qp->spent > KMPC_MOST_QP_WORK) {
        qp->state = KMPC_QP_CUT_SHORT;
        return 20;
    }
    const int32_t cost = CALLS + (qp->leaving >= 0 ? release(qp) : advance(qp));
    qp->spent += cost;
    return cost;
}
