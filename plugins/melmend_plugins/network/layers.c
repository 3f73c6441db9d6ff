/* The network's layers. Each output sums its terms in one fixed order, so it has the same bits in any chunk. */
#include "simd.h"

#define PANEL 32 /* columns of weights that lie together: (panels, inputs, PANEL) */
#define TILE_VECTORS 2
#define TILE_ROWS (VECTOR_BYTES == 64 ? 12 : 6)

INLINE void tile(const float *x, int64_t inputs, const float *weights, float *y, int64_t outputs, const int rows) {
    floats sums[TILE_ROWS][TILE_VECTORS];
    EACH(row, rows) EACH(v, TILE_VECTORS) sums[row][v] = ((floats *)(y + row * outputs))[v];
    EACH(i, inputs) {
        const floats *w = (const floats *)(weights + i * PANEL);
        _Pragma("GCC unroll 12") EACH(row, rows) EACH(v, TILE_VECTORS) sums[row][v] += x[row * inputs + i] * w[v];
    }
    EACH(row, rows) EACH(v, TILE_VECTORS) ((floats *)(y + row * outputs))[v] = sums[row][v];
}

/* y = x W + bias, or with `add`, y += x W + bias. `outputs` is a multiple of PANEL. */
KERNEL dense(const float *x, int64_t rows, int64_t inputs, const float *weights, const float *bias, float *y,
             int64_t outputs, int64_t add) {
    EACH(row, rows) EACH(o, outputs) y[row * outputs + o] = bias[o] + (add ? y[row * outputs + o] : 0);
    for (int64_t first = 0; first < rows; first += 8 * TILE_ROWS) {
        int64_t last = first + 8 * TILE_ROWS < rows ? first + 8 * TILE_ROWS : rows;
        for (int64_t column = 0; column < outputs; column += TILE_VECTORS * FLOAT_LANES) {
            const float *w = weights + column / PANEL * PANEL * inputs + column % PANEL;
            int64_t row = first;
#define TILES(count) \
    for (; row + count <= last; row += count) tile(x + row * inputs, inputs, w, y + row * outputs + column, outputs, count)
            TILES(TILE_ROWS);
            TILES(4);
            TILES(2);
            TILES(1);
        }
    }
}

/* Each row at unit mean square. */
KERNEL normalise(const float *x, int64_t rows, int64_t width, float *y) {
    EACH(row, rows) {
        const float *values = x + row * width;
        float scale = 1 / sqrtf(dot(values, values, width) / (float)width + 1e-5f);
        EACH(i, width) y[row * width + i] = values[i] * scale;
    }
}

/* y[t] = max(0, taps[0] x[t] + taps[1] x[t + behind] + taps[2] x[t + behind + ahead]), for each channel. */
KERNEL mix_over_time(const float *x, int64_t rows, int64_t width, const float *taps, int64_t behind, int64_t ahead,
                     float *restrict y) {
    EACH(row, rows) {
        const float *early = x + row * width, *middle = early + behind * width, *late = middle + ahead * width;
        EACH(i, width)
        y[row * width + i] = larger(taps[i] * early[i] + taps[width + i] * middle[i] + taps[2 * width + i] * late[i], 0);
    }
}

/* The mean so far of each column, the past fading by `decay` a row. `sums` (2, width) carries over between calls. */
KERNEL running_mean(const float *x, const float *weights, int64_t rows, int64_t width, double decay, double least,
                    float *restrict sums, float *restrict y) {
    EACH(row, rows) EACH(i, width) {
        float weight = weights ? weights[row * width + i] : 1;
        sums[i] = sums[i] * (float)decay + weight * x[row * width + i];
        sums[width + i] = sums[width + i] * (float)decay + weight;
        y[row * width + i] = sums[i] / (sums[width + i] + (float)least);
    }
}
