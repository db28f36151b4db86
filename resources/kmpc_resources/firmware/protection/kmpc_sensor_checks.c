#include "kmpc_sensor_checks.h"

#define CURRENT_ERROR 0.2f /* of the limiter's level: well within the room between the limit and the trip */
#define CURRENT_LEAP 0.35f /* of that level in one control period, after which one repeat is enough */
#define LONGEST_STILL 16   /* control periods, by which the growing dither has moved even an 8-bit reading */
#define LOW_SUPPLY 0.3f    /* of the supply peak: a reading this low would pass for a dropout */
#define SUPPLY_ERROR 0.1f  /* of the supply peak */
#define SUPPLY_REPEATS 4   /* by then the current has felt a true step of the supply */
#define FELT 0.15f /* of the step that the readings imply; less, even with three times the inductance, is none */
#define SUPPLY_PERIODS 0.125f /* no sinusoid stands still for so long */
#define BUS_POWER 0.04f       /* of C v squared in a period, whose ripple any converter of 10 bits shows */
#define BUS_DRIFT 0.02f
#define NOISY 0.3f /* a reading that only flickers between two codes turns back at most a quarter of the time */

/* A current loop that trusts a stuck sensor runs away within a millisecond, so time alone is too slow a test. */
bool kmpc_current_is_stuck(kmpc_sensor_checks *checks, const kmpc_setup *setup, float residual)
{
    if (checks->i.repeats == 1) {
        checks->current_error = checks->residual - checks->i.baseline;
        checks->first_residual = residual;
        checks->current_drive = 0;
    }
    checks->current_drive += residual - checks->first_residual;
    checks->current_error += residual - checks->i.baseline;
    const float error = fabsf(checks->current_error) * setup->per_level;
    if (checks->i.repeats == 1) /* one repeat is common with 12 bits */
        return error > CURRENT_LEAP && fabsf(checks->current_step) * setup->per_level > CURRENT_LEAP;
    /* After a fast reversal the baseline still has the other polarity's dead time. But a current that truly stands
     * still needs the same voltage throughout. */
    const bool driven =
        fabsf(checks->current_drive) * setup->per_level > CURRENT_ERROR / 2 || checks->i.repeats >= LONGEST_STILL;
    return (error > CURRENT_ERROR && driven) || (float)checks->i.repeats * setup->period_share > 1;
}

/* A supply that has dropped out may read as still as a stuck sensor, but the current feels it. */
bool kmpc_supply_is_stuck(const kmpc_sensor_checks *checks, const kmpc_setup *setup, float vac, float residual,
                          float current_step, bool overcurrent)
{
    const float repeats = (float)checks->vac.repeats, error = fabsf(residual - checks->vac.baseline);
    if (checks->vac.repeats >= SUPPLY_REPEATS && error > SUPPLY_ERROR * setup->supply_peak * setup->design_gain &&
        fabsf(current_step) < FELT * error && fabsf(vac) < LOW_SUPPLY * setup->supply_peak)
        return true;
    return repeats * setup->period_share > SUPPLY_PERIODS || overcurrent;
}

/* A coarse, quiet reading of an unloaded bus may rightly stand still. */
bool kmpc_bus_is_stuck(kmpc_sensor_checks *checks, const kmpc_setup *setup, const kmpc_readings *at, bool overcurrent)
{
    if (checks->bus_repeats == 4)
        checks->energy = checks->bridge_sum = checks->supply_sum = checks->periods_held = 0;
    const float periods = (float)checks->bus_repeats * setup->period_share;
    checks->energy += at->vac * at->i * setup->period;
    checks->bridge_sum += checks->duty * at->v * at->vac;
    checks->supply_sum += at->vac * at->vac;
    if (periods >= checks->periods_held + 1) { /* a bus that drifts unseen changes the duty that the supply needs */
        const float ratio = checks->bridge_sum / checks->supply_sum;
        checks->first_ratio = checks->periods_held ? checks->first_ratio : ratio;
        checks->bridge_sum = checks->supply_sum = 0;
        checks->periods_held++;
        if (fabsf(ratio - checks->first_ratio) > BUS_DRIFT)
            return true;
    }
    return periods > (overcurrent ? SUPPLY_PERIODS : 1) &&
           (checks->bus_noise > NOISY ||
            fabsf(checks->energy) >= BUS_POWER * setup->capacitance * at->v * at->v * periods);
}
