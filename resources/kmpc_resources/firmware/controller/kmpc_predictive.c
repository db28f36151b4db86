#include "kmpc_predictive.h"

#include <string.h>

#define PIECE 1000 /* instructions, about */

static float *past_z(kmpc_predictive *mpc, const kmpc_table *table)
{
    return mpc->memory + table->measured + KMPC_TARGET_WORDS;
}

static float *past_inputs(kmpc_predictive *mpc, const kmpc_table *table)
{
    return past_z(mpc, table) + table->measured * (table->delays + 1);
}

static int32_t input_words(const kmpc_table *table) { return 2 * (table->delay + 1 + table->input_delays); }

/* Put `count` words in front of `words`, and drop as many from their end. */
static void push(float *words, int32_t length, const float *newest, int32_t count)
{
    for (int32_t k = length - 1; k >= 0; k--)
        words[k] = k < count ? newest[k] : words[k - count];
}

void kmpc_predictive_begin(kmpc_predictive *mpc, const kmpc_table *table, const float u[2])
{
    memset(mpc->memory, 0, sizeof mpc->memory);
    mpc->started = false;
    for (int32_t k = 0; k < input_words(table); k++)
        past_inputs(mpc, table)[k] = u[k % 2];
}

void kmpc_predictive_step(kmpc_predictive *mpc, const kmpc_table *table, int32_t update, const float *averages,
                          float set_point)
{
    float *z = mpc->memory, *targets = z + table->measured;
    memcpy(z, averages, (size_t)table->averages * sizeof *z);
    for (int32_t a = 0, row = table->averages; a < 3; a++)
        for (int32_t b = a; b < 3 && row < table->measured; b++)
            z[row++] = z[a] * z[b];
    targets[0] = kmpc_table_steady_current(table, set_point);
    targets[1] = set_point - table->base_voltage;
    targets[2] = -targets[1] / (set_point * table->base_voltage);
    targets[3] = 1;
    mpc->slot = table->slots + update % table->cycle * table->slot_words;
    mpc->row = mpc->started ? 0 : table->disturbances;
    mpc->qp.state = KMPC_QP_GOES_ON;
    for (int32_t k = 0; !mpc->started && k < table->measured * (table->delays + 1); k++)
        past_z(mpc, table)[k] = z[k % table->measured];
}

static void take_measurement(kmpc_predictive *mpc, const kmpc_table *table)
{
    push(past_z(mpc, table), table->measured * (table->delays + 1), mpc->memory, table->measured);
    if (mpc->started)
        memcpy(past_inputs(mpc, table) + input_words(table), mpc->disturbances,
               (size_t)table->disturbances * sizeof(float));
    mpc->started = true;
}

bool kmpc_predictive_has_plan(const kmpc_predictive *mpc, const kmpc_table *table)
{
    return mpc->row == table->disturbances + table->planned;
}

/* Up to four of the `rows` that are left of a matrix, times `x`. Returns how many. */
static int32_t multiply(const float *matrix, int32_t rows, int32_t width, const float *x, float *products)
{
    if (rows < 4) {
        *products = kmpc_sum_of_products(matrix, x, width);
        return 1;
    }
    kmpc_four_sums_of_products(matrix, matrix + width, matrix + 2 * width, matrix + 3 * width, x, width, products);
    return 4;
}

int32_t kmpc_predictive_work(kmpc_predictive *mpc, const kmpc_table *table)
{
    if (kmpc_predictive_has_plan(mpc, table))
        return kmpc_box_qp_work(&mpc->qp);
    const int32_t width = table->measured + table->parameters;
    const float *free_minimum = mpc->slot + table->disturbances * width;
    int32_t cost = 0;
    while (cost < PIECE && !kmpc_predictive_has_plan(mpc, table)) {
        const int32_t input = mpc->row - table->disturbances;
        if (input == 0)
            take_measurement(mpc, table);
        const int32_t rows =
            input < 0 ? multiply(mpc->slot + mpc->row * width, -input, width, mpc->memory, mpc->disturbances + mpc->row)
                      : multiply(free_minimum + input * table->parameters, table->planned - input, table->parameters,
                                 mpc->memory + table->measured, mpc->qp.u + input);
        mpc->row += rows;
        cost += 50 + (3 + 3 * rows) * width;
    }
    if (kmpc_predictive_has_plan(mpc, table))
        cost += kmpc_box_qp_begin(&mpc->qp, table, free_minimum + table->planned * table->parameters);
    return cost;
}

void kmpc_predictive_remember(kmpc_predictive *mpc, const kmpc_table *table, const float u[2])
{
    push(past_inputs(mpc, table), input_words(table), u, 2);
}
