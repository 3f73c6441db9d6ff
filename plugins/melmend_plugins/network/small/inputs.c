/* The running levels of inputs.py. A row's result does not depend on the rows that come with it. */
#include "simd.h"

#define LEAST_NATS (-10.0f)
#define MOST_NATS 60.0f

/* What carries over from one call to the next: fading sums, and the sums of their weights. */
typedef struct {
    float power;
    float power_weight;
    float band_weight;
    float bands[];
} Sums;

/* `level` is the log of the mean power so far. `floored` is the log powers, at most `range` under it.
   `centred` is those less each band's mean so far. `sums` is a Sums. */
KERNEL follow_levels(IN(double, log_power, rows, bands),
                     int64_t rows, int64_t bands, double level_decay, double mean_decay, double range,
                     INOUT(float, sums, bands + 3),
                     OUT(float, level, rows, 1),
                     OUT(float, floored, rows, bands),
                     OUT(float, centred, rows, bands)) {
    Sums *past = (Sums *)sums;
    float powers[bands];
    EACH(row, rows) {
        float *x = floored + row * bands;
        EACH(band, bands) x[band] = smaller(larger((float)log_power[row * bands + band], LEAST_NATS), MOST_NATS);
        EACH(band, bands) powers[band] = quick_exp(x[band]);
        float power_sum = add_fading(&past->power, level_decay, sum_of(powers, bands) / (float)bands);
        float power_weight = add_fading(&past->power_weight, level_decay, 1);
        level[row] = quick_log(power_sum / power_weight);

        float lowest = level[row] - (float)range;
        float band_weight = add_fading(&past->band_weight, mean_decay, 1);
        EACH(band, bands) {
            x[band] = larger(x[band], lowest);
            float band_sum = add_fading(&past->bands[band], mean_decay, x[band]);
            centred[row * bands + band] = x[band] - band_sum / band_weight;
        }
    }
}
