/* A beam search through a network of words. It keeps every word that ended with a fair score: a lattice. */
#include "simd.h"

#define NEVER -1e30f
#define BINS 64
#define NONE -1

/* The columns of `ends`. An end is a word that ended at a frame. End 0 stands for the start of the audio. */
enum { UNIT, FRAME, PREVIOUS, WINNER, FOLLOWING, END_COLUMNS };
/* The rows of `unit_numbers`. */
enum { ENTERED_FROM, LISTED_FOR, ACTIVE, NEXT_ACTIVE, ENDING, UNIT_ROWS };

typedef struct {
    const int32_t *link_starts, *link_units;
    const float *link_nats;
    float *entering;       /* (units): the best score with which a path enters it in the next frame */
    int32_t *entered_from; /* (units): the end at which that path's word began */
    int32_t *listed_for;   /* (units): the last frame for which it was put on the list */
    int32_t *next_active;  /* the list of the next frame's units */
    int64_t next_count, next_frame;
} Search;

typedef struct {
    const float *scores; /* (width) */
    const int32_t *member_starts, *members;
    float *sound_scores; /* (sounds): each is worked out when it is first needed */
    int32_t *scored_in;  /* (sounds): the frame that its score is for */
    int32_t number;
} Frame;

typedef struct {
    float *states;         /* (size): the score of the best path in each */
    int32_t *origins;      /* (size): the end at which that path's word began */
    const int32_t *sounds; /* (size) */
    const float *moves;    /* (size, size + 1) */
} Unit;

INLINE void activate(Search *search, int32_t unit) {
    if (search->listed_for[unit] == search->next_frame) return;
    search->listed_for[unit] = (int32_t)search->next_frame;
    search->next_active[search->next_count++] = unit;
}

/* `source` is a unit, or a node's number plus the count of units. */
INLINE void follow_links(Search *search, int64_t source, float score, int32_t from_end, float least) {
    for (int32_t link = search->link_starts[source]; link < search->link_starts[source + 1]; link++) {
        int32_t unit = search->link_units[link];
        float entering = score + search->link_nats[link];
        if (entering < least || entering <= search->entering[unit]) continue;
        search->entering[unit] = entering;
        search->entered_from[unit] = from_end;
        activate(search, unit);
    }
}

/* The least score that stays within `beam` of the best, raised until about `most` scores reach it. */
static float least_kept(const float *scores, int64_t count, float beam, int64_t most) {
    if (!count) return NEVER;
    float best = largest_of(scores, count);
    int64_t counts[BINS] = {0};
    EACH(i, count) {
        float bin = (best - scores[i]) * (BINS / beam);
        if (bin < BINS) counts[(int)bin]++;
    }
    int64_t kept = counts[0], bins = 1;
    while (bins < BINS && kept + counts[bins] <= most) kept += counts[bins++];
    return best - (float)bins * (beam / BINS);
}

/* The best of a unit's states that can move on to state `to`. State `size` is the way out. */
INLINE float best_move(const float *states, const int32_t *origins, const float *moves, int64_t size, int64_t to,
                       int32_t *origin) {
    float best = NEVER;
    *origin = 0;
    EACH(from, to < size ? to + 1 : size) {
        float score = states[from] + moves[from * (size + 1) + to];
        int32_t is_better = -(score > best); /* a mask, since a branch here would be guessed wrong half the time */
        *origin = (origins[from] & is_better) | (*origin & ~is_better);
        best = larger(score, best);
    }
    return best;
}

INLINE float score_of(const Frame *frame, int32_t sound) {
    if (frame->scored_in[sound] != frame->number) {
        float best = NEVER;
        for (int32_t member = frame->member_starts[sound]; member < frame->member_starts[sound + 1]; member++)
            best = larger(best, frame->scores[frame->members[member]]);
        frame->sound_scores[sound] = best;
        frame->scored_in[sound] = frame->number;
    }
    return frame->sound_scores[sound];
}

/* Moves the unit's paths on by one frame, the last state's first. Returns the best score in it. */
INLINE float take_frame(Unit unit, int64_t size, const Frame *frame, float entering, int32_t entered_from) {
    float best = NEVER;
    UNROLLED for (int64_t to = size - 1; to >= 0; to--) {
        int32_t origin;
        float score = best_move(unit.states, unit.origins, unit.moves, size, to, &origin);
        if (to == 0) {
            origin = entering > score ? entered_from : origin;
            score = larger(entering, score);
        }
        unit.states[to] = larger(score + score_of(frame, unit.sounds[to]), NEVER);
        unit.origins[to] = origin;
        best = larger(best, unit.states[to]);
    }
    return best;
}

/* Goes back through the ends, and gives each the loss of the best whole path through it. */
static void find_losses(int32_t *ends, const float *totals, int64_t count, const int32_t *unit_nodes,
                        const float *final_nats, int64_t frames, float *losses, float *onward_losses) {
    float best = NEVER;
    for (int64_t end = count - 1; end > 0 && ends[end * END_COLUMNS + FRAME] == frames; end--)
        best = larger(best, totals[end] + final_nats[unit_nodes[ends[end * END_COLUMNS + UNIT]]]);
    EACH(end, count) onward_losses[end] = losses[end] = -NEVER;
    if (best < NEVER / 2) return;
    for (int64_t end = count - 1; end > 0; end--) {
        const int32_t *row = ends + end * END_COLUMNS;
        if (row[FRAME] == frames)
            losses[end] = best - totals[end] - final_nats[unit_nodes[row[UNIT]]];
        else
            losses[end] = totals[row[WINNER]] - totals[end] + onward_losses[row[WINNER]];
        if (losses[end] < onward_losses[row[PREVIOUS]]) {
            onward_losses[row[PREVIOUS]] = losses[end];
            ends[row[PREVIOUS] * END_COLUMNS + FOLLOWING] = (int32_t)end;
        }
    }
}

/* A unit is one phone's left-to-right HMM. Each of its states has a sound, which scores as the best of the columns
   members[member_starts[sound]] to members[member_starts[sound + 1]]. A unit that ends a word leads to the node
   `unit_nodes`, and any other has −1 there. Paths start at node 0, and end at a node at the price `final_nats`.

   Each end has its unit, the frame after its last, the end before it, the best end into the same node at that frame,
   and, if it is that one, the best end after it. A loss of over 1e29 means that no whole path goes through it. */
KERNEL find_word_ends(IN(float, scores, frames, width), IN(int32_t, member_starts, sounds + 1),
                      IN(int32_t, members, member_count), IN(float, transitions, matrices, size, size + 1),
                      IN(int32_t, unit_sounds, units, size), IN(int32_t, unit_matrices, units),
                      IN(int32_t, unit_nodes, units), IN(float, final_nats, nodes),
                      IN(int32_t, link_starts, units + nodes + 1), IN(int32_t, link_units, links),
                      IN(float, link_nats, links), double beam, int64_t most_active, int64_t most_ends, int64_t frames,
                      int64_t width, int64_t sounds, int64_t member_count, int64_t matrices, int64_t size, int64_t units,
                      int64_t nodes, int64_t links, SCRATCH(float, states, units, size),
                      SCRATCH(int32_t, origins, units, size), SCRATCH(float, unit_scores, 3, units),
                      SCRATCH(int32_t, unit_numbers, 5, units), SCRATCH(float, sound_scores, sounds),
                      SCRATCH(int32_t, scored_in, sounds), SCRATCH(int32_t, node_winners, nodes),
                      SCRATCH(float, end_scores, 2, frames * most_ends + 1),
                      OUT(int32_t, ends, frames * most_ends + 1, 5), OUT(float, losses, frames * most_ends + 1)) {
    int64_t room = frames * most_ends + 1;
    float *totals = end_scores, *unit_bests = unit_scores + units, *ending_scores = unit_scores + 2 * units;
    int32_t *active = unit_numbers + ACTIVE * units, *ending = unit_numbers + ENDING * units;
    Search search = {link_starts, link_units, link_nats, unit_scores, unit_numbers + ENTERED_FROM * units,
                     unit_numbers + LISTED_FOR * units, unit_numbers + NEXT_ACTIVE * units, 0, 0};
    EACH(i, units * size) states[i] = NEVER, origins[i] = 0;
    EACH(unit, units) search.entering[unit] = NEVER, search.entered_from[unit] = 0, search.listed_for[unit] = NONE;
    EACH(sound, sounds) scored_in[sound] = NONE;
    EACH(node, nodes) node_winners[node] = 0;
    EACH(end, room) losses[end] = -NEVER;
    EACH(i, room * END_COLUMNS) ends[i] = 0;
    int64_t end_count = 1;
    totals[0] = 0;
    if (nodes) follow_links(&search, units, 0, 0, NEVER);

    EACH(frame, frames) {
        int32_t *spare = active;
        int64_t active_count = search.next_count;
        active = search.next_active;
        search.next_active = spare;
        search.next_count = 0;
        search.next_frame = frame + 1;

        Frame now = {scores + frame * width, member_starts, members, sound_scores, scored_in, (int32_t)frame};
        EACH(i, active_count) {
            int32_t unit = active[i];
            Unit own = {states + unit * size, origins + unit * size, unit_sounds + unit * size,
                        transitions + unit_matrices[unit] * size * (size + 1)};
            /* With the usual size as a constant, the loops unroll. */
            unit_bests[i] = size == 3 ? take_frame(own, 3, &now, search.entering[unit], search.entered_from[unit])
                                      : take_frame(own, size, &now, search.entering[unit], search.entered_from[unit]);
            search.entering[unit] = NEVER;
        }

        /* The good units stay, and lead on to the next phone or to a word's end. */
        float least = larger(least_kept(unit_bests, active_count, (float)beam, most_active), NEVER / 2);
        int64_t ending_count = 0;
        EACH(i, active_count) {
            int32_t unit = active[i], origin;
            if (unit_bests[i] < least) {
                EACH(state, size) states[unit * size + state] = NEVER;
                continue;
            }
            activate(&search, unit);
            const float *moves = transitions + unit_matrices[unit] * size * (size + 1);
            float leaving = best_move(states + unit * size, origins + unit * size, moves, size, size, &origin);
            if (leaving < least) continue;
            follow_links(&search, unit, leaving, origin, least);
            if (unit_nodes[unit] == NONE) continue;
            ending[ending_count] = unit;
            ending_scores[ending_count++] = leaving;
        }

        /* The good ends are kept, and the best one into each node starts the next words. */
        float least_end = least_kept(ending_scores, ending_count, (float)beam, most_ends);
        int64_t first_end = end_count;
        EACH(i, ending_count) {
            if (ending_scores[i] < least_end || end_count - first_end == most_ends) continue;
            int32_t unit = ending[i], *row = ends + end_count * END_COLUMNS, *winner = node_winners + unit_nodes[unit];
            const float *moves = transitions + unit_matrices[unit] * size * (size + 1);
            totals[end_count] = best_move(states + unit * size, origins + unit * size, moves, size, size, row + PREVIOUS);
            row[UNIT] = unit;
            row[FRAME] = (int32_t)frame + 1;
            if (*winner < first_end || totals[end_count] > totals[*winner]) *winner = (int32_t)end_count;
            end_count++;
        }
        for (int64_t end = first_end; end < end_count; end++) {
            int32_t *row = ends + end * END_COLUMNS, node = unit_nodes[row[UNIT]];
            row[WINNER] = node_winners[node];
            if (row[WINNER] == end) follow_links(&search, units + node, totals[end], (int32_t)end, least);
        }
    }
    find_losses(ends, totals, end_count, unit_nodes, final_nats, frames, losses, end_scores + room);
}
