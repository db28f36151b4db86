/* The interrupt's part of the inner loop. */
#include "kmpc_inner_loop.h"

#define LEAST_RIPPLE 0.005f /* added to its shape, so that it is never zero */

void kmpc_inner_loop_measure(kmpc_inner_loop *loop, const kmpc_setup *setup, const kmpc_readings *readings,
                             bool may_begin)
{
    kmpc_readings at = *readings;
    const bool switched = loop->bridge.modulated && !setup->without_limiter;
    at.i -= loop->current_sensor.offset;
    const float gain = kmpc_inductance_gain(&loop->inductance, kmpc_loading(setup, at.i));
    if (switched)
        kmpc_voltage_sensors_correct(&loop->voltage_sensors, &at,
                                     kmpc_leg_duty(&loop->modulator, setup, loop->bridge.past_duty),
                                     setup->leg_swing * gain / loop->inductance.gain);
    kmpc_pll_advance(&loop->pll, setup, at.vac);
    if (switched)
        at.i -= gain * kmpc_current_sensor_lag(&loop->current_sensor, setup->leg_swing * at.v,
                                               loop->pll.voltage - loop->modulator.centre * at.v);
    loop->sampler.last = loop->at;
    loop->at = at;
    float past_due;
    const bool due = kmpc_sampler_is_due(&loop->sampler, setup, &loop->pll, &past_due);
    loop->sampling = due ? 1 + (loop->sampling > 0) : 0;
    if (due)
        kmpc_sampler_take(&loop->sampler, setup, &loop->pll, &loop->laws, &loop->at, &loop->bridge, past_due,
                          may_begin && loop->pll.locked);
}

static void learn(kmpc_inner_loop *loop, const kmpc_setup *setup)
{
    kmpc_observer *observer = &loop->observer;
    const float error = loop->at.i - observer->predicted;
    const float usual = kmpc_observer_correct(observer, setup, &loop->pll, error);
    if (loop->sampling == 1) /* to shorten the longest interrupt, the sums wait for one without a sample */
        return;
    if (kmpc_current_sensor_settled(&loop->current_sensor, setup,
                                    kmpc_leg_duty(&loop->modulator, setup, observer->hold_duty)))
        kmpc_inductance_observe(&loop->inductance, error, observer->past_gain, observer->noise);
    kmpc_dead_time_observe(&loop->dead_time, setup, usual / observer->past_gain);
}

/* Predict the current, and model the next control period. Returns its x, for the inductance. */
static float look_ahead(kmpc_inner_loop *loop, const kmpc_setup *setup)
{
    kmpc_observer *observer = &loop->observer;
    kmpc_inductance *inductance = &loop->inductance;
    const float v = loop->at.v, supply = loop->pll.coming;
    float change = 0; /* of the current in this control period, without the dither */
    if (loop->bridge.modulating) {
        change = (observer->hold_duty - loop->bridge.duty) * observer->amperes_per_duty;
        kmpc_observer_predict(observer, loop->at.i, v, loop->applied_duty, change);
    } else {
        (loop->bridge.switching ? kmpc_observer_freewheel : kmpc_observer_hold)(observer, loop->at.i);
        inductance->dither = 0;
    }
    const float middle = observer->predicted - inductance->dither + change / 2, loading = kmpc_loading(setup, middle);
    const float ripple = (loop->limiter.shape + LEAST_RIPPLE) * v * inductance->gain * setup->ripple_share;
    kmpc_period_model model = {kmpc_inductance_gain(inductance, loading), supply - setup->resistance * middle, 0};
    kmpc_dead_time_compensate(&loop->dead_time, setup, middle, ripple, &model);
    kmpc_observer_look_ahead(observer, &loop->pll, model, v, inductance->dither);
    return loading;
}

/* The duty that a totem-pole can give for the limiter's, or 0 while its slow leg is off. */
static float through_slow_leg(kmpc_inner_loop *loop, const kmpc_setup *setup, float duty, float wanted)
{
    kmpc_modulator *modulator = &loop->modulator;
    const float v = loop->at.v, needed = setup->without_limiter ? loop->pll.coming / v : loop->observer.hold_duty;
    const float side = 2 * modulator->centre;
    const bool forced = side * duty < -KMPC_HYSTERESIS && side * (duty - wanted) < 0 && side * loop->observer.start < 0;
    loop->resumed = !loop->bridge.modulated;
    kmpc_slow_leg_step(modulator, setup, needed, forced, v * loop->inductance.gain);
    return modulator->open ? 0 : kmpc_one_sided(modulator, duty);
}

float kmpc_inner_loop_regulate(kmpc_inner_loop *loop, const kmpc_setup *setup, int32_t repeats, float crest_caution)
{
    const kmpc_readings *at = &loop->at;
    const kmpc_pll *pll = &loop->pll;
    float loading = 0;
    if (!setup->without_limiter) {
        if (loop->bridge.modulated && loop->bridge.modulating && !loop->resumed && repeats < 2) /* it may be stuck */
            learn(loop, setup);
        loading = look_ahead(loop, setup);
        kmpc_limiter_set_bounds(&loop->limiter, setup, pll, &loop->observer, at->v, crest_caution);
    }
    if (!kmpc_pll_usable(pll)) {
        kmpc_laws_resonate(&loop->laws, setup, 0, pll->step);
        return 0;
    }
    const float wanted =
        kmpc_laws_duty(&loop->laws, setup, pll, &loop->observer, &loop->limiter, at, &loop->means, loop->sampling == 1);
    if (!isfinite(wanted)) /* the limiter would turn it into a full duty */
        return NAN;
    float limited = setup->without_limiter ? wanted : kmpc_limited_duty(&loop->limiter, setup, &loop->observer, wanted);
    if (limited != wanted || loop->laws.crest_flattened)
        loop->sampler.flags |= KMPC_LIMITING;
    if (KMPC_SELDOM(fabsf(at->vac) > at->v))
        loop->sampler.flags |= KMPC_BUS_LOW;
    const bool totem_pole = setup->topology == KMPC_TOTEM_POLE;
    if (totem_pole)
        limited = through_slow_leg(loop, setup, limited, wanted);
    loop->bridge.correction = limited - wanted;
    loop->law_duty = kmpc_clamp(limited, 1);
    if (setup->without_limiter)
        return loop->law_duty;
    const float room = setup->leg_swing - fabsf(limited - loop->modulator.centre) - (totem_pole ? KMPC_LEAST_DUTY : 0);
    return loop->law_duty +
           kmpc_inductance_dither(&loop->inductance, room, loading, loop->observer.amperes_per_duty, at->v, repeats);
}
