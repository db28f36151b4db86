/* All that depends on the bridge's topology: its ripple, its dead time, and the totem-pole's slow leg.
 *
 * A duty is the bridge's mean voltage over the bus's. The bridge switches between two levels, c + a and c - a:
 *
 *     bipolar      c = 0               a = 1     once in a carrier period
 *     unipolar     c = sign(duty)/2    a = 1/2   twice
 *     totem-pole   c = slow leg/2      a = 1/2   once
 */
#ifndef KMPC_MODULATION_H
#define KMPC_MODULATION_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_HYSTERESIS 0.03f  /* of the duty: above what noise and ringing leave of the voltage at a zero crossing */
#define KMPC_LEAST_DUTY 1e-4f  /* so that a port can tell the slow leg from the duty's sign */
#define KMPC_SOFT_PERIODS 2    /* control periods of the soft start */
#define KMPC_FIRST_PULSE 0.02f /* of the limiter's level: what its first pulses would drive across the whole bus */
#define KMPC_PULSE_GROWTH 4.0f

typedef struct {
    bool single_legs; /* the port can drive the fast leg alone */
    float centre;     /* c of a totem-pole that is in operation, and otherwise 0 */
    bool clear;       /* the voltage has left the hysteresis since the slow leg changed */
    int waiting;      /* control periods, after the next, for which the slow leg stays off */
    bool open;        /* it is off in the next, and no duty acts */
    float pulse;      /* meanwhile, the share of a carrier period for which the boost switch is on */
} kmpc_modulator;

/* duty - c. */
static inline float kmpc_off_centre(const kmpc_setup *setup, float duty)
{
    const float centre = 1 - setup->swing;
    return duty < 0 ? duty + centre : duty - centre;
}

/* Half the ripple there, over the bus voltage, the gain g of a control period, and `ripple_share`. */
static inline float kmpc_ripple_shape(const kmpc_setup *setup, float off_centre)
{
    return setup->swing * setup->swing - off_centre * off_centre;
}

/* Its mean over a supply period with that modulation depth, weighted as it adds to the current's fundamental. */
static inline float kmpc_mean_ripple_shape(const kmpc_setup *setup, float depth)
{
    const float centre = 1 - setup->swing;
    return kmpc_ripple_shape(setup, centre) + KMPC_PI / 2 * centre * depth - 2.0f / 3 * depth * depth;
}

/* What the design's dead time adds to the duty, while the current has one sign throughout. */
static inline float kmpc_dead_duty(const kmpc_setup *setup)
{
    return (setup->topology == KMPC_TOTEM_POLE ? 1 : 2) * setup->dead_time / setup->period * setup->carriers;
}

/* The duty as the sensors see it, from -1 to 1. A totem-pole's fast leg is a bipolar bridge on half the bus. */
static inline float kmpc_leg_duty(const kmpc_modulator *modulator, const kmpc_setup *setup, float duty)
{
    return (duty - modulator->centre) / setup->leg_swing;
}

/* For a totem-pole: decide on the next control period. `needed` is the duty that would hold the current, and `forced`
 * says that the limiter needs the other polarity, which only the diodes can give at once. `gain` is v g (A). */
void kmpc_slow_leg_step(kmpc_modulator *modulator, const kmpc_setup *setup, float needed, bool forced, float gain);

/* The nearest duty that the slow leg's position allows. */
static inline float kmpc_one_sided(const kmpc_modulator *modulator, float duty)
{
    return modulator->centre > 0 ? kmpc_max(duty, KMPC_LEAST_DUTY) : kmpc_min(duty, -KMPC_LEAST_DUTY);
}

static inline void kmpc_modulator_stop(kmpc_modulator *modulator)
{
    modulator->centre = modulator->pulse = 0;
    modulator->open = false;
}

#ifdef __cplusplus
}
#endif

#endif
