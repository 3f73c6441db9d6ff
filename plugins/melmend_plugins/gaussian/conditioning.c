/* Conditions Gaussians on a row's reliable cells.

   The dimensions are put in an order that has the reliable ones first. A Cholesky factorisation of the covariance
   then stops after those. The variances that it leaves over are the missing cells' conditional variances, and its
   columns carry each reliable value over to their conditional means.

   Vectors run along the dimensions, so each array of them is padded to `stride`, a whole number of vectors. A loop
   from dimension j starts at the vector that holds j. What it writes before j is never used. */
#include "dimensions.h"

#define MIN_VARIANCE 1e-8
#define ALIGNMENT_BYTES 64
#define PIVOTS_PER_LOG 16 /* a product of this many cannot overflow, and a log is slow */
#define VECTOR_AT(pointer) (*(doubles *)(pointer))

/* A factorisation that is under way. All is in the reordered dimensions. */
typedef struct {
    int64_t stride;
    double *columns;        /* (dimensions, stride): each row is one column of the factor */
    double *inverse_pivots; /* (stride,) */
    double *variances;      /* (stride,): what the columns so far leave over */
} Factor;

INLINE double *column_of(Factor factor, int64_t j) {
    return factor.columns + j * factor.stride;
}

INLINE int64_t start_of_vector(int64_t dimension) {
    return dimension / DOUBLE_LANES * DOUBLE_LANES;
}

INLINE int64_t padded_to_vectors(int64_t dimensions) {
    return start_of_vector(dimensions + DOUBLE_LANES - 1);
}

/* Clears the scratch memory, and returns its first aligned address. */
INLINE double *cleared_and_aligned(double *scratch, int64_t length) {
    memset(scratch, 0, length * sizeof(double));
    uintptr_t last_choice = (uintptr_t)scratch + ALIGNMENT_BYTES - sizeof(double);
    return (double *)(last_choice & ~(uintptr_t)(ALIGNMENT_BYTES - 1));
}

/* Hands out the next `length` values of the scratch memory. */
INLINE double *take(double **unused, int64_t length) {
    double *taken = *unused;
    *unused += length;
    return taken;
}

INLINE double floored(double variance) {
    return variance > MIN_VARIANCE ? variance : MIN_VARIANCE;
}

/* `eliminate` from dimension i on, for as long as `vectors` whole vectors are left. Returns where it stopped.
   `targets` and `vectors` are constants once this is inlined, so the sums stay in registers. */
INLINE int64_t eliminate_in_blocks(Factor factor, int64_t j, int targets, int64_t first_source, int64_t sources,
                                   int64_t i, int vectors) {
    for (; i + vectors * DOUBLE_LANES <= factor.stride; i += vectors * DOUBLE_LANES) {
        doubles sums[2][4];
        EACH(t, targets) {
            EACH(v, vectors) sums[t][v] = VECTOR_AT(column_of(factor, j + t) + i + v * DOUBLE_LANES);
        }
        EACH(k, sources) {
            const double *source = column_of(factor, first_source + k);
            UNROLLED EACH(v, vectors) {
                UNROLLED EACH(t, targets) sums[t][v] -= source[j + t] * VECTOR_AT(source + i + v * DOUBLE_LANES);
            }
        }
        EACH(t, targets) {
            EACH(v, vectors) VECTOR_AT(column_of(factor, j + t) + i + v * DOUBLE_LANES) = sums[t][v];
        }
    }
    return i;
}

/* Subtracts the part that `sources` finished columns explain from column j, and from j + 1 too if `targets` is 2.
   Two targets at once share their loads. */
INLINE void eliminate(Factor factor, int64_t j, int targets, int64_t first_source, int64_t sources) {
    int64_t i = start_of_vector(j);
    i = eliminate_in_blocks(factor, j, targets, first_source, sources, i, 4);
    i = eliminate_in_blocks(factor, j, targets, first_source, sources, i, 2);
    eliminate_in_blocks(factor, j, targets, first_source, sources, i, 1);
}

/* Divides column j by its pivot and takes it off the variances. Returns the pivot's inverse.
   `noise` is the variance with which dimension j is observed. */
INLINE double finish_column(Factor factor, int64_t j, double noise) {
    double *column = column_of(factor, j);
    double inverse_pivot = 1 / sqrt(floored(factor.variances[j] + noise));
    for (int64_t i = start_of_vector(j); i < factor.stride; i += DOUBLE_LANES) {
        VECTOR_AT(column + i) *= inverse_pivot;
        VECTOR_AT(factor.variances + i) -= VECTOR_AT(column + i) * VECTOR_AT(column + i);
    }
    factor.inverse_pivots[j] = inverse_pivot;
    return inverse_pivot;
}

/* Moves the means of the later dimensions by dimension j's value. Returns the exponent of that value's density. */
INLINE double observe(Factor factor, int64_t j, double value, double *means) {
    const double *column = column_of(factor, j);
    double whitened = (value - means[j]) * factor.inverse_pivots[j];
    for (int64_t i = start_of_vector(j); i < factor.stride; i += DOUBLE_LANES) {
        VECTOR_AT(means + i) += whitened * VECTOR_AT(column + i);
    }
    return -0.5 * whitened * whitened;
}

/* Computes the factor's first `reliable` columns. Returns the log of the normalising constant of those dimensions. */
static double factorise(Factor factor, const float *covariance, int64_t size, const int64_t *order, int64_t reliable) {
    EACH(i, size) factor.variances[i] = covariance[order[i] * size + order[i]];
    EACH(j, reliable) {
        const float *source = covariance + order[j] * size;
        double *column = column_of(factor, j);
        for (int64_t i = start_of_vector(j); i < size; i++) column[i] = source[order[i]];
    }

    double log_constant = -0.5 * (double)reliable * LOG_2_PI;
    double product = 1;
    EACH(j, reliable) {
        if (j % 2 == 1) {
            eliminate(factor, j, 1, j - 1, 1); /* the earlier columns came off together with column j − 1 */
        } else if (j + 1 < reliable) {
            eliminate(factor, j, 2, 0, j);
        } else {
            eliminate(factor, j, 1, 0, j);
        }
        product *= finish_column(factor, j, 0);
        if ((j + 1) % PIVOTS_PER_LOG == 0) {
            log_constant += log(product);
            product = 1;
        }
    }
    return log_constant + log(product);
}

/* Copies `cells` means and variances into one column of each of two tables that are `count` wide. */
INLINE void store_cells(const double *means, const double *variances, int64_t cells, int64_t count,
                        double *means_column, double *variances_column) {
    EACH(cell, cells) {
        means_column[cell * count] = means[cell];
        variances_column[cell * count] = floored(variances[cell]);
    }
}

/* The first row after `first` whose mask differs from that one's, or `rows` if there is none. */
INLINE int64_t end_of_same_mask(const bool *missing, int64_t rows, int64_t size, int64_t first) {
    int64_t end = first + 1;
    while (end < rows && memcmp(missing + first * size, missing + end * size, size) == 0) end++;
    return end;
}

/* Conditions each row's `count` candidate components. Consecutive rows with one mask and candidate share a factor.
   `cells` counts the missing cells of all rows, and `cell_starts` those before each row. */
KERNEL condition(IN(double, values, rows, size),
                 IN(bool, missing, rows, size),
                 IN(int64_t, cell_starts, rows),
                 IN(int64_t, candidates, rows, count),
                 IN(double, means, components, size),
                 IN(float, covariances, components, size, size),
                 int64_t rows, int64_t size, int64_t count, int64_t components, int64_t cells,
                 SCRATCH(double, scratch, size + 4, size + 8),
                 OUT(double, log_densities, rows, count),
                 OUT(double, cell_means, cells, count),
                 OUT(double, cell_variances, cells, count)) {
    int64_t stride = padded_to_vectors(size);
    double *unused = cleared_and_aligned(scratch, (size + 4) * (size + 8));
    Factor factor = {.stride = stride};
    factor.inverse_pivots = take(&unused, stride);
    factor.variances = take(&unused, stride);
    double *row_means = take(&unused, stride);
    factor.columns = take(&unused, size * stride);
    int64_t order[size];

    int64_t first = 0;
    while (first < rows) {
        int64_t end = end_of_same_mask(missing, rows, size, first);
        int64_t reliable = reliable_first(missing + first * size, size, order);
        EACH(k, count) {
            double log_constant = 0;
            for (int64_t row = first; row < end; row++) {
                int64_t component = candidates[row * count + k];
                if (row == first || component != candidates[(row - 1) * count + k]) {
                    log_constant = factorise(factor, covariances + component * size * size, size, order, reliable);
                }
                double exponent = 0;
                EACH(i, size) row_means[i] = means[component * size + order[i]];
                EACH(j, reliable) exponent += observe(factor, j, values[row * size + order[j]], row_means);
                log_densities[row * count + k] = log_constant + exponent;

                int64_t at = cell_starts[row] * count + k;
                store_cells(row_means + reliable, factor.variances + reliable, size - reliable, count,
                            cell_means + at, cell_variances + at);
            }
        }
        first = end;
    }
}

/* Orders the dimensions as reliable cells, `rank` latent values, missing cells. Returns how many are reliable. */
INLINE int64_t latent_after_reliable(const bool *missing, int64_t size, int64_t rank, int64_t *order) {
    int64_t reliable = reliable_first(missing, size, order);
    memmove(order + reliable + rank, order + reliable, (size_t)(size - reliable) * sizeof *order);
    EACH(c, rank) order[reliable + c] = size + c;
    return reliable;
}

/* Copies the vectors from the one that holds dimension j on. */
INLINE void copy_from(int64_t j, int64_t stride, double *target, const double *source) {
    int64_t first = start_of_vector(j);
    memcpy(target + first, source + first, (size_t)(stride - first) * sizeof(double));
}

/* `condition` for a LatentMixture, which latent.py explains. `covariance` is that of the cells and the latent values
   together. Its large factorisation is done once for each row, and a component adds only `rank` columns to it. */
KERNEL condition_latent(IN(double, values, rows, size),
                        IN(bool, missing, rows, size),
                        IN(int64_t, cell_starts, rows),
                        IN(int64_t, candidates, rows, count),
                        IN(double, observations, components, rank),
                        IN(double, noises, components, rank),
                        IN(double, mean, size),
                        IN(float, covariance, size + rank, size + rank),
                        int64_t rows, int64_t size, int64_t count, int64_t components, int64_t rank, int64_t cells,
                        SCRATCH(double, scratch, size + 2 * rank + 6, size + rank + 8),
                        OUT(double, log_densities, rows, count),
                        OUT(double, cell_means, cells, count),
                        OUT(double, cell_variances, cells, count)) {
    int64_t total = size + rank;
    int64_t stride = padded_to_vectors(total);
    double *unused = cleared_and_aligned(scratch, (size + 2 * rank + 6) * (size + rank + 8));
    Factor shared = {.stride = stride};
    shared.inverse_pivots = take(&unused, stride);
    shared.variances = take(&unused, stride);
    double *shared_means = take(&unused, stride);
    double *latent_columns = take(&unused, rank * stride); /* as they are before any component's observation */
    shared.columns = take(&unused, total * stride);
    /* A component carries the same factorisation on, with variances and means of its own. */
    Factor own = shared;
    own.variances = take(&unused, stride);
    double *own_means = take(&unused, stride);
    int64_t order[total];

    EACH(row, rows) {
        int64_t reliable = latent_after_reliable(missing + row * size, size, rank, order);
        double shared_log_density = factorise(shared, covariance, total, order, reliable);
        EACH(i, total) shared_means[i] = order[i] < size ? mean[order[i]] : 0;
        EACH(j, reliable) shared_log_density += observe(shared, j, values[row * size + order[j]], shared_means);

        EACH(c, rank) {
            const float *source = covariance + (size + c) * total;
            double *column = column_of(shared, reliable + c);
            for (int64_t i = start_of_vector(reliable); i < stride; i++) column[i] = i < total ? source[order[i]] : 0;
            eliminate(shared, reliable + c, 1, 0, reliable);
            copy_from(reliable, stride, latent_columns + c * stride, column);
        }

        EACH(k, count) {
            int64_t component = candidates[row * count + k];
            double log_density = shared_log_density - 0.5 * (double)rank * LOG_2_PI;
            double product = 1;
            copy_from(reliable, stride, own.variances, shared.variances);
            copy_from(reliable, stride, own_means, shared_means);
            EACH(c, rank) {
                int64_t j = reliable + c;
                copy_from(reliable, stride, column_of(own, j), latent_columns + c * stride);
                eliminate(own, j, 1, reliable, c);
                product *= finish_column(own, j, noises[component * rank + c]);
                log_density += observe(own, j, observations[component * rank + c], own_means);
                if ((c + 1) % PIVOTS_PER_LOG == 0) {
                    log_density += log(product);
                    product = 1;
                }
            }
            log_densities[row * count + k] = log_density + log(product);

            int64_t first_missing = reliable + rank;
            int64_t at = cell_starts[row] * count + k;
            store_cells(own_means + first_missing, own.variances + first_missing, total - first_missing, count,
                        cell_means + at, cell_variances + at);
        }
    }
}
