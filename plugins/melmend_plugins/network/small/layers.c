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
#if VECTOR_BYTES == 64 /* as many rows as the registers have room for */
#define TILE_ROWS 8
#elif VECTOR_BYTES == 32
#define TILE_ROWS 6
#else
#define TILE_ROWS 4
#endif
#define BLOCK_ROWS 48 /* quantised at a time */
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

/* `add_products` multiplies the int16 of a and b, and adds both products of each lane to that lane's sum. */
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

#define MIN_STEP_SIZE 1e-22f
#define ROUNDING_SHIFT 12582912.0f /* 1.5 * 2^23: adding it leaves the nearest whole number in a float's low bits */

/* Rounds x to whole steps, and pads them to a whole pair. Returns the size of a step. */
INLINE float quantise(const float *x, int64_t count, step *restrict steps) {
    float step_size = sqrtf(dot(x, x, count)) / LENGTH + MIN_STEP_SIZE;
    float steps_per_unit = 1 / step_size;
    EACH(i, count) steps[i] = (int16_t)bits_of(x[i] * steps_per_unit + ROUNDING_SHIFT);
    if (count % 2) steps[count] = 0;
    return step_size;
}

INLINE int64_t input_pairs(Layer layer) {
    return (layer.inputs + 1) / 2;
}

INLINE int64_t padded_outputs(Layer layer) {
    return (layer.outputs + PANEL - 1) / PANEL * PANEL;
}

/* A column's weights for the first pair of inputs. Those for each next pair lie PANEL further on. */
INLINE const int32_t *weights_from(Layer layer, int64_t column) {
    const int32_t *panels = layer.cells + 2 * padded_outputs(layer);
    return panels + column / PANEL * PANEL * input_pairs(layer) + column % PANEL;
}

/* Turns a vector of sums into a row's outputs from `column` on. With `add`, they are added to what is there. */
INLINE void store_outputs(Layer layer, int64_t column, const Sums *sums, float step_size, float *row, int add) {
    const float *biases = (const float *)layer.cells + column;
    const float *scales = biases + padded_outputs(layer);
    floats scale = *(const floats *)scales * step_size;
    floats result = __builtin_convertvector(total_of(sums), floats) * scale + *(const floats *)biases;
    float *target = row + column;
    if (column + FLOAT_LANES > layer.outputs) {
        EACH(i, layer.outputs - column) target[i] = result[i] + (add ? target[i] : 0);
    } else if (add) {
        *(floats *)target += result;
    } else {
        *(floats *)target = result;
    }
}

/* TILE_VECTORS vectors of outputs for `rows` rows. That is a constant once inlined, so the sums stay in registers. */
INLINE void multiply_tile(Layer layer, int64_t column, const int32_t *steps, const float *step_sizes, float *y, int add,
                          const int rows) {
    const int64_t pairs = input_pairs(layer);
    const int32_t *weights = weights_from(layer, column);
    Sums sums[TILE_ROWS][TILE_VECTORS];
    UNROLLED EACH(row, rows) {
        UNROLLED EACH(v, TILE_VECTORS) sums[row][v] = (Sums){0};
    }
    EACH(i, pairs) {
        UNROLLED EACH(row, rows) {
            ints in_every_lane = (ints){0} + steps[row * pairs + i];
            UNROLLED EACH(v, TILE_VECTORS) {
                add_products(&sums[row][v], in_every_lane, *(const ints *)(weights + i * PANEL + v * FLOAT_LANES));
            }
        }
    }
    UNROLLED EACH(row, rows) {
        UNROLLED EACH(v, TILE_VECTORS) {
            store_outputs(layer, column + v * FLOAT_LANES, &sums[row][v], step_sizes[row], y + row * layer.outputs, add);
        }
    }
}

/* Tiles of one height from `row` on, for as long as they fit into `rows`. Returns the first row that is left. */
INLINE int64_t multiply_tiles(Layer layer, int64_t column, const int32_t *steps, const float *step_sizes, float *y,
                              int add, int64_t row, int64_t rows, const int height) {
    for (; row + height <= rows; row += height) {
        multiply_tile(layer, column, steps + row * input_pairs(layer), step_sizes + row, y + row * layer.outputs, add,
                      height);
    }
    return row;
}

/* y = x W + bias, or with `add`, y += x W + bias. */
static void multiply(Layer layer, const float *x, int64_t rows, float *y, int add) {
    const int64_t pairs = input_pairs(layer);
    int32_t steps[BLOCK_ROWS * pairs];
    float step_sizes[BLOCK_ROWS];
    for (int64_t first = 0; first < rows; first += BLOCK_ROWS) {
        int64_t count = rows - first < BLOCK_ROWS ? rows - first : BLOCK_ROWS;
        const float *inputs = x + first * layer.inputs;
        float *outputs = y + first * layer.outputs;
        EACH(row, count) {
            step_sizes[row] = quantise(inputs + row * layer.inputs, layer.inputs, (step *)(steps + row * pairs));
        }
        for (int64_t column = 0; column < layer.outputs; column += TILE_VECTORS * FLOAT_LANES) {
            int64_t row = multiply_tiles(layer, column, steps, step_sizes, outputs, add, 0, count, TILE_ROWS);
            row = multiply_tiles(layer, column, steps, step_sizes, outputs, add, row, count, 2);
            multiply_tiles(layer, column, steps, step_sizes, outputs, add, row, count, 1);
        }
    }
}

/* Two inputs that are not both zero. */
typedef struct {
    int32_t steps;
    int32_t offset; /* of their weights in a panel */
} Pair;

/* One panel's sums for each row. Row r has the pairs up to `ends[r]`. Inlined, its loop would lose its registers. */
static __attribute__((noinline)) void sparse_panel(const int32_t *weights, const Pair *pair, const Pair *const *ends,
                                                   int64_t rows, Sums (*totals)[PANEL_VECTORS]) {
    EACH(row, rows) {
        Sums sums[PANEL_VECTORS];
        UNROLLED EACH(v, PANEL_VECTORS) sums[v] = (Sums){0};
        for (; pair < ends[row]; pair++) {
            ints in_every_lane = (ints){0} + pair->steps;
            const ints *pair_weights = (const ints *)(weights + pair->offset);
            UNROLLED EACH(v, PANEL_VECTORS) add_products(sums + v, in_every_lane, pair_weights[v]);
        }
        UNROLLED EACH(v, PANEL_VECTORS) totals[row][v] = sums[v];
    }
}

/* Gives the same bits as `multiply` with `add`. Half the pairs of a rectified x are zero, and this skips them. */
static void add_product_of_sparse(Layer layer, const float *x, int64_t rows, float *y) {
    if (PANEL_VECTORS < 4) { /* with so few sums, each product would wait for the one before */
        multiply(layer, x, rows, y, true);
        return;
    }
    const int64_t pairs = input_pairs(layer);
    Pair kept[SPARSE_ROWS * pairs];
    const Pair *ends[SPARSE_ROWS];
    int32_t steps[pairs];
    float step_sizes[SPARSE_ROWS];
    Sums totals[SPARSE_ROWS][PANEL_VECTORS];
    for (int64_t first = 0; first < rows; first += SPARSE_ROWS) {
        int64_t count = rows - first < SPARSE_ROWS ? rows - first : SPARSE_ROWS;
        Pair *end = kept;
        EACH(row, count) {
            step_sizes[row] = quantise(x + (first + row) * layer.inputs, layer.inputs, (step *)steps);
            /* Every pair is written, and a zero one is then overwritten. A branch here would often be mispredicted. */
            UNROLLED EACH(i, pairs) {
                *end = (Pair){steps[i], i * PANEL};
                end += steps[i] != 0;
            }
            ends[row] = end;
        }
        for (int64_t column = 0; column < layer.outputs; column += PANEL) {
            sparse_panel(weights_from(layer, column), kept, ends, count, totals);
            EACH(row, count) {
                float *outputs = y + (first + row) * layer.outputs;
                UNROLLED EACH(v, PANEL_VECTORS) {
                    store_outputs(layer, column + v * FLOAT_LANES, &totals[row][v], step_sizes[row], outputs, true);
                }
            }
        }
    }
}

/* y = x W + bias, or with `add`, y += x W + bias. A declaration cannot use macros: 32 is PANEL. */
KERNEL dense(IN(float, x, rows, inputs),
             INOUT(float, y, rows, outputs),
             IN(int32_t, layer, 2 + (inputs + 1) / 2, (outputs + 31) / 32 * 32),
             int64_t rows, int64_t inputs, int64_t outputs, int64_t add) {
    multiply((Layer){layer, inputs, outputs}, x, rows, y, (int)add);
}

#define NORM_EPSILON 1e-5f

/* Each row at unit mean square. */
KERNEL normalise(IN(float, x, rows, width), int64_t rows, int64_t width, OUT(float, y, rows, width)) {
    EACH(row, rows) {
        const float *values = x + row * width;
        float scale = 1 / sqrtf(dot(values, values, width) / (float)width + NORM_EPSILON);
        EACH(i, width) y[row * width + i] = values[i] * scale;
    }
}

/* y[t] = max(0, taps[0] x[t] + taps[1] x[t + behind] + taps[2] x[t + behind + ahead]), for each channel. */
KERNEL mix_over_time(IN(float, taps, 3, width),
                     IN(float, x, rows + behind + ahead, width),
                     int64_t rows, int64_t width, int64_t behind, int64_t ahead,
                     OUT(float, y, rows, width)) {
    EACH(row, rows) {
        const float *early = x + row * width;
        const float *middle = early + behind * width;
        const float *late = middle + ahead * width;
        EACH(i, width) {
            float sum = taps[i] * early[i] + taps[width + i] * middle[i] + taps[2 * width + i] * late[i];
            y[row * width + i] = larger(sum, 0);
        }
    }
}

/* The weighted mean so far of each column, the past fading by `decay` a row. `least` is added to the sum of weights.
   `sums` carries over between calls: the weighted values' sums, and then the weights'. */
KERNEL running_mean(IN(float, x, rows, width),
                    IN(float, weights, rows, width),
                    int64_t rows, int64_t width, double decay, double least,
                    INOUT(float, sums, 2, width),
                    OUT(float, y, rows, width)) {
    EACH(row, rows) {
        EACH(i, width) {
            float weight = weights[row * width + i];
            float value_sum = add_fading(sums + i, decay, weight * x[row * width + i]);
            float weight_sum = add_fading(sums + width + i, decay, weight);
            y[row * width + i] = value_sum / (weight_sum + (float)least);
        }
    }
}

/* Adds to x a mean of it over time, each channel weighted by a gate of its own. A decay of 1 takes all rows at once. */
static void pool(Layer gather, Layer scatter, double decay, double least, float *x, int64_t rows,
                 float *sums, float *scratch) {
    int64_t channels = scatter.inputs;
    float *gathered = scratch;
    float *means = gathered + 2 * channels * rows;
    multiply(gather, x, rows, gathered, false);
    EACH(row, rows) {
        float *values = gathered + 2 * channels * row;
        float *gates = values + channels;
        EACH(i, channels) gates[i] = 1 / (1 + quick_exp(-gates[i]));
        running_mean(values, gates, 1, channels, decay, least, sums, means + channels * row);
    }
    if (decay < 1 || rows == 0) {
        multiply(scatter, means, rows, x, true);
        return;
    }
    const float *mean_of_all_rows = means + channels * (rows - 1);
    float scattered[scatter.outputs];
    multiply(scatter, mean_of_all_rows, 1, scattered, false);
    EACH(row, rows) {
        EACH(i, scatter.outputs) x[row * scatter.outputs + i] += scattered[i];
    }
}

/* One residual block, in place. `size` counts its hidden channels, and its taps lie at -behind, middle and ahead.
   `trunk` starts with `waiting` rows from the call before, and its first `done` rows become final.
   `past` holds the hidden rows that the next call needs, and then the pool's sums.
   128 and 192 are two and three times POOL_CHANNELS, and 34 is the rows of a Layer with that many inputs. */
KERNEL block(INOUT(float, trunk, rows, width),
             IN(float, taps, 3, size),
             IN(int32_t, expand, 2 + (width + 1) / 2, (size + 31) / 32 * 32),
             IN(int32_t, reduce, 2 + (size + 1) / 2, (width + 31) / 32 * 32),
             MAYBE(int32_t, gather, 2 + (width + 1) / 2, 128),
             MAYBE(int32_t, scatter, 34, (width + 31) / 32 * 32),
             INOUT(float, past, (behind + ahead) * size + 128),
             int64_t rows, int64_t width, int64_t size, int64_t behind, int64_t middle, int64_t ahead,
             double decay, double least, int64_t waiting, int64_t done,
             SCRATCH(float, scratch, rows * (width + 2 * size + 192) + (behind + ahead) * size)) {
    int64_t fresh_rows = rows - waiting;
    int64_t old_hidden_rows = behind + waiting;
    int64_t hidden_rows = behind + rows;
    size_t hidden_row_bytes = size * sizeof(float);
    float *x = scratch;
    float *hidden = x + rows * width;
    float *mixed = hidden + (hidden_rows + ahead) * size;

    normalise(trunk + waiting * width, fresh_rows, width, x);
    if (gather && scatter) {
        Layer gather_layer = {gather, width, 2 * POOL_CHANNELS};
        Layer scatter_layer = {scatter, POOL_CHANNELS, width};
        float *pool_sums = past + (behind + ahead) * size;
        pool(gather_layer, scatter_layer, decay, least, x, fresh_rows, pool_sums, hidden);
    }

    /* The hidden rows: those kept from before, the fresh ones, and zeros for the taps that reach past a stream's end. */
    memcpy(hidden, past, old_hidden_rows * hidden_row_bytes);
    multiply((Layer){expand, width, size}, x, fresh_rows, hidden + old_hidden_rows * size, false);
    memset(hidden + hidden_rows * size, 0, ahead * hidden_row_bytes);

    mix_over_time(taps, hidden, done, size, behind + middle, ahead - middle, mixed);
    add_product_of_sparse((Layer){reduce, size, width}, mixed, done, trunk);
    memcpy(past, hidden + done * size, (hidden_rows - done) * hidden_row_bytes);
}
