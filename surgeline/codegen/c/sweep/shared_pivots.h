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

/* The numbers that stand in for those of the lists in an sl_lu. */
typedef struct {
    real *values;   /* One for each slot. The matrix is written here. */
    real *inverses; /* One for each pivot. */
    real *factors;  /* One for each update. */
} lane_factors;

/* As `replay`. Returns the lanes in which no pivot is too small. */
static sl_mask factor_lanes(const sl_lu *restrict lu, const lane_factors *restrict to, const real *sizes, real rtol) {
    const real most_growth = sl_larger(GROWTH_A_RTOL * rtol, K(1 / KEPT_SHARE));
    real *values = to->values;
    for (int slot = lu->given; slot < lu->slots; slot++) values[slot] = K(0.0);

    real *backward = to->factors + lu->lower.count;
    int lower_at = 0;
    int upper_at = 0;
    const entry *target = lu->targets.items;
    sl_mask good = ~(sl_mask){0};
    for (int k = 0; k < lu->n; k++) {
        const pivot *p = lu->pivots + k;
        const real inverse = 1 / values[p->slot];
        to->inverses[k] = inverse;
        good &= sl_fabs(inverse) < K(HUGE_VAL);

        const int first_upper = upper_at;
        for (; upper_at < p->upper_end; upper_at++) {
            const entry upper = lu->upper.items[upper_at];
            backward[upper_at] = values[upper.slot] * inverse;
            good &= sl_fabs(backward[upper_at]) * sizes[upper.index] <= most_growth * sizes[p->column];
        }
        for (; lower_at < p->lower_end; lower_at++) {
            const real below = values[lu->lower.items[lower_at].slot];
            to->factors[lower_at] = below * inverse;
            for (int j = first_upper; j < upper_at; j++) {
                values[target->slot] -= below * backward[j];
                target++;
            }
        }
    }
    return good;
}

/* As sl_lu_solve. */
static void solve_lanes(const sl_lu *restrict lu, const lane_factors *restrict from, real *b, real *x) {
    const update *ops = lu->updates;
    const real *factors = from->factors;
    const int forward = lu->lower.count;
    for (int k = 0; k < forward; k++) b[ops[k].to] -= factors[k] * b[ops[k].from];

    int at = forward + lu->upper.count - 1;
    for (int k = lu->n - 1; k >= 0; k--) {
        const pivot *p = lu->pivots + k;
        const int first = forward + (k ? p[-1].upper_end : 0);
        real sum = b[p->row] * from->inverses[k];
        for (; at >= first; at--) sum -= factors[at] * x[ops[at].from];
        x[p->column] = sum;
    }
}

#endif
