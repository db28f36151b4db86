/* The inputs within their limits that are nearest to the free minimum, by the measure of the cost's Hessian.
 *
 * A dual active-set method, after Goldfarb and Idnani, that can be left off after any piece of its work.
 */
#ifndef KMPC_BOX_QP_H
#define KMPC_BOX_QP_H

#include "kmpc_table.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { KMPC_QP_GOES_ON, KMPC_QP_SOLVED, KMPC_QP_CUT_SHORT, KMPC_QP_BROKEN } kmpc_qp_state;

typedef struct {
    uint32_t index;         /* in `u` */
    float *row;             /* of the factor */
    float side, multiplier; /* unless it is free. The side is 1 at the upper limit, and -1 at the lower one */
} kmpc_qp_input;

typedef struct {
    float u[KMPC_MOST_PLANNED]; /* u1 and u2 of each step in turn */
    kmpc_qp_state state;

    const kmpc_table *table;
    const float *inverse; /* of the Hessian: its lower triangle, row by row */
    /* Times its own transpose, it equals the inverse in the columns of the active limits. */
    float factor[KMPC_MOST_PLANNED][KMPC_MOST_PLANNED];
    kmpc_qp_input order[KMPC_MOST_PLANNED]; /* `count` active inputs, the one that enters, and the free ones */
    int32_t count;
    int32_t leaving; /* a place among the active, or -1 */
    int32_t spent;
} kmpc_box_qp;

/* `u` must hold the free minimum. Returns about how many instructions it took. */
int32_t kmpc_box_qp_begin(kmpc_box_qp *qp, const kmpc_table *table, const float *inverse);
/* One piece, while `state` is KMPC_QP_GOES_ON. Returns about how many instructions it took. */
int32_t kmpc_box_qp_work(kmpc_box_qp *qp);

#ifdef __cplusplus
}
#endif

#endif
