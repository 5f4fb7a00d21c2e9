/* A part of rosenbrock.c: the stiff stepper's memory, and the Jacobians that it keeps there. */
#ifndef SL_STIFF_WORKSPACE_H
#define SL_STIFF_WORKSPACE_H

#include "run.h"
#include "sparse.h"

/* Where unknowns are moved off a special point, each moves by another amount, so that no difference between neighbours
 * stays zero. The amounts are multiples of this, the golden ratio's fraction, and repeat after a few unknowns. */
#define UNEVENNESS 0.618
#define UNEVEN_PERIOD 7

/* How many of the workspace's arrays have one number for each unknown. */
#define WORK_VECTORS 7

typedef struct {
    const sl_jacobian *jacobian;
    int nonzeros;
    int stale; /* Nothing here may be reused, whatever the versions say. */
    int was_lent; /* The last step was taken elsewhere, so at_start serves only for the fastest rate. */
    /* The run's versions for which c and at_start were computed. */
    unsigned long parameters_version, constants_version, point_version;
    sl_lu *whole;     /* The step's matrix. */
    sl_lu *algebraic; /* The slopes of the algebraic equations with respect to z. */
    int *diagonal;    /* Where each state's diagonal entry is among the nonzeros. */

    /* The rest is one allocation. */
    double *c;         /* The Jacobian's own constants. */
    double *at_start;  /* The Jacobian at the step's start, then the rate of change at fixed y. */
    double *elsewhere; /* The same for Newton's method. */
    double *w;         /* Newton's delayed signals, with slopes of zero. */
    double *sizes;     /* The unknowns' typical sizes. */
    double *b;         /* A right-hand side. */
    double *y, *nudged, *step, *next_step, *kept;
} workspace;

static void destroy_workspace(void *pointer) {
    workspace *work = pointer;
    sl_lu_destroy(work->whole);
    sl_lu_destroy(work->algebraic);
    free(work->diagonal);
    free(work->c);
    free(work);
}

static void lay_out_workspace(workspace *work, size_t n, size_t nw) {
    const size_t entries = work->nonzeros + n;
    work->at_start = work->c + work->jacobian->constants;
    work->elsewhere = work->at_start + entries;
    work->w = work->elsewhere + entries;
    work->sizes = work->w + 2 * nw;
    work->b = work->sizes + n;
    work->y = work->b + n;
    work->nudged = work->y + n;
    work->step = work->nudged + n;
    work->next_step = work->step + n;
    work->kept = work->next_step + n;
}

static void find_diagonal(const sl_jacobian *jacobian, int states, int *diagonal) {
    for (int row = 0; row < states; row++)
        for (int slot = jacobian->row_starts[row]; slot < jacobian->row_starts[row + 1]; slot++)
            if (jacobian->columns[slot] == row) diagonal[row] = slot;
}

static void *create_workspace(const sl_model *m, const sl_jacobian *jacobian) {
    const size_t n = m->nx + m->nz;
    workspace *work = calloc(1, sizeof *work);
    if (!work) return NULL;
    work->jacobian = jacobian;
    work->nonzeros = jacobian->row_starts[n];
    work->stale = 1;

    const size_t numbers = jacobian->constants + 2 * (work->nonzeros + n) + 2 * m->nw + WORK_VECTORS * n;
    work->whole = sl_lu_create(0, n, jacobian->row_starts, jacobian->columns);
    work->algebraic = sl_lu_create(m->nx, n, jacobian->row_starts, jacobian->columns);
    /* One more than is needed, since calloc may answer a request for nothing with NULL. */
    work->diagonal = calloc(n + 1, sizeof(int));
    work->c = calloc(numbers + 1, sizeof(double));
    if (!work->whole || !work->algebraic || !work->diagonal || !work->c) {
        destroy_workspace(work);
        return NULL;
    }
    lay_out_workspace(work, n, m->nw);
    find_diagonal(jacobian, m->nx, work->diagonal);
    return work;
}

static void forget_pivots(void *pointer) {
    workspace *work = pointer;
    sl_lu_forget(work->whole);
    sl_lu_forget(work->algebraic);
    work->stale = 1;
}

/* Bring the Jacobian's constants up to date with the run's. */
static void renew_constants(const sl_run *run, workspace *work) {
    const sl_jacobian *jacobian = work->jacobian;
    sl_copy(work->c, run->c, jacobian->given);
    if (work->stale || work->parameters_version != run->parameters_version)
        jacobian->hoist_parameters(0, NULL, NULL, work->c, work->c);
    jacobian->hoist_segment(0, NULL, NULL, work->c, work->c);
    work->parameters_version = run->parameters_version;
    work->constants_version = run->constants_version;
    work->point_version = run->point_version - 1; /* at_start belongs to the old constants. */
    work->stale = 0;
}

static const double *lend_constants(sl_run *run) {
    workspace *work = run->implicit_work;
    if (work->stale || work->constants_version != run->constants_version) renew_constants(run, work);
    return work->c;
}

static void take_jacobian(sl_run *run, const double *entries, const double *sizes, int width) {
    workspace *work = run->implicit_work;
    sl_copy_from_lane(work->at_start, entries, width, work->nonzeros);
    sl_copy_from_lane(work->sizes, sizes, width, run->n);
    work->was_lent = 1;
}

/* Evaluate the Jacobian a few tolerances above y, or with a side of -1 below it. */
static SL_NOINLINE void differentiate_beside(const sl_run *run, double t, const double *y, const double *w, int side,
                                             double *entries) {
    workspace *work = run->implicit_work;
    for (int i = 0; i < run->n; i++) {
        const double tolerances = 1 + UNEVENNESS * (i % UNEVEN_PERIOD);
        work->nudged[i] = y[i] + side * tolerances * sl_tolerance(run, i, y[i]);
    }
    work->jacobian->evaluate(t, work->nudged, w, work->c, entries);
}

/* Unlike sl_first_bad this has no exit from its loop, so it takes several numbers at once. */
static int are_finite(const double *values, int count) {
    long long bad = 0;
    for (int k = 0; k < count; k++) bad |= !(fabs(values[k]) < HUGE_VAL);
    return !bad;
}

/* Write the Jacobian and the rate of change at fixed y to `entries`, all finite. Also sets `sizes`. */
static SL_NOINLINE void differentiate(sl_run *run, double t, const double *y, const double *w, double *entries) {
    workspace *work = run->implicit_work;
    const int count = work->nonzeros + run->n;
    if (work->stale || work->constants_version != run->constants_version) renew_constants(run, work);
    for (int i = 0; i < run->n; i++) work->sizes[i] = fabs(y[i]) + run->nominals[i];
    work->jacobian->evaluate(t, y, w, work->c, entries);
    if (are_finite(entries, count)) return;

    /* An infinite slope, as of sqrt at zero, is replaced by the slope close by, on whichever side has one. */
    differentiate_beside(run, t, y, w, 1, entries);
    if (are_finite(entries, count)) return;
    differentiate_beside(run, t, y, w, -1, entries);
    for (int k = 0; k < count; k++)
        if (!(fabs(entries[k]) < HUGE_VAL)) entries[k] = 0;
}

#endif
