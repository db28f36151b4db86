#include "kmpc_controller.h"

#include <string.h>
#include <tgmath.h>

#include "kmpc_numbers.h"
#include "kmpc_qp.h"

#define SENT (KMPC_STATES + KMPC_DISTURBANCES) /* where the latest inputs start among the parameters */
#define TARGETS (SENT + 2 * (KMPC_DELAY + 1))

/* The steady input for `voltage`, from the power balance  E I/2 = r I^2/2 + G V^2 + P. */
static bool steady(kmpc_real voltage, kmpc_real *current, kmpc_real duty[2])
{
    const kmpc_real power = conductance * voltage * voltage + load_power;
    const kmpc_real discriminant = supply_peak * supply_peak - 8 * resistance * power;
    if (!(voltage > supply_peak && discriminant >= 0))
        return false;
    *current = 4 * power / (supply_peak + sqrt(discriminant));
    duty[0] = (supply_peak - resistance * *current) / voltage;
    duty[1] = -omega * inductance * *current / voltage;
    return true;
}

bool kmpc_controller_set_voltage(kmpc_controller *controller, kmpc_real voltage)
{
    kmpc_real current, duty[2], *targets = controller->parameters + TARGETS;
    if (!steady(voltage, &current, duty))
        return false;
    targets[0] = -current / 2;
    targets[1] = reactive_current / 2;
    targets[2] = voltage;
    targets[3] = 1 / voltage;
    for (int k = 0; k < 4; k++)
        targets[4 + k] = limit_offsets[k] + limit_moves[k] * duty[k % 2];
    targets[8] = 1;
    return true;
}

void kmpc_controller_init(kmpc_controller *controller)
{
    kmpc_real current = 0, duty[2] = {0, 0};
    const kmpc_real *limits = controller->parameters + TARGETS + 4;
    memset(controller, 0, sizeof *controller);
    for (int k = 0; k < KMPC_WINDOW; k++)
        controller->signals[0][k] = (kmpc_real)NAN;
    kmpc_controller_set_voltage(controller, design_voltage);
    steady(design_voltage, &current, duty);
    for (int k = 0; k < 2; k++)
        controller->u[k] = fmin(fmax(KMPC_CURRENT_INPUT ? (k ? reactive_current : current) : duty[k], limits[k]), limits[2 + k]);
    for (int k = SENT; k < TARGETS; k++)
        controller->parameters[k] = controller->u[(k - SENT) % 2];
}

/* z from the latest window. Returns false while that holds a NaN, as it does across a gap. */
static bool measure(kmpc_controller *controller, const kmpc_real *i, const kmpc_real *v, kmpc_real *z)
{
    const int fresh = KMPC_SAMPLES_PER_STEP < KMPC_WINDOW ? KMPC_SAMPLES_PER_STEP : KMPC_WINDOW;
    for (int signal = 0; signal < 3; signal++) {
        kmpc_real *window = controller->signals[signal];
        memmove(window, window + fresh, (size_t)(KMPC_WINDOW - fresh) * sizeof *window);
        for (int k = 0, from = KMPC_SAMPLES_PER_STEP - fresh; k < fresh; k++, from++)
            window[KMPC_WINDOW - fresh + k] = signal == 0 ? i[from] : signal == 1 ? v[from] : 1 / v[from];
    }
    int row = 0;
    for (; row < KMPC_AVERAGES; row++) {
        z[row] = 0;
        for (int signal = 0; signal < 3; signal++)
            z[row] += kmpc_dot(lifting[controller->update][row][signal], controller->signals[signal], KMPC_WINDOW);
    }
    for (int a = 0; a < 3; a++)
        for (int b = a; b < 3 && row < KMPC_MEASURED; b++)
            z[row++] = z[a] * z[b];
    return isfinite(z[0] + z[2]);
}

static void lift_input(int update, const kmpc_real *u, kmpc_real *lifted)
{
    for (int k = 0; k < KMPC_MODEL_INPUTS; k++)
        lifted[k] = kmpc_dot(input_maps[(update % KMPC_CYCLE + KMPC_CYCLE) % KMPC_CYCLE][k], u, 2);
}

/* The state as if z and the input had held for a long time. */
static void start_state(kmpc_controller *controller, const kmpc_real *z)
{
    kmpc_real *next = controller->parameters;
    for (int lag = 0; lag <= KMPC_STATE_DELAYS; lag++, next += KMPC_MEASURED)
        memcpy(next, z, KMPC_MEASURED * sizeof *z);
    for (int lag = 0; lag < KMPC_INPUT_DELAYS; lag++, next += KMPC_MODEL_INPUTS)
        lift_input(controller->update - lag, controller->parameters + SENT, next);
    if (KMPC_CONSTANT)
        *next = 1;
}

/* Across a gap (`z` is NULL) the state follows the model. */
static void update_state(kmpc_controller *controller, const kmpc_real *z)
{
    kmpc_real *state = controller->parameters, input[KMPC_MODEL_INPUTS], predicted[KMPC_STATES];
    lift_input(controller->update, state + SENT, input);
    for (int k = 0; k < KMPC_STATES; k++)
        predicted[k] = kmpc_dot(model_a[k], state, KMPC_STATES) + kmpc_dot(model_b[k], input, KMPC_MODEL_INPUTS);
#if KMPC_DISTURBANCES
    kmpc_real *disturbance = state + KMPC_STATES, carried[KMPC_DISTURBANCES], error[KMPC_MEASURED];
    for (int k = 0; k < KMPC_DISTURBANCES; k++)
        carried[k] = kmpc_dot(observer_f[k], disturbance, KMPC_DISTURBANCES);
    for (int k = 0; k < KMPC_MEASURED; k++) {
        predicted[k] += kmpc_dot(observer_d[k], carried, KMPC_DISTURBANCES);
        error[k] = z ? z[k] - predicted[k] : 0;
    }
    for (int k = 0; k < KMPC_DISTURBANCES; k++)
        disturbance[k] = carried[k] + kmpc_dot(observer_k[k], error, KMPC_MEASURED);
#endif
    memcpy(state, predicted, sizeof predicted);
    if (z)
        memcpy(state, z, KMPC_MEASURED * sizeof *z);
}

static kmpc_status solve(kmpc_controller *controller)
{
    const int slot = controller->update % KMPC_CYCLE;
    kmpc_real *parameters = controller->parameters, bounds[KMPC_CONSTRAINTS], y[KMPC_UNKNOWNS];
    const kmpc_real *limits = parameters + TARGETS + 4;
    for (int k = 0; k < KMPC_CONSTRAINTS; k++)
        bounds[k] = kmpc_dot(room[slot][k], parameters, KMPC_PARAMETERS);
    kmpc_status status = KMPC_SOLVED;
    if (!kmpc_shortest(normals[slot], bounds, KMPC_PLANNED, y, &controller->iterations))
        status = kmpc_shortest(normals[slot], bounds, KMPC_UNKNOWNS, y, &controller->iterations) ? KMPC_SOFTENED : KMPC_HELD;
    for (int k = 0; k < 2 && status != KMPC_HELD; k++) {
        const kmpc_real u = kmpc_dot(free_input[slot][k], parameters, KMPC_PARAMETERS) +
                            kmpc_dot(input_from_y[slot][k], y, KMPC_PLANNED);
        controller->u[k] = fmin(fmax(u, limits[k]), limits[2 + k]); /* rounding must not pass a hard limit */
    }
    memmove(parameters + SENT, parameters + SENT + 2, 2 * KMPC_DELAY * sizeof *parameters);
    memcpy(parameters + TARGETS - 2, controller->u, sizeof controller->u);
    controller->failures = status == KMPC_HELD ? controller->failures + 1 : 0;
    return controller->failures >= KMPC_MOST_FAILURES ? KMPC_FAILED : status;
}

kmpc_status kmpc_controller_step(kmpc_controller *controller, const kmpc_real *i, const kmpc_real *v)
{
    kmpc_real z[KMPC_MEASURED];
    const bool whole = measure(controller, i, v, z);
    if (controller->started)
        update_state(controller, whole ? z : NULL);
    else if (whole)
        start_state(controller, z);
    controller->started |= whole;
    controller->iterations = 0;
    const kmpc_status status = controller->started ? solve(controller) : KMPC_FILLING;
    controller->update = (controller->update + 1) % KMPC_UPDATES;
    return status;
}
