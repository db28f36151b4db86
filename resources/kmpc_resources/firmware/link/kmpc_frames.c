#include "kmpc_frames.h"

#include <string.h>

#include "kmpc_words.h"

#define WORDS (KMPC_FRAME_BYTES / 4)
#define PC_MARK 19280
#define BOARD_MARK 19266
#define HEADING_WORDS 4
#define SETUP_AT 8
#define HIGHEST_FAULT_AT 39
#define LOADS_AT 40
#define COMMANDS_AT 48
#define PROGRAM_AT 56
#define CHUNK_AT 64
#define SAMPLES_AT 16
#define UPLOAD_AT 226

/* Between the link's byte order and the processor's. */
static void reorder(kmpc_frame_words *buffer, int count, bool big_endian)
{
    const uint16_t one = 1;
    if ((*(const uint8_t *)&one == 0) == big_endian)
        return;
    for (int k = 0; k < count; k++) {
        const uint32_t bits = buffer->bits[k];
        buffer->bits[k] = bits << 24 | (bits & 0xFF00) << 8 | (bits >> 8 & 0xFF00) | bits >> 24;
    }
}

static const float *read_words(kmpc_frame_words *buffer, const uint8_t *bytes, int count, bool big_endian)
{
    memcpy(buffer, bytes, 4 * (size_t)count);
    reorder(buffer, count, big_endian);
    return buffer->words;
}

bool kmpc_decode_heading(const uint8_t *bytes, size_t length, bool big_endian, kmpc_pc_frame *frame)
{
    if (length != KMPC_FRAME_BYTES)
        return false;
    const float *words = read_words(&frame->buffer, bytes, HEADING_WORDS, big_endian);
    frame->on_board = words[1] == 2;
    return words[0] == PC_MARK && (words[1] == 1 || frame->on_board) &&
           kmpc_whole(words[2], KMPC_COUNTER_LIMIT, &frame->run) && frame->run &&
           kmpc_whole(words[3], KMPC_COUNTER_LIMIT, &frame->sequence);
}

static bool decode_commands(kmpc_pc_frame *frame)
{
    const float *words = frame->buffer.words;
    if (!kmpc_whole(words[7], KMPC_COMMANDS_PER_FRAME + 1, &frame->command_count))
        return false;
    for (int k = 0; k < frame->command_count; k++) {
        const float *word = &words[COMMANDS_AT + 5 * k];
        int32_t window, mode;
        if (!kmpc_whole(word[0], KMPC_COUNTER_LIMIT, &window) || !kmpc_whole(word[1], KMPC_MODES, &mode) ||
            word[4] <= 0)
            return false;
        frame->commands[k] = (kmpc_command){window, (int)mode, word[2], word[3], word[4]};
    }
    return true;
}

static bool decode_set_points_and_table(kmpc_pc_frame *frame)
{
    const float *words = frame->buffer.words;
    if (!kmpc_whole(words[7], KMPC_SET_POINTS_PER_FRAME + 1, &frame->command_count))
        return false;
    for (int k = 0; k < frame->command_count; k++) {
        const float *word = &words[COMMANDS_AT + 2 * k];
        frame->commands[k] = (kmpc_command){0, KMPC_CURRENT, 0, 0, word[1]};
        if (!kmpc_whole(word[0], KMPC_COUNTER_LIMIT, &frame->commands[k].start) || word[1] <= 0)
            return false;
    }
    const float *word = &words[PROGRAM_AT];
    int32_t low, high;
    if (!(kmpc_whole(word[0], KMPC_COUNTER_LIMIT, &frame->table.number) && frame->table.number &&
          kmpc_whole(word[1], KMPC_COUNTER_LIMIT, &frame->table.length) && kmpc_whole(word[2], 65536, &low) &&
          kmpc_whole(word[3], 65536, &high) && kmpc_whole(word[4], 65536, &frame->chunk) &&
          kmpc_whole(word[6], 65536, &frame->tone.cycles) && kmpc_whole(word[7], 65536, &frame->tone.samples)))
        return false;
    frame->tone.amplitude = word[5];
    frame->table.checksum = (uint32_t)high << 16 | (uint32_t)low;
    frame->chunk_words = &words[CHUNK_AT];
    return true;
}

bool kmpc_decode(const uint8_t *bytes, size_t length, bool big_endian, kmpc_pc_frame *frame)
{
    if (!kmpc_decode_heading(bytes, length, big_endian, frame))
        return false;
    const float *words = read_words(&frame->buffer, bytes, WORDS, big_endian);
    if (!(kmpc_words_in_range(words, WORDS) && kmpc_whole(words[4], KMPC_COUNTER_LIMIT, &frame->acknowledged) &&
          kmpc_whole(words[5], KMPC_ACTIONS, &frame->action) &&
          kmpc_whole(words[6], KMPC_LOADS_PER_FRAME + 1, &frame->load_count) &&
          kmpc_whole(words[HIGHEST_FAULT_AT], 65536, &frame->highest_fault)))
        return false;
    for (int k = 0; k < frame->load_count; k++) {
        const float *word = &words[LOADS_AT + 2 * k];
        frame->loads[k].power = word[1];
        if (!kmpc_whole(word[0], KMPC_COUNTER_LIMIT, &frame->loads[k].sample))
            return false;
    }
    return (frame->on_board ? decode_set_points_and_table(frame) : decode_commands(frame)) &&
           kmpc_words_to_setup(&words[SETUP_AT], &frame->setup);
}

static float *encode_samples(const kmpc_board_frame *frame, float *word)
{
    for (int32_t row = frame->next_row - frame->sample_count; row < frame->next_row; row++) {
        const kmpc_sample *sample = &frame->samples[row < 0 ? row + KMPC_SAMPLES_PER_FRAME : row];
        *word++ = sample->at.i;
        *word++ = sample->at.v;
        *word++ = sample->at.vac;
        *word++ = sample->mu;
        if (!frame->on_board)
            *word++ = sample->at.load;
        *word++ = sample->u1;
        *word++ = sample->u2;
        *word++ = (float)sample->flags;
    }
    return word;
}

static void encode_controller(const kmpc_board_frame *frame, float *word)
{
    const kmpc_upload_report *upload = &frame->upload;
    const int32_t counts[] = {upload->in_force,  upload->gathering, upload->chunks[0],
                              upload->chunks[1], upload->refusal,   frame->step_count};
    for (size_t k = 0; k < sizeof counts / sizeof *counts; k++)
        *word++ = (float)counts[k];
    for (int32_t k = 0; k < KMPC_STEPS_PER_FRAME; k++) {
        const kmpc_step *step = &frame->steps[(frame->step_count + k) % KMPC_STEPS_PER_FRAME];
        *word++ = step->z[0];
        *word++ = step->z[1];
        *word++ = step->z[2];
        *word++ = step->u[0];
        *word++ = step->u[1];
        *word++ = step->set_point;
        *word++ = (float)step->status;
        *word++ = step->seconds;
    }
}

void kmpc_encode(const kmpc_board_frame *frame, bool big_endian, kmpc_frame_words *buffer)
{
    float *words = buffer->words;
    const float header[SAMPLES_AT] = {
        BOARD_MARK,
        frame->on_board ? 2 : 1,
        (float)frame->run,
        (float)frame->sequence,
        (float)frame->acknowledged,
        (float)frame->state,
        (float)frame->fault,
        (float)(frame->locked + 2 * frame->revision),
        frame->gates_on,
        frame->frequency,
        (float)frame->late_commands,
        (float)frame->next_sample,
        (float)frame->sample_count,
        frame->measured_inductance,
        frame->learnt_inductance,
        KMPC_TABLE_ROOM,
    };
    memcpy(words, header, sizeof header);
    for (float *word = encode_samples(frame, &words[SAMPLES_AT]); word < words + WORDS;)
        *word++ = 0;
    if (frame->on_board)
        encode_controller(frame, &words[UPLOAD_AT]);
    reorder(buffer, WORDS, big_endian);
}
