/* The profiles' hot loops, in float64: Sphinx's noise removal has thresholds that float32 rounding could tip.
   A frame's result never depends on the frames that come with it. */
#define REAL double
#include "dither.h"
#include "fourier.h"
#include "logarithm.h"
#include "mixed_radix.h"

#define PI 3.14159265358979323846

KERNEL plan_fourier(int64_t points, OUT(double, turns, points, 2), OUT(int64_t, reversed, points)) {
    fill_tables(points, turns, reversed);
}

/* Uniform in [-1, 1). */
INLINE double uniform_at(uint64_t place) { return (double)random_bits(place) / (double)(1LL << 52) - 1; }

/* Noise of unit variance, by Box and Muller's method. */
KERNEL gaussian_noise(int64_t seed, int64_t pairs, OUT(double, noise, pairs, 2)) {
    EACH(pair, pairs) {
        const uint64_t place = ((uint64_t)seed << 32) + 2 * (uint64_t)pair;
        const double radius = sqrt(-2 * log((1 - uniform_at(place)) / 2));
        const double angle = PI * uniform_at(place + 1);
        noise[2 * pair] = radius * cos(angle);
        noise[2 * pair + 1] = radius * sin(angle);
    }
}

/* The analysis works on as many frames at once as a vector has lanes: x[n] holds sample n of each. */

enum { EMPHASIS_IN_FRAME = 1, REMOVE_MEAN = 2, POWER = 4, WINDOWED_ENERGY = 8, RAW_ENERGY = 16 };

/* Sample n of each lane's frame. */
INLINE doubles across(const void *signal, const int64_t *starts, int64_t n, const int is_single) {
    doubles samples;
    UNROLLED EACH(lane, DOUBLE_LANES) {
        const int64_t at = starts[lane] + n;
        samples[lane] = is_single ? ((const float *)signal)[at] : ((const double *)signal)[at];
    }
    return samples;
}

INLINE void add_uniform_dither(doubles *x, int64_t size, int64_t first_frame, int64_t lanes, double dither) {
    EACH(n, size) EACH(lane, lanes) x[n][lane] += dither * uniform_at((first_frame + lane) * size + n);
}

INLINE void add_noise_dither(doubles *x, int64_t size, int64_t first_frame, int64_t lanes, const float *noise,
                             int64_t noise_samples, double dither) {
    EACH(lane, lanes) {
        const Stretches own = stretches_for(first_frame + lane, size, noise, noise_samples);
        EACH(n, size) x[n][lane] += dither * STRETCH_SCALE * (own.first[n] + own.second[n]);
    }
}

INLINE void remove_mean(doubles *x, int64_t size) {
    doubles mean = {0};
    EACH(n, size) mean += x[n];
    mean /= (double)size;
    EACH(n, size) x[n] -= mean;
}

INLINE doubles energy_of(const doubles *x, int64_t size) {
    doubles even = {0}; /* two sums, so that neither waits for the other */
    doubles odd = {0};
    EACH(n, size / 2) {
        even += x[2 * n] * x[2 * n];
        odd += x[2 * n + 1] * x[2 * n + 1];
    }
    if (size % 2) return even + odd + x[size - 1] * x[size - 1];
    return even + odd;
}

/* Pre-emphasis, and the window unless it is NULL. `before` is the sample that precedes x[0]. */
INLINE void emphasise(doubles *x, int64_t size, doubles before, double emphasis, const double *window) {
    EACH(n, size) {
        const doubles sample = x[n];
        x[n] = (sample - emphasis * before) * (window ? window[n] : 1);
        before = sample;
    }
}

/* `real_samples` counts from the start of the first lane's frame. */
INLINE void zero_the_padding(doubles *x, int64_t size, int64_t shift, int64_t lanes, int64_t real_samples) {
    EACH(lane, lanes) {
        const int64_t first_zero = real_samples - lane * shift;
        for (int64_t n = first_zero > 0 ? first_zero : 0; n < size; n++) x[n][lane] = 0;
    }
}

INLINE doubles band_of(const doubles *spectrum, const double *weights, int64_t first_bin, int64_t end_bin) {
    doubles even = {0}; /* two sums, so that neither waits for the other */
    doubles odd = {0};
    int64_t bin = first_bin;
    for (; bin + 1 < end_bin; bin += 2) {
        even += spectrum[bin] * weights[bin];
        odd += spectrum[bin + 1] * weights[bin + 1];
    }
    if (bin < end_bin) even += spectrum[bin] * weights[bin];
    return even + odd;
}

/* Each frame's energy, and its bands as log(max(band + offset, least)).
   The signal is `singles` or else `signal`. It starts one sample before the first frame, and is zero padding after
   `real_samples` more. `spans` gives each band's first bin with a weight, and the bin after its last.
   Dither draws on `noise` if that is longer than a frame, and is uniform otherwise. */
KERNEL analyse(MAYBE(float, singles, (frames - 1) * shift + size + 1),
               MAYBE(double, signal, (frames - 1) * shift + size + 1),
               IN(double, window, size), IN(double, turns, points, 2), IN(int64_t, reversed, points),
               IN(double, weights, bands, points / 2 + 1), IN(int64_t, spans, bands, 2),
               IN(float, noise, noise_samples), int64_t noise_samples, int64_t real_samples, int64_t first_frame,
               int64_t frames, int64_t size, int64_t shift, int64_t points, int64_t bands, int64_t flags,
               double emphasis, double dither, double offset, double least,
               SCRATCH(uint8_t, scratch, (3 * points + 2) * 64),
               OUT(double, log_mel, frames, bands), OUT(double, energy, frames)) {
    const int64_t bins = points / 2 + 1;
    const bool is_mixed_radix = points % 2 == 0 && (points & (points - 1));
    const bool removes_mean_first = flags & REMOVE_MEAN && flags & EMPHASIS_IN_FRAME;
    const bool removes_mean_after_emphasis = flags & REMOVE_MEAN && !removes_mean_first;
    doubles *x = (doubles *)(scratch + (-(uintptr_t)scratch & 63)); /* aligned to a cache line */
    doubles *spectrum = x + points;
    doubles *spare = spectrum + bins;

    for (int64_t first = 0; first < frames; first += DOUBLE_LANES) {
        const int64_t lanes = frames - first < DOUBLE_LANES ? frames - first : DOUBLE_LANES;
        int64_t starts[DOUBLE_LANES]; /* a lane with no frame repeats the first */
        EACH(lane, DOUBLE_LANES) starts[lane] = 1 + (first + (lane < lanes ? lane : 0)) * shift;

        doubles before;
        if (singles) {
            before = across(singles, starts, -1, true);
            EACH(n, size) x[n] = across(singles, starts, n, true);
        } else {
            before = across(signal, starts, -1, false);
            EACH(n, size) x[n] = across(signal, starts, n, false);
        }
        if (dither && noise_samples > size) {
            add_noise_dither(x, size, first_frame + first, lanes, noise, noise_samples, dither);
        } else if (dither) {
            add_uniform_dither(x, size, first_frame + first, lanes, dither);
        }

        doubles frame_energy = {0};
        if (removes_mean_first) remove_mean(x, size);
        if (flags & EMPHASIS_IN_FRAME) before = x[0];
        if (flags & RAW_ENERGY) frame_energy = energy_of(x, size);
        emphasise(x, size, before, emphasis, removes_mean_after_emphasis ? NULL : window);
        zero_the_padding(x, size, shift, lanes, real_samples - first * shift); /* Sphinx pads after pre-emphasis */
        if (removes_mean_after_emphasis) {
            remove_mean(x, size);
            EACH(n, size) x[n] *= window[n];
        }
        if (flags & WINDOWED_ENERGY) frame_energy = energy_of(x, size);
        EACH(lane, lanes) energy[first + lane] = frame_energy[lane];

        if (is_mixed_radix) mixed_radix_power_spectrum(x, spare, size, points, turns, spectrum);
        else power_spectrum(x, size, points, turns, reversed, bins, spectrum);
        if (!(flags & POWER)) {
            double *values = (double *)spectrum;
            EACH(i, bins * DOUBLE_LANES) values[i] = sqrt(values[i]);
        }

        EACH(band, bands) {
            const doubles sum = band_of(spectrum, weights + band * bins, spans[2 * band], spans[2 * band + 1]);
            const doubles logs = logarithm(raised_to(sum + offset, least));
            EACH(lane, lanes) log_mel[(first + lane) * bands + band] = logs[lane];
        }
    }
}

/* s[n] = x[n] - x[n-1] + pole s[n-1], in place. `state` is the last x and the last s. */
KERNEL remove_offset(INOUT(double, x, count), int64_t count, double pole, INOUT(double, state, 2)) {
    double input = state[0];
    double output = state[1];
    EACH(n, count) {
        output = x[n] - input + pole * output;
        input = x[n];
        x[n] = output;
    }
    state[0] = input;
    state[1] = output;
}

/* y = x M, where M's rows are padded to a multiple of 8. BLAS would round differently for different chunks. */
KERNEL project(IN(double, x, rows, inputs), IN(double, matrix, inputs, eights, 8), int64_t rows, int64_t inputs,
               int64_t eights, OUT(double, y, rows, 8 * eights)) {
    const int64_t stride = 8 * eights;
    EACH(row, rows) {
        for (int64_t column = 0; column < stride; column += DOUBLE_LANES) {
            doubles sum = {0};
            EACH(i, inputs) sum += x[row * inputs + i] * *(const doubles *)(matrix + i * stride + column);
            *(doubles *)(y + row * stride + column) = sum;
        }
    }
}

/* Sphinx's noise removal, with its constants. */

#define POWER_MEMORY 0.7
#define RISE_MEMORY 0.995
#define FALL_MEMORY 0.5
#define PEAK_DECAY 0.85
#define MASKED_SHARE 0.2 /* of the peak, for a signal that falls well under it */
#define LEAST_SIGNAL 1.0
#define MAX_GAIN 20.0
#define SMOOTHING_BANDS 4 /* on each side */

INLINE double at_least(double value, double least) { return value < least ? least : value; }
INLINE int64_t at_most(int64_t value, int64_t most) { return value < most ? value : most; }

/* A lower envelope: it falls fast and rises slowly. */
INLINE double follow(double envelope, double value) {
    return value >= envelope ? envelope * RISE_MEMORY + value * (1 - RISE_MEMORY)
                             : envelope * FALL_MEMORY + value * (1 - FALL_MEMORY);
}

/* It takes logs as `analyse` gives them. `state` has the smoothed power, the noise, the floor and the peak. */
KERNEL remove_noise(IN(double, log_mel, frames, bands), int64_t frames, int64_t bands, double offset, double least,
                    INOUT(double, state, 4, bands), OUT(double, result, frames, bands)) {
    double *restrict power = state;
    double *restrict noise = state + bands;
    double *restrict signal_floor = state + 2 * bands;
    double *restrict peak = state + 3 * bands;

    const int64_t vectors = (bands + DOUBLE_LANES - 1) / DOUBLE_LANES;
    doubles row[vectors]; /* one frame, as vectors */
    double *mel = (double *)row;
    row[vectors - 1] = (doubles){0};

    double gains[bands + 2 * SMOOTHING_BANDS]; /* with zeros on each side */
    double shares[bands];                      /* one over the number of gains in each band's mean */
    memset(gains, 0, sizeof gains);
    EACH(band, bands) {
        const int64_t neighbours = at_most(band, SMOOTHING_BANDS) + at_most(bands - 1 - band, SMOOTHING_BANDS);
        shares[band] = 1.0 / (double)(1 + neighbours);
    }

    EACH(frame, frames) {
        memcpy(mel, log_mel + frame * bands, (size_t)bands * sizeof *mel);
        EACH(vector, vectors) row[vector] = raised_to(exponential(row[vector]) - offset, 0);
        EACH(band, bands) {
            power[band] = power[band] * POWER_MEMORY + mel[band] * (1 - POWER_MEMORY);
            noise[band] = follow(noise[band], power[band]);
            const double signal = at_least(power[band] - noise[band], LEAST_SIGNAL);
            const double faded_peak = peak[band] * PEAK_DECAY;
            signal_floor[band] = follow(signal_floor[band], signal);
            const double masked = signal < faded_peak * PEAK_DECAY ? faded_peak * MASKED_SHARE : signal;
            const double kept = at_least(masked, signal_floor[band]);
            peak[band] = at_least(faded_peak, signal);
            const double gain = kept / at_least(power[band], kept * (1 / MAX_GAIN));
            gains[SMOOTHING_BANDS + band] = at_least(gain, 1 / MAX_GAIN);
        }
        EACH(band, bands) {
            double sum = 0;
            EACH(i, 2 * SMOOTHING_BANDS + 1) sum += gains[band + i];
            mel[band] *= sum * shares[band];
        }
        EACH(vector, vectors) row[vector] = logarithm(raised_to(row[vector] + offset, least));
        memcpy(result + frame * bands, mel, (size_t)bands * sizeof *mel);
    }
}
