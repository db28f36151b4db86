/* Gathers a parameter table beside the one in force, checks it, and only then switches over. */
#ifndef KMPC_UPLOAD_H
#define KMPC_UPLOAD_H

#include "kmpc_table.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_CHUNK_WORDS 192
/* Two tables of this many chunks are kept in RAM. A part that is short of it may define fewer. kmpc-fast needs 27. */
#ifndef KMPC_PROGRAM_CHUNKS
#define KMPC_PROGRAM_CHUNKS 38
#endif
#if KMPC_PROGRAM_CHUNKS < 1 || KMPC_PROGRAM_CHUNKS > 48
#error "KMPC_PROGRAM_CHUNKS must be 1 to 48"
#endif
#define KMPC_TABLE_ROOM (KMPC_PROGRAM_CHUNKS * KMPC_CHUNK_WORDS)

enum { KMPC_NOT_REFUSED, KMPC_DAMAGED, KMPC_MALFORMED, KMPC_MISMATCHED };

typedef struct {
    int32_t number, length; /* the number is never 0 */
    uint32_t checksum;
} kmpc_table_name;

typedef struct {
    int32_t in_force, gathering; /* numbers; 0 for none */
    int32_t chunks[2];           /* a bit for each that has come, 24 in each word */
    int32_t refusal;             /* of the one being gathered */
} kmpc_upload_report;

typedef struct {
    kmpc_table table; /* the one in force */
    kmpc_table_name in_force, gathering;
    kmpc_upload_report report;
    int32_t missing, checked; /* chunks, and words */
    uint32_t checksum;
    int spare;
    float stores[2][KMPC_TABLE_ROOM];
} kmpc_upload;

/* Forget both tables. */
void kmpc_upload_reset(kmpc_upload *upload);
/* `chunk` counts from 1, and is 0 if the frame has none. */
void kmpc_upload_take(kmpc_upload *upload, const kmpc_table_name *name, int32_t chunk,
                      const float words[KMPC_CHUNK_WORDS]);
/* One piece of the check, between the controller's steps. Returns about how many instructions it took, or 0. */
int32_t kmpc_upload_work(kmpc_upload *upload, const kmpc_setup *setup, bool running);
/* The table in force if it has that name, or else NULL. */
const kmpc_table *kmpc_upload_table(const kmpc_upload *upload, const kmpc_table_name *name);

#ifdef __cplusplus
}
#endif

#endif
