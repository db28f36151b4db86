/* Correlates the power supplied, less that stored, with the supply's phase. It works in the background.
 *
 * In a sound converter nothing is left at the supply frequency. What is left in phase is an offset of the current's
 * reading. What is left in quadrature is a part of the bus's reading that follows the current.
 */
#ifndef KMPC_POWER_BALANCE_H
#define KMPC_POWER_BALANCE_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    kmpc_phasor unexplained; /* W, summed over this supply period's samples */
    float power;             /* supplied, likewise */
    float first_energy;      /* stored at its start (J) */
    int32_t samples;         /* those in which the bridge switched */
    float last_load;         /* W */
} kmpc_power_balance;

/* What one supply period shows. */
typedef struct {
    float current_offset; /* A */
    float bus_drop;       /* amplitude (V) */
    float current;        /* amplitude (A) */
} kmpc_imbalance;

/* Take a sample at that phase of the `supply` (V). Returns true if it ends a period that tells something. */
bool kmpc_power_balance_update(kmpc_power_balance *balance, const kmpc_setup *setup, const kmpc_sample *sample,
                               kmpc_phasor phase, kmpc_phasor supply, kmpc_imbalance *result);

#ifdef __cplusplus
}
#endif

#endif
