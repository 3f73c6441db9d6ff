/* Three taps over time and a rectifier, with their gradient: PyTorch's shifted copies cost as much as all its matrices.
   Values are float32, or bfloat16 if `is_short`. sources[t][k] is the row that tap k of row t reads, or -1.
   `by_x` is the gradient by x. Each kernel passes `is_short` on as a constant, so that the loops have no branch. */
#include "simd.h"

#define TAPS 3
#define DROPPED_BITS 16 /* a bfloat16 is the upper half of a float32 */

INLINE float load(const void *values, int64_t i, const int is_short) {
    if (!is_short) return ((const float *)values)[i];
    uint32_t upper_half = ((const uint16_t *)values)[i];
    return float_of((int32_t)(upper_half << DROPPED_BITS));
}

INLINE void store(void *values, int64_t i, float value, const int is_short) {
    if (is_short) {
        uint32_t rounded = (uint32_t)bits_of(value) + (1u << (DROPPED_BITS - 1));
        ((uint16_t *)values)[i] = (uint16_t)(rounded >> DROPPED_BITS);
    } else {
        ((float *)values)[i] = value;
    }
}

INLINE void forward(const void *x, const float *taps, const int64_t *sources, int64_t rows, int64_t width, void *y,
                    const int is_short) {
    float sums[width];
    EACH(row, rows) {
        EACH(i, width) sums[i] = 0;
        EACH(k, TAPS) {
            int64_t source = sources[TAPS * row + k];
            if (source < 0) continue;
            EACH(i, width) sums[i] += taps[k * width + i] * load(x, source * width + i, is_short);
        }
        EACH(i, width) store(y, row * width + i, larger(sums[i], 0), is_short);
    }
}

INLINE void backward(const void *x, const float *taps, const int64_t *sources, int64_t rows, int64_t width,
                     const void *y, const void *by_y, float *restrict by_x, float *restrict by_taps,
                     const int is_short) {
    float by_sums[width];
    EACH(row, rows) {
        EACH(i, width) {
            float gradient = load(by_y, row * width + i, is_short);
            bool was_passed = load(y, row * width + i, is_short) > 0;
            by_sums[i] = was_passed ? gradient : 0;
        }
        EACH(k, TAPS) {
            int64_t source = sources[TAPS * row + k];
            if (source < 0) continue;
            EACH(i, width) {
                by_x[source * width + i] += taps[k * width + i] * by_sums[i];
                by_taps[k * width + i] += load(x, source * width + i, is_short) * by_sums[i];
            }
        }
    }
}

/* x and y come as bytes: 4 for each value, or 2 if `is_short`. */
KERNEL mix(IN(uint8_t, x, rows, width * (4 - 2 * is_short)),
           IN(float, taps, 3, width),
           IN(int64_t, sources, rows, 3),
           int64_t rows, int64_t width, int64_t is_short,
           INOUT(uint8_t, y, rows, width * (4 - 2 * is_short))) {
    if (is_short) {
        forward(x, taps, sources, rows, width, y, true);
    } else {
        forward(x, taps, sources, rows, width, y, false);
    }
}

/* Adds the gradients by x and by the taps, given that by y. */
KERNEL mix_gradient(IN(uint8_t, x, rows, width * (4 - 2 * is_short)),
                    IN(float, taps, 3, width),
                    IN(int64_t, sources, rows, 3),
                    int64_t rows, int64_t width, int64_t is_short,
                    IN(uint8_t, y, rows, width * (4 - 2 * is_short)),
                    IN(uint8_t, by_y, rows, width * (4 - 2 * is_short)),
                    INOUT(float, by_x, rows, width),
                    INOUT(float, by_taps, 3, width)) {
    if (is_short) {
        backward(x, taps, sources, rows, width, y, by_y, by_x, by_taps, true);
    } else {
        backward(x, taps, sources, rows, width, y, by_y, by_x, by_taps, false);
    }
}
