#include "simd.h"

/* Output n lies at (phase + n down) / up samples of x; `taps` has a row for each fraction. It gives all outputs whose
   taps lie inside x, which must be at least one. */
KERNEL resample(IN(float, x, samples), IN(float, taps, up, length), int64_t samples, int64_t up, int64_t length,
                int64_t down, int64_t phase, OUT(float, y, ((samples - length + 1) * up - phase + down - 1) / down)) {
    int64_t outputs = 0;
    for (int64_t place = phase; place / up + length <= samples; place += down) {
        const float *window = x + place / up;
        const float *filter = taps + (place % up) * length;
        y[outputs++] = dot(window, filter, length);
    }
}
