/* The recognizer's loss on single frames, and the gradient of its senone scores. mixtures.h explains the arrays. */
#include "mixtures.h"

#define NEGLIGIBLE_GRADIENT 2e-4f /* a codebook whose senones' gradients have a smaller norm is passed over */
#define EXPONENT_OFFSET 20        /* lifts the likelihoods clear of underflow; it cancels in the posteriors */
#define MIN_POSTERIOR 1e-30f

/* Adds `amount` times the gradient of one Gaussian's log density. */
INLINE void add_gaussian_gradient(const float *terms, const float *x, int64_t dimensions, float amount, float *by_x) {
    const float *quadratic = terms;
    const float *linear = terms + dimensions;
    EACH(i, dimensions) by_x[i] += amount * (2 * quadratic[i] * x[i] + linear[i]);
}

/* From the gradient by the scores to the gradient by the features. 4 is TOP. */
KERNEL backpropagate(IN(float, features, frames, streams, dimensions),
                     IN(float, terms, streams, codebooks, gaussians, 2 * dimensions + 1),
                     IN(float, weights, streams, gaussians, senones),
                     IN(int64_t, starts, codebooks + 1),
                     double least,
                     IN(int32_t, chosen, frames, streams, codebooks, 4),
                     IN(float, densities, frames, streams, codebooks, 4),
                     IN(float, by_score, frames, senones),
                     int64_t frames, int64_t streams, int64_t dimensions,
                     int64_t codebooks, int64_t gaussians, int64_t senones,
                     SCRATCH(float, by_likelihood, senones),
                     OUT(float, by_feature, frames, streams, dimensions)) {
    int64_t terms_per_gaussian = 2 * dimensions + 1;
    memset(by_feature, 0, frames * streams * dimensions * sizeof(float));
    EACH(frame, frames) {
        EACH(stream, streams) {
            const float *x = features + (frame * streams + stream) * dimensions;
            float *by_x = by_feature + (frame * streams + stream) * dimensions;
            const float *stream_terms = terms + stream * codebooks * gaussians * terms_per_gaussian;
            const float *stream_weights = weights + stream * gaussians * senones;
            int64_t best_codebook = 0;
            float total_amount = 0;
            EACH(codebook, codebooks) {
                int64_t place = PLACE(frame, stream, codebook);
                if (densities[place] > densities[PLACE(frame, stream, best_codebook)]) best_codebook = codebook;

                int64_t first = starts[codebook];
                int64_t count = starts[codebook + 1] - first;
                const float *gradients = by_score + frame * senones + first;
                if (dot(gradients, gradients, count) < NEGLIGIBLE_GRADIENT * NEGLIGIBLE_GRADIENT) continue;

                Mixture mixture = mixture_of(stream_weights + first, senones, chosen + place, densities + place, least);
                EACH(n, count) by_likelihood[n] = gradients[n] / likelihood(&mixture, n);
                EACH(rank, TOP) {
                    int64_t gaussian = codebook * gaussians + chosen[place + rank];
                    float amount = densities[place + rank] * dot(by_likelihood, mixture.weights[rank], count);
                    total_amount += amount;
                    add_gaussian_gradient(stream_terms + gaussian * terms_per_gaussian, x, dimensions, amount, by_x);
                }
            }
            /* Every density is relative to the best one, which so gets the opposite of their sum. */
            int64_t best = best_codebook * gaussians + chosen[PLACE(frame, stream, best_codebook)];
            add_gaussian_gradient(stream_terms + best * terms_per_gaussian, x, dimensions, -total_amount, by_x);
        }
    }
}

/* Each frame's cross-entropy of its label, and `weight` times its gradient. A label under 0 counts for nothing. */
KERNEL frame_loss(IN(float, scores, frames, senones),
                  IN(int32_t, labels, frames),
                  IN(float, priors, senones),
                  double scale, double weight, int64_t frames, int64_t senones,
                  OUT(float, losses, frames),
                  OUT(float, by_score, frames, senones)) {
    float gradient_scale = (float)(weight * scale);
    EACH(frame, frames) {
        const float *score = scores + frame * senones;
        float *restrict row = by_score + frame * senones;
        int32_t label = labels[frame];
        if (label < 0) {
            losses[frame] = 0;
            memset(row, 0, senones * sizeof(float));
            continue;
        }
        /* The row first holds the likelihoods. The gradient is then the posteriors, less 1 at the label. */
        EACH(n, senones) row[n] = quick_exp((float)scale * score[n] + EXPONENT_OFFSET);
        float total = dot(row, priors, senones);
        losses[frame] = -logf(row[label] * priors[label] / total + MIN_POSTERIOR);
        float factor = gradient_scale / total;
        EACH(n, senones) row[n] *= priors[n] * factor;
        row[label] -= gradient_scale;
    }
}
