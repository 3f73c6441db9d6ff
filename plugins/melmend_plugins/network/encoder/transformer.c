/* What a transformer needs besides the dense layers of small/layers.c. */
#include "simd.h"

#define HEAD 64 /* channels of one attention head */
#define TILE_ROWS 6
#define PANEL (2 * FLOAT_LANES) /* columns that `product` takes at a time */
#define WIDEST_PANEL 32
#define NORM_EPSILON 1e-5f
#define MIN_EXPONENT (-40) /* keeps results from being denormal, which is slow */

/* Each row less its mean, at unit variance. */
KERNEL standardise(IN(float, x, rows, width), int64_t rows, int64_t width, OUT(float, y, rows, width)) {
    EACH(row, rows) {
        const float *values = x + row * width;
        float *result = y + row * width;
        float mean = sum_of(values, width) / (float)width;
        EACH(i, width) result[i] = values[i] - mean;
        float scale = 1 / sqrtf(dot(result, result, width) / (float)width + NORM_EPSILON);
        EACH(i, width) result[i] *= scale;
    }
}

/* In place: x times its normal distribution function. The tail is Abramowitz and Stegun's 7.1.26, good to 2e-7. */
KERNEL gelu(INOUT(float, x, rows, width), int64_t rows, int64_t width) {
    EACH(i, rows * width) {
        float size = fabsf(x[i]);
        float t = 1 / (1 + 0.23164189f * size);
        float series = -0.726576013f + t * 0.530702714f;
        series = 0.710706871f + t * series;
        series = -0.142248368f + t * series;
        series = t * (0.127414796f + t * series);
        float gaussian = quick_exp(larger(-0.5f * size * size, MIN_EXPONENT));
        x[i] = larger(x[i], 0) - size * series * gaussian;
    }
}

/* Where `product` wants b[i][column]: each panel of columns lies together. */
INLINE int64_t packed_place(int64_t i, int64_t column, int64_t inner) {
    return (column / PANEL * inner + i) * PANEL + column % PANEL;
}

/* c (TILE_ROWS, columns) = a (TILE_ROWS, inner) times b (inner, columns). The columns come in whole panels. */
INLINE void product(const float *a, int64_t a_stride, const float *b, int64_t inner, int64_t columns,
                    float *restrict c) {
    for (int64_t column = 0; column < columns; column += PANEL) {
        floats sums[TILE_ROWS][2];
        UNROLLED EACH(row, TILE_ROWS) {
            UNROLLED EACH(v, 2) sums[row][v] = (floats){0};
        }
        EACH(i, inner) {
            const floats *b_row = (const floats *)(b + column * inner + i * PANEL);
            UNROLLED EACH(row, TILE_ROWS) {
                UNROLLED EACH(v, 2) sums[row][v] += a[row * a_stride + i] * b_row[v];
            }
        }
        UNROLLED EACH(row, TILE_ROWS) {
            floats *c_row = (floats *)(c + row * columns + column);
            UNROLLED EACH(v, 2) c_row[v] = sums[row][v];
        }
    }
}

/* A softmax in place, but for the division. Returns what to divide by. */
INLINE float exponentiate(float *scores, int64_t count) {
    float top = largest_of(scores, count);
    EACH(i, count) scores[i] = quick_exp(larger(scores[i] - top, MIN_EXPONENT));
    return sum_of(scores, count);
}

/* Every row attends to every row. x holds each row's queries, already scaled, then its keys, then its values.
   A declaration cannot use macros: 64 is HEAD, 134 is 2 * HEAD + TILE_ROWS, and 32 is WIDEST_PANEL. */
KERNEL attend(IN(float, x, rows, 3, heads, 64),
              int64_t rows, int64_t heads,
              SCRATCH(float, room, 134, rows + 32),
              OUT(float, y, rows, heads * 64)) {
    const int64_t padded_rows = (rows + WIDEST_PANEL - 1) / WIDEST_PANEL * WIDEST_PANEL;
    const int64_t width = heads * HEAD;
    float *keys = room;
    float *values = keys + HEAD * padded_rows;
    float *weights = values + HEAD * padded_rows;
    float queries[TILE_ROWS][HEAD] = {0};
    float mixed[TILE_ROWS][HEAD];
    float totals[TILE_ROWS];
    memset(keys, 0, HEAD * padded_rows * sizeof(float));
    EACH(head, heads) {
        const float *head_x = x + head * HEAD;
        EACH(row, rows) {
            EACH(i, HEAD) {
                keys[packed_place(i, row, HEAD)] = head_x[(3 * row + 1) * width + i];
                values[packed_place(row, i, rows)] = head_x[(3 * row + 2) * width + i];
            }
        }
        for (int64_t first = 0; first < rows; first += TILE_ROWS) {
            int64_t count = rows - first < TILE_ROWS ? rows - first : TILE_ROWS;
            EACH(row, count) memcpy(queries[row], head_x + 3 * (first + row) * width, sizeof queries[row]);
            product(queries[0], HEAD, keys, HEAD, padded_rows, weights);
            EACH(row, count) totals[row] = exponentiate(weights + row * padded_rows, rows);
            product(weights, padded_rows, values, rows, HEAD, mixed[0]);
            EACH(row, count) {
                float *result = y + (first + row) * width + head * HEAD;
                EACH(i, HEAD) result[i] = mixed[row][i] / totals[row];
            }
        }
    }
}
