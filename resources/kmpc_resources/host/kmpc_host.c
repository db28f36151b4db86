/* The firmware as a shared library on the PC, for the simulator and the stand-in board.
 *
 * The caller owns each context's memory. It begins with `kmpc_signals`, which kmpc_core/inner_loop/firmware.py mirrors.
 */
#include <string.h>

#include "kmpc_board.h"
#include "kmpc_words.h"

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

#define SAMPLE_COLUMNS 9
#define INBOX 64

typedef struct {
    double readings[4];
    double duty, upper, lower, load_power, source_power;
    double samples[KMPC_MOST_AT_ONCE][SAMPLE_COLUMNS];
    int64_t gates_on, single_legs, slow, load_is_due, taken, fault, stage, locked, in_run, sample_count, frames_waiting,
        busy;
} kmpc_signals;

typedef struct {
    kmpc_signals signals;
    bool linked; /* it is a whole board. Otherwise the caller stands in for the link */
    uint32_t received, read;
    uint8_t inbox[INBOX][KMPC_FRAME_BYTES], outbox[INBOX][KMPC_FRAME_BYTES];
    uint32_t sent;
    kmpc_board board;
} kmpc_host;

static const kmpc_address peer = {0x7F000001, 1}; /* the caller has already checked the sender */

static size_t receive(void *context, uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    kmpc_host *host = context;
    if (host->read == host->received)
        return 0;
    memcpy(bytes, host->inbox[host->read++ % INBOX], capacity);
    *sender = peer;
    return KMPC_FRAME_BYTES;
}

static void send(void *context, const uint8_t *bytes, size_t length, kmpc_address receiver)
{
    kmpc_host *host = context;
    (void)receiver;
    memcpy(host->outbox[host->sent++ % INBOX], bytes, length);
    host->signals.frames_waiting += host->signals.frames_waiting < INBOX;
}

static kmpc_converter *converter_of(kmpc_host *host) { return &host->board.interrupt.converter; }

static void show_state(kmpc_host *host)
{
    const kmpc_converter *converter = converter_of(host);
    kmpc_signals *signals = &host->signals;
    signals->gates_on = converter->bridge.gates_on;
    signals->duty = (double)kmpc_converter_duty(converter);
    signals->single_legs = converter->loop.modulator.single_legs && converter->setup.topology == KMPC_TOTEM_POLE;
    if (signals->single_legs) {
        const kmpc_legs legs = kmpc_converter_legs(converter);
        signals->upper = (double)legs.upper;
        signals->lower = (double)legs.lower;
        signals->slow = legs.slow;
    }
    signals->fault = converter->protection.fault;
    signals->stage = converter->sequence.stage;
    signals->locked = converter->loop.pll.locked;
    signals->in_run = converter->loop.sampler.in_run;
    signals->sample_count = converter->loop.sampler.count;
}

static void show_samples(kmpc_host *host, uint32_t first)
{
    const kmpc_converter *converter = converter_of(host);
    host->signals.taken = 0;
    for (uint32_t k = first; k != converter->loop.sampler.written; k++) {
        const kmpc_sample *s = &converter->loop.sampler.ring[k % KMPC_RING];
        if (converter->setup.without_supervision && !s->in_run)
            continue;
        const float row[SAMPLE_COLUMNS] = {s->age,     s->at.i, s->at.v, s->at.vac,      s->mu,
                                           s->at.load, s->u1,   s->u2,   (float)s->flags};
        for (int column = 0; column < SAMPLE_COLUMNS; column++)
            host->signals.samples[host->signals.taken][column] = (double)row[column];
        host->signals.taken++;
    }
}

EXPORT int64_t kmpc_host_size(void) { return sizeof(kmpc_host); }

/* The context must be zeroed. */
EXPORT void kmpc_host_init(kmpc_host *host, double control_frequency, double most_current, double most_voltage,
                           int64_t linked, int64_t big_endian, int64_t single_legs)
{
    const kmpc_config config = {(float)control_frequency, (float)most_current, (float)most_voltage, peer,
                                big_endian != 0};
    host->linked = linked != 0;
    kmpc_board_init(&host->board, &config, (kmpc_transport){receive, send, host});
    converter_of(host)->loop.modulator.single_legs = single_legs != 0;
}

/* One interrupt on `readings`, and all the background work that follows from it. */
EXPORT void kmpc_host_step(kmpc_host *host)
{
    kmpc_signals *signals = &host->signals;
    kmpc_converter *converter = converter_of(host);
    const double *read = signals->readings;
    const kmpc_readings raw = {(float)read[0], (float)read[1], (float)read[2], (float)read[3]};
    const uint32_t first = converter->loop.sampler.written;
    if (host->linked) {
        kmpc_interrupt_step(&host->board.interrupt, &raw);
        kmpc_board_background(&host->board);
        signals->load_is_due = host->board.interrupt.load_is_due;
        signals->load_power = (double)host->board.interrupt.load_power;
        signals->source_power = (double)host->board.interrupt.source_power;
        signals->busy = kmpc_run_busy(&host->board.run);
    } else {
        kmpc_feed_watchdog(&converter->protection);
        kmpc_converter_step(converter, &raw);
        while (kmpc_estimate(&converter->loop, &converter->setup))
            ;
    }
    show_state(host);
    show_samples(host, first);
}

/* For a whole board. A datagram of another length is no frame, and a full inbox drops it. */
EXPORT void kmpc_host_receive(kmpc_host *host, const uint8_t *bytes, int64_t length)
{
    if (length == KMPC_FRAME_BYTES && host->received - host->read < INBOX)
        memcpy(host->inbox[host->received++ % INBOX], bytes, KMPC_FRAME_BYTES);
}

/* The oldest frame that waits. */
EXPORT const uint8_t *kmpc_host_take_frame(kmpc_host *host)
{
    return host->outbox[(host->sent - (uint32_t)host->signals.frames_waiting--) % INBOX];
}

/* The rest are for a caller that stands in for the link. This one returns 0 for a set-up that a board would refuse. */
EXPORT int64_t kmpc_host_configure(kmpc_host *host, const float words[KMPC_SETUP_WORDS], int64_t limiter,
                                   int64_t supervised)
{
    kmpc_setup setup;
    if (!kmpc_words_in_range(words, KMPC_SETUP_WORDS) || !kmpc_words_to_setup(words, &setup))
        return 0;
    setup.without_limiter = !limiter;
    setup.without_supervision = !supervised;
    kmpc_setup_derive(&setup, host->board.run.config.carrier_frequency);
    kmpc_converter_configure(converter_of(host), &setup);
    return 1;
}

EXPORT void kmpc_host_arm(kmpc_host *host, double set_point)
{
    kmpc_converter_arm(converter_of(host), (float)set_point);
    show_state(host);
}

EXPORT void kmpc_host_disarm(kmpc_host *host)
{
    kmpc_converter_disarm(converter_of(host));
    show_state(host);
}

/* Returns 0 if the queue is full. */
EXPORT int64_t kmpc_host_enqueue(kmpc_host *host, int64_t start, int64_t mode, double u1, double u2, double voltage)
{
    const kmpc_command command = {(int32_t)start, (int)mode, (float)u1, (float)u2, (float)voltage};
    return kmpc_converter_enqueue(converter_of(host), &command);
}

EXPORT double kmpc_host_measured_inductance(kmpc_host *host)
{
    return (double)converter_of(host)->sequence.measured_inductance;
}
