/* The one board of a port, between the entry points and the port's functions. */
#include "kmpc_firmware.h"

#include "kmpc_board.h"
#include "kmpc_built_in.h"
#include "kmpc_deadline.h"

static kmpc_board board;
static kmpc_deadline deadline;
static uint32_t (*timer)(void);
static int (*fault_input)(void);
static void (*legs_output)(kmpc_legs);

static size_t receive(void *context, uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    (void)context;
    return kmpc_port_receive(bytes, capacity, sender);
}

static void send(void *context, const uint8_t *bytes, size_t length, kmpc_address receiver)
{
    (void)context;
    kmpc_port_send(bytes, length, receiver);
}

void kmpc_init(const kmpc_config *config)
{
    kmpc_port_bridge(false, 0);
    timer = NULL;
    fault_input = NULL;
    legs_output = NULL;
    kmpc_board_init(&board, config, (kmpc_transport){receive, send, NULL});
    kmpc_board_build_in(&board, kmpc_built_in_words, kmpc_built_in_length, kmpc_built_in_checksum);
}

void kmpc_watch_deadline(uint32_t (*read_timer)(void), uint32_t counts_per_period)
{
    deadline = (kmpc_deadline){counts_per_period, 0, false};
    timer = read_timer;
}

void kmpc_watch_fault_input(int (*read_fault)(void)) { fault_input = read_fault; }

void kmpc_drive_legs(void (*set_legs)(kmpc_legs legs))
{
    legs_output = set_legs;
    board.interrupt.converter.loop.modulator.single_legs = set_legs != NULL;
}

void kmpc_interrupt(void)
{
    kmpc_interrupt_side *side = &board.interrupt;
    const uint32_t entered = timer ? timer() : 0;
    const kmpc_readings readings = kmpc_port_read();
    kmpc_interrupt_step(side, &readings);
    const int fault = fault_input ? fault_input() : KMPC_NO_FAULT;
    if (fault)
        kmpc_interrupt_trip(side, fault == KMPC_OVERTEMPERATURE ? KMPC_OVERTEMPERATURE : KMPC_GATE_DRIVER_FAULT);
    if (timer && kmpc_deadline_missed(&deadline, entered, timer()))
        kmpc_interrupt_trip(side, KMPC_DEADLINE_MISSED);
    kmpc_port_bridge(side->converter.bridge.gates_on, kmpc_converter_duty(&side->converter));
    if (legs_output)
        legs_output(kmpc_converter_legs(&side->converter));
    if (side->load_is_due)
        kmpc_port_load(side->load_power);
}

void kmpc_background(void) { kmpc_board_background(&board); }

void kmpc_carrier(void)
{
    kmpc_interrupt();
    kmpc_board_background_slice(&board);
}

kmpc_start_result kmpc_start(void) { return kmpc_board_start(&board); }
void kmpc_stop(void) { kmpc_board_stop(&board); }
int kmpc_state(void) { return kmpc_board_state(&board); }
int kmpc_fault(void) { return kmpc_board_fault(&board); }
