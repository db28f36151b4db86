/* Feeds any bytes to the firmware's parsers, and runs the controller on every table that they accept.
 *
 * test_fuzz.py gives it seeded cases on standard input, each a little-endian uint32 length and that many bytes, and
 * reads a verdict for each. For a search guided by coverage, build it with clang and
 * -DWITH_LIBFUZZER -fsanitize=fuzzer,address,undefined instead.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kmpc_frames.h"
#include "kmpc_words.h"

#define SAMPLES 900
#define MOST_PIECES 5000 /* of a step, which must end by itself */

static const kmpc_config board = {20e3f, 20, 100, {1, 1}, false};
static const uint8_t *datagram;
static uint32_t ticks;

static kmpc_readings readings_at(float angle)
{
    return (kmpc_readings){3 * sinf(angle), 47 + 3 * sinf(angle / 7), 40 * sinf(angle), 1};
}

static bool runs_as_table(const uint8_t *bytes, size_t size)
{
    const int32_t length = (int32_t)(size / sizeof(float));
    float *words = malloc((size_t)length * sizeof(float) + 1); /* no larger, so that a read past its end is caught */
    static kmpc_on_board controller;
    kmpc_table table;
    memcpy(words, bytes, (size_t)length * sizeof(float));
    const bool accepted = kmpc_words_in_range(words, length) && kmpc_table_read(words, length, &table);
    if (accepted)
        kmpc_on_board_begin(&controller, &table, 48);
    for (int k = 0; accepted && k < SAMPLES && k < 60 * table.samples_per_window; k++) {
        const kmpc_readings at = readings_at(KMPC_TWO_PI * (float)k / (float)table.samples_per_period);
        kmpc_on_board_take(&controller, &at, 48);
        for (int pieces = 0; controller.in_step; pieces++)
            if (pieces > MOST_PIECES || kmpc_on_board_work(&controller, k % 11 == 0 && pieces > k % 13) <= 0)
                abort();
        for (int input = 0; input < 2; input++) {
            const float u = controller.step.u[input];
            if (!(table.lowest[input] <= u && u <= table.highest[input]))
                abort();
        }
    }
    free(words);
    return accepted;
}

/* Returns whether the first is well formed. */
static bool runs_as_frames(const uint8_t *bytes, size_t size)
{
    static kmpc_pc_frame frame;
    kmpc_init(&board);
    ticks = 0;
    for (size_t at = 0; at + KMPC_FRAME_BYTES <= size; at += KMPC_FRAME_BYTES) {
        datagram = bytes + at;
        for (int k = 0; k < 20; k++, ticks++)
            kmpc_carrier();
    }
    return kmpc_decode(bytes, size < KMPC_FRAME_BYTES ? size : KMPC_FRAME_BYTES, false, &frame);
}

kmpc_readings kmpc_port_read(void) { return readings_at(KMPC_TWO_PI * (float)ticks / 400); }
void kmpc_port_load(float power) { (void)power; }
void kmpc_port_send(const uint8_t *bytes, size_t length, kmpc_address to) { (void)bytes, (void)length, (void)to; }

void kmpc_port_bridge(bool gates_on, float duty)
{
    if (!(fabsf(duty) <= (gates_on ? 1 : 0)))
        abort();
}

size_t kmpc_port_receive(uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    memcpy(bytes, datagram, capacity);
    *sender = board.peer;
    return KMPC_FRAME_BYTES;
}

#ifdef WITH_LIBFUZZER
int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    runs_as_table(bytes, size);
    runs_as_frames(bytes, size);
    return 0;
}
#else
int main(void)
{
    static uint8_t bytes[1 << 20];
    for (uint32_t size; fread(&size, sizeof size, 1, stdin) == 1;) {
        if (size > sizeof bytes || fread(bytes, 1, size, stdin) != size)
            return 2;
        putchar('0' + runs_as_table(bytes, size) + 2 * runs_as_frames(bytes, size));
    }
    return 0;
}
#endif
