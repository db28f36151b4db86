#include "kmpc_test_pulses.h"

#define CURRENT 0.2f /* of the limiter's level */
#define MOST_DUTY 0.3f
#define SHORTEST 2 /* control periods */
#define LONGEST 8
/* Responses, as shares of the design's. The current loop is stable between the last two. */
#define NO_CURRENT 0.1f
#define WEAKEST 0.3f
#define STRONGEST 2.5f
#define YIELDING 0.225f /* a supply that follows the pulse by this share explains a weak response */
#define SUPPLY_LAG 1.5f /* its sensor has not caught up by the end of a pulse */
#define MOST_GRID_RATIO 0.8f

void kmpc_test_pulses_begin(kmpc_test_pulses *pulses) { *pulses = (kmpc_test_pulses){0, 0, 0, 0, 0, 0, 0, 0}; }

static void choose_size(kmpc_test_pulses *pulses, const kmpc_setup *setup, float v)
{
    const float whole_duty = CURRENT * setup->limiter_level / (v * setup->design_gain);
    pulses->length = (int32_t)kmpc_between(whole_duty / MOST_DUTY + 1, SHORTEST, LONGEST);
    pulses->duty = kmpc_min(whole_duty / (float)pulses->length, MOST_DUTY);
}

float kmpc_test_pulses_step(kmpc_test_pulses *pulses, const kmpc_setup *setup, const kmpc_pll *pll,
                            const kmpc_readings *at)
{
    const bool one_sided = setup->topology == KMPC_TOTEM_POLE;
    if (!pulses->tick) {
        if (!pulses->done)
            choose_size(pulses, setup, at->v);
        /* A totem-pole's pulse must have the supply's sign: the first follows a crossing, and the second leads one. */
        const float length = (float)pulses->length;
        const float lead = !one_sided ? length / 2 : pulses->done ? length + 0.5f : -0.25f;
        const float to_start = (KMPC_TWO_PI - pll->phase) / pll->step - 1 - lead;
        if (!(-0.75f < to_start && to_start <= 0.5f))
            return 0;
    }
    const float sign = pulses->done ? -1.0f : 1.0f;
    const int32_t tick = ++pulses->tick;
    if (tick == 2) { /* the pulse begins now */
        pulses->current -= sign * at->i;
        pulses->onset -= sign * at->i;
        pulses->common -= pll->residual;
    } else if (tick == 3) {
        pulses->onset += sign * at->i;
    } else if (tick == pulses->length + 2) {
        pulses->current += sign * at->i;
        pulses->supply += sign * pll->residual;
        pulses->common += pll->residual;
        pulses->tick = 0;
        pulses->done++;
    }
    /* Only a bipolar bridge's ripple is wide enough to cancel the dead time at such a small current. */
    const float dead = setup->topology == KMPC_BIPOLAR ? 0 : kmpc_dead_duty(setup);
    const float supply = one_sided ? kmpc_positive(sign * pll->coming) / at->v : 0;
    return tick <= pulses->length ? sign * (pulses->duty + dead + supply) : 0;
}

kmpc_pulse_result kmpc_test_pulses_result(const kmpc_test_pulses *pulses, const kmpc_setup *setup, float v)
{
    const float voltage = 2 * pulses->duty * v, per_ampere = -1 / (voltage * setup->design_gain);
    const float response = per_ampere * pulses->current / (float)pulses->length;
    kmpc_pulse_result result = {.common = pulses->common / (2 * v), .following = pulses->supply / voltage};
    result.inductance = fabsf(response) > NO_CURRENT ? setup->inductance / fabsf(response) : 0;
    result.gain = kmpc_between(per_ampere * pulses->onset, response, 2 * response);
    const float yielding = kmpc_max(SUPPLY_LAG * result.following, fabsf(result.common));
    result.grid_ratio = kmpc_min(yielding > YIELDING ? kmpc_max(yielding, 1 - result.gain) : yielding, MOST_GRID_RATIO);
    /* Drops that nobody stated weaken the response too. Too high a gain here only makes the loop start slowly. */
    if (setup->topology != KMPC_BIPOLAR)
        result.gain = kmpc_max(result.gain, sqrtf(kmpc_positive(result.gain)));
    if (!((yielding > YIELDING ? NO_CURRENT : WEAKEST) < response && response < STRONGEST))
        result.fault = response < -NO_CURRENT ? KMPC_WRONG_POLARITY : KMPC_NO_RESPONSE;
    return result;
}
