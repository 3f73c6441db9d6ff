/* log and exp to within an ulp or two, along the vectors. numpy's take one value at a time unless it has AVX-512. */
#include "simd.h"

#define LN_2_HIGH 6.93147180369123816490e-01 /* its low bits are zero, so a whole multiple is exact */
#define LN_2_LOW 1.90821492927058770002e-10
#define LOG2_E 1.4426950408889634
#define ROUNDER 6755399441055744.0 /* 1.5 * 2^52: adding it leaves the nearest whole number in the low bits */
#define MANTISSA_BITS 52
#define EXPONENT_BIAS 1023
#define BITS_OF_ONE 0x3ff0000000000000
#define BITS_OF_ROOT_HALF 0x3fe6a09e667f3bcd
#define LARGEST_EXPONENT 700 /* exp of it still fits a double */

typedef uint64_t double_bits __attribute__((vector_size(VECTOR_BYTES)));

INLINE doubles in_every_lane(double value) { return (doubles){0} + value; }

INLINE doubles where(double_bits condition, doubles if_true, doubles if_false) {
    return (doubles)((condition & (double_bits)if_true) | (~condition & (double_bits)if_false));
}

/* max(x, least). NaN stays NaN. */
INLINE doubles raised_to(doubles x, double least) { return where((double_bits)(x < least), in_every_lane(least), x); }

/* Of positive values. */
INLINE doubles logarithm(doubles x) {
    /* x = 2^doublings (1 + f), where 1 + f is within a factor of sqrt(2) of 1. */
    const double_bits exponent = ((double_bits)x + (BITS_OF_ONE - BITS_OF_ROOT_HALF)) >> MANTISSA_BITS;
    const doubles doublings = (doubles)(exponent + (double_bits)in_every_lane(ROUNDER)) - (ROUNDER + EXPONENT_BIAS);
    const doubles f = (doubles)((double_bits)x - ((exponent - EXPONENT_BIAS) << MANTISSA_BITS)) - 1;

    /* log(1 + f) = 2 atanh(s) = 2 s + s (2 s^2 / 3 + 2 s^4 / 5 + ... + 2 s^20 / 21), and 2 s = f - s f. */
    const doubles s = f / (2 + f);
    doubles series = {0};
    _Pragma("GCC unroll 10") for (int odd = 21; odd >= 3; odd -= 2) series = (series + 2.0 / odd) * (s * s);
    const doubles result = doublings * LN_2_HIGH + (f - (s * (f - series) - doublings * LN_2_LOW));
    return where((double_bits)(x < INFINITY), result, x);
}

INLINE doubles exponential(doubles x) {
    x = raised_to(x, -LARGEST_EXPONENT);
    x = -raised_to(-x, -LARGEST_EXPONENT);

    /* exp(x) = 2^doublings exp(rest), and Taylor's series to its 13th power gives exp(rest) - 1. */
    const doubles rounded = x * LOG2_E + ROUNDER;
    const doubles doublings = rounded - ROUNDER;
    const doubles rest = x - doublings * LN_2_HIGH - doublings * LN_2_LOW;
    doubles series = {0};
    double coefficient = 1 / 6227020800.0; /* 1 / 13! */
    _Pragma("GCC unroll 13") for (int power = 13; power >= 1; power--) {
        series = (series + coefficient) * rest;
        coefficient *= power;
    }
    const doubles power_of_two = (doubles)(((double_bits)rounded + EXPONENT_BIAS) << MANTISSA_BITS);
    return (1 + series) * power_of_two;
}
