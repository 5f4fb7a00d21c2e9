/* Pivots are chosen by Markowitz's rule among the entries that are large in their row, and the elimination is recorded
 * as flat lists. Later matrices replay the lists, and choose again only if a pivot has become small.
 *
 * Pivots are taken in rounds of mutually independent ones. A chain is then solved by cyclic reduction, whose operations
 * a CPU can overlap, instead of as one long dependent sequence.
 */
#include "sparse.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

/* A pivot is at least this share of its row's largest entry when it is chosen, and stays while it is above that. */
#define CHOSEN_SHARE 0.05
#define KEPT_SHARE 1e-4

typedef struct {
    int index, slot;
} entry;

typedef struct {
    entry *items;
    int count, capacity;
} list;

typedef struct {
    int row, column, slot, lower_end, upper_end;
    double inverse;
} pivot;

/* b[to] -= factor * b[from] */
typedef struct {
    int to, from;
    double factor;
} update;

struct sl_lu {
    int first, n, given, slots, capacity, chosen;
    const int *row_starts, *columns;
    double *matrix, *values; /* The nonzeros as given, and the elimination's, with fill after them. */
    pivot *pivots;
    list lower, upper, targets; /* Rows below each pivot; columns beside it; the slot that each product changes. */
    update *updates;            /* The forward substitution, then the backward one in reverse. */
};

static __attribute__((noinline)) int push(list *list, int index, int slot) {
    if (list->count == list->capacity) {
        if (list->capacity > INT_MAX / 4) return 0;
        entry *larger = realloc(list->items, (2 * list->capacity + 4) * sizeof(entry));
        if (!larger) return 0;
        list->items = larger, list->capacity = 2 * list->capacity + 4;
    }
    list->items[list->count++] = (entry){index, slot};
    return 1;
}

sl_lu *sl_lu_create(int first, int n, const int *row_starts, const int *columns) {
    sl_lu *lu = calloc(1, sizeof *lu);
    if (!lu) return NULL;
    *lu = (sl_lu){.first = first, .n = n, .given = row_starts[n], .row_starts = row_starts, .columns = columns};
    lu->capacity = 2 * lu->given + 1;
    lu->matrix = calloc(lu->given + 1, sizeof(double)), lu->values = calloc(lu->capacity, sizeof(double));
    lu->pivots = calloc(n + 1, sizeof(pivot));
    if (lu->matrix && lu->values && lu->pivots) return lu;
    sl_lu_destroy(lu);
    return NULL;
}

void sl_lu_destroy(sl_lu *lu) {
    if (!lu) return;
    free(lu->matrix), free(lu->values), free(lu->pivots), free(lu->updates);
    free(lu->lower.items), free(lu->upper.items), free(lu->targets.items), free(lu);
}

void sl_lu_forget(sl_lu *lu) { lu->chosen = 0; }

double *sl_lu_values(sl_lu *lu) { return lu->matrix; }

/* What is left of the matrix while pivots are chosen. */
typedef struct {
    list row, column; /* A column also lists rows that are gone. */
    int column_count, row_round, column_round, place, best, gone;
    double cost;
} line;

static void find_candidate(const sl_lu *lu, line *lines, int row, const double *sizes) {
    line *own = lines + row;
    double largest = 0, best_size = 0;
    for (int pass = 0; pass < 2; pass++) {
        own->cost = HUGE_VAL;
        for (int k = 0; k < own->row.count; k++) {
            const entry item = own->row.items[k];
            const double size = fabs(lu->values[item.slot]) * sizes[item.index];
            const double cost = (own->row.count - 1.0) * (lines[item.index].column_count - 1);
            if (!pass) largest = size > largest ? size : largest;
            else if (size > 0 && size >= CHOSEN_SHARE * largest &&
                     (cost < own->cost || (cost == own->cost && size > best_size)))
                own->cost = cost, own->best = k, best_size = size;
        }
    }
}

static int new_slot(sl_lu *lu) {
    if (lu->slots == lu->capacity) {
        double *larger = realloc(lu->values, 2 * (size_t)lu->capacity * sizeof *larger);
        if (!larger) return -1;
        lu->values = larger, lu->capacity *= 2;
    }
    lu->values[lu->slots] = 0;
    return lu->slots++;
}

static int eliminate(sl_lu *lu, line *lines, int row, int round, pivot *record) {
    list *own = &lines[row].row;
    const entry chosen = own->items[lines[row].best];
    own->items[lines[row].best] = own->items[--own->count];
    lines[row].gone = 1;
    lines[chosen.index].column_round = round;
    for (int k = 0; k < own->count; k++) {
        line *column = lines + own->items[k].index;
        column->column_count--, column->column_round = round;
        if (!push(&lu->upper, own->items[k].index, own->items[k].slot)) return 0;
    }
    const list *below = &lines[chosen.index].column;
    for (int j = 0; j < below->count; j++) {
        const entry lower = below->items[j];
        list *other = &lines[lower.index].row;
        if (lines[lower.index].gone) continue;
        lines[lower.index].row_round = round;
        if (!push(&lu->lower, lower.index, lower.slot)) return 0;
        for (int k = 0; k < own->count; k++) lines[own->items[k].index].place = -1;
        for (int k = other->count - 1; k >= 0; k--) {
            lines[other->items[k].index].place = other->items[k].slot;
            if (other->items[k].index == chosen.index) other->items[k] = other->items[--other->count];
        }
        for (int k = 0; k < own->count; k++) {
            const entry upper = own->items[k];
            line *column = lines + upper.index;
            int slot = column->place;
            if (slot < 0) {
                slot = new_slot(lu), column->column_count++;
                if (slot < 0 || !push(other, upper.index, slot) || !push(&column->column, lower.index, slot)) return 0;
            }
            lu->values[slot] -= lu->values[lower.slot] * (lu->values[upper.slot] / lu->values[chosen.slot]);
            if (!push(&lu->targets, 0, slot)) return 0;
        }
    }
    *record = (pivot){row, chosen.index, chosen.slot, lu->lower.count, lu->upper.count, 0};
    return 1;
}

static int choose_in(sl_lu *lu, line *lines, const double *sizes) {
    for (int row = lu->first; row < lu->n; row++)
        for (int slot = lu->row_starts[row]; slot < lu->row_starts[row + 1]; slot++) {
            const int column = lu->columns[slot];
            if (column < lu->first) continue;
            if (!push(&lines[row].row, column, slot) || !push(&lines[column].column, row, slot)) return SL_LU_NO_MEMORY;
            lines[column].column_count++;
        }
    for (int done = lu->first, round = 1; done < lu->n; round++) {
        double least = HUGE_VAL;
        for (int row = lu->first; row < lu->n; row++) {
            if (lines[row].gone) continue;
            find_candidate(lu, lines, row, sizes);
            if (!(lines[row].cost < HUGE_VAL)) return SL_LU_SINGULAR;
            least = lines[row].cost < least ? lines[row].cost : least;
        }
        for (int row = lu->first; row < lu->n; row++) {
            const line *own = lines + row;
            if (own->gone || own->row_round == round || own->cost > 1.5 * least + 3) continue;
            if (lines[own->row.items[own->best].index].column_round == round) continue;
            if (!eliminate(lu, lines, row, round, lu->pivots + done++)) return SL_LU_NO_MEMORY;
        }
    }
    free(lu->updates);
    lu->updates = malloc(((size_t)lu->lower.count + lu->upper.count + 1) * sizeof *lu->updates);
    return lu->updates ? SL_LU_DONE : SL_LU_NO_MEMORY;
}

static int choose(sl_lu *lu, const double *sizes) {
    line *lines = calloc(lu->n + 1, sizeof *lines);
    if (!lines) return SL_LU_NO_MEMORY;
    memcpy(lu->values, lu->matrix, lu->given * sizeof(double));
    lu->slots = lu->given;
    lu->lower.count = lu->upper.count = lu->targets.count = 0;
    const int outcome = choose_in(lu, lines, sizes);
    for (int k = 0; k < lu->n; k++) free(lines[k].row.items), free(lines[k].column.items);
    free(lines);
    lu->chosen = outcome == SL_LU_DONE;
    return outcome;
}

/* Returns 0 if a pivot has become too small. */
static int replay(sl_lu *lu, const double *sizes) {
    double *values = lu->values;
    update *forward = lu->updates, *backward = forward + lu->lower.count;
    const entry *target = lu->targets.items;
    int good = 1;
    memcpy(values, lu->matrix, lu->given * sizeof *values);
    memset(values + lu->given, 0, (lu->slots - lu->given) * sizeof *values);
    for (int k = lu->first, l = 0, u = 0; k < lu->n; k++) {
        pivot *p = lu->pivots + k;
        const double inverse = p->inverse = 1 / values[p->slot];
        const int first_upper = u;
        good &= fabs(inverse) < HUGE_VAL;
        for (; u < p->upper_end; u++) {
            const entry upper = lu->upper.items[u];
            backward[u] = (update){p->column, upper.index, values[upper.slot] * inverse};
            good &= KEPT_SHARE * fabs(backward[u].factor) * sizes[upper.index] <= sizes[p->column];
        }
        for (; l < p->lower_end; l++) {
            const double below = values[lu->lower.items[l].slot];
            forward[l] = (update){lu->lower.items[l].index, p->row, below * inverse};
            for (int j = first_upper; j < u; j++) values[target++->slot] -= below * backward[j].factor;
        }
    }
    return good;
}

int sl_lu_factor(sl_lu *lu, const double *sizes) {
    if (lu->chosen && replay(lu, sizes)) return SL_LU_DONE;
    const int outcome = choose(lu, sizes);
    return outcome == SL_LU_DONE ? replay(lu, sizes) : outcome;
}

void sl_lu_solve(const sl_lu *lu, double *b, double *x) {
    const update *const backward = lu->updates + lu->lower.count, *op;
    for (op = lu->updates; op < backward; op++) b[op->to] -= op->factor * b[op->from];
    for (const pivot *p = lu->pivots + lu->first; p < lu->pivots + lu->n; p++) x[p->column] = b[p->row] * p->inverse;
    for (op = backward + lu->upper.count; op-- > backward;) x[op->to] -= op->factor * x[op->from];
}
