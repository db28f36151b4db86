#include "kmpc_table.h"

#include <string.h>

#include "kmpc_words.h"

#define SHAPE_WORDS 20 /* the header's first, which a new tuning leaves as they are */
#define MOST_UPDATES 20
#define MOST_ORDER 7

static bool read_header(const float *word, kmpc_table *p)
{
    *p = (kmpc_table){
        .supply_peak = word[3],
        .omega = word[4],
        .resistance = word[6],
        .capacitance = word[7],
        .conductance = word[9],
        .load_power = word[10],
        .base_voltage = word[11],
        .lowest = {word[21], word[22]},
        .highest = {word[23], word[24]},
        .inductance = word[26],
        .response = word[27],
        .integral_time = word[28],
        .current_limit = word[29],
        .words = word,
    };
    const struct {
        int32_t at, least, most, *value;
    } counts[] = {
        {0, KMPC_PREDICTIVE, KMPC_ENERGY, &p->kind},
        {1, 20, KMPC_MOST_SAMPLES, &p->samples_per_period},
        {2, 1, KMPC_MOST_SAMPLES, &p->samples_per_window},
        {12, 1, KMPC_MOST_SAMPLES, &p->span},
        {13, 3, KMPC_MOST_AVERAGES, &p->averages},
        {14, 0, 1, &p->products},
        {15, 0, KMPC_MOST_PARAMETERS, &p->delays},
        {16, 0, KMPC_MOST_PARAMETERS, &p->input_delays},
        {17, 0, KMPC_MOST_PARAMETERS, &p->delay},
        {18, 0, KMPC_MOST_DISTURBANCES, &p->disturbances},
        {19, 0, MOST_UPDATES, &p->cycle},
        {20, 0, KMPC_MOST_PLANNED, &p->planned},
        {25, 0, KMPC_MOST_SAMPLES, &p->load_samples},
    };
    for (size_t k = 0; k < sizeof counts / sizeof *counts; k++)
        if (!kmpc_whole(word[counts[k].at], counts[k].most + 1, counts[k].value) || *counts[k].value < counts[k].least)
            return false;
    return p->samples_per_period % 20 == 0 && p->samples_per_period % p->samples_per_window == 0 &&
           p->supply_peak > 0 && p->omega > 0 && p->base_voltage > 0 && p->lowest[0] <= p->highest[0] &&
           p->lowest[1] <= p->highest[1];
}

static bool suits_its_kind(const kmpc_table *p)
{
    if (p->kind == KMPC_ENERGY)
        return !p->cycle && !p->delay && p->load_samples >= 2 && p->load_samples <= 2 * p->samples_per_period &&
               p->response > 0 && p->integral_time > 0;
    return p->cycle && p->samples_per_period / p->samples_per_window % p->cycle == 0 && p->planned &&
           p->planned % 2 == 0;
}

bool kmpc_table_read(const float *words, int32_t length, kmpc_table *p)
{
    if (length < KMPC_TABLE_HEADER || !read_header(words, p) || !suits_its_kind(p))
        return false;
    p->measured = p->averages + KMPC_PRODUCTS * p->products;
    p->parameters =
        KMPC_TARGET_WORDS + p->measured * (p->delays + 1) + 2 * (p->delay + 1 + p->input_delays) + p->disturbances;
    p->slot_words = p->disturbances * (p->measured + p->parameters) + p->planned * p->parameters +
                    p->planned * (p->planned + 1) / 2;
    if (p->parameters > KMPC_MOST_PARAMETERS ||
        length != KMPC_TABLE_HEADER + 3 * p->averages + p->samples_per_period + p->cycle * p->slot_words)
        return false;
    p->terms = words + KMPC_TABLE_HEADER;
    p->sines = p->terms + 3 * p->averages;
    p->slots = p->sines + p->samples_per_period;
    for (const float *term = p->terms; term < p->sines; term += 3) {
        int32_t value;
        if (!kmpc_whole(term[0], KMPC_SIGNALS, &value) || !kmpc_whole(term[1], MOST_ORDER + 1, &value) ||
            !kmpc_whole(term[2], 4, &value))
            return false;
    }
    return true;
}

bool kmpc_table_fits(const kmpc_table *table, const kmpc_setup *setup)
{
    const float design[] = {
        (float)setup->samples_per_period,
        (float)setup->samples_per_window,
        setup->supply_peak,
        setup->omega,
        setup->inductance,
        setup->resistance,
        setup->capacitance,
        setup->limiter_level,
    };
    for (size_t k = 0; k < sizeof design / sizeof *design; k++)
        if (table->words[1 + k] != design[k])
            return false;
    return true;
}

bool kmpc_table_follows(const kmpc_table *table, const kmpc_table *before)
{
    return !memcmp(table->words, before->words, SHAPE_WORDS * sizeof(float)) &&
           !memcmp(table->terms, before->terms, 3 * (size_t)table->averages * sizeof(float));
}

float kmpc_table_steady_current(const kmpc_table *table, float voltage)
{
    const float power = table->conductance * voltage * voltage + table->load_power;
    const float root = sqrtf(kmpc_max(kmpc_square(table->supply_peak) - 8 * table->resistance * power, 0));
    return 4 * power / (table->supply_peak + root);
}

float kmpc_table_limited(const kmpc_table *table, int32_t input, float value)
{
    return kmpc_min(kmpc_max(value, table->lowest[input]), table->highest[input]);
}
