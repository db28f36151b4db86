/* Checks of the float32 words that frames and tables are made of. */
#ifndef KMPC_WORDS_H
#define KMPC_WORDS_H

#include "kmpc_interface.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_LARGEST_WORD 1e12f
#define KMPC_SETUP_WORDS 32

/* Whether none is NaN, or larger than KMPC_LARGEST_WORD. */
bool kmpc_words_in_range(const float *words, int32_t count);
/* Carries a CRC-32 on over more words, each with its lowest byte first. It begins at 0. */
uint32_t kmpc_words_checksum(uint32_t so_far, const float *words, int32_t count);
/* Returns false for values that no converter has. kmpc_setup_derive comes next. */
bool kmpc_words_to_setup(const float words[KMPC_SETUP_WORDS], kmpc_setup *setup);

/* Whether `word` is a whole number from 0 to just under `below`. */
static inline bool kmpc_whole(float word, int32_t below, int32_t *value)
{
    if (!(word >= 0 && word < (float)below))
        return false;
    *value = (int32_t)word;
    return (float)*value == word;
}

#ifdef __cplusplus
}
#endif

#endif
