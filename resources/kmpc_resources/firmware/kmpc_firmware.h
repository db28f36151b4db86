/* K-MPC Studio firmware: everything that a port needs. C99 in single precision, with no allocation.
 *
 * Compile every .c file here, and write the five kmpc_port_ functions for your board. Call kmpc_init once. Then call
 * kmpc_interrupt at a turning point of the carrier, once in each control period, and kmpc_background from the main
 * loop. It has been tested around converter models only.
 */
#ifndef KMPC_FIRMWARE_H
#define KMPC_FIRMWARE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_FRAME_BYTES 1024

typedef struct {
    uint32_t host; /* IPv4, as a number: 192.0.2.1 is 0xC0000201 */
    uint16_t port;
} kmpc_address;

typedef struct {
    float carrier_frequency; /* Hz: the control frequency, at which kmpc_interrupt or kmpc_carrier is called */
    float most_current;      /* A: the bridge's rating. A reading above it trips, whatever gain or trip a PC sets */
    float most_voltage;      /* V: likewise for the DC bus */
    kmpc_address peer;       /* the one PC whose frames count */
    bool big_endian;
} kmpc_config;

typedef struct {
    float i;    /* A, from the supply into the bridge */
    float v;    /* V, the DC bus */
    float vac;  /* V, the supply */
    float load; /* A, the DC load; 0 without a sensor */
} kmpc_readings;

/* The switches of a totem-pole, for the next control period. */
typedef struct {
    float upper, lower; /* the shares of a carrier period for which the fast leg's two are on, before the dead time */
    int slow;           /* 1: the slow leg's lower switch is on, for a positive supply. -1: its upper one. 0: neither */
} kmpc_legs;

enum { KMPC_IDLE, KMPC_STARTING, KMPC_RUNNING, KMPC_STOPPED };
enum {
    KMPC_NO_FAULT,
    KMPC_BUS_COLLAPSED,
    KMPC_LOCK_LOST,
    KMPC_OVERCURRENT,
    KMPC_OVERVOLTAGE,
    KMPC_WATCHDOG,
    KMPC_NOT_A_NUMBER,
    KMPC_CURRENT_STUCK,
    KMPC_VOLTAGE_STUCK,
    KMPC_SUPPLY_STUCK,
    KMPC_WRONG_POLARITY,
    KMPC_NO_RESPONSE,
    KMPC_SOFT_START_FAILED,
    KMPC_CONTROLLER_STALLED,
    KMPC_DEADLINE_MISSED,
    KMPC_GATE_DRIVER_FAULT,
    KMPC_OVERTEMPERATURE
};

typedef enum {
    KMPC_STARTS,
    KMPC_ALREADY_RUNS,
    KMPC_NOTHING_BUILT_IN, /* these sources are not from `kmpc export --to firmware` */
    KMPC_BUILT_IN_DAMAGED,
    KMPC_OTHER_CARRIER, /* kmpc_config's carrier frequency is not the design's */
    KMPC_OVER_RATINGS   /* the design's current limit or set-point passes kmpc_config's ratings */
} kmpc_start_result;

/* Call it while no other function here can be called. */
void kmpc_init(const kmpc_config *config);

/* Optional inputs and outputs. Call these after kmpc_init, and before the first interrupt; each interrupt then calls
 * the function.
 */
/* A timer that counts up and wraps at 2^32, such as DWT->CYCCNT. With it, an interrupt that outlasts its period, or
 * starts over half a period late, trips with KMPC_DEADLINE_MISSED. */
void kmpc_watch_deadline(uint32_t (*read_timer)(void), uint32_t counts_per_period);
/* The function returns KMPC_GATE_DRIVER_FAULT, KMPC_OVERTEMPERATURE or KMPC_NO_FAULT. A fault trips in that same
 * interrupt, and nothing switches while it lasts. */
void kmpc_watch_fault_input(int (*read_fault)(void));
/* For a totem-pole whose port can drive each switch. That adds a soft start after each zero crossing. The function is
 * called after kmpc_port_bridge, which should then leave the gates to it. On other topologies it gets all switches off.
 */
void kmpc_drive_legs(void (*set_legs)(kmpc_legs legs));

/* Read, protect, and set the duty. It may interrupt kmpc_background, on the same core, but not the reverse. */
void kmpc_interrupt(void);
/* The frames, the controller and slow estimation. It returns when nothing is left to do. Call it at least once a
 * carrier period. */
void kmpc_background(void);
/* Instead of those two, for a port with no main loop: kmpc_interrupt, and a short slice of the background. */
void kmpc_carrier(void);

/* These four may be called from anywhere on that core. */
/* Lock to the supply, start up, and run the built-in controller with no PC. It clears a latched fault. */
kmpc_start_result kmpc_start(void);
/* Open the switches in the next carrier period, whoever started the run. */
void kmpc_stop(void);
int kmpc_state(void); /* KMPC_IDLE to KMPC_STOPPED */
int kmpc_fault(void); /* why the last run stopped */

/* The port. None may block. The first three are called from the interrupt, and the last two from the background. */
kmpc_readings kmpc_port_read(void);
/* For the next control period. `duty` is the bridge's mean voltage over the bus's, in [-1, 1]. A totem-pole's slow leg
 * follows its sign. With `gates_on` false, all four switches are open. */
void kmpc_port_bridge(bool gates_on, float duty);
/* The programmable load's power (W); negative returns it to its own setting. May do nothing. */
void kmpc_port_load(float power);
/* One waiting datagram, copied up to `capacity`. Returns its whole length, or 0 if there is none. */
size_t kmpc_port_receive(uint8_t *bytes, size_t capacity, kmpc_address *sender);
void kmpc_port_send(const uint8_t *bytes, size_t length, kmpc_address receiver);

#ifdef __cplusplus
}
#endif

#endif
