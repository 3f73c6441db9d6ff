/* Gaussians that are truncated above. truncated.py makes the tables, and explains z, φ and Φ.
   Each cell has `count` Gaussians, one for each candidate component. A cell whose bound is infinite is passed over. */
#include "dimensions.h"

/* A table has 57 * 256 rows: the steps of every unit from TABLE_FROM_Z to TABLE_TO_Z + 1. */
#define TABLE_FROM_Z (-48)
#define TABLE_TO_Z 8
#define TABLE_STEPS_PER_UNIT 256

typedef struct {
    int64_t row;
    double fraction; /* of the way to the next row */
} TablePlace;

/* For z above TABLE_FROM_Z. Past TABLE_TO_Z nothing changes any more. */
INLINE TablePlace table_place(double z) {
    double clamped = z < TABLE_TO_Z ? z : TABLE_TO_Z;
    double steps = (clamped - TABLE_FROM_Z) * TABLE_STEPS_PER_UNIT;
    int64_t row = (int64_t)steps;
    return (TablePlace){row, steps - (double)row};
}

INLINE double interpolate(double from, double to, double fraction) {
    return from + fraction * (to - from);
}

/* ln Φ(z). Under the table, the first term of its asymptotic series is enough. */
INLINE double log_mass_below(double z, const double *table) {
    if (!(z > TABLE_FROM_Z)) return -0.5 * z * z - log(-z) - 0.5 * LOG_2_PI;
    TablePlace place = table_place(z);
    return interpolate(table[place.row], table[place.row + 1], place.fraction);
}

/* Adds the log mass that each Gaussian has under its cell's bound to the scores of that cell's row. */
KERNEL add_log_masses(INOUT(double, scores, score_rows, count),
                      IN(int64_t, rows, cells),
                      IN(double, means, cells, count),
                      IN(double, variances, cells, count),
                      IN(double, bounds, cells),
                      IN(double, table, 57 * 256),
                      int64_t score_rows, int64_t cells, int64_t count) {
    double z[count + 1]; /* C forbids an empty array */
    EACH(cell, cells) {
        if (!(bounds[cell] < INFINITY)) continue;
        const double *mean = means + cell * count;
        const double *variance = variances + cell * count;
        double *score = scores + rows[cell] * count;
        /* Two loops, so that the first can be vectorised. */
        EACH(k, count) z[k] = (bounds[cell] - mean[k]) / sqrt(variance[k]);
        EACH(k, count) score[k] += log_mass_below(z[k], table);
    }
}

/* What truncation does to the standard normal. */
typedef struct {
    double mean_drop; /* φ(z)/Φ(z) */
    double variance;
} Truncation;

INLINE Truncation truncation_at(double z, const double *table) {
    Truncation truncation;
    if (z > TABLE_FROM_Z) {
        TablePlace place = table_place(z);
        const double *row = table + 2 * place.row;
        const double *next_row = row + 2;
        truncation.mean_drop = interpolate(row[0], next_row[0], place.fraction);
        truncation.variance = interpolate(row[1], next_row[1], place.fraction);
    } else {
        /* The asymptotic series of both, in powers of 1/z². */
        double u = 1 / (z * z);
        truncation.mean_drop = -z * (1 + u * (1 - 2 * u));
        truncation.variance = u * (1 - u * (6 - 50 * u));
    }
    return truncation;
}

/* Changes each Gaussian's mean and variance into those of its part under the cell's bound. */
KERNEL cut_off(INOUT(double, means, cells, count),
               INOUT(double, variances, cells, count),
               IN(double, bounds, cells),
               IN(double, table, 57 * 256, 2),
               int64_t cells, int64_t count) {
    double z[count + 1];
    double deviations[count + 1];
    EACH(cell, cells) {
        if (!(bounds[cell] < INFINITY)) continue;
        double *mean = means + cell * count;
        double *variance = variances + cell * count;
        EACH(k, count) {
            deviations[k] = sqrt(variance[k]);
            z[k] = (bounds[cell] - mean[k]) / deviations[k];
        }
        EACH(k, count) {
            Truncation truncation = truncation_at(z[k], table);
            mean[k] -= deviations[k] * truncation.mean_drop;
            variance[k] *= truncation.variance;
        }
    }
}
