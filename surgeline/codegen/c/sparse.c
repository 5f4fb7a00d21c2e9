/* The first matrix has its pivots chosen, and its elimination recorded. Later matrices replay that, and choose
 * again only if a pivot has become small. */
#include "sparse.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "markowitz.h"
#include "sparse_lists.h"
#include "substitution.h"

/* A pivot stays while it is above this share of its row's largest entry. */
#define KEPT_SHARE 1e-4

sl_lu *sl_lu_create(int first, int n, const int *row_starts, const int *columns) {
    sl_lu *lu = calloc(1, sizeof *lu);
    if (!lu) return NULL;
    *lu = (sl_lu){.first = first, .n = n, .given = row_starts[n], .row_starts = row_starts, .columns = columns};
    lu->capacity = 2 * (lu->given + 1);
    lu->values = calloc(lu->capacity, sizeof(double));
    /* Each has one more than is needed, since calloc may answer a request for nothing with NULL. */
    lu->matrix = calloc(lu->given + 1, sizeof(double));
    lu->pivots = calloc(n + 1, sizeof(pivot));
    lu->forward = calloc(n + 1, sizeof(substitution));
    lu->backward = calloc(n + 1, sizeof(substitution));
    if (lu->matrix && lu->values && lu->pivots && lu->forward && lu->backward) return lu;
    sl_lu_destroy(lu);
    return NULL;
}

void sl_lu_destroy(sl_lu *lu) {
    if (!lu) return;
    free(lu->matrix);
    free(lu->values);
    free(lu->pivots);
    free(lu->forward);
    free(lu->backward);
    free(lu->terms);
    free(lu->lower.items);
    free(lu->upper.items);
    free(lu->targets.items);
    free(lu);
}

void sl_lu_forget(sl_lu *lu) { lu->chosen = 0; }

double *sl_lu_values(sl_lu *lu) { return lu->matrix; }

/* Factor the matrix in `values` with the recorded pivots. Returns 0 if one has become too small. */
static int replay(sl_lu *lu, const double *sizes) {
    double *values = lu->values;
    memset(values + lu->given, 0, (lu->slots + 1 - lu->given) * sizeof *values);

    /* Each of the three lists is read once, from its start to its end. */
    const entry *lower = lu->lower.items;
    const entry *upper = lu->upper.items;
    const entry *target = lu->targets.items;
    int lower_at = 0;
    int upper_at = 0;
    int good = 1;
    for (const pivot *p = lu->pivots + lu->first; p < lu->pivots + lu->n; p++) {
        const double inverse = 1 / values[p->slot];
        values[p->slot] = inverse;
        good &= fabs(inverse) < HUGE_VAL;

        const int first_upper = upper_at;
        for (; upper_at < p->upper_end; upper_at++) {
            const double factor = values[upper[upper_at].slot] * inverse;
            values[upper[upper_at].slot] = factor;
            good &= KEPT_SHARE * fabs(factor) * sizes[upper[upper_at].index] <= sizes[p->column];
        }
        for (; lower_at < p->lower_end; lower_at++) {
            const double below = values[lower[lower_at].slot];
            values[lower[lower_at].slot] = below * inverse;
            for (int j = first_upper; j < upper_at; j++) {
                values[target->slot] -= below * values[upper[j].slot];
                target++;
            }
        }
    }
    return good;
}

int sl_lu_factor_from(sl_lu *lu, sl_lu_source *source, const void *context, const double *sizes) {
    if (lu->chosen) {
        source(context, lu->values);
        if (replay(lu, sizes)) return SL_LU_DONE;
    }
    lu->chosen = 0;
    source(context, lu->values);
    int outcome = choose_pivots(lu, sizes);
    if (outcome == SL_LU_DONE) outcome = plan_substitutions(lu);
    if (outcome != SL_LU_DONE) return outcome;
    source(context, lu->values);
    return replay(lu, sizes) ? SL_LU_DONE : SL_LU_SINGULAR;
}

static void copy_matrix(const void *context, double *nonzeros) {
    const sl_lu *lu = context;
    memcpy(nonzeros, lu->matrix, lu->given * sizeof *nonzeros);
}

int sl_lu_factor(sl_lu *lu, const double *sizes) { return sl_lu_factor_from(lu, copy_matrix, lu, sizes); }

/* The stiff lanes include this file for its pivots. There `substitute` takes vectors. */
#ifndef SL_LANES
void sl_lu_solve(const sl_lu *lu, double *b, double *x) { substitute(lu, lu->values, b, x); }
#endif

int sl_lu_sign(const sl_lu *lu) {
    int *columns = malloc((lu->n + 1) * sizeof *columns);
    if (!columns) return 0;
    int sign = 1;
    for (const pivot *p = lu->pivots + lu->first; p < lu->pivots + lu->n; p++) {
        columns[p->row] = p->column;
        if (lu->values[p->slot] < 0) sign = -sign;
    }
    /* Each exchange on the way to the diagonal changes the sign. */
    for (int row = lu->first; row < lu->n; row++) {
        while (columns[row] != row) {
            const int home = columns[row];
            columns[row] = columns[home];
            columns[home] = home;
            sign = -sign;
        }
    }
    free(columns);
    return sign;
}
