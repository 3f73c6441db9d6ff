/* The analysis in float32, with every step up to the spectrum rounded as Kaldi rounds it.

   In a weak band beside a strong one, float32's rounding moves a cepstrum by up to 1e-2. Exact arithmetic therefore
   cannot match Kaldi more closely than that, but the same FFT can: the split-radix one of Duhamel and Hollmann, with
   three multiplications in each rotation, or a mixed-radix one where the size is no power of two. A vector also holds
   twice as many frames as in float64.

   Frames lie along the vectors: x[n] holds sample n of each. */
#include "dither.h"
#include "factors.h"

enum { REMOVE_MEAN = 2, POWER = 4, WINDOWED_ENERGY = 8, RAW_ENERGY = 16 }; /* as in kernels.c */

#define PI 3.14159265358979323846
#define ROOT_HALF 0.70710678118654752f

typedef struct {
    floats re;
    floats im;
} Complex;

/* A product that is rounded before it is used. The empty assembly keeps the compiler from fusing it with a sum. */
INLINE floats rounded(floats product) {
#if defined(__x86_64__)
    __asm__("" : "+v"(product));
#elif defined(__aarch64__)
    __asm__("" : "+w"(product));
#else
    __asm__("" : "+m"(product));
#endif
    return product;
}

INLINE floats times(floats x, float factor) { return rounded(x * factor); }
INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE floats power_of(Complex z) { return z.re * z.re + z.im * z.im; }

INLINE Complex turned(Complex z, float cosine, float sine) {
    return (Complex){times(z.re, cosine) - times(z.im, sine), times(z.im, cosine) + times(z.re, sine)};
}

/* The tables of `analyse_float32`. Like Kaldi, it takes sines and cosines from the C library's float functions. */
KERNEL plan_float32(int64_t points, OUT(float, rotations, points / 2, 3), OUT(float, turns, points / 4 + 1, 2)) {
    EACH(n, points / 2) {
        const float angle = (float)(2 * PI * (double)n / (double)(points / 2));
        const float cosine = cosf(angle);
        const float sine = sinf(angle);
        rotations[3 * n] = cosine;
        rotations[3 * n + 1] = -(sine + cosine);
        rotations[3 * n + 2] = sine - cosine;
    }

    /* Each turn is the one before times the first, so their errors add up as Kaldi's do. */
    const float step_angle = (float)(-2 * PI / (double)points);
    Complex turn = {{1}, {0}}; /* only the first lane counts */
    EACH(bin, points / 4 + 1) {
        turns[2 * bin] = turn.re[0];
        turns[2 * bin + 1] = turn.im[0];
        turn = turned(turn, cosf(step_angle), sinf(step_angle));
    }
}

/* z exp(-i angle), where `rotation` holds cos, -(sin + cos) and sin - cos of the angle. */
INLINE Complex rotated(Complex z, const float *rotation) {
    const floats shared = times(z.re + z.im, rotation[0]);
    return (Complex){times(z.im, rotation[2]) + shared, times(z.re, rotation[1]) + shared};
}

/* One split-radix step over `count` values. It leaves three smaller transforms to do: the even bins' in the first half,
   and those of bins 4k + 1 and 4k + 3 in the last two quarters. Row n * stride of `rotations` is for 2 pi n / count. */
INLINE void split(Complex *z, int64_t count, const float *rotations, int64_t stride) {
    const int64_t quarter = count / 4;
    EACH(n, quarter) {
        Complex *part = z + n;
        const Complex even = minus(part[0], part[2 * quarter]);
        const Complex odd = minus(part[quarter], part[3 * quarter]);
        part[0] = plus(part[0], part[2 * quarter]);
        part[quarter] = plus(part[quarter], part[3 * quarter]);

        Complex first = {even.re + odd.im, even.im - odd.re};
        Complex third = {even.re - odd.im, even.im + odd.re};
        if (2 * n == quarter) { /* one and three eighths of a turn */
            first = (Complex){times(first.re + first.im, ROOT_HALF), times(first.im - first.re, ROOT_HALF)};
            third = (Complex){times(third.im - third.re, ROOT_HALF), times(third.re + third.im, -ROOT_HALF)};
        } else if (n > 0) {
            first = rotated(first, rotations + 3 * (n * stride));
            third = rotated(third, rotations + 3 * (3 * n * stride));
        }
        part[2 * quarter] = first;
        part[3 * quarter] = third;
    }
}

/* The smallest transforms are written out, so that their values stay in registers. */

INLINE void transform_2(Complex *z) {
    const Complex first = z[0];
    z[0] = plus(first, z[1]);
    z[1] = minus(first, z[1]);
}

INLINE void transform_4(Complex *z) {
    split(z, 4, NULL, 0);
    transform_2(z);
}

INLINE void transform_8(Complex *z) {
    split(z, 8, NULL, 0);
    transform_4(z);
    transform_2(z + 4);
    transform_2(z + 6);
}

/* In place, for a power of two from 8. The result is in bit-reversed order. */
static void transform(Complex *z, int64_t count, const float *rotations, int64_t stride) {
    if (count == 8) {
        transform_8(z);
    } else if (count == 16) {
        split(z, 16, rotations, stride);
        transform_8(z);
        transform_4(z + 8);
        transform_4(z + 12);
    } else if (count > 16) {
        split(z, count, rotations, stride);
        transform(z, count / 2, rotations, 2 * stride);
        transform(z + count / 2, count / 4, rotations, 4 * stride);
        transform(z + count / 4 * 3, count / 4, rotations, 4 * stride);
    }
}

INLINE Complex product_of(Complex a, Complex b) {
    return (Complex){rounded(a.re * b.re) - rounded(a.im * b.im), rounded(a.im * b.re) + rounded(a.re * b.im)};
}

/* exp(-2 pi i / count), in every lane. */
INLINE Complex root_of_unity(int64_t count) {
    const float angle = (float)(-2 * PI / (double)count);
    return (Complex){(floats){0} + cosf(angle), (floats){0} + sinf(angle)};
}

/* Decimation in time by each prime factor of `count`, the smallest first. It reads every `stride`th value of `z`, and
   the result is in natural order. `spare` has room for `count` values.
   Each twiddle factor is the product of earlier ones. That is far less exact than a table, but it is Kaldi's error. */
static void transform_any_size(const Complex *z, int64_t stride, int64_t count, Complex *result, Complex *spare) {
    const int64_t radix = smallest_factor(count);
    const int64_t length = count / radix;
    EACH(part, radix) {
        if (length == 1) result[part] = z[part * stride];
        else transform_any_size(z + part * stride, radix * stride, length, result + part * length, spare);
    }

    const Complex turn_per_bin = root_of_unity(count);
    const Complex turn_per_repeat = root_of_unity(radix);
    Complex first_turn = {(floats){0} + 1, {0}};
    EACH(bin, length) {
        EACH(part, radix) spare[part] = result[part * length + bin];
        Complex turn = first_turn;
        EACH(repeat, radix) {
            Complex sum = spare[0];
            Complex twiddle = turn;
            for (int64_t part = 1; part < radix; part++) {
                sum = plus(sum, product_of(spare[part], twiddle));
                twiddle = product_of(twiddle, turn);
            }
            result[repeat * length + bin] = sum;
            turn = product_of(turn, turn_per_repeat);
        }
        first_turn = product_of(first_turn, turn_per_bin);
    }
}

/* Four times the power of bins 0 to `half`, from the transform of the even and odd samples as one complex signal.
   `places` says where each bin of the transform lies. */
INLINE void untangle(const Complex *z, int64_t half, const float *turns, const int64_t *places, floats *power) {
    EACH(bin, half / 2 + 1) {
        const Complex own = z[places[bin]];
        const Complex mirrored = z[places[bin == 0 ? 0 : half - bin]];
        const Complex even = {own.re + mirrored.re, own.im - mirrored.im};
        const Complex odd = {own.im + mirrored.im, mirrored.re - own.re};
        const Complex turned_odd = turned(odd, turns[2 * bin], turns[2 * bin + 1]);
        power[half - bin] = power_of(minus(even, turned_odd));
        power[bin] = power_of(plus(even, turned_odd));
    }
}

/* The long sums run as several at once, so that no addition waits for the one before it. */
#define PARTS 4

INLINE floats total_of(const floats *parts) { return (parts[0] + parts[1]) + (parts[2] + parts[3]); }

INLINE floats sum_of_samples(const floats *x, int64_t size) {
    floats parts[PARTS] = {0};
    int64_t n = 0;
    for (; n + PARTS <= size; n += PARTS) UNROLLED EACH(part, PARTS) parts[part] += x[n + part];
    for (; n < size; n++) parts[0] += x[n];
    return total_of(parts);
}

INLINE floats energy_about(floats mean, const floats *x, int64_t size) {
    floats parts[PARTS] = {0};
    int64_t n = 0;
    for (; n + PARTS <= size; n += PARTS)
        UNROLLED EACH(part, PARTS) parts[part] += (x[n + part] - mean) * (x[n + part] - mean);
    for (; n < size; n++) parts[0] += (x[n] - mean) * (x[n] - mean);
    return total_of(parts);
}

INLINE floats band_of(const floats *spectrum, const float *weights, int64_t first_bin, int64_t end_bin) {
    floats parts[PARTS] = {0};
    int64_t bin = first_bin;
    for (; bin + PARTS <= end_bin; bin += PARTS)
        UNROLLED EACH(part, PARTS) parts[part] += spectrum[bin + part] * weights[bin + part];
    for (; bin < end_bin; bin++) parts[0] += spectrum[bin] * weights[bin];
    return total_of(parts);
}

/* Mean removal, pre-emphasis within the frame, and the window. */
INLINE void prepare(floats *x, int64_t size, floats mean, float emphasis, const float *window) {
    floats before = x[0] - mean;
    EACH(n, size) {
        const floats sample = x[n] - mean;
        x[n] = times(sample - times(before, emphasis), window[n]);
        before = sample;
    }
}

/* Each frame's energy, and its bands as log(max(band, least)).
   `points` is even, and 16 or more. `rotations` serves the complex FFT, `turns` has cos and sin of -2 pi bin / points,
   `places` is the order of the FFT's result, and `spans` gives each band's first bin with a weight, and the bin after
   its last. */
KERNEL analyse_float32(IN(float, signal, (frames - 1) * shift + size), IN(float, window, size),
                       IN(float, rotations, points / 2, 3), IN(float, turns, points / 4 + 1, 2),
                       IN(int64_t, places, points), IN(float, weights, bands, points / 2 + 1),
                       IN(int64_t, spans, bands, 2), IN(float, noise, noise_samples), int64_t noise_samples,
                       int64_t first_frame, int64_t frames, int64_t size, int64_t shift, int64_t points, int64_t bands,
                       int64_t flags, double emphasis, double dither, double least,
                       SCRATCH(uint8_t, scratch, (4 * points + bands + 2) * 64),
                       OUT(double, log_mel, frames, bands), OUT(double, energy, frames)) {
    const int64_t bins = points / 2 + 1;
    const bool dithers = dither != 0 && noise_samples > size;
    const float dither_scale = (float)(dither * STRETCH_SCALE);
    const float spectrum_scale = flags & POWER ? 0.25f : 0.5f;
    floats *x = (floats *)(scratch + (-(uintptr_t)scratch & 63)); /* aligned to a cache line */
    floats *spectrum = x + points;
    floats *mel = spectrum + bins;
    floats *transformed = mel + bands;
    floats *spare = transformed + points;
    float *dithered = (float *)transformed; /* (lanes, size), and done with before the FFT */
    const bool is_power_of_two = (points & (points - 1)) == 0;

    for (int64_t first = 0; first < frames; first += FLOAT_LANES) {
        const int64_t lanes = frames - first < FLOAT_LANES ? frames - first : FLOAT_LANES;
        const float *sources[FLOAT_LANES]; /* a lane with no frame repeats the first */
        EACH(lane, FLOAT_LANES) sources[lane] = signal + (first + (lane < lanes ? lane : 0)) * shift;
        if (dithers) EACH(lane, lanes) {
            const Stretches own = stretches_for(first_frame + first + lane, size, noise, noise_samples);
            float *restrict frame = dithered + lane * size;
            EACH(n, size) frame[n] = sources[lane][n] + dither_scale * (own.first[n] + own.second[n]);
            sources[lane] = frame;
        }
        EACH(n, size) {
            floats samples;
            _Pragma("GCC unroll 16") EACH(lane, FLOAT_LANES) samples[lane] = sources[lane][n];
            x[n] = samples;
        }

        floats mean = {0};
        floats frame_energy = {0};
        if (flags & REMOVE_MEAN) mean = sum_of_samples(x, size) / (float)size;
        if (flags & RAW_ENERGY) frame_energy = energy_about(mean, x, size);
        prepare(x, size, mean, (float)emphasis, window);
        if (flags & WINDOWED_ENERGY) frame_energy = energy_about((floats){0}, x, size);
        EACH(lane, lanes) energy[first + lane] = frame_energy[lane];

        memset(x + size, 0, (size_t)(points - size) * sizeof *x);
        if (is_power_of_two) transform((Complex *)x, points / 2, rotations, 1);
        else transform_any_size((const Complex *)x, 1, points / 2, (Complex *)transformed, (Complex *)spare);
        untangle((const Complex *)(is_power_of_two ? x : transformed), points / 2, turns, places, spectrum);
        if (!(flags & POWER)) {
            float *values = (float *)spectrum;
            EACH(i, bins * FLOAT_LANES) values[i] = sqrtf(values[i]);
        }

        EACH(band, bands) {
            mel[band] = spectrum_scale * band_of(spectrum, weights + band * bins, spans[2 * band], spans[2 * band + 1]);
        }
        float *logs = (float *)mel;
        EACH(i, bands * FLOAT_LANES) logs[i] = quick_log(larger(logs[i], (float)least));
        EACH(lane, lanes) EACH(band, bands) log_mel[(first + lane) * bands + band] = logs[band * FLOAT_LANES + lane];
    }
}
