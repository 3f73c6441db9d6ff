/* One pass of the forward-backward algorithm. */
#include "simd.h"

#define NEGLIGIBLE_BELIEF 1e-9f /* such a state is passed over, which saves most of the work */

/* Row t of `carried` is the chance of each state at frame t, given the frames before it. Row 0 is `start`.
   With the transitions transposed and the frames reversed, this is the backward pass. */
KERNEL carry_beliefs(IN(double, emissions, frames, states),
                     IN(double, start, states),
                     IN(float, transitions, states, states),
                     int64_t frames, int64_t states,
                     OUT(double, carried, frames, states)) {
    float beliefs[states];   /* given this frame too */
    float predicted[states]; /* for the next frame */
    EACH(frame, frames) {
        const double *emission = emissions + frame * states;
        double *prior = carried + frame * states;
        EACH(state, states) prior[state] = frame == 0 ? start[state] : predicted[state];

        double total = 0;
        EACH(state, states) total += prior[state] * emission[state];
        EACH(state, states) beliefs[state] = (float)(prior[state] * emission[state] / total);

        EACH(state, states) predicted[state] = 0;
        EACH(state, states) {
            if (beliefs[state] > NEGLIGIBLE_BELIEF) {
                EACH(next, states) predicted[next] += beliefs[state] * transitions[state * states + next];
            }
        }
    }
}
