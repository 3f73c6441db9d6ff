/* The network's layers. Each output sums its terms in one fixed order, so it has the same bits in any chunk. */
#include "simd.h"
#ifdef __AVX2__
#include <immintrin.h>
#endif

#define PANEL 32 /* columns of weights that lie together */
#define TILE_VECTORS 2
#define TILE_ROWS (VECTOR_BYTES == 64 ? 12 : VECTOR_BYTES == 32 ? 6 : 4)

/* After this head come the float32 biases, then the weights as int16 (panels, inputs, PANEL): a stream reads them all
   for every chunk, so their size is its cost. `outputs` is padded to a multiple of PANEL. */
typedef struct {
    int64_t inputs, outputs, used_outputs;
    double scale;
} Layer;

INLINE floats widened(const int16_t *weights) {
#if defined(__AVX512F__)
    return (floats)_mm512_cvtepi32_ps(_mm512_cvtepi16_epi32(_mm256_loadu_si256((const __m256i *)weights)));
#elif defined(__AVX2__)
    return (floats)_mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)weights)));
#else
    return (floats){weights[0], weights[1], weights[2], weights[3]};
#endif
}

INLINE void tile(const Layer *layer, int64_t column, const float *x, float *y, int add, const int rows) {
    const int64_t inputs = layer->inputs, outputs = layer->used_outputs;
    const float *bias = (const float *)(layer + 1);
    const int16_t *weights = (const int16_t *)(bias + layer->outputs) + column / PANEL * PANEL * inputs + column % PANEL;
    floats sums[TILE_ROWS][TILE_VECTORS];
    EACH(row, rows) EACH(v, TILE_VECTORS) sums[row][v] = (floats){0};
    EACH(i, inputs) {
        floats w[TILE_VECTORS];
        EACH(v, TILE_VECTORS) w[v] = widened(weights + i * PANEL + v * FLOAT_LANES);
        _Pragma("GCC unroll 12") EACH(row, rows) EACH(v, TILE_VECTORS) sums[row][v] += x[row * inputs + i] * w[v];
    }
    _Pragma("GCC unroll 12") EACH(row, rows) EACH(v, TILE_VECTORS) {
        int64_t at = column + v * FLOAT_LANES;
        floats result = sums[row][v] * (float)layer->scale + *(const floats *)(bias + at);
        float *target = y + row * outputs + at;
        if (at + FLOAT_LANES > outputs) EACH(lane, outputs - at) target[lane] = result[lane] + (add ? target[lane] : 0);
        else if (add) *(floats *)target += result;
        else *(floats *)target = result;
    }
}

/* y = x W + bias, or with `add`, y += x W + bias. */
KERNEL dense(const Layer *layer, const float *x, int64_t rows, float *y, int64_t add) {
    for (int64_t first = 0; first < rows; first += 8 * TILE_ROWS) {
        int64_t last = first + 8 * TILE_ROWS < rows ? first + 8 * TILE_ROWS : rows;
        for (int64_t column = 0; column < layer->used_outputs; column += TILE_VECTORS * FLOAT_LANES) {
            int64_t row = first;
#define TILES(count) \
    for (; row + count <= last; row += count) tile(layer, column, x + row * layer->inputs, y + row * layer->used_outputs, add, count)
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

/* Adds to x a mean of it over time, each channel weighted by a gate of its own. A decay of 1 takes all rows at once. */
static void pool(const Layer *gather, const Layer *scatter, double decay, double least, float *x, int64_t rows,
                 float *sums, float *scratch) {
    int64_t size = scatter->inputs;
    float *means = scratch + 2 * size * rows;
    dense(gather, x, rows, scratch, 0);
    EACH(row, rows) {
        float *values = scratch + 2 * size * row, *gates = values + size;
        EACH(i, size) gates[i] = 1 / (1 + quick_exp(-gates[i]));
        running_mean(values, gates, 1, size, decay, least, sums, means + size * row);
    }
    if (decay == 1) EACH(row, rows - 1) memcpy(means + size * row, means + size * (rows - 1), size * sizeof(float));
    dense(scatter, means, rows, x, 1);
}

/* One residual block, in place. `trunk` starts with `waiting` rows from the call before; its first `done` rows become
   final. `past` holds the hidden rows that the next call needs, and then the pool's sums. */
KERNEL block(const Layer *expand, const Layer *reduce, const Layer *gather, const Layer *scatter, const float *taps,
             int64_t behind, int64_t middle, int64_t ahead, double decay, double least, float *past, float *scratch,
             float *trunk, int64_t rows, int64_t waiting, int64_t done) {
    int64_t width = expand->inputs, size = reduce->inputs, fresh = rows - waiting, known = behind + rows;
    float *x = scratch, *hidden = x + rows * width, *mixed = hidden + (known + ahead) * size;
    normalise(trunk + waiting * width, fresh, width, x);
    if (gather) pool(gather, scatter, decay, least, x, fresh, past + (behind + ahead) * size, hidden);
    memcpy(hidden, past, (behind + waiting) * size * sizeof(float));
    dense(expand, x, fresh, hidden + (behind + waiting) * size, 0);
    memset(hidden + known * size, 0, ahead * size * sizeof(float));
    mix_over_time(hidden, done, size, taps, behind + middle, ahead - middle, mixed);
    dense(reduce, mixed, done, trunk, 1);
    memcpy(past, hidden + done * size, (known - done) * size * sizeof(float));
}
