/* A part of sweep.c: the vector blocks of one stepper, and moving runs into and out of their lanes. */
#ifndef SL_LANE_SET_H
#define SL_LANE_SET_H

#include "loop.h"

/* In bytes: that of the widest vectors, which is also a cache line. */
#define VECTOR_ALIGNMENT 64

typedef struct lane_set lane_set;

typedef struct {
    lane_set *set;
    double *entries; /* Its first entry in the vector blocks. */
    /* Whose c is there. */
    const sl_run *holder;
    unsigned long constants_version;
} lane;

struct lane_set {
    int width;
    int count, used; /* Of the lanes. */
    lane *lanes;
    void *allocation;    /* That of the blocks, before it is aligned. */
    double *blocks;      /* Of model.h, with a vector for each entry. */
    sl_output **outputs; /* For each lane. */
    sl_output *nothing;  /* That of the lanes without a run. */
};

static void free_lanes(lane_set *set) {
    free(set->lanes);
    free(set->allocation);
    free(set->outputs);
}

/* For `groups` blocks. Returns 0 if there is no memory. */
static int allocate_lanes(lane_set *set, const sl_model *m, int width, int groups, sl_output *nothing) {
    const size_t block_size = SL_AT_C(m->nx + m->nz, m->nw) + m->constants;
    set->width = width;
    set->count = width * groups;
    set->nothing = nothing;
    set->lanes = calloc(set->count, sizeof(lane));
    set->outputs = calloc(set->count, sizeof(sl_output *));
    set->allocation = calloc(set->count * block_size + VECTOR_ALIGNMENT / sizeof(double), sizeof(double));
    if (!set->lanes || !set->outputs || !set->allocation) return 0;

    set->blocks = sl_aligned(set->allocation, VECTOR_ALIGNMENT);
    for (int k = 0; k < set->count; k++) {
        set->lanes[k].set = set;
        set->lanes[k].entries = set->blocks + (k / width) * width * block_size + k % width;
        set->outputs[k] = nothing;
    }
    return 1;
}

/* NULL if none is free. */
static lane *take_free_lane(lane_set *set, sl_run *run) {
    if (set->used == set->count) return NULL;
    int k = 0;
    while (set->outputs[k] != set->nothing) k++;
    set->outputs[k] = &run->output;
    set->used++;
    return set->lanes + k;
}

/* The stepper goes on computing in a lane without a run, but must neither judge nor write anything there. */
static void release_lane(lane *lane) {
    lane_set *set = lane->set;
    lane->entries[SL_ACTIVE * set->width] = 0;
    lane->entries[SL_FREE_RUN_UNTIL * set->width] = 0;
    set->outputs[lane - set->lanes] = set->nothing;
    set->used--;
}

/* Copy `count` entries, starting at `from`, of a run's own block to its lane. */
static inline void scatter(double *restrict entries, int width, const double *restrict block, int from, int count) {
    _Pragma("GCC unroll 4") for (int k = from; k < from + count; k++) entries[k * width] = block[k];
}

/* Put a run's trial step in the vector blocks. */
static inline void load_lane(lane *lane, sl_run *run) {
    const int width = lane->set->width;
    const int n = run->n;
    run->block[SL_PENDING] = 0;
    scatter(lane->entries, width, run->block, 0, SL_AT_Y1(n));
    sl_copy_delayed_to_lane(run, lane->entries, width);
    if (lane->holder == run && lane->constants_version == run->constants_version) return;
    scatter(lane->entries, width, run->block, SL_AT_ATOL(n), n);
    scatter(lane->entries, width, run->block, SL_AT_C(n, run->model->nw), run->model->constants);
    lane->holder = run;
    lane->constants_version = run->constants_version;
}

static inline int is_pending(const lane *lane) { return lane->entries[SL_PENDING * lane->set->width] != 0; }

/* Bring the step that was tried back to the run's own block. */
static inline void unload_lane(const lane *lane, sl_run *run) {
    sl_copy_from_lane(run->block, lane->entries, lane->set->width, SL_AT_ATOL(run->n));
    run->s.t = run->block[SL_T];
    run->s.step_end = run->block[SL_END];
}

#endif
