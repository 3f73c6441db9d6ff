/* log and exp to within an ulp or two, along the vectors. numpy's take one value at a time unless it has AVX-512. */
#include "simd.h"

#define LN_2_HIGH 6.93147180369123816490e-01 /* its low bits are zero, so a whole multiple is exact */
#define LN_2_LOW 1.90821492927058770002e-10
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it leaves the nearest whole number in the low bits */

typedef uint64_t double_bits __attribute__((vector_size(VECTOR_BYTES)));

INLINE doubles where(double_bits chosen, doubles a, doubles b) {
    return (doubles)((chosen & (double_bits)a) | (~chosen & (double_bits)b));
}

/* NaN stays NaN. */
INLINE doubles raised_to(doubles x, double least) { return where((double_bits)(x < least), (doubles){0} + least, x); }

/* Of positive values. */
INLINE doubles logarithm(doubles x) {
    double_bits exponent = ((double_bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd)) >> 52;
    doubles doublings = (doubles)(exponent + (double_bits)((doubles){0} + ROUNDER)) - (ROUNDER + 1023);
    doubles f = (doubles)((double_bits)x - ((exponent - 1023) << 52)) - 1; /* 1 + f is within sqrt(2) of 1 */
    doubles s = f / (2 + f), series = {0};
    _Pragma("GCC unroll 10") EACH(n, 10) series = (series + 2.0 / (double)(21 - 2 * n)) * (s * s);
    doubles result = doublings * LN_2_HIGH + (f - (s * (f - series) - doublings * LN_2_LOW));
    return where((double_bits)(x < INFINITY), result, x);
}

INLINE doubles exponential(doubles x) {
    x = -raised_to(-raised_to(x, -700), -700);
    doubles rounded = x * 1.4426950408889634 + ROUNDER, doublings = rounded - ROUNDER;
    doubles rest = x - doublings * LN_2_HIGH - doublings * LN_2_LOW, series = {0};
    double term = 1 / 6227020800.0; /* 13! */
    _Pragma("GCC unroll 13") EACH(n, 13) series = (series + term) * rest, term *= (double)(13 - n);
    return (1 + series) * (doubles)(((double_bits)rounded + 1023) << 52);
}
