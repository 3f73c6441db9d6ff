/* Power spectra whose size is even but no power of two, such as Whisper's 400. Include fourier.h first. */
#include "factors.h"

/* One pass of Stockham's FFT over complex values, each a pair of vectors.
   `from` holds the transforms of `radix * runs` interleaved sequences, each `length` long, as (length, radix, runs).
   `to` gets the transforms of `runs` sequences that are `radix` times as long, as (radix * length, runs). */
INLINE void stockham_pass(const reals *restrict from, reals *restrict to, int64_t length, int64_t radix, int64_t runs,
                          const REAL *turns, int64_t points) {
    const int64_t turns_per_bin = points / (length * radix);
    EACH(repeat, radix) EACH(old_bin, length) {
        const int64_t bin = repeat * length + old_bin;
        const int64_t step = bin * turns_per_bin;
        EACH(run, runs) {
            const reals *term = from + 2 * (old_bin * radix * runs + run);
            reals re = term[0];
            reals im = term[1];
            int64_t turn = 0;
            for (int64_t part = 1; part < radix; part++) {
                term += 2 * runs;
                turn += step;
                if (turn >= points) turn -= points;
                re += term[0] * turns[2 * turn] - term[1] * turns[2 * turn + 1];
                im += term[0] * turns[2 * turn + 1] + term[1] * turns[2 * turn];
            }
            to[2 * (bin * runs + run)] = re;
            to[2 * (bin * runs + run) + 1] = im;
        }
    }
}

/* Overwrites `x` and `spare`, which each have room for `points`. `power` gets points / 2 + 1 bins. */
static void mixed_radix_power_spectrum(reals *x, reals *spare, int64_t size, int64_t points, const REAL *turns,
                                       reals *power) {
    /* The even and the odd samples go in as one complex signal of half the length. */
    const int64_t half = points / 2;
    memset(x + size, 0, (size_t)(points - size) * sizeof *x);
    for (int64_t length = 1; length < half;) {
        const int64_t radix = smallest_factor(half / length);
        stockham_pass(x, spare, length, radix, half / length / radix, turns, points);
        length *= radix;
        reals *result = spare;
        spare = x;
        x = result;
    }
    EACH(bin, half + 1) {
        const reals *own = x + 2 * (bin == half ? 0 : bin);
        const reals *mirrored = x + 2 * (bin == 0 ? 0 : half - bin);
        const reals even_re = own[0] + mirrored[0];
        const reals even_im = own[1] - mirrored[1];
        const reals odd_re = own[1] + mirrored[1];
        const reals odd_im = mirrored[0] - own[0];
        const reals re = even_re + odd_re * turns[2 * bin] - odd_im * turns[2 * bin + 1];
        const reals im = even_im + odd_re * turns[2 * bin + 1] + odd_im * turns[2 * bin];
        power[bin] = 0.25 * (re * re + im * im);
    }
}
