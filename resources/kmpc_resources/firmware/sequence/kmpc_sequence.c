#include "kmpc_sequence.h"

#define PULSE_DEVIATION 0.3f /* of the inductance that the pulses measure */
#define BOOSTED 1.08f        /* of the supply peak: clear of the diodes, with the bus's ripple */
#define CLEAR 0.8f           /* of the limiter's level: the diodes' current has fallen far enough to take over */
#define UNLOADED 0.985f      /* of the supply's crest */
#define NEAR_CROSSING 0.1f   /* a sine */
#define RAMP_RATE 0.02f      /* of the set-point, in a supply period */
#define SETTLED_ERROR 0.01f
#define SETTLED_PERIODS 5.0f
#define LONGEST_START 150.0f /* supply periods */
/* Making room for each crest can keep a heavy load's bus from ever passing it. So that ends by degrees. */
#define CAUTIOUS_PERIODS 6.0f
#define FADING_PERIODS 30.0f

void kmpc_sequence_start(kmpc_sequence *sequence, const kmpc_setup *setup, float set_point)
{
    sequence->stage = setup->without_supervision ? KMPC_STAGE_AWAIT_RUN : KMPC_STAGE_TEST_PULSES;
    sequence->ready = setup->without_supervision;
    sequence->set_point = set_point;
    sequence->periods = sequence->settled_periods = sequence->measured_inductance = 0;
    kmpc_test_pulses_begin(&sequence->pulses);
}

void kmpc_sequence_stop(kmpc_sequence *sequence, kmpc_inner_loop *loop)
{
    sequence->stage = KMPC_STAGE_OFF;
    sequence->ready = false;
    loop->learning = loop->sampler.in_run = loop->sampler.begun = false;
}

static void take_pulses(kmpc_sequence *sequence, const kmpc_setup *setup, kmpc_protection *protection,
                        kmpc_inner_loop *loop)
{
    const kmpc_pulse_result result = kmpc_test_pulses_result(&sequence->pulses, setup, loop->means.voltage);
    sequence->measured_inductance = result.inductance;
    if (result.fault) {
        kmpc_trip(protection, result.fault);
        return;
    }
    kmpc_inductance_begin(&loop->inductance, setup, result.gain, PULSE_DEVIATION, loop->means.voltage);
    if (kmpc_compensates(setup, KMPC_NO_VOLTAGE_SENSOR_COMPENSATION))
        kmpc_voltage_sensors_take_pulses(&loop->voltage_sensors, result.common / setup->leg_swing, result.following);
    loop->grid_ratio = result.grid_ratio;
}

/* Just after a crest there is most time to lift the bus, before the diodes would conduct again.
 * With no load, a zero crossing is safer: there a reversed supply sensor moves the current only slowly. */
static bool may_boost(const kmpc_setup *setup, const kmpc_inner_loop *loop)
{
    const kmpc_phasor now = loop->pll.ahead[0];
    const bool unloaded = loop->at.v > UNLOADED * kmpc_pll_amplitude(&loop->pll);
    return now.sine * now.cosine < 0 && !(unloaded && fabsf(now.sine) > NEAR_CROSSING) &&
           fabsf(loop->at.vac) < loop->at.v && fabsf(loop->at.i) < CLEAR * setup->limiter_level;
}

static void command(kmpc_inner_loop *loop, const kmpc_setup *setup, int mode, float amplitude, float voltage)
{
    kmpc_laws_follow(&loop->laws, setup, &loop->pll, &(kmpc_command){0, mode, amplitude, 0, voltage});
    loop->laws.starting = true;
}

void kmpc_sequence_advance(kmpc_sequence *sequence, const kmpc_setup *setup, kmpc_protection *protection,
                           kmpc_inner_loop *loop)
{
    const kmpc_readings *at = &loop->at;
    const float target = sequence->set_point;
    const bool hurried = loop->sampling == 1; /* a new law waits for an interrupt without a sample, which is shorter */
    if (!loop->learning)
        kmpc_inner_loop_begin(loop, setup);
    switch (sequence->stage) {
    case KMPC_STAGE_OFF:
    case KMPC_STAGE_AWAIT_RUN:
    case KMPC_STAGE_RUN:
        break;
    case KMPC_STAGE_TEST_PULSES:
        if (sequence->pulses.done == 2) {
            take_pulses(sequence, setup, protection, loop);
            sequence->stage = KMPC_STAGE_AWAIT_BOOST;
        }
        break;
    case KMPC_STAGE_AWAIT_BOOST:
        if (!hurried && may_boost(setup, loop)) {
            command(loop, setup, KMPC_CURRENT, KMPC_FLAT_TOP * setup->limiter_level, target);
            sequence->stage = KMPC_STAGE_BOOST;
        }
        break;
    case KMPC_STAGE_BOOST:
        if (fabsf(at->i) > setup->limiter_level && fabsf(at->vac) > at->v) { /* no duty can hold the diodes' current */
            sequence->stage = KMPC_STAGE_AWAIT_BOOST;
        } else if (!hurried && at->v > kmpc_min(BOOSTED * setup->supply_peak, target)) {
            command(loop, setup, KMPC_PI_TUNED, 0, at->v);
            sequence->stage = KMPC_STAGE_RAMP;
        }
        break;
    case KMPC_STAGE_RAMP:
        loop->laws.voltage = kmpc_min(loop->laws.voltage + RAMP_RATE * target * setup->period_share, target);
        sequence->settled_periods += setup->period_share;
        if (!(fabsf(loop->means.voltage - target) < SETTLED_ERROR * target))
            sequence->settled_periods = 0;
        sequence->ready = sequence->settled_periods > SETTLED_PERIODS;
        break;
    }
    if (loop->sampler.in_run && kmpc_sampler_reached(&loop->sampler, 0)) {
        sequence->stage = KMPC_STAGE_RUN;
        protection->armed = true;
    } else if ((sequence->periods += setup->period_share) > LONGEST_START) {
        kmpc_trip(protection, KMPC_SOFT_START_FAILED);
    }
}

kmpc_bridge kmpc_sequence_act(kmpc_sequence *sequence, const kmpc_setup *setup, kmpc_protection *protection,
                              kmpc_inner_loop *loop)
{
    kmpc_bridge bridge = {false, false, 0};
    if (!loop->pll.locked)
        kmpc_trip(protection, KMPC_LOCK_LOST);
    if (sequence->stage == KMPC_STAGE_TEST_PULSES && !protection->fault) {
        bridge.duty = kmpc_test_pulses_step(&sequence->pulses, setup, &loop->pll, &loop->at);
        bridge.gates_on = bridge.duty != 0;
    } else if (sequence->stage >= KMPC_STAGE_BOOST && !protection->fault) {
        float caution = 1;
        if (sequence->stage == KMPC_STAGE_BOOST)
            caution = kmpc_between(1 - (sequence->periods - CAUTIOUS_PERIODS) / FADING_PERIODS, 0, 1);
        bridge.duty = kmpc_inner_loop_regulate(loop, setup, protection->sensors.i.repeats, caution);
        bridge.regulating = kmpc_pll_usable(&loop->pll);
        bridge.gates_on = bridge.regulating && !loop->modulator.open;
        if (!isfinite(bridge.duty))
            kmpc_trip(protection, KMPC_NOT_A_NUMBER);
    }
    if (protection->fault)
        bridge = (kmpc_bridge){false, false, 0};
    kmpc_inner_loop_apply(loop, bridge.gates_on, bridge.regulating, bridge.duty);
    return bridge;
}
