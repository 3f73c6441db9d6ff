/* Raj's coordinate ascent to the most probable values under a Gaussian, where some cells have an upper bound. */
#include "simd.h"

#define MAX_SWEEPS 2000
#define TOLERANCE 1e-5 /* a sweep that moves no cell this far is the last */
#define VECTOR_AT(pointer) (*(const doubles *)(pointer))

/* The slope of −ln p along one dimension: that dimension's row of the precision matrix, times (values − means). */
INLINE double slope_along(const double *precision_row, const double *values, const double *means, int64_t size) {
    doubles sums = {0};
    double slope = 0;
    int64_t j = 0;
    for (; j + DOUBLE_LANES <= size; j += DOUBLE_LANES) {
        sums += VECTOR_AT(precision_row + j) * (VECTOR_AT(values + j) - VECTOR_AT(means + j));
    }
    for (; j < size; j++) slope += precision_row[j] * (values[j] - means[j]);
    EACH(lane, DOUBLE_LANES) slope += sums[lane];
    return slope;
}

/* Moves each missing cell in turn to its best value, given the others. Returns the largest move. */
INLINE double sweep(double *values, const bool *missing, const double *ceilings, const double *means,
                    const double *precision, int64_t size) {
    double largest_move = 0;
    EACH(i, size) {
        if (!missing[i]) continue;
        const double *precision_row = precision + i * size;
        double unbounded = values[i] - slope_along(precision_row, values, means, size) / precision_row[i];
        double best = unbounded < ceilings[i] ? unbounded : ceilings[i];
        double move = fabs(best - values[i]);
        if (move > largest_move) largest_move = move;
        values[i] = best;
    }
    return largest_move;
}

/* Improves each row's missing cells in place, under the component `chosen` for that row. */
KERNEL climb(INOUT(double, values, rows, size),
             IN(bool, missing, rows, size),
             IN(double, ceilings, rows, size),
             IN(int64_t, chosen, rows),
             IN(double, means, components, size),
             IN(double, precisions, components, size, size),
             int64_t rows, int64_t size, int64_t components) {
    EACH(row, rows) {
        int64_t start = row * size;
        const double *mean = means + chosen[row] * size;
        const double *precision = precisions + chosen[row] * size * size;
        EACH(sweeps, MAX_SWEEPS) {
            double largest_move = sweep(values + start, missing + start, ceilings + start, mean, precision, size);
            if (largest_move < TOLERANCE) break;
        }
    }
}
