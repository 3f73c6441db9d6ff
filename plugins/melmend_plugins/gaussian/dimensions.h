/* What conditioning.c and scoring.c share. */
#pragma once
#include "simd.h"

#define LOG_2_PI 1.8378770664093453

/* Fills `order` with the numbers of the reliable dimensions and then of the missing ones. Returns how many are reliable. */
static inline int64_t reliable_first(const bool *missing, int64_t size, int64_t *order) {
    int64_t placed = 0;
    EACH(i, size) {
        if (!missing[i]) order[placed++] = i;
    }
    int64_t reliable = placed;
    EACH(i, size) {
        if (missing[i]) order[placed++] = i;
    }
    return reliable;
}
