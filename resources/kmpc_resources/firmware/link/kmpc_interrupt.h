/* The interrupt's side of a board, and the only ways from the background to it.
 *
 * The interrupt alone changes the run's state. The background posts orders, one at a time, queues commands, and takes
 * the samples. Neither ever waits for the other.
 */
#ifndef KMPC_INTERRUPT_H
#define KMPC_INTERRUPT_H

#include "kmpc_converter.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum { KMPC_FROM_PC, KMPC_ON_BOARD, KMPC_ALONE } kmpc_control;

typedef struct {
    bool opens_run, configures, arms, stops;
    kmpc_control control;
    kmpc_command first; /* if it arms. Inputs from a PC are queued instead, and only the set-point counts */
    kmpc_setup setup;
    int32_t load_count;
    kmpc_load loads[KMPC_LOADS_PER_FRAME];
} kmpc_order;

typedef struct {
    /* For the port, after each interrupt. */
    bool load_is_due;
    float load_power;   /* W; negative returns the load to its own setting */
    float source_power; /* W, of a negative load, which only the simulator has */

    bool configured;
    kmpc_control control;
    float set_point; /* V, of a run alone that waits for the lock */
    kmpc_load loads[KMPC_LOADS_PER_FRAME];
    int32_t load_count, samples_waited, samples_locked;

    /* Shared with the background. */
    volatile bool order_posted, stop_wanted, alone_allowed;
    volatile uint32_t ticks, taken; /* interrupts, and samples that the background has taken */
    volatile int32_t next_sample;   /* 0 before the run */
    volatile int32_t answered;      /* the sample that the controller on the board last answered */
    volatile int state;
    kmpc_order order;
    kmpc_converter converter;
} kmpc_interrupt_side;

/* From the interrupt: */
void kmpc_interrupt_step(kmpc_interrupt_side *side, const kmpc_readings *raw);
/* After that, for a fault that the port has found. */
void kmpc_interrupt_trip(kmpc_interrupt_side *side, int fault);

/* From the background: */
/* The order to fill in and post. NULL until the interrupt has taken the last one. */
kmpc_order *kmpc_interrupt_draft(kmpc_interrupt_side *side);
/* Every order feeds the watchdog. */
void kmpc_interrupt_post(kmpc_interrupt_side *side);
/* An order that opens or arms a run counts from when it is posted. */
int kmpc_interrupt_state(const kmpc_interrupt_side *side);

static inline int32_t kmpc_interrupt_samples_waiting(const kmpc_interrupt_side *side)
{
    return (int32_t)(side->converter.loop.sampler.written - side->taken);
}

#ifdef __cplusplus
}
#endif

#endif
