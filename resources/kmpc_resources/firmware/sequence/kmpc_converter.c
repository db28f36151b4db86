#include "kmpc_converter.h"

#include <string.h>

void kmpc_converter_init(kmpc_converter *converter, float most_current, float most_voltage)
{
    memset(converter, 0, sizeof *converter);
    converter->protection.most_current = most_current;
    converter->protection.most_voltage = most_voltage;
}

void kmpc_converter_configure(kmpc_converter *converter, const kmpc_setup *setup)
{
    if (setup->samples_per_period != converter->setup.samples_per_period)
        converter->loop.sampler.slot = 0;
    converter->setup = *setup;
}

void kmpc_converter_arm(kmpc_converter *converter, float set_point)
{
    converter->protection.armed = !converter->setup.without_supervision;
    if (!converter->loop.pll.locked) /* without a supply the bus is empty too, but that is not the cause */
        kmpc_trip(&converter->protection, KMPC_LOCK_LOST);
    kmpc_sequence_start(&converter->sequence, &converter->setup, set_point);
}

void kmpc_converter_disarm(kmpc_converter *converter)
{
    converter->protection.armed = false;
    converter->bridge = (kmpc_bridge){false, false, 0};
    converter->queue_head = converter->queue_tail;
    kmpc_modulator_stop(&converter->loop.modulator);
    kmpc_sequence_stop(&converter->sequence, &converter->loop);
}

bool kmpc_converter_enqueue(kmpc_converter *converter, const kmpc_command *command)
{
    const uint32_t tail = converter->queue_tail;
    if (tail - converter->queue_head >= KMPC_QUEUE_LENGTH)
        return false;
    converter->queue[tail % KMPC_QUEUE_LENGTH] = *command;
    KMPC_BARRIER();
    converter->queue_tail = tail + 1;
    return true;
}

/* Of those that are due, the newest counts. */
static void take_commands(kmpc_converter *converter)
{
    const kmpc_command *due = NULL;
    for (uint32_t head = converter->queue_head; head != converter->queue_tail; converter->queue_head = ++head) {
        const kmpc_command *command = &converter->queue[head % KMPC_QUEUE_LENGTH];
        if (!kmpc_sampler_reached(&converter->loop.sampler, command->start))
            break;
        due = command;
    }
    if (due)
        kmpc_laws_follow(&converter->loop.laws, &converter->setup, &converter->loop.pll, due);
}

void kmpc_converter_step(kmpc_converter *converter, const kmpc_readings *raw)
{
    const kmpc_setup *setup = &converter->setup;
    kmpc_protection *protection = &converter->protection;
    kmpc_sequence *sequence = &converter->sequence;
    kmpc_inner_loop *loop = &converter->loop;
    kmpc_protect(protection, setup, raw, &converter->bridge);
    kmpc_inner_loop_measure(loop, setup, &protection->readings, sequence->ready && !protection->fault);
    if (sequence->stage != KMPC_STAGE_OFF && sequence->stage != KMPC_STAGE_RUN)
        kmpc_sequence_advance(sequence, setup, protection, loop);
    /* A new current reference waits for an interrupt without a sample, which is shorter. */
    if (sequence->stage == KMPC_STAGE_RUN && !(loop->sampling == 1 && loop->laws.mode == KMPC_CURRENT))
        take_commands(converter);
    converter->bridge = kmpc_sequence_act(sequence, setup, protection, loop);
}

kmpc_legs kmpc_converter_legs(const kmpc_converter *converter)
{
    const kmpc_modulator *modulator = &converter->loop.modulator;
    if (converter->setup.topology != KMPC_TOTEM_POLE)
        return (kmpc_legs){0, 0, 0};
    if (converter->bridge.gates_on) {
        const float duty = kmpc_converter_duty(converter), upper = duty < 0 ? 1 + duty : duty;
        return (kmpc_legs){upper, 1 - upper, duty < 0 ? -1 : 1};
    }
    const bool positive = modulator->centre * converter->setup.polarity > 0;
    return (kmpc_legs){positive ? 0 : modulator->pulse, positive ? modulator->pulse : 0, 0};
}
