/* The parameter table: a controller as data, which a PC uploads, or an export builds in. The manual's protocol page has
 * its layout. */
#ifndef KMPC_TABLE_H
#define KMPC_TABLE_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_TABLE_HEADER 32
#define KMPC_MOST_AVERAGES 18
#define KMPC_PRODUCTS 6
#define KMPC_MOST_MEASURED (KMPC_MOST_AVERAGES + KMPC_PRODUCTS)
#define KMPC_MOST_DISTURBANCES 48
#define KMPC_MOST_PARAMETERS 160
#define KMPC_MOST_PLANNED 32
#define KMPC_TARGET_WORDS 4

enum { KMPC_PREDICTIVE = 1, KMPC_ENERGY };
enum { KMPC_SIGNAL_I, KMPC_SIGNAL_V, KMPC_SIGNAL_INVERSE_V, KMPC_SIGNALS };

/* In SI units. The tables point into the words that it was read from. */
typedef struct {
    int32_t kind, samples_per_period, samples_per_window;
    float supply_peak, omega, resistance, conductance, load_power;
    float base_voltage; /* is taken off v, so that single precision resolves what is left */
    int32_t span, averages, products, delays, input_delays, delay, disturbances, cycle, planned;
    float lowest[2], highest[2];
    int32_t load_samples;
    float inductance, capacitance, response, integral_time, current_limit;

    int32_t measured, parameters, slot_words;
    const float *words, *terms, *sines, *slots;
} kmpc_table;

/* Returns false unless the words, which must be in range, are one whole table. */
bool kmpc_table_read(const float *words, int32_t length, kmpc_table *table);
/* Whether it was made for this converter and this sampling. */
bool kmpc_table_fits(const kmpc_table *table, const kmpc_setup *setup);
/* Whether it can carry on from the memory that `before` leaves. */
bool kmpc_table_follows(const kmpc_table *table, const kmpc_table *before);
/* The amplitude (A) that holds the bus at `voltage` (V) under the design's load. */
float kmpc_table_steady_current(const kmpc_table *table, float voltage);
/* `value` within the limits of u1 (0) or u2 (1). */
float kmpc_table_limited(const kmpc_table *table, int32_t input, float value);

#ifdef __cplusplus
}
#endif

#endif
