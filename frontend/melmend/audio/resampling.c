#include "simd.h"

/* Output n lies at (phase + n down) / up samples of x; `taps` has a row for each fraction. */
KERNEL resample(const float *x, const float *taps, int64_t length, int64_t up, int64_t down, int64_t phase,
                int64_t count, float *y) {
    EACH(n, count) y[n] = dot(x + (phase + n * down) / up, taps + (phase + n * down) % up * length, length);
}
