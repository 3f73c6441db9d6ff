/* The long-window spectra of harmonics.py. A row's result does not depend on the rows that come with it. */
#define REAL float
#include "fourier.h"

#define BINS 256
#define KNOT_BINS 16 /* between the envelope's knots */

KERNEL plan_fourier(int64_t points, OUT(float, turns, points, 2), OUT(int64_t, reversed, points)) {
    fill_tables(points, turns, reversed);
}

/* The first magnitudes of each windowed row's spectrum. Rows lie along the vectors. */
KERNEL magnitudes(IN(float, samples, rows, size), IN(float, window, size), IN(float, turns, points, 2),
                  IN(int64_t, reversed, points), int64_t rows, int64_t size, int64_t points,
                  SCRATCH(uint8_t, scratch, (2 * points + 2) * 64), OUT(float, y, rows, 256)) {
    int64_t used = size < points ? size : points, bins = points / 2 < BINS ? points / 2 + 1 : BINS;
    reals *x = (reals *)(scratch + (-(uintptr_t)scratch & 63)), *power = x + points;
    for (int64_t first = 0; first < rows; first += FLOAT_LANES) {
        int64_t lanes = rows - first < FLOAT_LANES ? rows - first : FLOAT_LANES;
        if (lanes < FLOAT_LANES) memset(x, 0, used * sizeof *x);
        EACH(lane, lanes) EACH(n, used) ((float *)x)[n * FLOAT_LANES + lane] = samples[(first + lane) * size + n];
        EACH(n, used) x[n] *= window[n];
        power_spectrum(x, used, points, turns, reversed, bins, power);
        EACH(i, bins * FLOAT_LANES) ((float *)power)[i] = sqrtf(((float *)power)[i]);
        EACH(lane, lanes) EACH(k, BINS) y[(first + lane) * BINS + k] = k < bins ? power[k][lane] : 0;
    }
}

/* In place: how far each bin stands out from an envelope of straight lines between triangular means. */
KERNEL fine_structure(INOUT(float, x, rows, 256), int64_t rows) {
    enum { SPANS = BINS / KNOT_BINS };
    float rising[KNOT_BINS], falling[KNOT_BINS];
    EACH(i, KNOT_BINS) rising[i] = (float)i / KNOT_BINS, falling[i] = 1 - rising[i];
    for (int64_t row = 0; row < rows; row++, x += BINS) {
        float knots[SPANS + 1] = {0};
        EACH(span, SPANS) {
            knots[span] += dot(x + span * KNOT_BINS, falling, KNOT_BINS);
            knots[span + 1] = dot(x + span * KNOT_BINS, rising, KNOT_BINS);
        }
        EACH(k, SPANS + 1) knots[k] /= k == 0 ? (KNOT_BINS + 1) / 2.f : k == SPANS ? (KNOT_BINS - 1) / 2.f : KNOT_BINS;
        EACH(span, SPANS) EACH(i, KNOT_BINS) {
            float *cell = x + span * KNOT_BINS + i;
            *cell = smaller(*cell / (knots[span] * falling[i] + knots[span + 1] * rising[i]) - 1, 4);
        }
    }
}

/* In place: each bin over its usual size so far, so that a steady whine does not pass for the pitch.
   `sums` carries over: the roots of each bin, and then their weight. */
KERNEL whiten(INOUT(float, x, rows, 256), int64_t rows, double decay, INOUT(float, sums, 257)) {
    for (int64_t row = 0; row < rows; row++, x += BINS) {
        float least = 1e-5f * sum_of(x, BINS) / BINS + 1e-6f, weight = add_fading(sums + BINS, decay, 1);
        EACH(k, BINS) {
            float roots = add_fading(sums + k, decay, sqrtf(x[k] + least));
            x[k] = (x[k] + least) * (weight * weight) / (roots * roots);
        }
    }
}

#define FIRST_SINGLE 4
#define SINGLES 96
#define PAIRS 48

/* Each row's features: its fine structure, in single bins and then in pairs; how far each band follows the pitch's comb;
   how rough each band is; the pitch's strength, and that times its height. `spans` bounds each band's weights. */
KERNEL describe(IN(float, detail, rows, 256), IN(float, salience, rows, pitches), IN(int64_t, pitch, rows),
                IN(float, combs, pitches, 256), IN(float, weights, bands, 256), IN(int64_t, spans, bands, 2), int64_t rows,
                int64_t pitches, int64_t bands, OUT(float, y, rows, 146 + 2 * bands)) {
    float combed[BINS], sizes[BINS];
    for (int64_t row = 0; row < rows; row++, detail += BINS) {
        const float *paired = detail + FIRST_SINGLE + SINGLES;
        EACH(k, SINGLES) *y++ = 0.6f * detail[FIRST_SINGLE + k];
        EACH(k, PAIRS) *y++ = 0.3f * (paired[2 * k] + paired[2 * k + 1]);
        EACH(k, BINS) combed[k] = detail[k] * combs[pitch[row] * BINS + k], sizes[k] = fabsf(detail[k]);
        EACH(band, bands) {
            const int64_t first = spans[2 * band], count = spans[2 * band + 1] - first;
            y[band] = 3 * dot(combed + first, weights + band * BINS + first, count);
            y[bands + band] = 3 * (dot(sizes + first, weights + band * BINS + first, count) - 0.4f);
        }
        y += 2 * bands;
        float voicing = *y++ = 3 * salience[row * pitches + pitch[row]];
        *y++ = voicing * (2 * (float)pitch[row] / (float)pitches - 1);
    }
}
