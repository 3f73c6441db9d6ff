/* Random numbers that depend only on a place in the stream, so that every run and every chunking gets the same. */
#include "simd.h"

/* 53 random bits for each place: the finaliser of SplitMix64. */
INLINE uint64_t random_bits(uint64_t place) {
    uint64_t bits = (place + 1) * 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return (bits ^ bits >> 31) >> 11;
}

/* A frame's Gaussian dither is the sum of two stretches of a long noise, from places that the frame's number decides.
   That is many times quicker than drawing each sample, and no two frames are likely to get the same. */
typedef struct {
    const float *first;
    const float *second;
} Stretches;

#define STRETCH_SCALE 0.70710678118654752 /* gives their sum the variance of one */

INLINE Stretches stretches_for(int64_t frame, int64_t size, const float *noise, int64_t noise_samples) {
    const uint64_t places = (uint64_t)(noise_samples - size);
    return (Stretches){noise + random_bits(2 * frame) % places, noise + random_bits(2 * frame + 1) % places};
}
