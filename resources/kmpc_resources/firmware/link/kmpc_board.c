#include "kmpc_board.h"

#include <string.h>

#include "kmpc_words.h"

/* Instructions of the background, about. */
#define BETWEEN_RECEIVES 4000
#define LEAST_SLICE 500
#define EACH_WINDOW 120000.0f /* what the slices spread over the control periods of a window */

#define FREQUENCY_TOLERANCE 0.01f

void kmpc_board_init(kmpc_board *board, const kmpc_config *config, kmpc_transport transport)
{
    memset(board, 0, sizeof *board);
    kmpc_converter_init(&board->interrupt.converter, config->most_current, config->most_voltage);
    board->built_in.verdict = KMPC_NOTHING_BUILT_IN;
    board->run.interrupt = &board->interrupt;
    board->run.transport = transport;
    board->run.config = *config;
}

static kmpc_start_result read_design(kmpc_built_in_design *design, const kmpc_config *config, const float *words,
                                     int32_t length, uint32_t checksum)
{
    const int32_t before_table = KMPC_SETUP_WORDS + 2;
    if (length < before_table)
        return KMPC_NOTHING_BUILT_IN;
    if (kmpc_words_checksum(0, words, length) != checksum || !kmpc_words_in_range(words, length) ||
        !kmpc_words_to_setup(words, &design->setup) ||
        !kmpc_table_read(words + before_table, length - before_table, &design->table) ||
        !kmpc_table_fits(&design->table, &design->setup))
        return KMPC_BUILT_IN_DAMAGED;
    design->set_point = words[KMPC_SETUP_WORDS];
    const float frequency_error = fabsf(config->carrier_frequency / words[KMPC_SETUP_WORDS + 1] - 1);
    if (!(frequency_error < FREQUENCY_TOLERANCE) || !kmpc_run_can_serve(config, &design->setup))
        return KMPC_OTHER_CARRIER;
    const bool rated = design->setup.limiter_level < config->most_current && design->set_point < config->most_voltage;
    return rated ? KMPC_STARTS : KMPC_OVER_RATINGS;
}

void kmpc_board_build_in(kmpc_board *board, const float *words, int32_t length, uint32_t checksum)
{
    board->built_in.verdict = read_design(&board->built_in, &board->run.config, words, length, checksum);
}

static void start_alone(kmpc_board *board)
{
    kmpc_run *run = &board->run;
    kmpc_order *order = kmpc_interrupt_draft(&board->interrupt);
    const int state = kmpc_interrupt_state(&board->interrupt);
    if (state == KMPC_STARTING || state == KMPC_RUNNING) { /* a PC came first */
        board->start_wanted = false;
    } else if (order && !kmpc_run_busy(run)) {
        *order = (kmpc_order){.stops = false};
        kmpc_run_open(run, order, 0);
        kmpc_run_take_setup(run, order, &board->built_in.setup);
        kmpc_run_arm(run, order, KMPC_ALONE, &board->built_in.table, board->built_in.set_point);
        kmpc_interrupt_post(&board->interrupt);
        board->start_wanted = false;
    }
}

/* Returns whether work may be left. */
static bool serve(kmpc_board *board, int32_t allowance)
{
    if (board->start_wanted)
        start_alone(board);
    for (int32_t spent = kmpc_link_receive(&board->run, &board->heard); spent < allowance;) {
        const int32_t cost = kmpc_run_is_up_to_date(&board->run) ? 0 : kmpc_run_work(&board->run);
        if (!cost)
            return false;
        spent += cost;
    }
    return true;
}

void kmpc_board_background(kmpc_board *board)
{
    while (serve(board, BETWEEN_RECEIVES))
        ;
}

void kmpc_board_background_slice(kmpc_board *board)
{
    const kmpc_setup *setup = &board->run.setup;
    const float windows =
        setup->period_share * (float)setup->samples_per_period / kmpc_max((float)setup->samples_per_window, 1);
    const bool stopped =
        kmpc_interrupt_state(&board->interrupt) == KMPC_STOPPED; /* the PC should hear of that at once */
    serve(board, (stopped ? BETWEEN_RECEIVES : LEAST_SLICE) + (int32_t)(EACH_WINDOW * windows));
}

kmpc_start_result kmpc_board_start(kmpc_board *board)
{
    const int state = kmpc_board_state(board);
    if (state == KMPC_STARTING || state == KMPC_RUNNING)
        return KMPC_ALREADY_RUNS;
    if (board->built_in.verdict == KMPC_STARTS) {
        board->interrupt.alone_allowed = true;
        board->start_wanted = true;
    }
    return board->built_in.verdict;
}

/* Until the next start, a run alone stops or does not begin. Any other run stops once. */
void kmpc_board_stop(kmpc_board *board)
{
    board->start_wanted = false;
    board->interrupt.alone_allowed = false;
    board->interrupt.stop_wanted = true;
}

int kmpc_board_state(const kmpc_board *board)
{
    return board->start_wanted ? KMPC_STARTING : kmpc_interrupt_state(&board->interrupt);
}

int kmpc_board_fault(const kmpc_board *board)
{
    const bool stopped = kmpc_board_state(board) == KMPC_STOPPED;
    KMPC_BARRIER();
    return stopped ? board->interrupt.converter.protection.fault : KMPC_NO_FAULT;
}
