/* Power spectra of as many frames as a vector has lanes. Define REAL as float or double first. */
#include "simd.h"

typedef REAL reals __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(REAL)), may_alias));

/* The tables that `power_spectrum` needs: `turns` is (points, 2) and `reversed` is (points,). */
KERNEL plan_fourier(int64_t points, REAL *turns, int64_t *reversed) {
    EACH(k, points) {
        double angle = -2 * 3.14159265358979323846 * (double)k / (double)points;
        turns[2 * k] = (REAL)cos(angle), turns[2 * k + 1] = (REAL)sin(angle);
        reversed[k] = k ? reversed[k / 2] / 2 + k % 2 * (points / 4) : 0;
    }
}

#define BUTTERFLY(top, bottom, c, s)                                                          \
    {                                                                                         \
        reals re = top[0] - bottom[0], im = top[1] - bottom[1];                             \
        top[0] += bottom[0], top[1] += bottom[1];                                             \
        bottom[0] = re * (c) - im * (s), bottom[1] = re * (s) + im * (c);                     \
    }

/* Decimation in frequency, in place, two stages at a time; the result is in bit-reversed order.
   `turns` holds cos and sin of -2 pi k / points, where z has points / 2 complex values. */
static void transform(reals *z, int64_t count, const REAL *turns, int64_t stride) {
    if (count == 2) {
        reals *bottom = z + 2;
        BUTTERFLY(z, bottom, 1, 0)
        return;
    }
    int64_t quarter = count / 4;
    EACH(k, quarter) {
        reals a[2], b[2], c[2], d[2], *first = z + 2 * k;
        const REAL *w = turns + 2 * k * stride, *w2 = turns + 4 * k * stride;
        EACH(i, 2) a[i] = first[i], b[i] = first[2 * quarter + i], c[i] = first[4 * quarter + i], d[i] = first[6 * quarter + i];
        BUTTERFLY(a, c, w[0], w[1])
        BUTTERFLY(b, d, w[1], -w[0])
        BUTTERFLY(a, b, w2[0], w2[1])
        BUTTERFLY(c, d, w2[0], w2[1])
        EACH(i, 2) first[i] = a[i], first[2 * quarter + i] = b[i], first[4 * quarter + i] = c[i], first[6 * quarter + i] = d[i];
    }
    if (quarter > 1) EACH(part, 4) transform(z + 2 * part * quarter, quarter, turns, 4 * stride);
}

/* Overwrites x. `power` has room for points / 2 + 1, of which the first `bins` are wanted. */
static void power_spectrum(reals *x, int64_t size, int64_t points, const REAL *turns, const int64_t *reversed,
                           int64_t bins, reals *power) {
    int64_t half = points / 2;
    if (points < 4 || points & (points - 1)) { /* not a power of two */
        EACH(k, bins) {
            reals re = {0}, im = {0};
            for (int64_t n = 0, turn = 0; n < size; n++, turn = turn + k < points ? turn + k : turn + k - points)
                re += x[n] * turns[2 * turn], im += x[n] * turns[2 * turn + 1];
            power[k] = re * re + im * im;
        }
        return;
    }
    memset(x + size, 0, (points - size) * sizeof *x);
    transform(x, half, turns, 2);
    EACH(k, half / 2 + 1) { /* the even and the odd samples went in as one complex signal */
        const reals *a = x + 2 * reversed[k], *b = x + 2 * reversed[(half - k) & (half - 1)];
        reals even_re = a[0] + b[0], even_im = a[1] - b[1], odd_re = a[1] + b[1], odd_im = b[0] - a[0];
        reals re = odd_re * turns[2 * k] - odd_im * turns[2 * k + 1], im = odd_re * turns[2 * k + 1] + odd_im * turns[2 * k];
        power[k] = 0.25f * ((even_re + re) * (even_re + re) + (even_im + im) * (even_im + im));
        power[half - k] = 0.25f * ((even_re - re) * (even_re - re) + (even_im - im) * (even_im - im));
    }
}
