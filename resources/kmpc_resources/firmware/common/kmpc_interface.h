/* What passes between the PC and the inner loop: set-up and commands one way, samples the other. */
#ifndef KMPC_INTERFACE_H
#define KMPC_INTERFACE_H

#include "kmpc_firmware.h"
#include "kmpc_math.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_LEAD 4                 /* samples before a run's first one at which it is announced */
#define KMPC_FLAT_TOP 1.26f         /* the fundamental of a nearly square current, over its peak */
#define KMPC_MOST_SAMPLES 400       /* in a supply period */
#define KMPC_COUNTER_LIMIT 16777216 /* float32 holds every whole number below it */
#define KMPC_LOADS_PER_FRAME 4

/* The numbers of these are the protocol's. */
enum { KMPC_DUTY, KMPC_CURRENT, KMPC_PI_LAW, KMPC_PI_TUNED, KMPC_IDA_PBC, KMPC_MODES };
enum { KMPC_GATES_ON = 1, KMPC_LOCKED = 2, KMPC_LIMITING = 4, KMPC_BUS_LOW = 8 };
enum {
    KMPC_PI_FLAT_TOP = 1, /* the tuned PI may flatten the current's crest */
    KMPC_NO_INDUCTANCE_ESTIMATION = 2,
    KMPC_NO_DEAD_TIME_COMPENSATION = 4,
    KMPC_NO_CURRENT_SENSOR_COMPENSATION = 8,
    KMPC_NO_VOLTAGE_SENSOR_COMPENSATION = 16,
    KMPC_ACTIVE_FIRST = 128, /* at the limit, the reactive current gives way */
    KMPC_TOPOLOGY_UNIT = 32  /* the next two bits are the topology */
};
enum { KMPC_BIPOLAR, KMPC_UNIPOLAR, KMPC_TOTEM_POLE, KMPC_TOPOLOGIES };

/* In SI units. */
typedef struct {
    int32_t samples_per_period, samples_per_window;
    float supply_peak, omega, inductance, resistance, dead_time, polarity;
    float limiter_level; /* the current that the limiter holds */
    float nominal_current, voltage_kp, voltage_ki, current_kp, current_kr, ida_current, trip_current, trip_voltage;
    float lowest_voltage, highest_voltage; /* of the set-point */
    float capacitance;                     /* 0 if it is not known */
    kmpc_readings gain, offset;
    int32_t options, topology;
    float carrier_frequency; /* at most 1 if it is that of the interrupt */
    bool ripple_on_top;      /* the limiter holds the mean over a control period, not the peak */
    /* No frame can set these two. They let the simulator show the paper's unprotected experiments. */
    bool without_limiter, without_supervision;

    /* Derived by kmpc_setup_derive, to spare the interrupt the divisions. */
    float period;       /* of the interrupt (s) */
    float period_share; /* that as a share of the supply's period */
    float design_gain;  /* `period` over the inductance (A/V) */
    float samples_per_radian;
    float carriers;         /* carrier periods in a control period */
    float swing, leg_swing; /* a of kmpc_modulation.h, and the same as the sensors see it */
    float ripple_share;     /* 1/(4 a), over the ripple's periods in a control period */
    float per_level;        /* 1 over `limiter_level` */
} kmpc_setup;

static inline void kmpc_setup_derive(kmpc_setup *setup, float control_frequency)
{
    setup->period = 1 / control_frequency;
    setup->period_share = setup->omega * setup->period / KMPC_TWO_PI;
    setup->design_gain = setup->period / setup->inductance;
    setup->samples_per_radian = (float)setup->samples_per_period / KMPC_TWO_PI;
    setup->carriers = kmpc_max(setup->carrier_frequency / control_frequency, 1);
    setup->swing = setup->topology == KMPC_BIPOLAR ? 1 : 0.5f;
    setup->leg_swing = setup->topology == KMPC_TOTEM_POLE ? 0.5f : 1;
    setup->ripple_share = 1 / (4 * setup->swing * setup->carriers * (setup->topology == KMPC_UNIPOLAR ? 2 : 1));
    setup->per_level = 1 / setup->limiter_level;
}

typedef struct {
    int32_t start; /* the sample at which it takes effect */
    int mode;
    float u1, u2, voltage;
} kmpc_command;

typedef struct {
    int32_t sample; /* from which it holds */
    float power;    /* W */
} kmpc_load;

typedef struct {
    kmpc_readings at;
    float mu, u1, u2;
    int flags;
    int32_t next;      /* the index of the sample after it */
    uint32_t tick;     /* the interrupt that took it */
    kmpc_phasor phase; /* of the supply at that interrupt */
    float age;         /* how many control periods before that it fell due, from 0 to 1 */
    bool in_run, begins_period;
    bool switched; /* the gates were on in the control period before it */
    bool holding;  /* the supply was away */
} kmpc_sample;

#ifdef __cplusplus
}
#endif

#endif
