/* The controller on the board: it takes a run's samples, and answers each window in short pieces of work. */
#ifndef KMPC_ON_BOARD_H
#define KMPC_ON_BOARD_H

#include "kmpc_energy.h"
#include "kmpc_predictive.h"

#ifdef __cplusplus
extern "C" {
#endif

/* How a step's input came about. The numbers are the protocol's. */
enum { KMPC_STEP_SOLVED = 0, KMPC_STEP_HELD = 2, KMPC_STEP_NO_QP = 3, KMPC_STEP_CUT_SHORT = 8, KMPC_STEP_LATE = 9 };

typedef struct {
    float z[3], u[2], set_point;
    int32_t status;
    float seconds; /* from the window's last sample to the end of the carrier period of the answer */
} kmpc_step;

typedef struct {
    kmpc_table table; /* between steps, it may be replaced by one that follows it */
    kmpc_history history;
    kmpc_energy energy;
    kmpc_predictive mpc;
    kmpc_step step; /* the last that ended. Its `u` is always within the limits: the one before stays if need be */
    float averages[KMPC_MOST_AVERAGES];
    int32_t averaged;
    bool in_step, planning, too_late;
} kmpc_on_board;

/* Returns the input to start with. The table's words must stay where they are until another takes over. */
kmpc_command kmpc_on_board_begin(kmpc_on_board *c, const kmpc_table *table, float set_point);
/* Only between steps. The last sample of a window begins a step, towards `set_point` (V). */
void kmpc_on_board_take(kmpc_on_board *c, const kmpc_readings *at, float set_point);
/* One piece of the step. Returns about how many instructions it took. Once the next window has `overtaken` it, the
 * step ends as soon as it can. */
int32_t kmpc_on_board_work(kmpc_on_board *c, bool overtaken);

#ifdef __cplusplus
}
#endif

#endif
