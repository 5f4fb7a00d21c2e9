/* A part of sparse.c: the forward and the backward substitution, by rows. */
#ifndef SL_SUBSTITUTION_H
#define SL_SUBSTITUTION_H

#include "real.h"
#include "sparse_lists.h"

/* The lower list goes by columns, and the forward substitution by rows. `turns` is room for a number for each row.
 * Returns how many terms it has. */
static int plan_forward(sl_lu *lu, int *turns) {
    for (int k = lu->first; k < lu->n; k++) {
        turns[lu->pivots[k].row] = k;
        lu->forward[k] = (substitution){.previous_slot = lu->slots};
    }
    /* A counting sort. Until the terms are entered, `terms_end` is first their number, and then their start. */
    for (int k = lu->first, at = 0; k < lu->n; k++) {
        for (; at < lu->pivots[k].lower_end; at++) {
            const int turn = turns[lu->lower.items[at].index];
            lu->forward[turn].terms_end += turn != k + 1;
        }
    }
    int count = 0;
    for (int k = lu->first; k < lu->n; k++) {
        const int own = lu->forward[k].terms_end;
        lu->forward[k].terms_end = count;
        count += own;
    }
    for (int k = lu->first, at = 0; k < lu->n; k++) {
        for (; at < lu->pivots[k].lower_end; at++) {
            const entry lower = lu->lower.items[at];
            substitution *below = lu->forward + turns[lower.index];
            if (turns[lower.index] == k + 1) {
                below->previous_slot = lower.slot;
            } else {
                lu->terms[below->terms_end++] = (entry){lu->pivots[k].row, lower.slot};
            }
        }
    }
    return count;
}

/* Add a term to those from `first` up to `end`. The one whose unknown is found last stays last, so that the rest of the
 * sum need not wait for it. */
static void add_backward_term(entry *terms, int first, int end, entry term, const int *turns) {
    terms[end] = term;
    if (end == first || turns[term.index] < turns[terms[end - 1].index]) return;
    terms[end] = terms[end - 1];
    terms[end - 1] = term;
}

/* Its terms follow the `count` that there are. `turns` is room for a number for each column. */
static void plan_backward(sl_lu *lu, int count, int *turns) {
    for (int k = lu->n - 1; k >= lu->first; k--) {
        const pivot *p = lu->pivots + k;
        const int first_term = count;
        turns[p->column] = k;
        lu->backward[k].previous_slot = lu->slots;
        for (int at = k > lu->first ? p[-1].upper_end : 0; at < p->upper_end; at++) {
            const entry upper = lu->upper.items[at];
            if (turns[upper.index] == k + 1) {
                lu->backward[k].previous_slot = upper.slot;
            } else {
                add_backward_term(lu->terms, first_term, count++, upper, turns);
            }
        }
        lu->backward[k].terms_end = count;
    }
}

/* Returns the outcome. */
static int plan_substitutions(sl_lu *lu) {
    free(lu->terms);
    lu->terms = malloc(((size_t)lu->lower.count + lu->upper.count + 1) * sizeof *lu->terms);
    int *turns = malloc((lu->n + 1) * sizeof *turns);
    lu->chosen = lu->terms && turns;
    if (lu->chosen) {
        const int forward_terms = plan_forward(lu, turns);
        plan_backward(lu, forward_terms, turns);
    }
    free(turns);
    return lu->chosen ? SL_LU_DONE : SL_LU_NO_MEMORY;
}

/* As sl_lu_solve, with `values` that are like those of the sl_lu, but may be vectors. */
SL_INLINE void substitute(const sl_lu *restrict lu, const real *values, real *b, real *x) {
    const entry *terms = lu->terms;
    int at = 0;
    real previous = K(0.0);
    for (int k = lu->first; k < lu->n; k++) {
        const substitution own = lu->forward[k];
        const int row = lu->pivots[k].row;
        real sum = b[row];
        for (; at < own.terms_end; at++) sum -= values[terms[at].slot] * b[terms[at].index];
        previous = sum - values[own.previous_slot] * previous;
        b[row] = previous;
    }
    previous = K(0.0);
    for (int k = lu->n - 1; k >= lu->first; k--) {
        const substitution own = lu->backward[k];
        const pivot *p = lu->pivots + k;
        real sum = b[p->row] * values[p->slot];
        for (; at < own.terms_end; at++) sum -= values[terms[at].slot] * x[terms[at].index];
        previous = sum - values[own.previous_slot] * previous;
        x[p->column] = previous;
    }
}

#endif
