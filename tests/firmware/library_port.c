/* A port of the firmware as a shared library, whose converter and link are the caller's. */
#include <string.h>

#include "kmpc_firmware.h"

#define INBOX 64

static const kmpc_address peer = {0x7F000001, 5000};
static const double *sensors;
static double *gates_duty_load;
static uint8_t inbox[INBOX][KMPC_FRAME_BYTES], *outbox;
static size_t head, tail;
static bool sent;

void board_init(float carrier_frequency, bool big_endian, const double *readings, double *outputs, uint8_t *frame)
{
    sensors = readings;
    gates_duty_load = outputs;
    outbox = frame;
    head = tail = 0;
    kmpc_init(&(kmpc_config){carrier_frequency, 1e3f, 1e4f, peer, big_endian});
}

void board_receive(const uint8_t *bytes)
{
    if (tail - head < INBOX)
        memcpy(inbox[tail++ % INBOX], bytes, KMPC_FRAME_BYTES);
}

/* Returns whether a frame was sent. */
int board_carrier(void)
{
    sent = false;
    kmpc_carrier();
    return sent;
}

#ifndef RELEASED
int board_split(bool background)
{
    sent = false;
    kmpc_interrupt();
    if (background)
        kmpc_background();
    return sent;
}

/* The optional inputs, which the caller sets. Each look at the timer moves it on by `board_work`. */
uint32_t board_timer, board_work;
int board_fault_input;

static uint32_t read_timer(void) { return (board_timer += board_work) - board_work; }
static int read_fault(void) { return board_fault_input; }

void board_watch(uint32_t counts_per_period)
{
    board_fault_input = 0;
    kmpc_watch_deadline(read_timer, counts_per_period);
    kmpc_watch_fault_input(read_fault);
}
#endif

kmpc_readings kmpc_port_read(void)
{
    return (kmpc_readings){(float)sensors[0], (float)sensors[1], (float)sensors[2], (float)sensors[3]};
}

void kmpc_port_bridge(bool gates_on, float duty)
{
    gates_duty_load[0] = gates_on;
    gates_duty_load[1] = (double)duty;
}

void kmpc_port_load(float power) { gates_duty_load[2] = (double)power; }

size_t kmpc_port_receive(uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    if (head == tail)
        return 0;
    memcpy(bytes, inbox[head++ % INBOX], capacity);
    *sender = peer;
    return KMPC_FRAME_BYTES;
}

void kmpc_port_send(const uint8_t *bytes, size_t length, kmpc_address receiver)
{
    memcpy(outbox, bytes, length);
    sent = receiver.port == peer.port;
}
