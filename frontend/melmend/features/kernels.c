/* The profiles' hot loops, in float64: Sphinx's noise removal has thresholds that float32 rounding could tip.
   A frame's result never depends on the frames that come with it. */
#define REAL double
#include "fourier.h"
#include "logarithm.h"

enum { EMPHASIS_IN_FRAME = 1, REMOVE_MEAN = 2, POWER = 4, WINDOWED_ENERGY = 8, RAW_ENERGY = 16 };

/* Uniform in [-1, 1), from the sample's place in the stream alone (the SplitMix64 finaliser). */
INLINE double dither_at(uint64_t place) {
    place = (place + 1) * 0x9e3779b97f4a7c15;
    place = (place ^ place >> 30) * 0xbf58476d1ce4e5b9;
    place = (place ^ place >> 27) * 0x94d049bb133111eb;
    return (double)((place ^ place >> 31) >> 11) / (double)(1LL << 52) - 1;
}

INLINE void remove_mean(doubles *x, int64_t size) {
    doubles mean = {0};
    EACH(n, size) mean += x[n];
    mean /= (double)size;
    EACH(n, size) x[n] -= mean;
}

INLINE doubles energy_of(const doubles *x, int64_t size) {
    doubles even = {0}, odd = {0};
    EACH(n, size / 2) even += x[2 * n] * x[2 * n], odd += x[2 * n + 1] * x[2 * n + 1];
    return size % 2 ? even + odd + x[size - 1] * x[size - 1] : even + odd;
}

/* Sample n of each lane's frame. */
INLINE doubles across(const void *signal, const int64_t *starts, int64_t n, const int is_single) {
    doubles samples;
    UNROLLED EACH(lane, DOUBLE_LANES)
    samples[lane] = is_single ? ((const float *)signal)[starts[lane] + n] : ((const double *)signal)[starts[lane] + n];
    return samples;
}

KERNEL plan_fourier(int64_t points, OUT(double, turns, points, 2), OUT(int64_t, reversed, points)) {
    fill_tables(points, turns, reversed);
}

/* Each frame's energy, and its bands as log(max(band + offset, least)).
   Frames lie along the vectors. The signal is `singles` or else `signal`. It starts one
   sample before the first frame, and is zero padding after `real_samples` more. `spans` gives the first and last + 1 of
   each band's weights that count. */
KERNEL analyse(MAYBE(float, singles, (frames - 1) * shift + size + 1), MAYBE(double, signal, (frames - 1) * shift + size + 1),
               IN(double, window, size), IN(double, turns, points, 2), IN(int64_t, reversed, points),
               IN(double, weights, bands, points / 2 + 1), IN(int64_t, spans, bands, 2), int64_t real_samples,
               int64_t first_frame, int64_t frames, int64_t size, int64_t shift, int64_t points, int64_t bands,
               int64_t flags, double emphasis, double dither, double offset, double least,
               SCRATCH(uint8_t, scratch, (2 * points + 2) * 64), OUT(double, log_mel, frames, bands),
               OUT(double, energy, frames)) {
    int64_t bins = points / 2 + 1;
    doubles *x = (doubles *)(scratch + (-(uintptr_t)scratch & 63)), *spectrum = x + points;
    for (int64_t first = 0; first < frames; first += DOUBLE_LANES) {
        int64_t lanes = frames - first < DOUBLE_LANES ? frames - first : DOUBLE_LANES;
        int64_t starts[DOUBLE_LANES];
        EACH(lane, DOUBLE_LANES) starts[lane] = 1 + (first + (lane < lanes ? lane : 0)) * shift;
        doubles before = singles ? across(singles, starts, -1, 1) : across(signal, starts, -1, 0), total = {0};
        if (singles) EACH(n, size) x[n] = across(singles, starts, n, 1);
        else EACH(n, size) x[n] = across(signal, starts, n, 0);
        if (dither) EACH(n, size) EACH(lane, lanes) x[n][lane] += dither * dither_at((first_frame + first + lane) * size + n);
        if (flags & EMPHASIS_IN_FRAME) {
            if (flags & REMOVE_MEAN) remove_mean(x, size);
            before = x[0];
        }
        if (flags & RAW_ENERGY) total = energy_of(x, size);
        int window_waits = flags & REMOVE_MEAN && !(flags & EMPHASIS_IN_FRAME);
        EACH(n, size) {
            doubles sample = x[n];
            x[n] = (sample - emphasis * before) * (window_waits ? 1 : window[n]);
            before = sample;
        }
        /* Sphinx pads after pre-emphasis. */
        EACH(lane, lanes) for (int64_t n = real_samples - (first + lane) * shift; n < size; n++) x[n][lane] = 0;
        if (window_waits) {
            remove_mean(x, size);
            EACH(n, size) x[n] *= window[n];
        }
        if (flags & WINDOWED_ENERGY) total = energy_of(x, size);
        EACH(lane, lanes) energy[first + lane] = total[lane];

        power_spectrum(x, size, points, turns, reversed, bins, spectrum);
        if (!(flags & POWER)) EACH(i, bins * DOUBLE_LANES) ((double *)spectrum)[i] = sqrt(((double *)spectrum)[i]);
        EACH(band, bands) {
            doubles sum = {0}, other = {0}; /* two, so that neither waits for the other */
            const double *weight = weights + band * bins;
            int64_t k = spans[2 * band], end = spans[2 * band + 1];
            for (; k + 1 < end; k += 2) sum += spectrum[k] * weight[k], other += spectrum[k + 1] * weight[k + 1];
            if (k < end) sum += spectrum[k] * weight[k];
            sum = logarithm(raised_to(sum + other + offset, least));
            EACH(lane, lanes) log_mel[(first + lane) * bands + band] = sum[lane];
        }
    }
}

/* s[n] = x[n] - x[n-1] + pole s[n-1], in place. `state` is the last x and the last s. */
KERNEL remove_offset(INOUT(double, x, count), int64_t count, double pole, INOUT(double, state, 2)) {
    double input = state[0], output = state[1];
    EACH(n, count) {
        output = x[n] - input + pole * output;
        input = x[n];
        x[n] = output;
    }
    state[0] = input, state[1] = output;
}

/* y = x M, where M's rows are padded to a multiple of 8. BLAS would round differently for different chunks. */
KERNEL project(IN(double, x, rows, inputs), IN(double, matrix, inputs, eights, 8), int64_t rows, int64_t inputs,
               int64_t eights, OUT(double, y, rows, 8 * eights)) {
    const int64_t stride = 8 * eights;
    EACH(row, rows) for (int64_t column = 0; column < stride; column += DOUBLE_LANES) {
        doubles sum = {0};
        EACH(i, inputs) sum += x[row * inputs + i] * *(const doubles *)(matrix + i * stride + column);
        *(doubles *)(y + row * stride + column) = sum;
    }
}

#define MAX_GAIN 20.0
#define SMOOTHING_BANDS 4
INLINE double at_least(double a, double b) { return a < b ? b : a; }
INLINE double follow(double envelope, double value) { /* falls fast and rises slowly */
    return value >= envelope ? envelope * 0.995 + value * (1 - 0.995) : envelope * 0.5 + value * 0.5;
}

/* Sphinx's noise removal, on logs as `analyse` gives them. `state` has the power, the noise, the floor and the peak. */
KERNEL remove_noise(IN(double, log_mel, frames, bands), int64_t frames, int64_t bands, double offset, double least,
                    INOUT(double, state, 4, bands), OUT(double, result, frames, bands)) {
    const int64_t vectors = (bands + DOUBLE_LANES - 1) / DOUBLE_LANES;
    doubles row[vectors];
    double *mel = (double *)row, *restrict power = state, *restrict noise = state + bands, *restrict low = state + 2 * bands;
    double *restrict peak = state + 3 * bands, gains[bands + 2 * SMOOTHING_BANDS], shares[bands];
    memset(gains, 0, sizeof gains);
    EACH(b, bands) {
        int64_t above = bands - 1 - b;
        shares[b] = 1.0 / (double)(1 + (b < SMOOTHING_BANDS ? b : SMOOTHING_BANDS) + (above < SMOOTHING_BANDS ? above : SMOOTHING_BANDS));
    }
    row[vectors - 1] = (doubles){0};
    EACH(frame, frames) {
        memcpy(mel, log_mel + frame * bands, (size_t)bands * sizeof *mel);
        EACH(v, vectors) row[v] = raised_to(exponential(row[v]) - offset, 0);
        EACH(b, bands) {
            power[b] = power[b] * 0.7 + mel[b] * (1 - 0.7);
            noise[b] = follow(noise[b], power[b]);
            double signal = at_least(power[b] - noise[b], 1.0), faded = peak[b] * 0.85;
            low[b] = follow(low[b], signal);
            double masked = at_least(signal < faded * 0.85 ? faded * 0.2 : signal, low[b]);
            peak[b] = at_least(faded, signal);
            gains[SMOOTHING_BANDS + b] = at_least(masked / at_least(power[b], masked * (1 / MAX_GAIN)), 1 / MAX_GAIN);
        }
        EACH(b, bands) {
            double sum = 0;
            EACH(i, 2 * SMOOTHING_BANDS + 1) sum += gains[b + i];
            mel[b] *= sum * shares[b];
        }
        EACH(v, vectors) row[v] = logarithm(raised_to(row[v] + offset, least));
        memcpy(result + frame * bands, mel, (size_t)bands * sizeof *mel);
    }
}
