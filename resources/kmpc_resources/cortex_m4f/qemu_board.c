/* The example's board in QEMU. The sensors, the bridge, the buttons and the network are a program on the host, which
 * is asked through semihosting at the start of each carrier period. It is also told how much work the last one took. */
#include <string.h>

#include "board.h"

#define SYSTICK ((volatile uint32_t *)0xE000E010) /* control, reload, value */
#define TIMER ((volatile uint32_t *)0x40000000)   /* control, value, reload; it counts down */
#define OUTBOX 2
#define PAINT 0xA5A5A5A5u

enum { HOST_OPEN = 0x01, HOST_WRITE = 0x05, HOST_READ = 0x06, HOST_EXIT = 0x18 };

extern uint32_t stack_bottom[], stack_top[];

static const kmpc_address pc = {0x7F000001, 5000};
static struct {
    float carrier_frequency, most_current, most_voltage;
    uint32_t big_endian, timer_ticks_per_carrier;
} settings;
static struct {
    kmpc_readings readings;
    uint32_t button, datagram_bytes;
} from_host;
static struct {
    float duty, load;
    uint32_t gates_on, interrupt_ticks, background_ticks, stack_bytes, state, fault, start_result;
    uint32_t can_receive, sends;
} to_host = {.load = -1};
static uint8_t inbox[KMPC_FRAME_BYTES], outbox[OUTBOX][KMPC_FRAME_BYTES];
static volatile uint32_t inbox_bytes, queued, sent, button, interrupts;
static uint32_t input, output, since, background_ticks;
static bool in_background;

static uint32_t ask_host(uint32_t operation, uint32_t first, uint32_t second, uint32_t third)
{
    const uint32_t arguments[] = {first, second, third};
    register uint32_t result __asm__("r0") = operation;
    register const uint32_t *block __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(block) : "memory");
    return result;
}

void board_halt(void)
{
    for (;;)
        ask_host(HOST_EXIT, 0, 0, 0);
}

static void transfer(uint32_t operation, const void *bytes, uint32_t count)
{
    for (uint32_t left = count, before; left;) {
        before = left;
        left = ask_host(operation, operation == HOST_READ ? input : output, (uint32_t)bytes + count - left, left);
        if (left >= before) /* the host has gone */
            board_halt();
    }
}

kmpc_config board_init(void)
{
    for (volatile uint32_t *word = stack_bottom; (uintptr_t)word < (uintptr_t)stack_top - 256; word++)
        *word = PAINT;
    input = ask_host(HOST_OPEN, (uint32_t) ":tt", 0, 3);
    output = ask_host(HOST_OPEN, (uint32_t) ":tt", 4, 3);
    transfer(HOST_READ, &settings, sizeof settings);
    TIMER[2] = TIMER[1] = UINT32_MAX;
    TIMER[0] = 1;
    return (kmpc_config){settings.carrier_frequency, settings.most_current, settings.most_voltage, pc, settings.big_endian};
}

void board_start_carrier(void)
{
    SYSTICK[1] = settings.timer_ticks_per_carrier - 1;
    SYSTICK[2] = 0;
    SYSTICK[0] = 7; /* on, with its interrupt, from the processor's clock */
}

uint32_t board_timer(void) { return ~TIMER[1]; }
uint32_t board_timer_counts_per_carrier(void) { return settings.timer_ticks_per_carrier; }
int board_fault_input(void) { return KMPC_NO_FAULT; }

/* The timer's ticks since the last call. */
static uint32_t lap(void)
{
    const uint32_t before = since;
    since = TIMER[1];
    return before - since;
}

static uint32_t stack_used(void)
{
    const uint32_t *word = stack_bottom;
    while (*word == PAINT)
        word++;
    return (uint32_t)(stack_top - word) * sizeof *word;
}

void board_enter_interrupt(void)
{
    to_host.background_ticks = background_ticks + lap() * in_background;
    background_ticks = 0;
    to_host.state = (uint32_t)kmpc_state();
    to_host.fault = (uint32_t)kmpc_fault();
    to_host.can_receive = !inbox_bytes;
    to_host.sends = sent != queued;
    transfer(HOST_WRITE, &to_host, sizeof to_host);
    if (to_host.sends)
        transfer(HOST_WRITE, outbox[sent++ % OUTBOX], KMPC_FRAME_BYTES);
    transfer(HOST_READ, &from_host, sizeof from_host);
    transfer(HOST_READ, inbox, from_host.datagram_bytes);
    inbox_bytes += from_host.datagram_bytes;
    button = from_host.button ? from_host.button : button;
    if (to_host.state == KMPC_STOPPED && to_host.sends)
        to_host.stack_bytes = stack_used();
    lap();
}

void board_leave_interrupt(void)
{
    to_host.interrupt_ticks = lap();
    interrupts++;
}

/* A real part would sleep in WFI. There QEMU lets its clock jump, and the next interrupt comes a period late. */
void board_idle(void)
{
    for (const uint32_t before = interrupts; interrupts == before;)
        ;
}

static void meter_background(bool from_now_on)
{
    __asm__ volatile("cpsid i" ::: "memory");
    background_ticks += lap() * in_background;
    in_background = from_now_on;
    __asm__ volatile("cpsie i" ::: "memory");
}

void board_enter_background(void) { meter_background(true); }
void board_leave_background(void) { meter_background(false); }

board_button board_take_button(void)
{
    const uint32_t pressed = button;
    if (pressed)
        button = BOARD_NO_BUTTON;
    return (board_button)pressed;
}

void board_show(int start_result) { to_host.start_result = (uint32_t)start_result; }

kmpc_readings kmpc_port_read(void) { return from_host.readings; }

void kmpc_port_bridge(bool gates_on, float duty)
{
    to_host.gates_on = gates_on;
    to_host.duty = duty;
}

void kmpc_port_load(float power) { to_host.load = power; }

size_t kmpc_port_receive(uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    const size_t length = inbox_bytes;
    if (length) {
        __asm__ volatile("" ::: "memory");
        memcpy(bytes, inbox, length < capacity ? length : capacity);
        __asm__ volatile("" ::: "memory");
        inbox_bytes = 0;
        *sender = pc;
    }
    return length;
}

void kmpc_port_send(const uint8_t *bytes, size_t length, kmpc_address receiver)
{
    (void)receiver;
    if (queued - sent < OUTBOX) {
        memcpy(outbox[queued % OUTBOX], bytes, length);
        __asm__ volatile("" ::: "memory");
        queued++;
    }
}
