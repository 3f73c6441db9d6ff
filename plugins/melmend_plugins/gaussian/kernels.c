/* Conditioning Gaussians on the reliable cells: a Cholesky factorisation that stops after those dimensions. */
#include "simd.h"

#define LEAST_VARIANCE 1e-8
#define LOG_2_PI 1.8378770664093453
#define TABLE_FROM_Z (-48)
#define TABLE_TO_Z 8
#define TABLE_STEPS 256

/* Puts the reliable dimensions first, and returns their count. */
static int64_t reliable_first(const bool *missing, int64_t size, int64_t *order) {
    int64_t placed = 0, known = 0;
    EACH(pass, 2) {
        known = placed;
        EACH(i, size) if (!missing[i] == !pass) order[placed++] = i;
    }
    return known;
}

/* ln Φ(z), from truncated.py's table. */
INLINE double log_mass_below(double z, const double *table) {
    if (!(z > TABLE_FROM_Z)) return -0.5 * z * z - log(-z) - 0.5 * LOG_2_PI;
    double place = ((z < TABLE_TO_Z ? z : TABLE_TO_Z) - TABLE_FROM_Z) * TABLE_STEPS;
    int64_t step = (int64_t)place;
    return table[step] + (place - (double)step) * (table[step + 1] - table[step]);
}

/* Adds to the scores of each cell's row the log mass of the cell's Gaussians under its bound, if that is finite. */
KERNEL add_log_masses(INOUT(double, scores, score_rows, count), IN(int64_t, rows, cells), IN(double, means, cells, count),
                      IN(double, variances, cells, count), IN(double, bounds, cells), IN(double, table, 57 * 256),
                      int64_t score_rows, int64_t cells, int64_t count) {
    double z[count + 1];
    EACH(cell, cells) if (bounds[cell] < INFINITY) {
        EACH(k, count) z[k] = (bounds[cell] - means[cell * count + k]) / sqrt(variances[cell * count + k]);
        EACH(k, count) scores[rows[cell] * count + k] += log_mass_below(z[k], table);
    }
}

/* In place: the mean and the variance of what lies under each cell's bound, if that is finite. `table` has the standard
   normal's φ/Φ and variance under each z, at the same steps as that of ln Φ. */
KERNEL cut_off(INOUT(double, means, cells, count), INOUT(double, variances, cells, count), IN(double, bounds, cells),
               IN(double, table, 57 * 256, 2), int64_t cells, int64_t count) {
    double z[count + 1], deviations[count + 1];
    EACH(cell, cells) if (bounds[cell] < INFINITY) {
        double *mean = means + cell * count, *variance = variances + cell * count;
        EACH(k, count) deviations[k] = sqrt(variance[k]), z[k] = (bounds[cell] - mean[k]) / deviations[k];
        EACH(k, count) {
            double ratio, share;
            if (z[k] > TABLE_FROM_Z) {
                double place = ((z[k] < TABLE_TO_Z ? z[k] : TABLE_TO_Z) - TABLE_FROM_Z) * TABLE_STEPS;
                const double *row = table + 2 * (int64_t)place, part = place - (double)(int64_t)place;
                ratio = row[0] + part * (row[2] - row[0]), share = row[1] + part * (row[3] - row[1]);
            } else {
                double small = 1 / (z[k] * z[k]);
                ratio = -z[k] * (1 + small * (1 - 2 * small)), share = small * (1 - small * (6 - 50 * small));
            }
            mean[k] -= deviations[k] * ratio, variance[k] *= share;
        }
    }
}

#define ROW(matrix, j) ((matrix) + (j) * stride)
#define AT(pointer) (*(doubles *)(pointer))

/* Takes `count` columns of the factor, from `earlier` on, off `pair` columns from j on. Two at once share their loads. */
INLINE void eliminate(double *factor, int64_t stride, int64_t j, const double *earlier, int64_t count, const int pair) {
    int64_t i = j / DOUBLE_LANES * DOUBLE_LANES;
#define PIECE(vectors)                                                                                         \
    for (; i + vectors * DOUBLE_LANES <= stride; i += vectors * DOUBLE_LANES) {                                \
        doubles sums[2][vectors];                                                                              \
        EACH(c, pair) EACH(v, vectors) sums[c][v] = AT(ROW(factor, j + c) + i + v * DOUBLE_LANES);             \
        EACH(k, count) UNROLLED EACH(v, vectors) UNROLLED EACH(c, pair)                                        \
            sums[c][v] -= ROW(earlier, k)[j + c] * AT(ROW(earlier, k) + i + v * DOUBLE_LANES);                 \
        EACH(c, pair) EACH(v, vectors) AT(ROW(factor, j + c) + i + v * DOUBLE_LANES) = sums[c][v];             \
    }
    PIECE(4) PIECE(2) PIECE(1)
}

/* Scales column j, takes it off the variances that are left, and gives the inverse of its pivot. */
INLINE double finish_column(double *column, int64_t j, int64_t stride, double noise, double *left_over) {
    double variance = left_over[j] + noise, inverse = 1 / sqrt(variance > LEAST_VARIANCE ? variance : LEAST_VARIANCE);
    for (int64_t i = j / DOUBLE_LANES * DOUBLE_LANES; i < stride; i += DOUBLE_LANES) {
        AT(column + i) *= inverse;
        AT(left_over + i) -= AT(column + i) * AT(column + i);
    }
    return inverse;
}

/* Moves the later dimensions' means by dimension j's value, and gives the exponent of that value's density. */
INLINE double observe(double value, int64_t j, double inverse, const double *column, int64_t stride, double *centre) {
    double whitened = (value - centre[j]) * inverse;
    for (int64_t i = j / DOUBLE_LANES * DOUBLE_LANES; i < stride; i += DOUBLE_LANES) AT(centre + i) += whitened * AT(column + i);
    return -0.5 * whitened * whitened;
}

/* One component, with its dimensions along the vectors. Row j of `factor` is column j of the Cholesky factor. */
static double factorise(const float *covariance, int64_t size, const int64_t *order, int64_t known, int64_t stride,
                        double *factor, double *inverses, double *left_over) {
    double log_scale = -0.5 * (double)known * LOG_2_PI, product = 1;
    EACH(i, size) left_over[i] = covariance[order[i] * (size + 1)];
    EACH(j, known) {
        const float *source = covariance + order[j] * size;
        for (int64_t n = j / DOUBLE_LANES * DOUBLE_LANES; n < size; n++) ROW(factor, j)[n] = source[order[n]];
    }
    EACH(j, known) {
        int64_t taken = j % 2 ? j - 1 : 0; /* off an odd column, together with the one before it */
        if (j % 2 == 0 && j + 1 < known) eliminate(factor, stride, j, factor, j, 2);
        else eliminate(factor, stride, j, ROW(factor, taken), j - taken, 1);
        product *= inverses[j] = finish_column(ROW(factor, j), j, stride, 0, left_over);
        if (j % 16 == 15) log_scale += log(product), product = 1; /* before it can overflow */
    }
    return log_scale + log(product);
}

/* Each row's `count` candidates. A factor is kept while consecutive rows share their mask and their candidate.
   `cell_starts` counts the missing cells before each row, and `cells` all of them. */
KERNEL condition(IN(double, values, rows, size), IN(bool, missing, rows, size), IN(int64_t, cell_starts, rows),
                 IN(int64_t, candidates, rows, count), IN(double, means, components, size),
                 IN(float, covariances, components, size, size), int64_t rows, int64_t size, int64_t count,
                 int64_t components, int64_t cells, SCRATCH(double, scratch, size + 4, size + 8),
                 OUT(double, log_densities, rows, count), OUT(double, cell_means, cells, count),
                 OUT(double, cell_variances, cells, count)) {
    memset(scratch, 0, (size + 4) * (size + 8) * sizeof(double));
    int64_t stride = (size + DOUBLE_LANES - 1) / DOUBLE_LANES * DOUBLE_LANES, order[size];
    double *inverses = (double *)((uintptr_t)(scratch + 7) & ~(uintptr_t)63), *left_over = inverses + stride;
    double *centre = left_over + stride, *factor = centre + stride;
    for (int64_t first = 0, last; first < rows; first = last) {
        for (last = first + 1; last < rows && !memcmp(missing + first * size, missing + last * size, size);) last++;
        int64_t known = reliable_first(missing + first * size, size, order);
        EACH(place, count) {
            double log_scale = 0;
            for (int64_t row = first; row < last; row++) {
                int64_t component = candidates[row * count + place];
                if (row == first || component != candidates[(row - 1) * count + place])
                    log_scale = factorise(covariances + component * size * size, size, order, known, stride, factor,
                                          inverses, left_over);
                double exponent = 0;
                EACH(i, size) centre[i] = means[component * size + order[i]];
                EACH(j, known) exponent += observe(values[row * size + order[j]], j, inverses[j], ROW(factor, j), stride, centre);
                log_densities[row * count + place] = log_scale + exponent;
                for (int64_t i = known, at = cell_starts[row] * count + place; i < size; i++, at += count) {
                    cell_means[at] = centre[i];
                    cell_variances[at] = left_over[i] > LEAST_VARIANCE ? left_over[i] : LEAST_VARIANCE;
                }
            }
        }
    }
}

/* The same for components that are one Gaussian over the cells and `rank` latent values, each given its own noisy
   observation of those. The cells' large factorisation is then shared, and a component adds only `rank` columns. */
KERNEL condition_latent(IN(double, values, rows, size), IN(bool, missing, rows, size), IN(int64_t, cell_starts, rows),
                        IN(int64_t, candidates, rows, count), IN(double, observations, components, rank),
                        IN(double, noises, components, rank), IN(double, mean, size), IN(float, covariance, size + rank, size + rank),
                        int64_t rows, int64_t size, int64_t count, int64_t components, int64_t rank, int64_t cells,
                        SCRATCH(double, scratch, size + 2 * rank + 6, size + rank + 8), OUT(double, log_densities, rows, count),
                        OUT(double, cell_means, cells, count), OUT(double, cell_variances, cells, count)) {
    memset(scratch, 0, (size + 2 * rank + 6) * (size + rank + 8) * sizeof(double));
    int64_t total = size + rank, stride = (total + DOUBLE_LANES - 1) / DOUBLE_LANES * DOUBLE_LANES, order[total];
    double *inverses = (double *)((uintptr_t)(scratch + 7) & ~(uintptr_t)63), *left_over = inverses + stride;
    double *centre = left_over + stride, *own_left = centre + stride, *own_centre = own_left + stride;
    double *shared = own_centre + stride, *factor = shared + rank * stride;
    EACH(row, rows) {
        int64_t known = reliable_first(missing + row * size, size, order), first = known / DOUBLE_LANES * DOUBLE_LANES;
        size_t bytes = (size_t)(stride - first) * sizeof(double);
        memmove(order + known + rank, order + known, (size_t)(size - known) * sizeof *order);
        EACH(c, rank) order[known + c] = size + c;
        double log_density = factorise(covariance, total, order, known, stride, factor, inverses, left_over);
        EACH(i, total) centre[i] = order[i] < size ? mean[order[i]] : 0;
        EACH(j, known) log_density += observe(values[row * size + order[j]], j, inverses[j], ROW(factor, j), stride, centre);
        EACH(c, rank) {
            for (int64_t n = first; n < stride; n++) ROW(factor, known + c)[n] = n < total ? covariance[(size + c) * total + order[n]] : 0;
            eliminate(factor, stride, known + c, factor, known, 1);
            memcpy(ROW(shared, c) + first, ROW(factor, known + c) + first, bytes);
        }
        EACH(place, count) {
            int64_t component = candidates[row * count + place];
            double own = log_density - 0.5 * (double)rank * LOG_2_PI, product = 1;
            memcpy(own_left + first, left_over + first, bytes), memcpy(own_centre + first, centre + first, bytes);
            EACH(c, rank) {
                int64_t j = known + c;
                memcpy(ROW(factor, j) + first, ROW(shared, c) + first, bytes);
                eliminate(factor, stride, j, ROW(factor, known), c, 1);
                double inverse = finish_column(ROW(factor, j), j, stride, noises[component * rank + c], own_left);
                own += observe(observations[component * rank + c], j, inverse, ROW(factor, j), stride, own_centre);
                product *= inverse;
                if (c % 16 == 15) own += log(product), product = 1;
            }
            log_densities[row * count + place] = own + log(product);
            for (int64_t i = known + rank, at = cell_starts[row] * count + place; i < total; i++, at += count) {
                cell_means[at] = own_centre[i];
                cell_variances[at] = own_left[i] > LEAST_VARIANCE ? own_left[i] : LEAST_VARIANCE;
            }
        }
    }
}

#define GROUP 16 /* components that lie together: means (groups, size, GROUP), covariances (groups, size, size, GROUP) */
#define MOST_DIMENSIONS 40
#define LANES(x) ((float *)&(x))

#define EACH_LANE _Pragma("GCC unroll 1") EACH(lane, FLOAT_LANES) /* unrolled, it would not be vectorised */

/* The sum of ln Φ(z) over `count` vectors, with no table. The tail is t exp(series(t) − z²/2), good to 2e-7.
   Several short loops keep more of the processor busy than one long one. */
INLINE floats summed_log_masses(const floats *vectors, int64_t count) {
    static const float series[] = {0.16595936f, -0.81254164f, 1.5029436f, -1.1850623f, 0.31558023f,
                                   -0.19147697f, 0.10375935f, 0.37642289f, 1.0000291f, -1.9687608f};
    floats factors[MOST_DIMENSIONS], exponents[MOST_DIMENSIONS], total = {0}, product = total + 1;
    const float *z = (const float *)vectors;
    float *t = (float *)factors, *exponent = (float *)exponents;
    EACH(i, count * FLOAT_LANES) t[i] = 1 / (1 + 0.35f * fabsf(z[i]));
    EACH(i, count) {
        floats sum = (floats){0} + series[0];
        _Pragma("GCC unroll 10") EACH(n, 9) sum = sum * factors[i] + series[n + 1];
        exponents[i] = sum - 0.5f * vectors[i] * vectors[i];
    }
    EACH(i, count * FLOAT_LANES) {
        float above = 1 - t[i] * quick_exp(larger(exponent[i], -30));
        t[i] = z[i] < 0 ? t[i] : above, exponent[i] = z[i] < 0 ? exponent[i] : 0;
    }
    EACH(i, count) {
        total += exponents[i], product *= factors[i];
        if (i % 6 == 5 || i == count - 1) /* before it can underflow */
            EACH_LANE LANES(total)[lane] += quick_log(LANES(product)[lane]), LANES(product)[lane] = 1;
    }
    return total;
}

/* The scores alone, of every component, for frames. Here the components lie along the vectors, in float32. */
KERNEL score_components(IN(double, values, rows, size), IN(bool, missing, rows, size), IN(bool, bounded, rows, size),
                        IN(float, means, groups, size, 16), IN(float, covariances, groups, size, size, 16),
                        int64_t rows, int64_t size, int64_t groups, SCRATCH(int64_t, orders, rows, size + 6),
                        OUT(double, scores, rows, groups * 16)) {
    floats factor[MOST_DIMENSIONS][MOST_DIMENSIONS + 4], left_over[MOST_DIMENSIONS + 4], centre[MOST_DIMENSIONS + 4];
    EACH(row, rows) { /* the counts of reliable and of used cells, and then their order */
        int64_t *counts = orders + row * (size + 6), *order = counts + 2;
        counts[0] = counts[1] = reliable_first(missing + row * size, size, order);
        for (int64_t i = counts[0]; i < size; i++) if (bounded[row * size + order[i]]) order[counts[1]++] = order[i];
        EACH(i, 4) order[counts[1] + i] = 0; /* rows are taken four at a time */
    }
    EACH(part, groups * GROUP / FLOAT_LANES) EACH(row, rows) {
        const float *mean = means + part * FLOAT_LANES / GROUP * size * GROUP + part * FLOAT_LANES % GROUP;
        const float *covariance = covariances + part * FLOAT_LANES / GROUP * size * size * GROUP + part * FLOAT_LANES % GROUP;
#define COVARIANCE(i, j) (*(const floats *)(covariance + (order[i] * size + order[j]) * GROUP))
        const double *x = values + row * size;
        const int64_t *counts = orders + row * (size + 6), known = counts[0], used = counts[1], *order = counts + 2;
        EACH(i, used + 4) left_over[i] = COVARIANCE(i, i), centre[i] = *(const floats *)(mean + order[i] * GROUP);
        floats total = {0}, product = total + 1, inverse;
        EACH(j, known) {
            EACH_LANE LANES(inverse)[lane] = 1 / sqrtf(larger(LANES(left_over[j])[lane], 1e-6f));
            floats whitened = ((float)x[order[j]] - centre[j]) * inverse;
            total -= 0.5f * whitened * whitened;
            product *= inverse;
            if (j % 8 == 7 || j == known - 1)
                EACH_LANE LANES(total)[lane] += quick_log(LANES(product)[lane]), LANES(product)[lane] = 1;
            for (int64_t i = j + 1; i < used; i += 4) {
                floats sums[4];
                EACH(n, 4) sums[n] = COVARIANCE(j, i + n);
                EACH(k, j) EACH(n, 4) sums[n] -= factor[k][j] * factor[k][i + n];
                EACH(n, 4) {
                    floats entry = factor[j][i + n] = sums[n] * inverse;
                    left_over[i + n] -= entry * entry;
                    centre[i + n] += entry * whitened;
                }
            }
        }
        for (int64_t i = known; i < used; i++) centre[i] = (float)x[order[i]] - centre[i];
        for (int64_t i = known * FLOAT_LANES; i < used * FLOAT_LANES; i++) LANES(centre)[i] /= sqrtf(larger(LANES(left_over)[i], 1e-6f));
        total += summed_log_masses(centre + known, used - known);
        double *score = scores + row * groups * GROUP + part * FLOAT_LANES;
        EACH(lane, FLOAT_LANES) score[lane] = total[lane] - 0.5 * (double)known * LOG_2_PI;
    }
}

/* The numbers of each row's `count` highest scores, the highest first. Of equal scores, the first are taken. */
KERNEL highest(IN(double, scores, rows, components), int64_t rows, int64_t components, int64_t count,
               OUT(int64_t, chosen, rows, count)) {
    for (int64_t row = 0; row < rows && count; row++, scores += components, chosen += count) {
        EACH(k, components) { /* `chosen` stays sorted by score, so most are refused at once */
            if (k >= count && !(scores[k] > scores[chosen[count - 1]])) continue;
            int64_t at = k < count ? k : count - 1;
            for (; at && scores[k] > scores[chosen[at - 1]]; at--) chosen[at] = chosen[at - 1];
            chosen[at] = k;
        }
    }
}

/* Raj's coordinate ascent to the most probable row under its component, no cell over its ceiling. */
KERNEL climb(INOUT(double, values, rows, size), IN(bool, missing, rows, size), IN(double, ceilings, rows, size),
             IN(int64_t, chosen, rows), IN(double, means, components, size), IN(double, precisions, components, size, size),
             int64_t rows, int64_t size, int64_t components) {
    EACH(row, rows) {
        double *x = values + row * size, largest_move = 1;
        const double *mean = means + chosen[row] * size, *precision = precisions + chosen[row] * size * size;
        for (int sweep = 0; sweep < 2000 && largest_move >= 1e-5; sweep++) {
            largest_move = 0;
            EACH(i, size) if (missing[row * size + i]) {
                doubles slopes = {0};
                double slope = 0;
                int64_t j = 0;
                for (; j + DOUBLE_LANES <= size; j += DOUBLE_LANES) slopes += AT(precision + i * size + j) * (AT(x + j) - AT(mean + j));
                for (; j < size; j++) slope += precision[i * size + j] * (x[j] - mean[j]);
                EACH(lane, DOUBLE_LANES) slope += slopes[lane];
                double best = x[i] - slope / precision[i * size + i], ceiling = ceilings[row * size + i];
                best = best < ceiling ? best : ceiling;
                largest_move = fabs(best - x[i]) > largest_move ? fabs(best - x[i]) : largest_move;
                x[i] = best;
            }
        }
    }
}

/* Row t of `carried` is what the frames before t say of its state, from `start`. With the transitions transposed and
   the frames reversed, it is what the later frames say. States that cannot matter are passed over. */
KERNEL carry_beliefs(IN(double, emissions, frames, states), IN(double, start, states), IN(float, transitions, states, states),
                     int64_t frames, int64_t states, OUT(double, carried, frames, states)) {
    float belief[states], sums[states];
    EACH(frame, frames) {
        double *row = carried + frame * states, total = 0;
        EACH(s, states) row[s] = frame ? sums[s] : start[s];
        EACH(s, states) total += row[s] * emissions[frame * states + s];
        EACH(s, states) belief[s] = (float)(row[s] * emissions[frame * states + s] / total), sums[s] = 0;
        EACH(s, states) if (belief[s] > 1e-9f) EACH(next, states) sums[next] += belief[s] * transitions[s * states + next];
    }
}

/* Adds each component's score, with the cells taken as independent and ln Φ as a half parabola. */
KERNEL rough_scores(IN(double, values, rows, size), IN(bool, missing, rows, size), IN(bool, bounded, rows, size),
                    IN(float, means, size, components), IN(float, scales, size, components),
                    IN(float, log_scales, size, components), int64_t rows, int64_t size, int64_t components,
                    INOUT(float, scores, rows, components)) {
    EACH(row, rows) EACH(i, size) {
        const float x = (float)values[row * size + i], *mean = means + i * components, *scale = scales + i * components;
        float *score = scores + row * components;
        if (!missing[row * size + i]) EACH(k, components) {
            float z = (x - mean[k]) * scale[k];
            score[k] += log_scales[i * components + k] - 0.5f * z * z;
        } else if (bounded[row * size + i]) EACH(k, components) {
            float z = smaller(0.8f * (x - mean[k]) * scale[k] - 0.8f, 0);
            score[k] -= 0.5f * z * z;
        }
    }
}
