/* Vectors as wide as the level being built, for GCC and Clang. One library is built for each level. */
#pragma once
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#define FLOAT_LANES (VECTOR_BYTES / 4)
#define DOUBLE_LANES (VECTOR_BYTES / 8)

#ifdef _WIN32
#define KERNEL __declspec(dllexport) void
#else
#define KERNEL __attribute__((visibility("default"))) void
#endif

/* A kernel's arrays, each with its type, name and shape. `melmend.kernel` reads these from the source and checks every
   call against them. A size is an expression of the kernel's int64_t parameters. */
#define IN(type, name, ...) const type *name
#define MAYBE(type, name, ...) const type *name       /* or NULL, for None */
#define INOUT(type, name, ...) type *name             /* changed in place */
#define OUT(type, name, ...) type *restrict name      /* allocated for the call, and returned from it */
#define SCRATCH(type, name, ...) type *restrict name  /* allocated for the call */

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define EACH(i, count) for (int64_t i = 0; i < (count); i++)

/* They may alias numpy's memory, at any alignment. */
typedef float floats __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
typedef double doubles __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));

INLINE int32_t bits_of(float x) { int32_t bits; memcpy(&bits, &x, 4); return bits; }
INLINE float float_of(int32_t bits) { float x; memcpy(&x, &bits, 4); return x; }
INLINE float larger(float a, float b) { return a > b ? a : b; }
INLINE float smaller(float a, float b) { return a < b ? a : b; }

/* One step of a sum whose past fades by `decay`. Returns the new sum. */
INLINE float add_fading(float *sum, double decay, float x) { return *sum = *sum * (float)decay + x; }

/* libm's would keep a loop from being vectorised. Both are good to about 2e-7. */
INLINE float quick_exp(float x) {
    float doublings = smaller(larger(x, -80.0f), 80.0f) * 1.44269504f;
    int32_t whole = (int32_t)(doublings + 127.5f) - 127;
    float r = (doublings - (float)whole) * 0.69314718f;
    float series = 1 + r * (1 + r * (1 / 2.f + r * (1 / 6.f + r * (1 / 24.f + r * (1 / 120.f + r * (1 / 720.f))))));
    return series * float_of((whole + 127) << 23);
}

INLINE float quick_log(float x) {
    int32_t doublings = (bits_of(x) - 0x3f3504f3) >> 23; /* leaves a factor within sqrt(2) of 1 */
    float rest = float_of(bits_of(x) - doublings * (1 << 23)), s = (rest - 1) / (rest + 1), q = s * s;
    return (float)doublings * 0.69314718f + s * (2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f))));
}

INLINE float dot(const float *a, const float *b, int64_t count) {
    floats sums = {0};
    float total = 0;
    int64_t i = 0;
    for (; i + FLOAT_LANES <= count; i += FLOAT_LANES) sums += *(const floats *)(a + i) * *(const floats *)(b + i);
    for (; i < count; i++) total += a[i] * b[i];
    EACH(lane, FLOAT_LANES) total += sums[lane];
    return total;
}

INLINE float sum_of(const float *x, int64_t count) {
    floats sums = {0};
    float sum = 0;
    int64_t i = 0;
    for (; i + FLOAT_LANES <= count; i += FLOAT_LANES) sums += *(const floats *)(x + i);
    for (; i < count; i++) sum += x[i];
    EACH(lane, FLOAT_LANES) sum += sums[lane];
    return sum;
}

INLINE float largest_of(const float *x, int64_t count) {
    float tops[2 * FLOAT_LANES], top = x[0];
    int64_t i = 0;
    EACH(lane, 2 * FLOAT_LANES) tops[lane] = top;
    for (; i + 2 * FLOAT_LANES <= count; i += 2 * FLOAT_LANES) EACH(lane, 2 * FLOAT_LANES) tops[lane] = larger(tops[lane], x[i + lane]);
    for (; i < count; i++) top = larger(top, x[i]);
    EACH(lane, 2 * FLOAT_LANES) top = larger(top, tops[lane]);
    return top;
}
