/* A part of rosenbrock.c: Newton's method for z, at a given time and state. Its steps are measured in tolerances. */
#ifndef SL_ALGEBRAIC_H
#define SL_ALGEBRAIC_H

#include "stiff_workspace.h"

/* Far from its root, a steep law may gain only a constant factor a round. */
#define MOST_NEWTON_ROUNDS 200
/* A step this short is the last, and is taken unchecked. */
#define FINAL_STEP 1e-3
/* If a whole step leaves a correction this short, adding that ends the work without a new Jacobian. */
#define FINAL_CORRECTION 1e-2
/* A smaller share of a step than this is lost in rounding. */
#define LEAST_DAMPING 1e-14
/* No unknown is asked to be more exact than this share of its size, which rounding would not allow. */
#define ROUNDING_SHARE 1e-13
/* A singular Jacobian in these first rounds is put down to the guess, which then moves by this share of its size. */
#define ROUNDS_WITH_NUDGE 3
#define NUDGE 1e-4
#define UNEVEN_NUDGE 0.618e-4

typedef enum { NEWTON_FAILED, NEWTON_GOES_ON, NEWTON_SOLVED } newton_outcome;

/* The Newton step for the residuals in b, with the present factors. Returns its largest part in the tolerances at y, or
 * NaN if it is not finite. */
static SL_NOINLINE double newton_step(sl_run *run, const double *y, double *step) {
    workspace *work = run->implicit_work;
    double largest = 0;
    double nan_unless_finite = 0;
    sl_lu_solve(work->algebraic, work->b, step);
    for (int i = run->model->nx; i < run->n; i++) {
        const double tolerance = sl_tolerance(run, i, y[i]) + ROUNDING_SHARE * work->sizes[i];
        largest = sl_max(largest, fabs(step[i]) / tolerance);
        nan_unless_finite += 0 * step[i];
    }
    return largest + nan_unless_finite;
}

static SL_NOINLINE newton_outcome finish_with(const sl_run *run, double *y, const double *step) {
    for (int i = run->model->nx; i < run->n; i++) y[i] -= step[i];
    return NEWTON_SOLVED;
}

/* Move y by as much of the Newton step as Deuflhard's rule allows: a step must shorten the next one. */
static newton_outcome take_damped_step(sl_run *run, double t, double *y, const double *w) {
    workspace *work = run->implicit_work;
    const double length = newton_step(run, y, work->step);
    if (isnan(length)) return NEWTON_FAILED;
    if (length < FINAL_STEP) return finish_with(run, y, work->step);

    sl_copy(work->y, y, run->n);
    for (double share = 1; share > LEAST_DAMPING; share /= 2) {
        for (int i = run->model->nx; i < run->n; i++) work->y[i] = y[i] - share * work->step[i];
        run->model->rhs(t, work->y, w, run->c, work->b);
        const double next_length = newton_step(run, y, work->next_step);
        if (next_length <= (1 - share / 4) * length) {
            sl_copy(y, work->y, run->n);
            if (share == 1 && next_length < FINAL_CORRECTION) return finish_with(run, y, work->next_step);
            return NEWTON_GOES_ON;
        }
        /* A step within the tolerance that gains nothing is rounding noise. */
        if (length < 1 && !isnan(next_length)) return NEWTON_SOLVED;
    }
    return NEWTON_FAILED;
}

static int residuals_are_zero(const sl_run *run, const double *rhs) {
    for (int i = run->model->nx; i < run->n; i++)
        if (rhs[i] != 0) return 0;
    return 1;
}

/* The sl_lu_source of Newton's Jacobian. */
static void write_algebraic_rows(const void *context, double *matrix) {
    const sl_run *run = context;
    const workspace *work = run->implicit_work;
    const int first = work->jacobian->row_starts[run->model->nx];
    sl_copy(matrix + first, work->elsewhere + first, work->nonzeros - first);
}

static newton_outcome newton_round(sl_run *run, double t, double *y, const double *w, int round) {
    workspace *work = run->implicit_work;
    run->model->rhs(t, y, w, run->c, work->b);
    /* An exact solution needs no Jacobian, which may well be singular there. */
    if (residuals_are_zero(run, work->b)) return NEWTON_SOLVED;

    differentiate(run, t, y, work->w, work->elsewhere);
    const int factored = sl_lu_factor_from(work->algebraic, write_algebraic_rows, run, work->sizes);
    if (factored == SL_LU_DONE) return take_damped_step(run, t, y, w);

    /* The slope of m |m| vanishes at rest, but not beside it. */
    if (round >= ROUNDS_WITH_NUDGE) return NEWTON_FAILED;
    for (int i = run->model->nx; i < run->n; i++) y[i] += (NUDGE + UNEVEN_NUDGE * (i % UNEVEN_PERIOD)) * work->sizes[i];
    return NEWTON_GOES_ON;
}

/* The `solve` of sl_implicit. */
static int solve_algebraic(sl_run *run, double t, double *y, const double *w) {
    workspace *work = run->implicit_work;
    sl_copy(work->w, w, run->model->nw);
    sl_copy(work->kept, y, run->n);
    for (int round = 0; round < MOST_NEWTON_ROUNDS; round++) {
        const newton_outcome outcome = newton_round(run, t, y, w, round);
        if (outcome == NEWTON_SOLVED) return 1;
        if (outcome == NEWTON_FAILED) break;
    }
    sl_copy(y, work->kept, run->n);
    return 0;
}

#endif
