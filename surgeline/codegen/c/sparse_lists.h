/* A part of sparse.c: the flat lists in which an elimination is recorded. */
#ifndef SL_SPARSE_LISTS_H
#define SL_SPARSE_LISTS_H

#include <limits.h>
#include <stdlib.h>

#include "model.h"
#include "sparse.h"

/* Most rows of a plant have no more entries than this. */
#define FIRST_LIST_CAPACITY 4

/* A nonzero in a row or a column. */
typedef struct {
    int index; /* Its column, or its row. */
    int slot;  /* Its place in `values`. */
} entry;

typedef struct {
    entry *items;
    int count, capacity;
} list;

typedef struct {
    int row, column, slot;
    int lower_end, upper_end; /* Where its part of the lists `lower` and `upper` ends. */
} pivot;

/* One unknown of a substitution, which is its right side less some products with earlier unknowns.
 *
 * In a chain each unknown needs the one just before it, and through memory it would wait for that four times as long.
 * So that product is kept apart from the `terms`. */
typedef struct {
    int terms_end;
    int previous_slot; /* Of its factor. If there is none, this is the slot that holds zero. */
} substitution;

struct sl_lu {
    int first, n;
    int given;           /* The number of nonzeros in the pattern. */
    int slots, capacity; /* Of `values`: those in use, and all. */
    int chosen;          /* There are pivots to replay. */
    const int *row_starts, *columns;
    double *matrix; /* The nonzeros as given. */
    /* The elimination's, then the fill, and last a zero. In the end each pivot is replaced by its inverse, and the
     * entries below and beside it are multiplied by that. */
    double *values;
    pivot *pivots;
    list lower;   /* The rows below each pivot. */
    list upper;   /* The columns beside each pivot. */
    list targets; /* The slot that each product of the two changes. */
    /* For each pivot. The backward one takes them from the last, and its terms follow those of the forward one. */
    substitution *forward, *backward;
    entry *terms;
};

/* Returns 0 if there is no memory. */
static SL_NOINLINE int push(list *list, int index, int slot) {
    if (list->count == list->capacity) {
        if (list->capacity > INT_MAX / 4) return 0;
        const int capacity = 2 * list->capacity + FIRST_LIST_CAPACITY;
        entry *larger = realloc(list->items, capacity * sizeof(entry));
        if (!larger) return 0;
        list->items = larger;
        list->capacity = capacity;
    }
    list->items[list->count] = (entry){index, slot};
    list->count++;
    return 1;
}

/* The last item takes its place. */
static void remove_item(list *list, int k) {
    list->count--;
    list->items[k] = list->items[list->count];
}

#endif
