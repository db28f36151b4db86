#include "kmpc_interrupt.h"

#define MOST_UNANSWERED 5  /* windows */
#define NULLING_PERIODS 10 /* with the gates off and the PLL locked, before a run alone */
#define MOST_LOCK_PERIODS 100

static bool busy(const kmpc_interrupt_side *side)
{
    const int state = side->state;
    return state == KMPC_STARTING || state == KMPC_RUNNING;
}

static void set_load(kmpc_interrupt_side *side, float power, float source)
{
    side->load_is_due = true;
    side->load_power = power;
    side->source_power = source;
}

static void stop(kmpc_interrupt_side *side)
{
    kmpc_converter_disarm(&side->converter);
    set_load(side, -1, 0);
    side->state = KMPC_STOPPED;
    side->load_count = 0;
}

static void arm(kmpc_interrupt_side *side, const kmpc_order *order)
{
    side->control = order->control;
    side->state = KMPC_STARTING;
    side->set_point = order->first.voltage;
    side->answered = side->samples_waited = side->samples_locked = 0;
    if (side->control != KMPC_ALONE)
        kmpc_converter_arm(&side->converter, side->set_point);
    if (side->control != KMPC_FROM_PC)
        kmpc_converter_enqueue(&side->converter, &order->first);
}

static void take_order(kmpc_interrupt_side *side, const kmpc_order *order)
{
    if (order->opens_run) {
        kmpc_converter_disarm(&side->converter);
        side->converter.protection.fault = KMPC_NO_FAULT;
        side->state = KMPC_IDLE;
        side->control = KMPC_FROM_PC;
        side->next_sample = 0;
    }
    kmpc_feed_watchdog(&side->converter.protection);
    if (order->stops) {
        stop(side);
    } else if (side->state != KMPC_STOPPED) {
        if (order->configures) {
            kmpc_converter_configure(&side->converter, &order->setup);
            side->configured = true;
        }
        if (order->arms && side->state == KMPC_IDLE)
            arm(side, order);
        side->load_count = order->load_count;
        for (int32_t k = 0; k < side->load_count; k++)
            side->loads[k] = order->loads[k];
    }
}

/* No PC waits for the lock here, or feeds the watchdog. */
static void keep_running_alone(kmpc_interrupt_side *side)
{
    kmpc_converter *converter = &side->converter;
    const int32_t period = converter->setup.samples_per_period;
    kmpc_feed_watchdog(&converter->protection);
    if (!converter->protection.armed) {
        side->samples_locked = converter->loop.pll.locked ? side->samples_locked + 1 : 0;
        if (side->samples_locked > NULLING_PERIODS * period || ++side->samples_waited > MOST_LOCK_PERIODS * period)
            kmpc_converter_arm(converter, side->set_point);
    }
}

static void follow_sample(kmpc_interrupt_side *side, const kmpc_sample *sample)
{
    if (side->control == KMPC_ALONE && busy(side))
        keep_running_alone(side);
    if (!sample->in_run || side->state == KMPC_STOPPED)
        return;
    side->state = KMPC_RUNNING;
    side->next_sample = sample->next;
    const int32_t patience = MOST_UNANSWERED * side->converter.setup.samples_per_window;
    if (side->control != KMPC_FROM_PC && (kmpc_interrupt_samples_waiting(side) > KMPC_MOST_WAITING ||
                                          kmpc_samples_since(sample->next, side->answered) > patience))
        kmpc_trip(&side->converter.protection, KMPC_CONTROLLER_STALLED);
    const kmpc_load *load = NULL;
    for (int32_t k = 0; k < side->load_count && side->loads[k].sample <= sample->next; k++)
        load = &side->loads[k];
    if (load)
        set_load(side, kmpc_positive(load->power), kmpc_positive(-load->power));
    if (side->control != KMPC_ALONE && sample->next > KMPC_COUNTER_LIMIT - 100) /* no frame could count further */
        stop(side);
}

void kmpc_interrupt_step(kmpc_interrupt_side *side, const kmpc_readings *raw)
{
    kmpc_converter *converter = &side->converter;
    side->ticks++;
    side->load_is_due = false;
    if (side->stop_wanted) {
        side->stop_wanted = false;
        stop(side);
    }
    /* To shorten the longest interrupt, an order waits for one without a sample. A stop does not. */
    if (side->order_posted &&
        (side->order.stops || !kmpc_sampler_comes_next(&converter->loop.sampler) || !side->configured)) {
        take_order(side, &side->order);
        side->order_posted = false;
    }
    if (side->control == KMPC_ALONE && !side->alone_allowed && busy(side))
        stop(side);
    if (!side->configured)
        return;
    const kmpc_sampler *sampler = &converter->loop.sampler;
    uint32_t sample = sampler->written;
    kmpc_converter_step(converter, raw);
    for (; sample != sampler->written; sample++)
        follow_sample(side, &sampler->ring[sample % KMPC_RING]);
    if (converter->protection.fault && busy(side))
        stop(side);
}

void kmpc_interrupt_trip(kmpc_interrupt_side *side, int fault)
{
    kmpc_trip(&side->converter.protection, fault);
    if (side->converter.protection.fault && busy(side))
        stop(side);
}

kmpc_order *kmpc_interrupt_draft(kmpc_interrupt_side *side)
{
    const bool posted = side->order_posted;
    KMPC_BARRIER();
    return posted ? NULL : &side->order;
}

void kmpc_interrupt_post(kmpc_interrupt_side *side)
{
    KMPC_BARRIER();
    side->order_posted = true;
}

int kmpc_interrupt_state(const kmpc_interrupt_side *side)
{
    if (side->order_posted && (side->order.arms || side->order.opens_run))
        return side->order.arms ? KMPC_STARTING : KMPC_IDLE;
    return side->state;
}
