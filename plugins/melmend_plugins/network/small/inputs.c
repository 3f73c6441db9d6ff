/* The running levels of inputs.py. A row's result does not depend on the rows that come with it. */
#include "simd.h"

#define LEAST_NATS (-10.0f)
#define MOST_NATS 60.0f

/* `level` is the log of the mean power so far. `floored` is the log powers, at most `range` under it, and `centred` is
   those less each band's mean so far. `sums` carries over: the power's, its weight, the bands' weight, each band's. */
KERNEL follow_levels(IN(double, log_power, rows, bands), int64_t rows, int64_t bands, double level_decay, double mean_decay,
                     double range, INOUT(float, sums, bands + 3), OUT(float, level, rows, 1),
                     OUT(float, floored, rows, bands), OUT(float, centred, rows, bands)) {
    float powers[bands], *band_sums = sums + 3;
    EACH(row, rows) {
        float *x = floored + row * bands;
        EACH(b, bands) x[b] = smaller(larger((float)log_power[row * bands + b], LEAST_NATS), MOST_NATS);
        EACH(b, bands) powers[b] = quick_exp(x[b]);
        float power = add_fading(sums, level_decay, sum_of(powers, bands) / (float)bands);
        level[row] = quick_log(power / add_fading(sums + 1, level_decay, 1));
        float least = level[row] - (float)range, weight = add_fading(sums + 2, mean_decay, 1);
        EACH(b, bands) {
            x[b] = larger(x[b], least);
            centred[row * bands + b] = x[b] - add_fading(band_sums + b, mean_decay, x[b]) / weight;
        }
    }
}
