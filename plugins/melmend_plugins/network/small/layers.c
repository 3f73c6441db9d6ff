/* The network's layers. A row's result has the same bits in any chunk. */
#include "simd.h"
#ifdef __SSE2__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

/* Products are of int16, which x86 multiplies up to twice as fast as float32. Each row of x and each column of weights is
   scaled to this length, so by the Cauchy-Schwarz inequality no sum can overflow int32. */
#define LENGTH 32767.0f
#define PANEL 32 /* columns of weights that lie together */
#define PANEL_VECTORS (PANEL / FLOAT_LANES)
#define TILE_VECTORS 2
#define TILE_ROWS (VECTOR_BYTES == 64 ? 8 : VECTOR_BYTES == 32 ? 6 : 4)
#define BLOCK_ROWS 48
#define SPARSE_ROWS 32
#define POOL_CHANNELS 64

/* `cells` has a row of float32 biases, a row of float32 scales, then the weights as int16 (panels, pairs of inputs, PANEL,
   2). Its rows are padded to a multiple of PANEL. */
typedef struct {
    const int32_t *cells;
    int64_t inputs, outputs;
} Layer;

/* A lane holds two int16 or one int32. */
typedef int32_t ints __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));

#ifdef __aarch64__
typedef struct {
    int32x4_t low, high;
} Sums;
INLINE ints total_of(const Sums *sums) { return (ints)vpaddq_s32(sums->low, sums->high); }
INLINE void add_products(Sums *sums, ints a, ints b) {
    sums->low = vmlal_s16(sums->low, vget_low_s16((int16x8_t)a), vget_low_s16((int16x8_t)b));
    sums->high = vmlal_high_s16(sums->high, (int16x8_t)a, (int16x8_t)b);
}
#else
typedef ints Sums;
INLINE ints total_of(const Sums *sums) { return *sums; }
INLINE void add_products(Sums *sums, ints a, ints b) {
#if defined(__AVX512VNNI__)
    *sums = (ints)_mm512_dpwssd_epi32((__m512i)*sums, (__m512i)a, (__m512i)b);
#elif defined(__AVX2__)
    *sums += (ints)_mm256_madd_epi16((__m256i)a, (__m256i)b);
#elif defined(__SSE2__)
    *sums += (ints)_mm_madd_epi16((__m128i)a, (__m128i)b);
#else
    EACH(lane, FLOAT_LANES) (*sums)[lane] += (int16_t)a[lane] * (int16_t)b[lane] + (a[lane] >> 16) * (b[lane] >> 16);
#endif
}
#endif

typedef int16_t step __attribute__((may_alias));

/* Gives the size of a step. */
INLINE float quantise(const float *x, int64_t count, step *restrict steps) {
    float size = sqrtf(dot(x, x, count)) / LENGTH + 1e-22f, per_unit = 1 / size;
    /* Adding 1.5 * 2^23 leaves the nearest whole number in the low bits. */
    EACH(i, count) steps[i] = (int16_t)bits_of(x[i] * per_unit + 12582912.0f);
    if (count % 2) steps[count] = 0;
    return size;
}

INLINE int64_t padded_outputs(Layer layer) { return (layer.outputs + PANEL - 1) / PANEL * PANEL; }

INLINE const int32_t *weights_from(Layer layer, int64_t column) {
    return layer.cells + 2 * padded_outputs(layer) + column / PANEL * PANEL * ((layer.inputs + 1) / 2) + column % PANEL;
}

/* Turns a vector of sums into the row's outputs from `at` on. */
INLINE void finish(Layer layer, int64_t at, const Sums *sums, float size, float *row, int add) {
    const float *bias = (const float *)layer.cells + at;
    floats scale = *(const floats *)(bias + padded_outputs(layer)) * size;
    floats result = __builtin_convertvector(total_of(sums), floats) * scale + *(const floats *)bias;
    float *target = row + at;
    if (at + FLOAT_LANES > layer.outputs) EACH(i, layer.outputs - at) target[i] = result[i] + (add ? target[i] : 0);
    else if (add) *(floats *)target += result;
    else *(floats *)target = result;
}

INLINE void tile(Layer layer, int64_t column, const int32_t *x, const float *sizes, float *y, int add, const int rows) {
    const int64_t pairs = (layer.inputs + 1) / 2;
    const int32_t *weights = weights_from(layer, column);
    Sums sums[TILE_ROWS][TILE_VECTORS];
    UNROLLED EACH(row, rows) UNROLLED EACH(v, TILE_VECTORS) sums[row][v] = (Sums){0};
    EACH(i, pairs) UNROLLED EACH(row, rows) UNROLLED EACH(v, TILE_VECTORS)
        add_products(&sums[row][v], (ints){0} + x[row * pairs + i], *(const ints *)(weights + i * PANEL + v * FLOAT_LANES));
    UNROLLED EACH(row, rows) UNROLLED EACH(v, TILE_VECTORS)
        finish(layer, column + v * FLOAT_LANES, &sums[row][v], sizes[row], y + row * layer.outputs, add);
}

static void multiply(Layer layer, const float *x, int64_t rows, float *y, int add) {
    const int64_t inputs = layer.inputs, pairs = (inputs + 1) / 2, outputs = layer.outputs;
    int32_t steps[BLOCK_ROWS * pairs];
    float sizes[BLOCK_ROWS];
    for (; rows > 0; rows -= BLOCK_ROWS, x += BLOCK_ROWS * inputs, y += BLOCK_ROWS * outputs) {
        int64_t count = rows < BLOCK_ROWS ? rows : BLOCK_ROWS;
        EACH(row, count) sizes[row] = quantise(x + row * inputs, inputs, (step *)(steps + row * pairs));
        for (int64_t column = 0; column < outputs; column += TILE_VECTORS * FLOAT_LANES) {
            int64_t row = 0;
#define TILES(size) \
    for (; row + size <= count; row += size) tile(layer, column, steps + row * pairs, sizes + row, y + row * outputs, add, size)
            TILES(TILE_ROWS);
            TILES(2);
            TILES(1);
        }
    }
}

typedef struct {
    int32_t steps, at; /* two inputs, and where their weights lie in a panel */
} Pair;

/* Inlined, its loop loses its registers. Row r has the pairs up to `ends[r]`. */
static __attribute__((noinline)) void sparse_panel(const int32_t *weights, const Pair *pair, const Pair *const *ends,
                                                   int64_t rows, Sums (*totals)[PANEL_VECTORS]) {
    EACH(row, rows) {
        Sums sums[PANEL_VECTORS];
        UNROLLED EACH(v, PANEL_VECTORS) sums[v] = (Sums){0};
        for (; pair < ends[row]; pair++) UNROLLED EACH(v, PANEL_VECTORS)
            add_products(sums + v, (ints){0} + pair->steps, ((const ints *)(weights + pair->at))[v]);
        UNROLLED EACH(v, PANEL_VECTORS) totals[row][v] = sums[v];
    }
}

/* The bits of `multiply` with `add`. Half the pairs of a rectified x are zero, and this skips them. */
static void add_product_of_sparse(Layer layer, const float *x, int64_t rows, float *y) {
    if (PANEL_VECTORS < 4) return multiply(layer, x, rows, y, 1); /* each product would wait for the one before */
    const int64_t inputs = layer.inputs, pairs = (inputs + 1) / 2, outputs = layer.outputs;
    Pair kept[SPARSE_ROWS * pairs];
    const Pair *ends[SPARSE_ROWS];
    int32_t steps[pairs];
    float sizes[SPARSE_ROWS];
    Sums totals[SPARSE_ROWS][PANEL_VECTORS];
    for (; rows > 0; rows -= SPARSE_ROWS, x += SPARSE_ROWS * inputs, y += SPARSE_ROWS * outputs) {
        int64_t count = rows < SPARSE_ROWS ? rows : SPARSE_ROWS;
        Pair *end = kept;
        EACH(row, count) {
            sizes[row] = quantise(x + row * inputs, inputs, (step *)steps);
            UNROLLED EACH(i, pairs) *end = (Pair){steps[i], i * PANEL}, end += steps[i] != 0;
            ends[row] = end;
        }
        for (int64_t column = 0; column < outputs; column += PANEL) {
            sparse_panel(weights_from(layer, column), kept, ends, count, totals);
            EACH(row, count) UNROLLED EACH(v, PANEL_VECTORS)
                finish(layer, column + v * FLOAT_LANES, &totals[row][v], sizes[row], y + row * outputs, 1);
        }
    }
}

/* y = x W + bias, or with `add`, y += x W + bias. */
KERNEL dense(IN(float, x, rows, inputs), INOUT(float, y, rows, outputs),
             IN(int32_t, layer, 2 + (inputs + 1) / 2, (outputs + 31) / 32 * 32), int64_t rows, int64_t inputs,
             int64_t outputs, int64_t add) {
    multiply((Layer){layer, inputs, outputs}, x, rows, y, (int)add);
}

/* Each row at unit mean square. */
KERNEL normalise(IN(float, x, rows, width), int64_t rows, int64_t width, OUT(float, y, rows, width)) {
    EACH(row, rows) {
        const float *values = x + row * width;
        float scale = 1 / sqrtf(dot(values, values, width) / (float)width + 1e-5f);
        EACH(i, width) y[row * width + i] = values[i] * scale;
    }
}

/* y[t] = max(0, taps[0] x[t] + taps[1] x[t + behind] + taps[2] x[t + behind + ahead]), for each channel. */
KERNEL mix_over_time(IN(float, taps, 3, width), IN(float, x, rows + behind + ahead, width), int64_t rows, int64_t width,
                     int64_t behind, int64_t ahead, OUT(float, y, rows, width)) {
    EACH(row, rows) {
        const float *early = x + row * width, *middle = early + behind * width, *late = middle + ahead * width;
        EACH(i, width)
        y[row * width + i] = larger(taps[i] * early[i] + taps[width + i] * middle[i] + taps[2 * width + i] * late[i], 0);
    }
}

/* The weighted mean so far of each column, the past fading by `decay` a row. `sums` carries over between calls. */
KERNEL running_mean(IN(float, x, rows, width), IN(float, weights, rows, width), int64_t rows, int64_t width, double decay,
                    double least, INOUT(float, sums, 2, width), OUT(float, y, rows, width)) {
    EACH(row, rows) EACH(i, width) {
        float weight = weights[row * width + i];
        float sum = add_fading(sums + i, decay, weight * x[row * width + i]);
        y[row * width + i] = sum / (add_fading(sums + width + i, decay, weight) + (float)least);
    }
}

/* Adds to x a mean of it over time, each channel weighted by a gate of its own. A decay of 1 takes all rows at once. */
static void pool(Layer gather, Layer scatter, double decay, double least, float *x, int64_t rows,
                 float *sums, float *scratch) {
    int64_t size = scatter.inputs;
    float *means = scratch + 2 * size * rows;
    multiply(gather, x, rows, scratch, 0);
    EACH(row, rows) {
        float *values = scratch + 2 * size * row, *gates = values + size;
        EACH(i, size) gates[i] = 1 / (1 + quick_exp(-gates[i]));
        running_mean(values, gates, 1, size, decay, least, sums, means + size * row);
    }
    if (decay < 1 || !rows) return multiply(scatter, means, rows, x, 1);
    float shared[scatter.outputs];
    multiply(scatter, means + size * (rows - 1), 1, shared, 0);
    EACH(row, rows) EACH(i, scatter.outputs) x[row * scatter.outputs + i] += shared[i];
}

/* One residual block, in place. `trunk` starts with `waiting` rows from the call before; its first `done` rows become
   final. `past` holds the hidden rows that the next call needs, and then the pool's sums. */
KERNEL block(INOUT(float, trunk, rows, width), IN(float, taps, 3, size),
             IN(int32_t, expand, 2 + (width + 1) / 2, (size + 31) / 32 * 32),
             IN(int32_t, reduce, 2 + (size + 1) / 2, (width + 31) / 32 * 32),
             MAYBE(int32_t, gather, 2 + (width + 1) / 2, 128), MAYBE(int32_t, scatter, 34, (width + 31) / 32 * 32),
             INOUT(float, past, (behind + ahead) * size + 128), int64_t rows, int64_t width, int64_t size, int64_t behind,
             int64_t middle, int64_t ahead, double decay, double least, int64_t waiting, int64_t done,
             SCRATCH(float, scratch, rows * (width + 2 * size + 192) + (behind + ahead) * size)) {
    int64_t fresh = rows - waiting, known = behind + rows;
    float *x = scratch, *hidden = x + rows * width, *mixed = hidden + (known + ahead) * size;
    normalise(trunk + waiting * width, fresh, width, x);
    Layer in = {gather, width, 2 * POOL_CHANNELS}, out = {scatter, POOL_CHANNELS, width};
    if (gather && scatter) pool(in, out, decay, least, x, fresh, past + (behind + ahead) * size, hidden);
    memcpy(hidden, past, (behind + waiting) * size * sizeof(float));
    multiply((Layer){expand, width, size}, x, fresh, hidden + (behind + waiting) * size, 0);
    memset(hidden + known * size, 0, ahead * size * sizeof(float));
    mix_over_time(taps, hidden, done, size, behind + middle, ahead - middle, mixed);
    add_product_of_sparse((Layer){reduce, size, width}, mixed, done, trunk);
    memcpy(past, hidden + done * size, (known - done) * size * sizeof(float));
}
