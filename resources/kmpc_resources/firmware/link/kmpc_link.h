/* The rules by which the board obeys a PC. */
#ifndef KMPC_LINK_H
#define KMPC_LINK_H

#include "kmpc_run.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Take one waiting datagram into `heard`. Returns about how many instructions that took, or 0 if it was no news. */
int32_t kmpc_link_receive(kmpc_run *run, kmpc_pc_frame *heard);

#ifdef __cplusplus
}
#endif

#endif
