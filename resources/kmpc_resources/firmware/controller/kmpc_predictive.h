/* The predictive controller's memory. All that is linear in it was multiplied out on the PC.
 *
 * The parameters are the targets, z and its delays, the inputs (both newest first) and the disturbances.
 */
#ifndef KMPC_PREDICTIVE_H
#define KMPC_PREDICTIVE_H

#include "kmpc_box_qp.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float memory[KMPC_MOST_MEASURED + KMPC_MOST_PARAMETERS]; /* the new z, and then the parameters */
    float disturbances[KMPC_MOST_DISTURBANCES];              /* the new ones */
    const float *slot;                                       /* the tables of this update of the cycle */
    int32_t row;                                             /* of those, the next */
    bool started;
    kmpc_box_qp qp;
} kmpc_predictive;

/* As if `u` had held for a long time. */
void kmpc_predictive_begin(kmpc_predictive *mpc, const kmpc_table *table, const float u[2]);
/* Start on the step that ends `update` of the period, with the averages that were just measured. */
void kmpc_predictive_step(kmpc_predictive *mpc, const kmpc_table *table, int32_t update, const float *averages,
                          float set_point);
/* One piece, while `qp.state` is KMPC_QP_GOES_ON. Returns about how many instructions it took. */
int32_t kmpc_predictive_work(kmpc_predictive *mpc, const kmpc_table *table);
/* Whether `qp.u` holds a plan yet, if one that may still pass some limits. */
bool kmpc_predictive_has_plan(const kmpc_predictive *mpc, const kmpc_table *table);
/* End the step, with the input that will act. */
void kmpc_predictive_remember(kmpc_predictive *mpc, const kmpc_table *table, const float u[2]);

#ifdef __cplusplus
}
#endif

#endif
