#include "kmpc_run.h"

#include <string.h>

#define NEW_SAMPLES_PER_FRAME 10
#define MOST_INJECTED 0.02f /* of the set-point */
#define UNGREETED_TICKS 40  /* between the frames of a board that no PC has greeted */

bool kmpc_run_busy(const kmpc_run *run)
{
    return run->status.state == KMPC_STARTING || run->status.state == KMPC_RUNNING;
}

bool kmpc_run_can_serve(const kmpc_config *config, const kmpc_setup *setup)
{
    const float carriers = KMPC_TWO_PI * config->carrier_frequency / setup->omega;
    return kmpc_max((float)setup->samples_per_period, 40) <= carriers * 1.001f && carriers <= 50000;
}

void kmpc_run_open(kmpc_run *run, kmpc_order *order, int32_t number)
{
    kmpc_board_frame *status = &run->status;
    order->opens_run = true;
    status->sample_count = number && status->run ? status->sample_count : 0;
    status->run = number;
    status->state = KMPC_IDLE;
    status->on_board = false;
    status->late_commands = status->next_sample = status->step_count = run->next_window = 0;
    run->control = KMPC_FROM_PC;
    kmpc_upload_reset(&run->upload);
}

void kmpc_run_take_setup(kmpc_run *run, kmpc_order *order, const kmpc_setup *wanted)
{
    kmpc_setup *setup = &run->setup;
    if (kmpc_run_busy(run)) {
        setup->nominal_current = wanted->nominal_current;
        setup->voltage_kp = wanted->voltage_kp;
        setup->voltage_ki = wanted->voltage_ki;
        setup->current_kp = wanted->current_kp;
        setup->current_kr = wanted->current_kr;
        setup->ida_current = wanted->ida_current;
        setup->options = (setup->options & ~KMPC_PI_FLAT_TOP) | (wanted->options & KMPC_PI_FLAT_TOP);
        setup->limiter_level = kmpc_min(setup->limiter_level, wanted->limiter_level);
        setup->trip_current = kmpc_min(setup->trip_current, wanted->trip_current);
        setup->trip_voltage = kmpc_min(setup->trip_voltage, wanted->trip_voltage);
    } else {
        *setup = *wanted;
    }
    setup->trip_current = kmpc_min(setup->trip_current, run->config.most_current);
    setup->trip_voltage = kmpc_min(setup->trip_voltage, run->config.most_voltage);
    kmpc_setup_derive(setup, run->config.carrier_frequency);
    /* Only the background changes what is in force, and the interrupt has taken the last order. */
    order->configures = memcmp(setup, &run->interrupt->converter.setup, sizeof *setup) != 0;
    order->setup = *setup;
}

float kmpc_run_set_point(const kmpc_run *run, float voltage)
{
    return kmpc_min(kmpc_max(voltage, run->setup.lowest_voltage), run->setup.highest_voltage);
}

void kmpc_run_arm(kmpc_run *run, kmpc_order *order, kmpc_control control, const kmpc_table *table, float voltage)
{
    run->status.state = KMPC_STARTING;
    run->control = order->control = control;
    run->set_point = order->first.voltage = kmpc_run_set_point(run, voltage);
    run->set_point_count = run->tone.cycles = 0;
    order->arms = true;
    if (table) {
        order->first = kmpc_on_board_begin(&run->controller, table, run->set_point);
        run->delay = table->delay;
    }
}

static int32_t work_on_step(kmpc_run *run)
{
    const int32_t hop = run->setup.samples_per_window;
    const int32_t cost = kmpc_on_board_work(&run->controller, kmpc_interrupt_samples_waiting(run->interrupt) >= hop);
    if (run->controller.in_step)
        return cost;
    kmpc_board_frame *status = &run->status;
    kmpc_step *step = &status->steps[status->step_count % KMPC_STEPS_PER_FRAME];
    *step = run->controller.step;
    const kmpc_command answer = {kmpc_samples_after(run->fed, run->delay * hop), KMPC_CURRENT, step->u[0], step->u[1],
                                 step->set_point};
    if (step->status != KMPC_STEP_HELD && step->status != KMPC_STEP_LATE &&
        kmpc_converter_enqueue(&run->interrupt->converter, &answer))
        run->interrupt->answered = run->fed;
    step->seconds =
        (float)(run->interrupt->converter.loop.sampler.ticks - run->sampled_at + 1) / run->config.carrier_frequency;
    status->step_count = (status->step_count + 1) % KMPC_COUNTER_LIMIT;
    return cost + 100;
}

static float injected(const kmpc_run *run, uint32_t index)
{
    const uint32_t cycles = (uint32_t)run->tone.cycles, samples = (uint32_t)run->tone.samples;
    if (!cycles || !samples)
        return 0;
    const float turns = (float)(index % samples * cycles % samples) / (float)samples;
    return kmpc_clamp(run->tone.amplitude * sinf(KMPC_TWO_PI * turns), MOST_INJECTED * run->set_point);
}

static void feed_controller(kmpc_run *run, const kmpc_sample *next)
{
    const int32_t index = kmpc_samples_after(run->fed = next->next, -1), window = index / run->setup.samples_per_window;
    for (int32_t k = 0; k < run->set_point_count && run->set_points[k].start <= window; k++)
        run->set_point = kmpc_run_set_point(run, run->set_points[k].voltage);
    kmpc_readings at = next->at;
    at.v += injected(run, (uint32_t)index);
    run->sampled_at = next->tick;
    kmpc_on_board_take(&run->controller, &at, run->set_point);
}

static void keep(kmpc_board_frame *status, const kmpc_sample *sample)
{
    if (sample->in_run) {
        const bool follows_on = status->next_sample && sample->next == status->next_sample + 1;
        status->sample_count = follows_on ? status->sample_count : 0;
        status->next_sample = sample->next;
    } else if (status->next_sample) {
        return; /* a run's last samples are repeated */
    }
    status->samples[status->next_row] = *sample;
    status->next_row = (status->next_row + 1) % KMPC_SAMPLES_PER_FRAME;
    status->sample_count += status->sample_count < KMPC_SAMPLES_PER_FRAME;
}

static int32_t take_sample(kmpc_run *run)
{
    const kmpc_sample next = *kmpc_sampler_next(&run->interrupt->converter.loop.sampler, &run->interrupt->taken);
    const int32_t index = next.next;
    if (next.in_run) {
        run->status.state = KMPC_RUNNING;
        if (run->control != KMPC_FROM_PC)
            feed_controller(run, &next);
    }
    if (run->status.run) {
        keep(&run->status, &next);
        run->frame_due = index % NEW_SAMPLES_PER_FRAME == 0 || index % run->setup.samples_per_window == 0;
    }
    return 200;
}

static int32_t report(kmpc_run *run)
{
    KMPC_BARRIER();
    const kmpc_converter *converter = &run->interrupt->converter; /* to read single values from */
    kmpc_board_frame *status = &run->status;
    status->sequence = (status->sequence + 1) % KMPC_COUNTER_LIMIT;
    /* An older PC would drop a frame with a fault that it does not know, and so never hear of the stop. */
    const int fault = converter->protection.fault;
    const bool known = fault <= KMPC_CONTROLLER_STALLED || fault <= run->highest_fault;
    status->fault = status->state == KMPC_STOPPED && known ? fault : KMPC_NO_FAULT;
    status->revision = run->highest_fault ? KMPC_REVISION : 0;
    status->locked = converter->loop.pll.locked;
    status->gates_on = converter->bridge.gates_on || status->state == KMPC_RUNNING; /* a pause ends by itself */
    status->frequency = converter->setup.omega * (1 + converter->loop.pll.frequency_offset) * (1 / KMPC_TWO_PI);
    status->measured_inductance = converter->sequence.measured_inductance;
    status->learnt_inductance = kmpc_inner_loop_inductance(&converter->loop, &converter->setup);
    status->upload = run->upload.report;
    kmpc_encode(status, run->config.big_endian, &run->frame);
    run->transport.send(run->transport.context, (const uint8_t *)&run->frame, KMPC_FRAME_BYTES, run->config.peer);
    run->frame_due = false;
    run->reported_at = run->interrupt->ticks;
    return 1500;
}

static int32_t check_upload(kmpc_run *run)
{
    const int store = run->upload.spare;
    const int32_t cost = kmpc_upload_work(&run->upload, &run->setup, kmpc_run_busy(run));
    if (run->upload.spare != store && kmpc_run_busy(run))
        run->controller.table = run->upload.table;
    return cost;
}

static bool ungreeted_frame_due(const kmpc_run *run)
{
    return !run->status.run && run->interrupt->ticks - run->reported_at >= UNGREETED_TICKS;
}

bool kmpc_run_is_up_to_date(const kmpc_run *run)
{
    const kmpc_interrupt_side *side = run->interrupt;
    const kmpc_inner_loop *loop = &side->converter.loop;
    if (run->controller.in_step || kmpc_interrupt_samples_waiting(side) || side->state != KMPC_RUNNING)
        return false;
    if (loop->estimated != loop->sampler.written || loop->inductance.waiting || loop->dead_time.waiting)
        return false;
    return !run->frame_due && !ungreeted_frame_due(run) && (run->upload.missing || !run->upload.gathering.length);
}

int32_t kmpc_run_work(kmpc_run *run)
{
    kmpc_converter *converter = &run->interrupt->converter;
    const int32_t cost = kmpc_estimate(&converter->loop, &converter->setup);
    if (cost)
        return cost;
    if (run->control != KMPC_FROM_PC && run->controller.in_step)
        return work_on_step(run);
    if (run->frame_due)
        return report(run);
    /* In this order: a stop shows only after the last of the samples before it. */
    const bool stopped = kmpc_interrupt_state(run->interrupt) == KMPC_STOPPED;
    if (kmpc_interrupt_samples_waiting(run->interrupt))
        return take_sample(run);
    const bool ends = stopped && kmpc_run_busy(run);
    if (stopped)
        run->status.state = KMPC_STOPPED;
    if (ends || ungreeted_frame_due(run))
        return report(run);
    const uint32_t now = run->interrupt->ticks;
    if (run->checked_at == now) /* an upload is in no hurry, so it leaves the processor to the port's own work */
        return 0;
    run->checked_at = now;
    return check_upload(run);
}
