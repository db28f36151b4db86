#include "kmpc_on_board.h"

kmpc_command kmpc_on_board_begin(kmpc_on_board *c, const kmpc_table *first, float set_point)
{
    c->table = *first;
    c->history.next = c->history.filled = c->history.phase = 0;
    c->in_step = false;
    c->step.u[0] = kmpc_table_limited(&c->table, 0, kmpc_table_steady_current(&c->table, set_point));
    c->step.u[1] = kmpc_table_limited(&c->table, 1, 0);
    c->energy = (kmpc_energy){.slow = c->step.u[0]};
    kmpc_predictive_begin(&c->mpc, &c->table, c->step.u);
    return (kmpc_command){0, KMPC_CURRENT, c->step.u[0], c->step.u[1], set_point};
}

void kmpc_on_board_take(kmpc_on_board *c, const kmpc_readings *at, float set_point)
{
    kmpc_history_add(&c->history, &c->table, at);
    if (c->history.phase % c->table.samples_per_window == 0) {
        c->in_step = true;
        c->planning = false;
        c->averaged = 0;
        c->step.set_point = set_point;
    }
}

static void end_step(kmpc_on_board *c, int32_t status, float u1, float u2)
{
    const bool usable = isfinite(u1 + u2) && status != KMPC_STEP_HELD && status != KMPC_STEP_LATE;
    c->step.status = usable || status == KMPC_STEP_LATE ? status : KMPC_STEP_HELD;
    if (usable) {
        c->step.u[0] = kmpc_table_limited(&c->table, 0, u1);
        c->step.u[1] = kmpc_table_limited(&c->table, 1, u2);
    }
    if (c->planning)
        kmpc_predictive_remember(&c->mpc, &c->table, c->step.u);
    c->in_step = false;
}

static int32_t measure(kmpc_on_board *c)
{
    const bool full = c->history.filled >= c->table.span;
    c->averages[c->averaged] = full ? kmpc_history_average(&c->history, &c->table, c->averaged) : NAN;
    if (c->averaged < 3)
        c->step.z[c->averaged] = c->averages[c->averaged] + (c->averaged == 2 ? c->table.base_voltage : 0);
    c->averaged++;
    return 150 + 7 * c->table.span;
}

static int32_t plan(kmpc_on_board *c, bool overtaken)
{
    if (overtaken && kmpc_predictive_has_plan(&c->mpc, &c->table)) {
        end_step(c, c->too_late ? KMPC_STEP_LATE : KMPC_STEP_CUT_SHORT, c->mpc.qp.u[0], c->mpc.qp.u[1]);
        return 200;
    }
    c->too_late = overtaken;
    const int32_t cost = kmpc_predictive_work(&c->mpc, &c->table);
    if (c->mpc.qp.state == KMPC_QP_GOES_ON)
        return cost;
    const int32_t status = c->mpc.qp.state == KMPC_QP_SOLVED   ? KMPC_STEP_SOLVED
                           : c->mpc.qp.state == KMPC_QP_BROKEN ? KMPC_STEP_HELD
                                                               : KMPC_STEP_CUT_SHORT;
    end_step(c, overtaken ? KMPC_STEP_LATE : status, c->mpc.qp.u[0], c->mpc.qp.u[1]);
    return cost + 200;
}

int32_t kmpc_on_board_work(kmpc_on_board *c, bool overtaken)
{
    if (c->planning)
        return plan(c, overtaken);
    if (c->averaged < c->table.averages)
        return measure(c);
    const int32_t period = c->table.samples_per_period;
    if (c->history.filled < c->table.span || c->history.filled < c->table.load_samples) {
        end_step(c, KMPC_STEP_NO_QP, c->step.u[0], c->step.u[1]);
    } else if (c->table.kind == KMPC_ENERGY) {
        const float error = c->step.set_point - c->table.base_voltage - c->averages[2];
        const float amplitude = kmpc_energy_answer(&c->energy, &c->table, &c->history, c->step.set_point, error);
        end_step(c, overtaken ? KMPC_STEP_LATE : KMPC_STEP_NO_QP, amplitude, 0);
        return 300 + 30 * c->table.load_samples + 4 * period;
    } else {
        const int32_t update = (c->history.phase + period - 1) % period / c->table.samples_per_window;
        kmpc_predictive_step(&c->mpc, &c->table, update, c->averages, c->step.set_point);
        c->planning = true;
    }
    return 200;
}
