#include "kmpc_upload.h"

#include <string.h>

#include "kmpc_words.h"

#define CHECKED_AT_ONCE 12 /* words */

static bool same(const kmpc_table_name *a, const kmpc_table_name *b)
{
    return a->number == b->number && a->length == b->length && a->checksum == b->checksum;
}

static void gather_anew(kmpc_upload *upload, int32_t refusal)
{
    upload->report = (kmpc_upload_report){upload->in_force.number, upload->gathering.number, {0, 0}, refusal};
    upload->missing = (upload->gathering.length + KMPC_CHUNK_WORDS - 1) / KMPC_CHUNK_WORDS;
    upload->checked = 0;
    upload->checksum = 0;
}

void kmpc_upload_reset(kmpc_upload *upload)
{
    upload->in_force = upload->gathering = (kmpc_table_name){0, 0, 0};
    gather_anew(upload, KMPC_NOT_REFUSED);
}

void kmpc_upload_take(kmpc_upload *upload, const kmpc_table_name *name, int32_t chunk,
                      const float words[KMPC_CHUNK_WORDS])
{
    const bool acceptable = 0 < name->length && name->length <= KMPC_TABLE_ROOM;
    if (!same(name, &upload->gathering)) {
        upload->gathering = *name;
        gather_anew(upload, acceptable ? KMPC_NOT_REFUSED : KMPC_MALFORMED);
    }
    const int32_t index = chunk - 1;
    if (!acceptable || same(name, &upload->in_force) || !chunk || index * KMPC_CHUNK_WORDS >= name->length ||
        upload->report.chunks[index / 24] >> index % 24 & 1)
        return;
    memcpy(&upload->stores[upload->spare][index * KMPC_CHUNK_WORDS], words, KMPC_CHUNK_WORDS * sizeof *words);
    upload->report.chunks[index / 24] |= (int32_t)1 << index % 24;
    upload->missing--;
}

static int32_t switch_over(kmpc_upload *upload, const kmpc_setup *setup, bool running)
{
    kmpc_table next;
    if (upload->checksum != upload->gathering.checksum)
        return KMPC_DAMAGED;
    if (!kmpc_table_read(upload->stores[upload->spare], upload->gathering.length, &next))
        return KMPC_MALFORMED;
    if (!kmpc_table_fits(&next, setup) || (running && !kmpc_table_follows(&next, &upload->table)))
        return KMPC_MISMATCHED;
    upload->table = next;
    upload->in_force = upload->gathering;
    upload->spare = !upload->spare;
    return KMPC_NOT_REFUSED;
}

int32_t kmpc_upload_work(kmpc_upload *upload, const kmpc_setup *setup, bool running)
{
    if (upload->missing || !upload->gathering.length)
        return 0;
    const int32_t left = upload->gathering.length - upload->checked,
                  count = left < CHECKED_AT_ONCE ? left : CHECKED_AT_ONCE;
    if (!left) {
        gather_anew(upload, switch_over(upload, setup, running));
        return 1500;
    }
    upload->checksum = kmpc_words_checksum(upload->checksum, &upload->stores[upload->spare][upload->checked], count);
    upload->checked += count;
    return 50 * count;
}

const kmpc_table *kmpc_upload_table(const kmpc_upload *upload, const kmpc_table_name *name)
{
    return upload->in_force.number && same(name, &upload->in_force) ? &upload->table : NULL;
}
