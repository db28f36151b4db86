/* One converter's protection, inner loop and sequence, with the queue of its commands.
 * It holds all its state, so that a process can run many. The simulator calls it directly.
 */
#ifndef KMPC_CONVERTER_H
#define KMPC_CONVERTER_H

#include "kmpc_sequence.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_QUEUE_LENGTH 128

typedef struct {
    kmpc_setup setup;
    kmpc_bridge bridge; /* for the next control period */
    kmpc_protection protection;
    kmpc_sequence sequence;
    volatile uint32_t queue_head, queue_tail;
    kmpc_inner_loop loop;
    kmpc_command queue[KMPC_QUEUE_LENGTH];
} kmpc_converter;

/* With the bridge's ratings (A, V). */
void kmpc_converter_init(kmpc_converter *converter, float most_current, float most_voltage);
/* `setup` must have been through kmpc_setup_derive. */
void kmpc_converter_configure(kmpc_converter *converter, const kmpc_setup *setup);
/* Start up to `set_point` (V). Without supervision, the run begins at the next rising zero crossing instead. */
void kmpc_converter_arm(kmpc_converter *converter, float set_point);
/* Open the switches, and drop the commands. A fault stays latched. */
void kmpc_converter_disarm(kmpc_converter *converter);
/* Returns false if the queue is full. kmpc_converter_step may interrupt it. */
bool kmpc_converter_enqueue(kmpc_converter *converter, const kmpc_command *command);
/* One interrupt's work. It sets `bridge`, and adds the samples that fell due to the sampler's ring. */
void kmpc_converter_step(kmpc_converter *converter, const kmpc_readings *raw);

/* The duty for the port: in [-1, 1], which rounding and the dither may pass, and with the bridge's polarity. */
static inline float kmpc_converter_duty(const kmpc_converter *converter)
{
    return kmpc_clamp(converter->bridge.duty, 1) * converter->setup.polarity;
}

/* The same for each switch of a totem-pole. */
kmpc_legs kmpc_converter_legs(const kmpc_converter *converter);

#ifdef __cplusplus
}
#endif

#endif
