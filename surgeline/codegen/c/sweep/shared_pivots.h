/* A part of stiff_lanes.c: LU factors in vector lanes, with one order of pivots for all.
 *
 * The order follows from the pattern alone, so that a run cannot feel its neighbours. Each state's pivot is its
 * diagonal entry, which the step size makes large. A lane that this does not suit is told so.
 */
#ifndef SL_SHARED_PIVOTS_H
#define SL_SHARED_PIVOTS_H

#include "real.h"
#include "sparse.c"

/* In the matrix that the order is chosen for, the entries that must not become pivots are this small. */
#define NO_PIVOT 1e-9
/* The others differ by multiples of this, the golden ratio's fraction, so that no two rows cancel. */
#define IRREGULARITY 0.6180339887
/* A small pivot magnifies rounding. By up to this factor times rtol, that stays near a hundredth of the tolerance. */
#define GROWTH_A_RTOL 1e14

/* Choose the pivots of a plant with this many states. `ones` has a 1 for each unknown. Returns the outcome. */
static int choose_shared_pivots(sl_lu *lu, int states, const double *ones) {
    for (int row = 0; row < lu->n; row++) {
        for (int slot = lu->row_starts[row]; slot < lu->row_starts[row + 1]; slot++) {
            const int column = lu->columns[slot];
            const int may_be_pivot = row < states ? column == row : column >= states;
            const double size = 1 + fmod(IRREGULARITY * slot * slot, 1);
            lu->matrix[slot] = may_be_pivot ? size : NO_PIVOT * size;
        }
    }
    return sl_lu_factor(lu, ones);
}

/* As `replay`, on `values` that hold the matrix. Returns the lanes in which no pivot is too small. */
static sl_mask factor_lanes(const sl_lu *restrict lu, real *values, const real *sizes, real rtol) {
    const real most_growth = sl_larger(GROWTH_A_RTOL * rtol, K(1 / KEPT_SHARE));
    for (int slot = lu->given; slot < lu->slots; slot++) values[slot] = K(0.0);

    const entry *lower = lu->lower.items;
    const entry *upper = lu->upper.items;
    const entry *target = lu->targets.items;
    int lower_at = 0;
    int upper_at = 0;
    sl_mask good = ~(sl_mask){0};
    for (int k = 0; k < lu->n; k++) {
        const pivot p = lu->pivots[k];
        const real inverse = 1 / values[p.slot];
        values[p.slot] = inverse;
        good &= sl_fabs(inverse) < K(HUGE_VAL);

        const int first_upper = upper_at;
        for (; upper_at < p.upper_end; upper_at++) {
            const entry own = upper[upper_at];
            const real factor = values[own.slot] * inverse;
            values[own.slot] = factor;
            good &= sl_fabs(factor) * sizes[own.index] <= most_growth * sizes[p.column];
        }
        for (; lower_at < p.lower_end; lower_at++) {
            const real below = values[lower[lower_at].slot];
            values[lower[lower_at].slot] = below * inverse;
            for (int j = first_upper; j < upper_at; j++) {
                values[target->slot] -= below * values[upper[j].slot];
                target++;
            }
        }
    }
    return good;
}

static SL_NOINLINE void solve_lanes(const sl_lu *lu, const real *values, real *b, real *x) {
    substitute(lu, values, b, x);
}

#endif
