/* Scores a mixture's components on rows with missing cells, in float32, and picks the best.
   Vectors run along the components here, so one instruction serves several of them. */
#include "dimensions.h"

#define GROUP 16 /* components that lie side by side in the means and covariances */
#define MAX_DIMENSIONS 40
#define BLOCK 4 /* dimensions that are updated together; arrays are padded by as many */
#define MIN_VARIANCE 1e-6f

/* A log is slow, so it is taken of a product. Products of this many factors stay within float32's range. */
#define PIVOTS_PER_LOG 8
#define MASSES_PER_LOG 6

#define LANES(vector) ((float *)&(vector))
#define EACH_LANE _Pragma("GCC unroll 1") EACH(lane, FLOAT_LANES) /* unrolled, it would not be vectorised */

/* Adds the log of `product` to `total`, and starts the product again. */
INLINE void flush_product(floats *total, floats *product) {
    EACH_LANE {
        LANES(*total)[lane] += quick_log(LANES(*product)[lane]);
        LANES(*product)[lane] = 1;
    }
}

/* The normal's tail beyond |z| is t·exp(polynomial(t) − z²/2), with t = 1 / (1 + TAIL_SCALE·|z|). It is good to 2e-7. */
#define TAIL_SCALE 0.35f
#define TAIL_DEGREE 9
#define NEGLIGIBLE_EXPONENT (-30)
static const float TAIL_POLYNOMIAL[TAIL_DEGREE + 1] = { /* the highest power first */
    0.16595936f, -0.81254164f, 1.5029436f, -1.1850623f, 0.31558023f,
    -0.19147697f, 0.10375935f, 0.37642289f, 1.0000291f, -1.9687608f,
};

/* The sum of ln Φ(z) over `count` vectors of z. Each Φ(z) is first brought into the form factor·exp(exponent).
   Several short loops keep more of the processor busy than one long one. */
INLINE floats summed_log_masses(const floats *z_vectors, int64_t count) {
    floats factor_vectors[MAX_DIMENSIONS];
    floats exponent_vectors[MAX_DIMENSIONS];
    /* The same three arrays, number by number. */
    const float *z = (const float *)z_vectors;
    float *factors = (float *)factor_vectors;
    float *exponents = (float *)exponent_vectors;

    EACH(i, count * FLOAT_LANES) factors[i] = 1 / (1 + TAIL_SCALE * fabsf(z[i]));
    EACH(i, count) {
        floats polynomial = (floats){0} + TAIL_POLYNOMIAL[0];
        _Pragma("GCC unroll 10") EACH(n, TAIL_DEGREE) {
            polynomial = polynomial * factor_vectors[i] + TAIL_POLYNOMIAL[n + 1];
        }
        exponent_vectors[i] = polynomial - 0.5f * z_vectors[i] * z_vectors[i];
    }
    /* Under the mean, Φ(z) is that tail. Above it, Φ(z) is what the tail leaves. */
    EACH(i, count * FLOAT_LANES) {
        float all_but_tail = 1 - factors[i] * quick_exp(larger(exponents[i], NEGLIGIBLE_EXPONENT));
        factors[i] = z[i] < 0 ? factors[i] : all_but_tail;
        exponents[i] = z[i] < 0 ? exponents[i] : 0;
    }

    floats total = {0};
    floats product = total + 1;
    EACH(i, count) {
        total += exponent_vectors[i];
        product *= factor_vectors[i];
        if ((i + 1) % MASSES_PER_LOG == 0 || i == count - 1) flush_product(&total, &product);
    }
    return total;
}

/* The cells of a row that count towards its score. */
typedef struct {
    int64_t reliable;
    int64_t used;    /* the reliable and the bounded ones */
    int64_t order[]; /* their dimensions, the reliable first, and then BLOCK zeros as padding */
} UsedCells;

#define USED_CELLS_LENGTH(size) (2 + (size) + BLOCK)

INLINE void find_used_cells(const bool *missing, const bool *bounded, int64_t size, UsedCells *cells) {
    cells->reliable = reliable_first(missing, size, cells->order);
    cells->used = cells->reliable;
    for (int64_t i = cells->reliable; i < size; i++) {
        int64_t dimension = cells->order[i];
        if (bounded[dimension]) cells->order[cells->used++] = dimension;
    }
    EACH(i, BLOCK) cells->order[cells->used + i] = 0;
}

/* One vector's worth of components, within their group. */
typedef struct {
    int64_t size;
    const float *means;       /* (size, GROUP) */
    const float *covariances; /* (size, size, GROUP) */
} Components;

INLINE floats mean_of(Components components, int64_t i) {
    return *(const floats *)(components.means + i * GROUP);
}

INLINE floats covariance_of(Components components, int64_t i, int64_t j) {
    return *(const floats *)(components.covariances + (i * components.size + j) * GROUP);
}

/* One row's log likelihoods, less the reliable cells' powers of 2π. It is the Cholesky factorisation of
   conditioning.c, with each reliable cell observed as soon as its column is known. */
INLINE floats score_row(Components components, const double *values, const UsedCells *cells) {
    const int64_t reliable = cells->reliable;
    const int64_t used = cells->used;
    const int64_t *order = cells->order;
    floats columns[MAX_DIMENSIONS][MAX_DIMENSIONS + BLOCK];
    floats variances[MAX_DIMENSIONS + BLOCK];
    floats means[MAX_DIMENSIONS + BLOCK];
    EACH(i, used + BLOCK) {
        variances[i] = covariance_of(components, order[i], order[i]);
        means[i] = mean_of(components, order[i]);
    }

    floats total = {0};
    floats product = total + 1;
    EACH(j, reliable) {
        floats inverse_pivot;
        EACH_LANE LANES(inverse_pivot)[lane] = 1 / sqrtf(larger(LANES(variances[j])[lane], MIN_VARIANCE));
        floats whitened = ((float)values[order[j]] - means[j]) * inverse_pivot;
        total -= 0.5f * whitened * whitened;
        product *= inverse_pivot;
        if ((j + 1) % PIVOTS_PER_LOG == 0 || j == reliable - 1) flush_product(&total, &product);

        for (int64_t i = j + 1; i < used; i += BLOCK) {
            floats sums[BLOCK];
            EACH(n, BLOCK) sums[n] = covariance_of(components, order[j], order[i + n]);
            EACH(k, j) {
                EACH(n, BLOCK) sums[n] -= columns[k][j] * columns[k][i + n];
            }
            EACH(n, BLOCK) {
                floats entry = sums[n] * inverse_pivot;
                columns[j][i + n] = entry;
                variances[i + n] -= entry * entry;
                means[i + n] += entry * whitened;
            }
        }
    }

    /* Each bounded cell's z takes the place of its mean. */
    floats *z = means;
    for (int64_t i = reliable; i < used; i++) z[i] = (float)values[order[i]] - means[i];
    for (int64_t i = reliable * FLOAT_LANES; i < used * FLOAT_LANES; i++) {
        LANES(*z)[i] /= sqrtf(larger(LANES(*variances)[i], MIN_VARIANCE));
    }
    return total + summed_log_masses(z + reliable, used - reliable);
}

/* Every component's log likelihood on every row. `size` is at most MAX_DIMENSIONS.
   A declaration cannot use macros: 16 is GROUP, and size + 6 is USED_CELLS_LENGTH. */
KERNEL score_components(IN(double, values, rows, size),
                        IN(bool, missing, rows, size),
                        IN(bool, bounded, rows, size),
                        IN(float, means, groups, size, 16),
                        IN(float, covariances, groups, size, size, 16),
                        int64_t rows, int64_t size, int64_t groups,
                        SCRATCH(int64_t, used_cells, rows, size + 6),
                        OUT(double, scores, rows, groups * 16)) {
    EACH(row, rows) {
        UsedCells *cells = (UsedCells *)(used_cells + row * USED_CELLS_LENGTH(size));
        find_used_cells(missing + row * size, bounded + row * size, size, cells);
    }
    /* Rows are the inner loop, so that the covariances stay in the cache. */
    for (int64_t first = 0; first < groups * GROUP; first += FLOAT_LANES) {
        int64_t group = first / GROUP;
        int64_t within_group = first % GROUP;
        Components components = {
            .size = size,
            .means = means + group * size * GROUP + within_group,
            .covariances = covariances + group * size * size * GROUP + within_group,
        };
        EACH(row, rows) {
            const UsedCells *cells = (const UsedCells *)(used_cells + row * USED_CELLS_LENGTH(size));
            floats total = score_row(components, values + row * size, cells);
            double *score = scores + row * groups * GROUP + first;
            EACH(lane, FLOAT_LANES) score[lane] = total[lane] - 0.5 * (double)cells->reliable * LOG_2_PI;
        }
    }
}

#define ROUGH_SLOPE 0.8f /* ln Φ(z) is roughly −(ROUGH_SLOPE·(z − 1))²/2 under z = 1, and 0 above */

/* Adds to each score a rough log likelihood, which takes the cells as independent. A scale is 1 / standard deviation. */
KERNEL rough_scores(IN(double, values, rows, size),
                    IN(bool, missing, rows, size),
                    IN(bool, bounded, rows, size),
                    IN(float, means, size, components),
                    IN(float, scales, size, components),
                    IN(float, log_scales, size, components),
                    int64_t rows, int64_t size, int64_t components,
                    INOUT(float, scores, rows, components)) {
    EACH(row, rows) {
        float *score = scores + row * components;
        EACH(i, size) {
            const float value = (float)values[row * size + i];
            const float *mean = means + i * components;
            const float *scale = scales + i * components;
            const float *log_scale = log_scales + i * components;
            if (!missing[row * size + i]) {
                EACH(k, components) {
                    float z = (value - mean[k]) * scale[k];
                    score[k] += log_scale[k] - 0.5f * z * z;
                }
            } else if (bounded[row * size + i]) {
                EACH(k, components) {
                    float shortfall = smaller(ROUGH_SLOPE * (value - mean[k]) * scale[k] - ROUGH_SLOPE, 0);
                    score[k] -= 0.5f * shortfall * shortfall;
                }
            }
        }
    }
}

/* An insertion sort that keeps only the first `count`. Most scores are refused by its first comparison. */
INLINE void highest_of_row(const double *scores, int64_t components, int64_t count, int64_t *best) {
    EACH(k, components) {
        bool is_full = k >= count;
        if (is_full && !(scores[k] > scores[best[count - 1]])) continue;
        int64_t place = is_full ? count - 1 : k;
        while (place > 0 && scores[k] > scores[best[place - 1]]) {
            best[place] = best[place - 1];
            place--;
        }
        best[place] = k;
    }
}

/* The numbers of each row's `count` highest scores, the highest first. Of equal scores, the first are taken. */
KERNEL highest(IN(double, scores, rows, components),
               int64_t rows, int64_t components, int64_t count,
               OUT(int64_t, chosen, rows, count)) {
    if (count == 0) return;
    EACH(row, rows) highest_of_row(scores + row * components, components, count, chosen + row * count);
}
