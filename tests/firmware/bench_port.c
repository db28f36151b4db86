/* A port of the firmware onto an averaged converter model, driven through standard input and output.
 *
 * Each request is a letter, a little-endian uint32 length and that many bytes:
 *   F  a datagram from the peer      X  a datagram from a stranger
 *   A  run until a frame is sent     R  restart the board
 *   B  break a sensor (float index, float reading)
 *   S  set the supply peak (float)   P  set the wiring's polarity (float)
 * A answers with the frame and doubles: time, gates, the peak of |i| while switching, v.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kmpc_firmware.h"

#define CARRIER 20e3
#define INBOX 64

static const kmpc_config board = {(float)CARRIER, 20, 100, {0x7F000001, 5000}, false};
static double now, i, v = 38, peak, supply = 39.59797974644666, power = 25, polarity = 1, duty, next_duty;
static bool gates, next_gates, sent, broken[3];
static float broken_reading[3];
static uint8_t outbox[KMPC_FRAME_BYTES], inbox[INBOX][2048];
static size_t lengths[INBOX], head, tail;
static bool foreign[INBOX];

static double vac(double t) { return supply * sin(100 * 3.141592653589793 * t); }

static float sensed(int sensor, double value, double deviation)
{
    double sum = -6;
    for (int k = 0; k < 12; k++)
        sum += rand() / (double)RAND_MAX;
    return sensor < 3 && broken[sensor] ? broken_reading[sensor] : (float)(value + deviation * sum);
}

static double load_current(void) { return 0.01 * v + power / fmax(v, 10); }

kmpc_readings kmpc_port_read(void)
{
    return (kmpc_readings){sensed(0, i, .02), sensed(1, v, .04), sensed(2, vac(now), .04), sensed(3, load_current(), .02)};
}

void kmpc_port_bridge(bool gates_on, float new_duty)
{
    if (!(fabsf(new_duty) <= 1))
        abort();
    next_gates = gates_on;
    next_duty = polarity * (double)new_duty;
}

void kmpc_port_load(float watts) { power = watts < 0 ? 25 : (double)watts; }

size_t kmpc_port_receive(uint8_t *bytes, size_t capacity, kmpc_address *sender)
{
    if (head == tail)
        return 0;
    const size_t slot = head++ % INBOX;
    memcpy(bytes, inbox[slot], lengths[slot] < capacity ? lengths[slot] : capacity);
    *sender = (kmpc_address){board.peer.host, (uint16_t)(board.peer.port + foreign[slot])};
    return lengths[slot];
}

void kmpc_port_send(const uint8_t *bytes, size_t length, kmpc_address receiver)
{
    memcpy(outbox, bytes, length);
    sent = receiver.port == board.peer.port;
}

static void advance_plant(void)
{
    const double h = 1 / CARRIER / 5;
    for (int k = 0; k < 5; k++, now += h) {
        const double source = vac(now + h / 2), ripple = v * (1 - duty * duty) / (4e-3 * CARRIER);
        double s = duty + 400e-9 * CARRIER * (tanh((i - ripple) / 0.02) + tanh((i + ripple) / 0.02));
        if (!gates)
            s = copysign(1, i != 0 ? i : source);
        const double before = i;
        i += h * (source - 0.08 * i - s * v) / 1e-3;
        if (!gates && i * s < 0)
            i = 0; /* the diodes block */
        v += h * (s * (i + before) / 2 - load_current()) / 4560e-6;
    }
    peak = gates ? fmax(peak, fabs(i)) : peak;
    gates = next_gates;
    duty = next_duty;
}

int main(void)
{
    static uint8_t payload[2048];
    uint32_t length;
    float numbers[2];
    kmpc_init(&board);
    for (int request; (request = getchar()) != EOF; fflush(stdout)) {
        if (fread(&length, 4, 1, stdin) != 1 || length > sizeof payload || fread(payload, 1, length, stdin) != length)
            return 2;
        memcpy(numbers, payload, sizeof numbers);
        if ((request == 'F' || request == 'X') && tail - head < INBOX) {
            memcpy(inbox[tail % INBOX], payload, length);
            foreign[tail % INBOX] = request == 'X';
            lengths[tail++ % INBOX] = length;
        } else if (request == 'A') {
            for (sent = false; !sent; advance_plant())
                kmpc_carrier();
            const double state[] = {now, gates, peak, v};
            fwrite(outbox, 1, sizeof outbox, stdout);
            fwrite(state, 1, sizeof state, stdout);
        } else if (request == 'R') {
            kmpc_init(&board);
        } else if (request == 'B') {
            broken[(int)numbers[0]] = true;
            broken_reading[(int)numbers[0]] = numbers[1];
        } else if (request == 'S') {
            supply = (double)numbers[0];
        } else if (request == 'P') {
            polarity = (double)numbers[0];
        }
    }
    return 0;
}
