/* The radix of an FFT's next step. Include simd.h first. */

INLINE int64_t smallest_factor(int64_t number) {
    for (int64_t factor = 2; factor * factor <= number; factor++)
        if (number % factor == 0) return factor;
    return number;
}
