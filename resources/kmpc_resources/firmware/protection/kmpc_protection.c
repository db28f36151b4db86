#include "kmpc_protection.h"

#define WATCHDOG_PERIODS 4.0f
#define UNDERVOLTAGE 0.5f /* of the supply peak; no sound rectifier's bus is that low */
#define LARGEST_READING 1e9f

void kmpc_protect(kmpc_protection *protection, const kmpc_setup *setup, const kmpc_readings *raw,
                  const kmpc_bridge *bridge)
{
    const kmpc_readings at = {setup->gain.i * raw->i + setup->offset.i, setup->gain.v * raw->v + setup->offset.v,
                              setup->gain.vac * raw->vac + setup->offset.vac,
                              setup->gain.load * raw->load + setup->offset.load};
    if (!(fabsf(at.i) + fabsf(at.v) + fabsf(at.vac) + fabsf(at.load) < LARGEST_READING)) {
        kmpc_trip(protection, KMPC_NOT_A_NUMBER); /* the last readings stand in, since NaN would never leave the PLL */
        return;
    }
    if (!setup->without_supervision) {
        /* The ratings hold for the port's own readings, so that a wrong gain from the PC cannot lift them. */
        const bool overcurrent = (fabsf(at.i) > setup->trip_current || fabsf(raw->i) > protection->most_current) &&
                                 (bridge->gates_on || bridge->regulating);
        const int stuck =
            kmpc_check_sensors(&protection->sensors, setup, &at, &protection->readings, bridge, overcurrent);
        if (stuck)
            kmpc_trip(protection, stuck);
        if (overcurrent)
            kmpc_trip(protection, KMPC_OVERCURRENT);
        if (at.v > setup->trip_voltage || fabsf(raw->v) > protection->most_voltage)
            kmpc_trip(protection, KMPC_OVERVOLTAGE);
        protection->silence += setup->period_share;
        if (protection->silence + setup->period_share > WATCHDOG_PERIODS) /* by the time that the switches open */
            kmpc_trip(protection, KMPC_WATCHDOG);
    }
    if (at.v < UNDERVOLTAGE * setup->supply_peak)
        kmpc_trip(protection, KMPC_BUS_COLLAPSED);
    protection->readings = at;
}
