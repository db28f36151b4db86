#include "kmpc_words.h"

#include <string.h>

static uint32_t bits_of(const float *word)
{
    uint32_t bits;
    memcpy(&bits, word, sizeof bits);
    return bits;
}

/* Without its sign, a float's bits sort as its size does, with NaN last. Integers compare faster. */
bool kmpc_words_in_range(const float *words, int32_t count)
{
    const uint32_t limit = bits_of(&(float){KMPC_LARGEST_WORD}) << 1;
    for (int32_t k = 0; k < count; k++)
        if (bits_of(&words[k]) << 1 > limit)
            return false;
    return true;
}

#define SHIFTED(crc) ((crc) >> 1 ^ ((crc) & 1 ? 0xEDB88320u : 0))
#define NIBBLE(value) SHIFTED(SHIFTED(SHIFTED(SHIFTED(value##u))))

uint32_t kmpc_words_checksum(uint32_t so_far, const float *words, int32_t count)
{
    static const uint32_t table[16] = {
        NIBBLE(0), NIBBLE(1), NIBBLE(2),  NIBBLE(3),  NIBBLE(4),  NIBBLE(5),  NIBBLE(6),  NIBBLE(7),
        NIBBLE(8), NIBBLE(9), NIBBLE(10), NIBBLE(11), NIBBLE(12), NIBBLE(13), NIBBLE(14), NIBBLE(15),
    };
    uint32_t crc = ~so_far;
    for (int32_t k = 0; k < count; k++) {
        crc ^= bits_of(&words[k]);
        for (int nibble = 0; nibble < 8; nibble++)
            crc = crc >> 4 ^ table[crc & 15];
    }
    return ~crc;
}

bool kmpc_words_to_setup(const float word[KMPC_SETUP_WORDS], kmpc_setup *setup)
{
    int32_t period, window, options;
    if (!kmpc_whole(word[0], KMPC_MOST_SAMPLES + 1, &period) || !kmpc_whole(word[1], KMPC_MOST_SAMPLES + 1, &window))
        return false;
    if (!period || !window || period % 20 || period % window || !kmpc_whole(word[30], 65536, &options))
        return false;
    *setup = (kmpc_setup){
        .samples_per_period = period,
        .samples_per_window = window,
        .supply_peak = word[2],
        .omega = word[3],
        .inductance = word[4],
        .resistance = word[5],
        .dead_time = word[6],
        .polarity = word[7],
        .carrier_frequency = word[8], /* an earlier PC sends 0 or 1 */
        .limiter_level = word[9],
        .nominal_current = word[10],
        .voltage_kp = word[11],
        .voltage_ki = word[12],
        .current_kp = word[13],
        .current_kr = word[14],
        .ida_current = word[15],
        .trip_current = word[16],
        .trip_voltage = word[17],
        .gain = {word[18], word[20], word[22], word[24]},
        .offset = {word[19], word[21], word[23], word[25]},
        .lowest_voltage = word[26],
        .highest_voltage = word[27] > 0 ? word[27] : word[17],
        .ripple_on_top = word[28] == 1,
        .capacitance = kmpc_max(word[29], 0),
        .options = options,
        .topology = options / KMPC_TOPOLOGY_UNIT % 4,
    };
    const float positive[] = {word[2], word[3], word[4], word[9], word[16], word[17]};
    for (size_t k = 0; k < sizeof positive / sizeof *positive; k++)
        if (positive[k] < 1 / KMPC_LARGEST_WORD)
            return false;
    return fabsf(setup->polarity) == 1 && setup->topology < KMPC_TOPOLOGIES;
}
