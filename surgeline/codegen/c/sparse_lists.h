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
    double inverse;
} pivot;

/* b[to] -= factor * b[from] */
typedef struct {
    int to, from;
    double factor;
} update;

struct sl_lu {
    int first, n;
    int given;           /* The number of nonzeros in the pattern. */
    int slots, capacity; /* Of `values`: those in use, and all. */
    int chosen;          /* There are pivots to replay. */
    const int *row_starts, *columns;
    double *matrix; /* The nonzeros as given. */
    double *values; /* The elimination's, with the fill after them. */
    pivot *pivots;
    list lower;      /* The rows below each pivot. */
    list upper;      /* The columns beside each pivot. */
    list targets;    /* The slot that each product of the two changes. */
    update *updates; /* The forward substitution, then the backward one in reverse. */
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
