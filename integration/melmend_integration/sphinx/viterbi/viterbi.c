/* The best path through a graph of states, each of which takes one frame. */
#include "simd.h"

#define NEVER -1e30f

/* State n scores column `columns[n]` of each frame. Its arcs in are starts[n] to starts[n + 1], at most 32767, from
   `sources` with log chances `chances`. `entries` and `exits` are the log chances of starting and ending there.
   The path starts with −1 if there is none. */
KERNEL best_path(IN(float, scores, frames, width), IN(int32_t, columns, states), IN(int32_t, starts, states + 1),
                 IN(int32_t, sources, arcs), IN(float, chances, arcs), IN(float, entries, states), IN(float, exits, states),
                 int64_t frames, int64_t width, int64_t states, int64_t arcs, SCRATCH(float, totals, 2, states),
                 SCRATCH(int16_t, taken, frames, states), OUT(int32_t, path, frames)) {
    if (!frames) return;
    float *before = totals, *now = totals + states;
    EACH(n, states) now[n] = entries[n] + scores[columns[n]];
    for (int64_t frame = 1; frame < frames; frame++) {
        float *spare = before;
        before = now, now = spare;
        EACH(n, states) {
            float best = NEVER;
            int32_t choice = 0;
            for (int32_t arc = starts[n]; arc < starts[n + 1]; arc++) {
                float total = before[sources[arc]] + chances[arc];
                choice = total > best ? arc - starts[n] : choice;
                best = larger(total, best);
            }
            now[n] = best + scores[frame * width + columns[n]];
            taken[frame * states + n] = (int16_t)choice;
        }
    }
    int64_t state = 0;
    EACH(n, states) if (now[n] + exits[n] > now[state] + exits[state]) state = n;
    path[0] = -1;
    if (!states || now[state] + exits[state] < NEVER / 2) return;
    for (int64_t frame = frames - 1; frame >= 0; frame--) {
        path[frame] = (int32_t)state;
        if (frame) state = sources[starts[state] + taken[frame * states + state]];
    }
}
