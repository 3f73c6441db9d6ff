/* A loss over whole senone sequences (lattice-free MMI). The rivals are every path through a bigram of senones.
   The truth is every such path that stays within one scored frame of the alignment. */
#include "simd.h"

#define BEAM 1e-5f /* less likely states are only followed into the bigram's back-off */
#define EXPONENT_OFFSET 10 /* lifts the likelihoods clear of underflow; it cancels in the loss */
#define MIN_EXPONENT (-20)

/* After a senone comes the target of one of its arcs or, with its back-off's chance, any senone by the priors. */
typedef struct {
    int64_t senones;
    const int64_t *starts; /* where each senone's arcs begin */
    const int32_t *targets;
    const float *chances;
    const float *back_offs;
    const float *priors;
} Bigram;

/* The chance of each senone, given the beliefs of the frame before. */
INLINE void predict(Bigram bigram, const float *before, float *restrict predicted) {
    float backed_off = dot(before, bigram.back_offs, bigram.senones);
    EACH(n, bigram.senones) predicted[n] = backed_off * bigram.priors[n];
    EACH(n, bigram.senones) {
        if (!(before[n] > BEAM)) continue;
        for (int64_t arc = bigram.starts[n]; arc < bigram.starts[n + 1]; arc++) {
            predicted[bigram.targets[arc]] += before[n] * bigram.chances[arc];
        }
    }
}

/* Fills each row of `beliefs` with the chances given the frames so far. Returns the log likelihood of all frames. */
INLINE double forward(Bigram bigram, const float *likelihoods, int64_t frames, float *beliefs) {
    int64_t senones = bigram.senones;
    double log_likelihood = 0;
    EACH(frame, frames) {
        float *row = beliefs + frame * senones;
        const float *likelihood = likelihoods + frame * senones;
        if (frame == 0) {
            EACH(n, senones) row[n] = bigram.priors[n];
        } else {
            predict(bigram, row - senones, row);
        }
        float sum = dot(row, likelihood, senones);
        float scale = 1 / sum;
        EACH(n, senones) row[n] *= likelihood[n] * scale;
        log_likelihood += log(sum);
    }
    return log_likelihood;
}

/* Turns the forward pass's beliefs into posteriors. `scratch` has two rows. */
INLINE void backward(Bigram bigram, const float *likelihoods, int64_t frames, float *beliefs, float *scratch) {
    int64_t senones = bigram.senones;
    float *restrict future = scratch;              /* how well each senone explains the later frames */
    float *restrict from_next = scratch + senones; /* the same for the next frame's senone, with that frame */
    EACH(n, senones) future[n] = 1;
    for (int64_t frame = frames - 2; frame >= 0; frame--) {
        float *restrict row = beliefs + frame * senones;
        EACH(n, senones) from_next[n] = future[n] * likelihoods[(frame + 1) * senones + n];
        float by_priors = dot(from_next, bigram.priors, senones);
        EACH(n, senones) future[n] = by_priors * bigram.back_offs[n];
        EACH(n, senones) {
            if (!(row[n] > BEAM)) continue;
            float by_arcs = 0;
            for (int64_t arc = bigram.starts[n]; arc < bigram.starts[n + 1]; arc++) {
                by_arcs += from_next[bigram.targets[arc]] * bigram.chances[arc];
            }
            future[n] += by_arcs;
        }
        float scale = 1 / dot(row, future, senones);
        EACH(n, senones) {
            future[n] *= scale;
            row[n] *= future[n];
        }
    }
}

static double forward_backward(Bigram bigram, const float *likelihoods, int64_t frames, float *posteriors,
                               float *scratch) {
    double log_likelihood = forward(bigram, likelihoods, frames, posteriors);
    backward(bigram, likelihoods, frames, posteriors, scratch);
    return log_likelihood;
}

/* The loss of one run of labelled frames. It adds `weight` times the gradient to `by_score`. */
KERNEL sequence_loss(IN(float, scores, frames, senones),
                     IN(int32_t, allowed, frames, choices),
                     IN(int64_t, starts, senones + 1),
                     IN(int32_t, targets, arcs),
                     IN(float, chances, arcs),
                     IN(float, back_offs, senones),
                     IN(float, priors, senones),
                     double scale, double weight,
                     INOUT(float, by_score, frames, senones),
                     int64_t frames, int64_t senones, int64_t choices, int64_t arcs,
                     SCRATCH(float, scratch, 2 * frames + 2, senones),
                     OUT(double, loss, 1)) {
    Bigram bigram = {senones, starts, targets, chances, back_offs, priors};
    int64_t cells = frames * senones;
    float gradient_scale = (float)(weight * scale);
    float *likelihoods = scratch;
    float *posteriors = scratch + cells;
    float *two_rows = scratch + 2 * cells;

    EACH(i, cells) likelihoods[i] = quick_exp(larger((float)scale * scores[i] + EXPONENT_OFFSET, MIN_EXPONENT));
    double of_all_paths = forward_backward(bigram, likelihoods, frames, posteriors, two_rows);
    EACH(i, cells) by_score[i] += gradient_scale * posteriors[i];

    /* The true paths are those with only allowed senones. The two large arrays swap their roles. */
    float *allowed_likelihoods = posteriors;
    float *true_posteriors = likelihoods;
    memset(allowed_likelihoods, 0, cells * sizeof(float));
    EACH(frame, frames) {
        EACH(choice, choices) {
            int32_t senone = allowed[frame * choices + choice];
            if (senone >= 0) allowed_likelihoods[frame * senones + senone] = likelihoods[frame * senones + senone];
        }
    }
    double of_true_paths = forward_backward(bigram, allowed_likelihoods, frames, true_posteriors, two_rows);
    EACH(i, cells) by_score[i] -= gradient_scale * true_posteriors[i];
    *loss = of_all_paths - of_true_paths;
}
