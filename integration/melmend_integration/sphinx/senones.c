/* Senone scores. mixtures.h explains the arrays. */
#include "mixtures.h"

#define GROUP (4 * FLOAT_LANES)

/* The frames lie along the vectors. A Gaussian's number rides in the last bits of its score. */
static void choose_gaussians(const float *terms, int64_t streams, int64_t codebooks, int64_t gaussians, int64_t dimensions,
                             const float *features, int64_t frames, int32_t *chosen, float *densities) {
    int64_t size = 2 * dimensions + 1;
    int32_t spare = 1;
    while (spare < gaussians) spare = 2 * spare + 1;
    float x[2 * MAX_DIMENSIONS][GROUP], best[TOP][GROUP], scores[GROUP];
    EACH(stream, streams) for (int64_t first = 0; first < frames; first += GROUP) {
        int64_t count = frames - first < GROUP ? frames - first : GROUP;
        EACH(d, dimensions) EACH(f, GROUP) {
            x[dimensions + d][f] = f < count ? features[((first + f) * streams + stream) * dimensions + d] : 0;
            x[d][f] = x[dimensions + d][f] * x[dimensions + d][f];
        }
        EACH(codebook, codebooks) {
            EACH(rank, TOP) EACH(f, GROUP) best[rank][f] = float_of(bits_of(-1e30f) & ~spare);
            EACH(g, gaussians) {
                const float *term = terms + ((stream * codebooks + codebook) * gaussians + g) * size;
                floats sums[4];
                EACH(v, 4) sums[v] = (floats){0} + term[size - 1];
                EACH(d, size - 1) EACH(v, 4) sums[v] += term[d] * ((floats *)x[d])[v];
                memcpy(scores, sums, sizeof scores);
                EACH(f, GROUP) {
                    float score = float_of((bits_of(scores[f]) & ~spare) | (int32_t)g);
                    _Pragma("GCC unroll 4") EACH(rank, TOP) {
                        float held = best[rank][f];
                        best[rank][f] = larger(held, score);
                        score = smaller(held, score);
                    }
                }
            }
            EACH(f, count) EACH(rank, TOP) {
                chosen[PLACE(first + f, stream, codebook) + rank] = bits_of(best[rank][f]) & spare;
                densities[PLACE(first + f, stream, codebook) + rank] = best[rank][f];
            }
        }
    }
    EACH(row, frames * streams) {
        float *values = densities + row * codebooks * TOP, top = values[0];
        EACH(codebook, codebooks) top = larger(top, values[codebook * TOP]);
        EACH(i, codebooks * TOP) values[i] = quick_exp(larger(values[i] - top, -30));
    }
}

/* Log likelihoods, less those of each frame's best Gaussians. */
KERNEL score_senones(IN(float, features, frames, streams, dimensions),
                     IN(float, terms, streams, codebooks, gaussians, 2 * dimensions + 1),
                     IN(float, weights, streams, gaussians, senones), IN(int64_t, starts, codebooks + 1), double least,
                     int64_t frames, int64_t streams, int64_t dimensions, int64_t codebooks, int64_t gaussians,
                     int64_t senones, OUT(float, scores, frames, senones), OUT(int32_t, chosen, frames, streams, codebooks, 4),
                     OUT(float, densities, frames, streams, codebooks, 4)) {
    choose_gaussians(terms, streams, codebooks, gaussians, dimensions, features, frames, chosen, densities);
    EACH(codebook, codebooks) EACH(frame, frames) {
        int64_t first = starts[codebook], count = starts[codebook + 1] - first;
        float *restrict row = scores + frame * senones + first;
        EACH(stream, streams) {
            int64_t place = PLACE(frame, stream, codebook);
            Mixture m = mixture_of(weights + stream * gaussians * senones + first, senones, chosen + place, densities + place, least);
            EACH(n, count) row[n] = (stream ? row[n] : 1e20f) * likelihood(&m, n); /* from 1e20, so that it cannot underflow */
        }
    }
    EACH(i, frames * senones) scores[i] = quick_log(larger(scores[i], 1e-36f)) - 46.0517f;
}
