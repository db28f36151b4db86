/* The converter and the controller that `kmpc export --to firmware` builds in. */
#ifndef KMPC_BUILT_IN_H
#define KMPC_BUILT_IN_H

#include "kmpc_firmware.h"

#ifdef __cplusplus
extern "C" {
#endif

extern const char kmpc_built_in_name[];
/* The set-up's 32 words as in a frame, the set-point (V), the carrier frequency (Hz), and then the table. */
extern const float kmpc_built_in_words[];
extern const int32_t kmpc_built_in_length; /* 0 if nothing is built in */
extern const uint32_t kmpc_built_in_checksum;

#ifdef __cplusplus
}
#endif

#endif
