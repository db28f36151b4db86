/* Arithmetic that every layer uses. */
#ifndef KMPC_MATH_H
#define KMPC_MATH_H

#include <math.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KMPC_PI 3.14159265358979324f
#define KMPC_TWO_PI (2 * KMPC_PI)

/* No compiler moves a read or a write across the barrier. That is all the locking that one core needs. */
#ifdef __GNUC__
#define KMPC_BARRIER() __asm__ volatile("" ::: "memory")
#define KMPC_SELDOM(condition) __builtin_expect(!!(condition), 0)
#else
static void kmpc_nothing(void) {}
static void (*volatile kmpc_opaque_call)(void) = kmpc_nothing;
#define KMPC_BARRIER() kmpc_opaque_call()
#define KMPC_SELDOM(condition) (condition)
#endif

typedef struct {
    float sine, cosine;
} kmpc_phasor;

/* fminf and fmaxf are library calls on a Cortex-M4F. These pass on a NaN in their first argument. */
static inline float kmpc_min(float a, float b) { return b < a ? b : a; }
static inline float kmpc_max(float a, float b) { return b > a ? b : a; }
static inline float kmpc_between(float value, float low, float high) { return kmpc_min(kmpc_max(value, low), high); }
static inline float kmpc_clamp(float value, float limit)
{
    return KMPC_SELDOM(fabsf(value) > limit) ? value < 0 ? -limit : limit : value;
}
static inline float kmpc_positive(float value) { return (value + fabsf(value)) / 2; }
static inline float kmpc_square(float value) { return value * value; }

/* To single precision for angles up to 0.2 rad, and to 1e-5 up to 0.45 rad. */
static inline kmpc_phasor kmpc_small_angle(float angle)
{
    const float square = angle * angle;
    const kmpc_phasor result = {angle * (1 - square * (1 / 6.0f - square * (1 / 120.0f))),
                                1 - square * (0.5f - square * (1 / 24.0f))};
    return result;
}

/* The phasor of the sum of two angles. */
static inline kmpc_phasor kmpc_rotated(kmpc_phasor a, kmpc_phasor b)
{
    const kmpc_phasor result = {a.sine * b.cosine + a.cosine * b.sine, a.cosine * b.cosine - a.sine * b.sine};
    return result;
}

/* The value at `phase` of the sinusoid with those amplitudes. */
static inline float kmpc_sinusoid(kmpc_phasor amplitudes, kmpc_phasor phase)
{
    return amplitudes.sine * phase.sine + amplitudes.cosine * phase.cosine;
}

static inline float kmpc_sum_of_products(const float *a, const float *b, int32_t count)
{
    float sum = 0;
    for (const float *end = a + count; a != end;)
        sum += *a++ * *b++;
    return sum;
}

/* Four rows times one vector `x`. They share its loads and the loop, which saves a third on a Cortex-M4F. */
static inline void kmpc_four_sums_of_products(const float *a, const float *b, const float *c, const float *d,
                                              const float *x, int32_t count, float sums[4])
{
    float first = 0, second = 0, third = 0, fourth = 0;
    for (const float *end = x + count; x != end; x++) {
        first += *a++ * *x;
        second += *b++ * *x;
        third += *c++ * *x;
        fourth += *d++ * *x;
    }
    sums[0] = first;
    sums[1] = second;
    sums[2] = third;
    sums[3] = fourth;
}

#ifdef __cplusplus
}
#endif

#endif
