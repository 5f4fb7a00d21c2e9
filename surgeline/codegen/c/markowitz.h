/* A part of sparse.c: choosing pivots by Markowitz's rule among the entries that are large in their row.
 *
 * Pivots are taken in rounds of mutually independent ones. A chain is then solved by cyclic reduction, whose operations
 * a CPU can overlap, instead of as one long dependent sequence.
 */
#ifndef SL_MARKOWITZ_H
#define SL_MARKOWITZ_H

#include <math.h>

#include "sparse_lists.h"

/* A pivot is at least this share of its row's largest entry when it is chosen. */
#define CHOSEN_SHARE 0.05
/* A round takes pivots that cost up to this factor, plus this margin, more than the cheapest. In a chain the ends cost
 * 1 and the links between them 4, and these must go in the same round. */
#define COST_FACTOR 1.5
#define COST_MARGIN 3
/* Each round reads all rows that are left. If it takes fewer than this share of them, as when only a chain's ends are
 * cheap, the time would grow with the square of the size. So the chain is followed from there, which adds little fill.
 * If that soon ends too, the next round takes costlier pivots in all rows. */
#define LEAST_YIELD (1.0 / 64)

/* What is left of one row, and of the column with the same number, while pivots are chosen. */
typedef struct {
    list row;
    int eliminated; /* The row has had its pivot. */
    int row_round;  /* The last round that changed the row. */
    int best;       /* The row's candidate for a pivot, as a place in `row`. */
    double cost;    /* The candidate's Markowitz cost, the most fill that it can cause; HUGE_VAL if there is none. */

    list column;      /* It also lists rows that are eliminated. */
    int column_count; /* Without those. */
    int column_round; /* The last round that changed the column. */
    int slot_in_row;  /* Its slot in the row that is being updated; -1 if that has none. */
} line;

SL_INLINE double scaled_size(const sl_lu *lu, entry item, const double *sizes) {
    return fabs(lu->values[item.slot]) * sizes[item.index];
}

/* Among a row's large entries, find the cheapest, and among those the largest. */
static void find_candidate(const sl_lu *lu, line *lines, int row, const double *sizes) {
    line *own = lines + row;
    double largest = 0;
    for (int k = 0; k < own->row.count; k++) largest = sl_max(scaled_size(lu, own->row.items[k], sizes), largest);

    double best_size = 0;
    own->cost = HUGE_VAL;
    for (int k = 0; k < own->row.count; k++) {
        const entry item = own->row.items[k];
        const double size = scaled_size(lu, item, sizes);
        if (!(size > 0 && size >= CHOSEN_SHARE * largest)) continue;
        const double cost = (own->row.count - 1.0) * (lines[item.index].column_count - 1);
        if (cost < own->cost || (cost == own->cost && size > best_size)) {
            own->cost = cost;
            own->best = k;
            best_size = size;
        }
    }
}

/* Add an entry of zero to the pattern. Returns its slot, or -1 if there is no memory. */
static int add_fill(sl_lu *lu, line *lines, int row, int column) {
    /* The last place is kept for the zero. */
    if (lu->slots + 1 == lu->capacity) {
        double *larger = realloc(lu->values, 2 * (size_t)lu->capacity * sizeof *larger);
        if (!larger) return -1;
        lu->values = larger;
        lu->capacity *= 2;
    }
    const int slot = lu->slots;
    lu->slots++;
    lu->values[slot] = 0;
    lines[column].column_count++;
    if (!push(&lines[row].row, column, slot)) return -1;
    if (!push(&lines[column].column, row, slot)) return -1;
    return slot;
}

/* Subtract a multiple of the pivot's row from the row of `lower`, which so loses that entry. `beside` is the pivot's
 * row without the pivot, `chosen`. Returns 0 if there is no memory. */
static int update_row(sl_lu *lu, line *lines, const list *beside, entry chosen, entry lower) {
    list *row = &lines[lower.index].row;
    for (int k = 0; k < beside->count; k++) lines[beside->items[k].index].slot_in_row = -1;
    /* Backwards, so that the item which fills a gap has been seen already. */
    for (int k = row->count - 1; k >= 0; k--) {
        const entry item = row->items[k];
        lines[item.index].slot_in_row = item.slot;
        if (item.index == chosen.index) remove_item(row, k);
    }

    for (int k = 0; k < beside->count; k++) {
        const entry upper = beside->items[k];
        int slot = lines[upper.index].slot_in_row;
        if (slot < 0) slot = add_fill(lu, lines, lower.index, upper.index);
        if (slot < 0) return 0;
        lu->values[slot] -= lu->values[lower.slot] * (lu->values[upper.slot] / lu->values[chosen.slot]);
        if (!push(&lu->targets, 0, slot)) return 0;
    }
    return 1;
}

/* Take a row's candidate as the next pivot, and describe it in `record`. Returns 0 if there is no memory. */
static int eliminate(sl_lu *lu, line *lines, int row, int round, pivot *record) {
    list *beside = &lines[row].row;
    const entry chosen = beside->items[lines[row].best];
    remove_item(beside, lines[row].best);
    lines[row].eliminated = 1;
    lines[chosen.index].column_round = round;
    for (int k = 0; k < beside->count; k++) {
        const entry upper = beside->items[k];
        lines[upper.index].column_count--;
        lines[upper.index].column_round = round;
        if (!push(&lu->upper, upper.index, upper.slot)) return 0;
    }

    const list *below = &lines[chosen.index].column;
    for (int k = 0; k < below->count; k++) {
        const entry lower = below->items[k];
        if (lines[lower.index].eliminated) continue;
        lines[lower.index].row_round = round;
        if (!push(&lu->lower, lower.index, lower.slot)) return 0;
        if (!update_row(lu, lines, beside, chosen, lower)) return 0;
    }
    *record = (pivot){
        .row = row,
        .column = chosen.index,
        .slot = chosen.slot,
        .lower_end = lu->lower.count,
        .upper_end = lu->upper.count,
    };
    return 1;
}

/* Enter the pattern in empty lines. Returns 0 if there is no memory. */
static int enter_pattern(const sl_lu *lu, line *lines) {
    for (int row = lu->first; row < lu->n; row++) {
        for (int slot = lu->row_starts[row]; slot < lu->row_starts[row + 1]; slot++) {
            const int column = lu->columns[slot];
            if (column < lu->first) continue;
            if (!push(&lines[row].row, column, slot)) return 0;
            if (!push(&lines[column].column, row, slot)) return 0;
            lines[column].column_count++;
        }
    }
    return 1;
}

/* Find a candidate in each row that is left. Returns the least cost, or HUGE_VAL if any row has none. */
static double find_candidates(const sl_lu *lu, line *lines, const double *sizes) {
    double least = HUGE_VAL;
    for (int row = lu->first; row < lu->n; row++) {
        if (lines[row].eliminated) continue;
        find_candidate(lu, lines, row, sizes);
        if (!(lines[row].cost < HUGE_VAL)) return HUGE_VAL;
        least = sl_min(lines[row].cost, least);
    }
    return least;
}

/* Whether a row's candidate is cheap, and independent of the pivots that this round has taken. */
static int joins_round(const line *lines, int row, int round, double most_cost) {
    const line *own = lines + row;
    if (own->eliminated || own->row_round == round) return 0;
    if (own->cost > most_cost) return 0;
    const int column = own->row.items[own->best].index;
    return lines[column].column_round != round;
}

/* Renew the candidates of the rows that pivot k has changed. Returns the row with the cheapest, or -1. */
static int cheapest_below(const sl_lu *lu, line *lines, int k, const double *sizes) {
    int cheapest = -1;
    for (int at = k > lu->first ? lu->pivots[k - 1].lower_end : 0; at < lu->pivots[k].lower_end; at++) {
        const int row = lu->lower.items[at].index;
        if (lines[row].eliminated) continue;
        find_candidate(lu, lines, row, sizes);
        if (cheapest < 0 || lines[row].cost < lines[cheapest].cost) cheapest = row;
    }
    return cheapest;
}

static int eliminate_all(sl_lu *lu, line *lines, const double *sizes) {
    if (!enter_pattern(lu, lines)) return SL_LU_NO_MEMORY;
    int done = lu->first;
    double allowance = 1;
    for (int round = 1; done < lu->n; round++) {
        const double least_cost = find_candidates(lu, lines, sizes);
        if (least_cost == HUGE_VAL) return SL_LU_SINGULAR;
        const double most_cost = allowance * (COST_FACTOR * least_cost + COST_MARGIN);
        const int done_before = done;
        for (int row = lu->first; row < lu->n; row++) {
            if (!joins_round(lines, row, round, most_cost)) continue;
            if (!eliminate(lu, lines, row, round, lu->pivots + done)) return SL_LU_NO_MEMORY;
            done++;
        }

        const double least_yield = LEAST_YIELD * (lu->n - done_before);
        const int is_stalled = done - done_before < least_yield;
        /* Each pivot that is added here is followed in its turn, so the two ends of a chain alternate. */
        for (int followed = done_before; is_stalled && followed < done; followed++) {
            const int row = cheapest_below(lu, lines, followed, sizes);
            if (row < 0 || lines[row].cost > 2 * most_cost) continue;
            if (!eliminate(lu, lines, row, round, lu->pivots + done)) return SL_LU_NO_MEMORY;
            done++;
        }
        allowance = done - done_before < least_yield ? 2 * allowance : 1;
    }
    return SL_LU_DONE;
}

/* Fill in the pivots and the three lists, for the matrix in `values`, which it spoils. Returns the outcome. */
static int choose_pivots(sl_lu *lu, const double *sizes) {
    line *lines = calloc(lu->n + 1, sizeof *lines);
    if (!lines) return SL_LU_NO_MEMORY;
    lu->slots = lu->given;
    lu->lower.count = 0;
    lu->upper.count = 0;
    lu->targets.count = 0;

    const int outcome = eliminate_all(lu, lines, sizes);
    for (int k = 0; k < lu->n; k++) {
        free(lines[k].row.items);
        free(lines[k].column.items);
    }
    free(lines);
    return outcome;
}

#endif
