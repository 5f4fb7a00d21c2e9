/* What generated code gives the loop, and the block of numbers through which the loop talks to a stepper. */
#ifndef SL_MODEL_H
#define SL_MODEL_H

#include "surgeline.h"

/* y is x and z. w is the delayed signals, followed for the Jacobian by their slopes. c is everything that is constant
 * between instants: p, d, epoch, each input's time, value and slope, sides, fired, and what was hoisted from them. */
typedef void sl_function(double t, const double *y, const double *w, const double *c, double *out);

/* The output times, and one column of `count` numbers for each of x, z, d and w. Those before `next` are done. */
typedef struct {
    const double *times;
    size_t count, next;
    double *columns;
} sl_output;

/* Take the trial step that a block describes, with one output for each lane. Ordinary steps are followed by the next,
 * until one is left pending for the driver or the budget is spent. Returns what is left of that. */
typedef long sl_explicit(double *block, sl_output *const *outputs, long budget);

enum { SL_AT_START = 1, SL_IS_LOGGED = 2 };

struct sl_model {
    int nx, nz, nd, nu, nw, np;
    int crossings, events, updates, limits, breakpoints, corners, constants;
    int may_pulse; /* A crossing or rhs reads time in a way that could hide a pulse. */
    int watch_reads_z, watch_reads_w;
    const unsigned char *event_flags;
    const unsigned char *timed;      /* For each crossing: it is of time alone, and rhs may jump with it. */
    const unsigned char *continuous; /* For each delay. */
    /* These two fill in the hoisted part of c, which is also their `out`. */
    sl_function *hoist_parameters, *hoist_segment;
    sl_function *rhs;      /* ode, then alg */
    sl_function *watch;    /* crossings, then margins */
    sl_function *schedule; /* periods, delay times, then breakpoints */
    sl_function *corner_values; /* These change sign where rhs is not smooth. */
    sl_function *conditions, *delayed, *outputs;
    sl_function *const *update;
    sl_explicit *explicit_steps; /* NULL unless the model is an ODE. */
};

/* The Jacobian of rhs with respect to y, by rows, followed by its rate of change at fixed y. It hoists into a copy of
 * c, whose first `given` entries are the model's. */
struct sl_jacobian {
    int given, constants;
    const int *row_starts, *columns;
    sl_function *hoist_parameters, *hoist_segment, *evaluate;
};

#define SL_MOST_NODES 14
#define SL_DENSE_TERMS 8

/* A block, for n unknowns and nw delays. In vector lanes each entry is one vector. */
enum {
    /* The trial step, and the time that it may not pass. */
    SL_T,
    SL_H,
    SL_END,
    SL_FURTHEST,
    SL_LONGEST, /* The greatest step size. */
    SL_RTOL,
    SL_SLACK, /* How far below zero a margin may fall. */
    /* The control of step size and stepper; see control.h. */
    SL_WANTED,
    SL_LAST_ALLOWED, /* The size that the last good step's error allowed; 0 if that says nothing of the next. */
    SL_CAUTION,      /* The most that the step may grow by. */
    SL_VOTES,
    SL_PATIENCE, /* The votes that it takes to go stiff. */
    SL_STEPS_TAKEN,
    SL_STEPS_REJECTED,
    SL_CRUISE_UNTIL, /* From this count of steps on, the driver wants to see each. */
    SL_ACTIVE,       /* 0 in a lane without a run, and otherwise 1. */
    /* From the stepper. */
    SL_ERROR,      /* At most 1 in a good step; NaN if anything was not finite. */
    SL_GROWTH,     /* The factor on h that would bring the error to 1. */
    SL_STIFFNESS,  /* The square of h times the fastest rate. */
    SL_NEAR_LIMIT, /* Not zero if a margin may run out in this step. */
    SL_PENDING,    /* Not zero if the driver must judge this step. */
    SL_HEAD
};
#define SL_AT_Y(n) SL_HEAD
#define SL_AT_F(n) (SL_HEAD + (n))
#define SL_AT_Y1(n) (SL_HEAD + 2 * (n))
#define SL_AT_F1(n) (SL_HEAD + 3 * (n))
/* Term k of unknown i, for SL_INTERPOLANT in control.h, is at k n + i. */
#define SL_AT_DENSE(n) (SL_HEAD + 4 * (n))
#define SL_AT_ATOL(n) (SL_HEAD + 12 * (n))
#define SL_AT_SCRATCH(n) (SL_HEAD + 13 * (n))
/* The delayed signals at each of the stepper's nodes. */
#define SL_AT_W(n) (SL_HEAD + 29 * (n))
#define SL_AT_C(n, nw) (SL_AT_W(n) + SL_MOST_NODES * (nw))

#endif
