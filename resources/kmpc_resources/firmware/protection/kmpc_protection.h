/* The trips. They depend on readings, ratings and the set-up alone, and on no estimator. */
#ifndef KMPC_PROTECTION_H
#define KMPC_PROTECTION_H

#include "kmpc_sensor_checks.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float most_current, most_voltage; /* the bridge's ratings (A, V), which no PC can change */
    bool armed;
    int fault;              /* the first since arming */
    float silence;          /* supply periods since the watchdog was fed */
    kmpc_readings readings; /* the latest that were numbers, calibrated */
    kmpc_sensor_checks sensors;
} kmpc_protection;

/* Latch `fault`, if it is the first since arming. */
static inline void kmpc_trip(kmpc_protection *protection, int fault)
{
    if (protection->armed && !protection->fault)
        protection->fault = fault;
}

static inline void kmpc_feed_watchdog(kmpc_protection *protection) { protection->silence = 0; }

/* Check the port's readings, and leave them in `readings`. `bridge` is for the control period that begins now. */
void kmpc_protect(kmpc_protection *protection, const kmpc_setup *setup, const kmpc_readings *raw,
                  const kmpc_bridge *bridge);

#ifdef __cplusplus
}
#endif

#endif
