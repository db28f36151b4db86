#include "kmpc_link.h"

#include <string.h>

#define FRESH_FRAMES 100 /* an ARM must acknowledge one of the latest frames */

static int32_t frames_since(int32_t later, int32_t earlier)
{
    return (later - earlier + KMPC_COUNTER_LIMIT) % KMPC_COUNTER_LIMIT;
}

static void queue_commands(kmpc_run *run, const kmpc_pc_frame *heard)
{
    const int32_t hop = run->setup.samples_per_window, coming = (run->interrupt->next_sample + hop - 1) / hop;
    for (int k = 0; k < heard->command_count; k++) {
        const int32_t window = heard->commands[k].start;
        if (window < run->next_window || window > coming + 2 * KMPC_COMMANDS_PER_FRAME)
            continue;
        kmpc_command command = heard->commands[k];
        /* A late input waits for the next window, since a change within one does harm. */
        command.start = (window < coming ? coming : window) * hop;
        command.voltage = kmpc_run_set_point(run, command.voltage);
        if (!kmpc_converter_enqueue(&run->interrupt->converter, &command))
            return;
        run->status.late_commands += window < coming;
        run->next_window = window + 1;
    }
}

static void arm_if_ready(kmpc_run *run, const kmpc_pc_frame *heard, kmpc_order *order)
{
    const kmpc_table *table = heard->on_board ? kmpc_upload_table(&run->upload, &heard->table) : NULL;
    const bool fresh = frames_since(run->status.sequence, heard->acknowledged) < FRESH_FRAMES;
    if (fresh && heard->command_count && (!heard->on_board || (table && kmpc_table_fits(table, &run->setup))))
        kmpc_run_arm(run, order, table ? KMPC_ON_BOARD : KMPC_FROM_PC, table, heard->commands[0].voltage);
}

static void follow(kmpc_run *run, const kmpc_pc_frame *heard, kmpc_order *order)
{
    run->status.on_board = heard->on_board;
    kmpc_run_take_setup(run, order, &heard->setup);
    if (heard->on_board)
        kmpc_upload_take(&run->upload, &heard->table, heard->chunk, heard->chunk_words);
    else if (run->upload.report.gathering)
        kmpc_upload_reset(&run->upload);
    if (run->status.state == KMPC_IDLE && heard->action == KMPC_ARM)
        arm_if_ready(run, heard, order);
    if (!kmpc_run_busy(run))
        return;
    memcpy(order->loads, heard->loads, sizeof order->loads);
    order->load_count = heard->load_count;
    if (heard->on_board) {
        memcpy(run->set_points, heard->commands, sizeof run->set_points);
        run->set_point_count = heard->command_count;
        run->tone = heard->tone;
    } else {
        queue_commands(run, heard);
    }
}

static bool is_news(const kmpc_run *run, const kmpc_pc_frame *heard)
{
    if (heard->run != run->status.run)
        return !kmpc_run_busy(run);
    const int32_t age = frames_since(heard->sequence, run->status.acknowledged);
    return age != 0 && age < KMPC_COUNTER_LIMIT / 2;
}

static bool may_be_obeyed(const kmpc_run *run, const kmpc_pc_frame *heard)
{
    /* Only HELLO opens a run, so the ARM frames of one that a restart cut short do nothing. */
    if (heard->run != run->status.run)
        return heard->action == KMPC_HELLO;
    return heard->action == KMPC_STOP || !kmpc_run_busy(run) || heard->on_board == run->status.on_board;
}

int32_t kmpc_link_receive(kmpc_run *run, kmpc_pc_frame *heard)
{
    kmpc_order *order = kmpc_interrupt_draft(run->interrupt);
    if (!order)
        return 0;
    kmpc_address sender = {0, 0};
    uint8_t *bytes = (uint8_t *)&run->frame; /* which is free between reports */
    const size_t length = run->transport.receive(run->transport.context, bytes, KMPC_FRAME_BYTES, &sender);
    if (!length || sender.host != run->config.peer.host || sender.port != run->config.peer.port)
        return 0;
    /* Some mailboxes give their last frame at every read, so a repeated one must cost little. */
    if (!kmpc_decode_heading(bytes, length, run->config.big_endian, heard) || !is_news(run, heard))
        return 0;
    if (kmpc_decode(bytes, length, run->config.big_endian, heard) && kmpc_run_can_serve(&run->config, &heard->setup) &&
        may_be_obeyed(run, heard)) {
        *order = (kmpc_order){.stops = heard->action == KMPC_STOP};
        if (heard->run != run->status.run)
            kmpc_run_open(run, order, heard->run);
        run->status.acknowledged = heard->sequence;
        run->highest_fault = heard->highest_fault;
        if (!order->stops && run->status.state != KMPC_STOPPED)
            follow(run, heard, order);
        kmpc_interrupt_post(run->interrupt);
    }
    return 3000;
}
