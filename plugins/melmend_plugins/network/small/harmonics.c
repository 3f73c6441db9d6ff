/* The long-window spectra of harmonics.py. A row's result does not depend on the rows that come with it. */
#define REAL float
#include "fourier.h"

#define BINS 256
#define KNOT_BINS 16 /* between the envelope's knots */
#define ALIGNMENT_BYTES 64

KERNEL plan_fourier(int64_t points, OUT(float, turns, points, 2), OUT(int64_t, reversed, points)) {
    fill_tables(points, turns, reversed);
}

/* The first BINS magnitudes of each windowed row's spectrum. A vector holds one value from each of several rows. */
KERNEL magnitudes(IN(float, samples, rows, size),
                  IN(float, window, size),
                  IN(float, turns, points, 2),
                  IN(int64_t, reversed, points),
                  int64_t rows, int64_t size, int64_t points,
                  SCRATCH(uint8_t, scratch, (2 * points + 2) * 64),
                  OUT(float, y, rows, 256)) {
    int64_t used = size < points ? size : points;
    int64_t bins = points / 2 < BINS ? points / 2 + 1 : BINS;
    uintptr_t bytes_to_alignment = -(uintptr_t)scratch & (ALIGNMENT_BYTES - 1);
    reals *x = (reals *)(scratch + bytes_to_alignment);
    reals *spectrum = x + points;
    /* The same two arrays, number by number. */
    float *x_values = (float *)x;
    float *spectrum_values = (float *)spectrum;

    for (int64_t first = 0; first < rows; first += FLOAT_LANES) {
        int64_t lanes = rows - first < FLOAT_LANES ? rows - first : FLOAT_LANES;
        if (lanes < FLOAT_LANES) memset(x, 0, used * sizeof *x);
        EACH(lane, lanes) {
            EACH(n, used) x_values[n * FLOAT_LANES + lane] = samples[(first + lane) * size + n];
        }
        EACH(n, used) x[n] *= window[n];
        power_spectrum(x, used, points, turns, reversed, bins, spectrum);
        EACH(i, bins * FLOAT_LANES) spectrum_values[i] = sqrtf(spectrum_values[i]);
        EACH(lane, lanes) {
            EACH(k, BINS) y[(first + lane) * BINS + k] = k < bins ? spectrum[k][lane] : 0;
        }
    }
}

#define SPANS (BINS / KNOT_BINS)
#define MAX_DETAIL 4

/* The sum of the weights of a knot's triangle. Those at the ends have only one side. */
INLINE float knot_weight(int64_t knot) {
    if (knot == 0) return (KNOT_BINS + 1) / 2.f;
    if (knot == SPANS) return (KNOT_BINS - 1) / 2.f;
    return KNOT_BINS;
}

/* In place: how far each bin stands out from an envelope of straight lines between triangular means. */
KERNEL fine_structure(INOUT(float, x, rows, 256), int64_t rows) {
    float rising[KNOT_BINS];
    float falling[KNOT_BINS];
    EACH(i, KNOT_BINS) {
        rising[i] = (float)i / KNOT_BINS;
        falling[i] = 1 - rising[i];
    }
    EACH(row, rows) {
        float *spectrum = x + row * BINS;
        float knots[SPANS + 1] = {0};
        EACH(span, SPANS) {
            knots[span] += dot(spectrum + span * KNOT_BINS, falling, KNOT_BINS);
            knots[span + 1] = dot(spectrum + span * KNOT_BINS, rising, KNOT_BINS);
        }
        EACH(knot, SPANS + 1) knots[knot] /= knot_weight(knot);
        EACH(span, SPANS) {
            float *bins = spectrum + span * KNOT_BINS;
            EACH(i, KNOT_BINS) {
                float envelope = knots[span] * falling[i] + knots[span + 1] * rising[i];
                bins[i] = smaller(bins[i] / envelope - 1, MAX_DETAIL);
            }
        }
    }
}

#define RELATIVE_FLOOR 1e-5f /* of the row's mean */
#define ABSOLUTE_FLOOR 1e-6f

/* In place: each bin over its usual size so far, so that a steady whine does not pass for the pitch. The usual size is
   the square of the mean root. `sums` carries over: the roots of each bin, and then their weight. */
KERNEL whiten(INOUT(float, x, rows, 256), int64_t rows, double decay, INOUT(float, sums, 257)) {
    EACH(row, rows) {
        float *spectrum = x + row * BINS;
        float least = RELATIVE_FLOOR * sum_of(spectrum, BINS) / BINS + ABSOLUTE_FLOOR;
        float weight = add_fading(sums + BINS, decay, 1);
        EACH(k, BINS) {
            float magnitude = spectrum[k] + least;
            float roots = add_fading(sums + k, decay, sqrtf(magnitude));
            spectrum[k] = magnitude * (weight * weight) / (roots * roots);
        }
    }
}

/* The fine structure goes in as single bins, and higher up as the sums of pairs. */
#define FIRST_SINGLE 4
#define SINGLES 96
#define PAIRS 48

/* These bring each feature near a size of 1. Stored weights depend on them. */
#define SINGLE_SCALE 0.6f
#define PAIR_SCALE 0.3f
#define MEAN_SCALE 3
#define TYPICAL_ROUGHNESS 0.4f

/* Each row's features: its fine structure; how far each band follows the pitch's comb; how rough each band is;
   the pitch's strength, and that times its height. `spans` bounds each band's weights. 146 is SINGLES + PAIRS + 2. */
KERNEL describe(IN(float, detail, rows, 256),
                IN(float, salience, rows, pitches),
                IN(int64_t, pitch, rows),
                IN(float, combs, pitches, 256),
                IN(float, weights, bands, 256),
                IN(int64_t, spans, bands, 2),
                int64_t rows, int64_t pitches, int64_t bands,
                OUT(float, y, rows, 146 + 2 * bands)) {
    float combed[BINS];
    float sizes[BINS];
    EACH(row, rows) {
        const float *bins = detail + row * BINS;
        float *singles = y + row * (SINGLES + PAIRS + 2 * bands + 2);
        float *pairs = singles + SINGLES;
        float *comb_fits = pairs + PAIRS;
        float *roughness = comb_fits + bands;
        float *pitch_features = roughness + bands;

        const float *paired_bins = bins + FIRST_SINGLE + SINGLES;
        EACH(k, SINGLES) singles[k] = SINGLE_SCALE * bins[FIRST_SINGLE + k];
        EACH(k, PAIRS) pairs[k] = PAIR_SCALE * (paired_bins[2 * k] + paired_bins[2 * k + 1]);

        const float *comb = combs + pitch[row] * BINS;
        EACH(k, BINS) {
            combed[k] = bins[k] * comb[k];
            sizes[k] = fabsf(bins[k]);
        }
        EACH(band, bands) {
            int64_t first = spans[2 * band];
            int64_t count = spans[2 * band + 1] - first;
            const float *band_weights = weights + band * BINS + first;
            comb_fits[band] = MEAN_SCALE * dot(combed + first, band_weights, count);
            roughness[band] = MEAN_SCALE * (dot(sizes + first, band_weights, count) - TYPICAL_ROUGHNESS);
        }

        float voicing = MEAN_SCALE * salience[row * pitches + pitch[row]];
        float height = 2 * (float)pitch[row] / (float)pitches - 1;
        pitch_features[0] = voicing;
        pitch_features[1] = voicing * height;
    }
}
