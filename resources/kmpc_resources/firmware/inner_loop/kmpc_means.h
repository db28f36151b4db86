/* Moving means of the samples, for the laws and the sequence. The background keeps them. */
#ifndef KMPC_MEANS_H
#define KMPC_MEANS_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float sum, fresh_sum; /* the second replaces the first once a round, since a running sum would drift */
    int32_t next, filled;
} kmpc_moving_sum;

typedef struct {
    float voltage; /* of the bus, over half a supply period (V) */
    float load;    /* of the load current, over a whole one (A) */
    int32_t length;
    kmpc_moving_sum voltage_sum, load_sum;
    float voltages[KMPC_MOST_SAMPLES / 2], loads[KMPC_MOST_SAMPLES];
} kmpc_means;

void kmpc_means_update(kmpc_means *means, int32_t samples_per_period, const kmpc_readings *at);

#ifdef __cplusplus
}
#endif

#endif
