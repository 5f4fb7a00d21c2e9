/* What generated code gives the loop, and the block of numbers through which the loop talks to a stepper. */
#ifndef SL_MODEL_H
#define SL_MODEL_H

#include "surgeline.h"

/* y is x and z. w is the delayed signals, followed for the Jacobian by their slopes. c is everything that is constant
 * between instants: p, d, epoch, each input's time, value and slope, sides, fired, and what was hoisted from them. */
typedef void sl_function(double t, const double *y, const double *w, const double *c, double *out);

enum { SL_AT_START = 1, SL_IS_LOGGED = 2 };

struct sl_model {
    int nx, nz, nd, nu, nw, np;
    int crossings, events, updates, limits, breakpoints, constants;
    int watch_reads_t, watch_reads_z, watch_reads_w;
    const unsigned char *event_flags;
    const unsigned char *continuous; /* For each delay. */
    /* These two fill in the hoisted part of c, which is also their `out`. */
    sl_function *hoist_parameters, *hoist_segment;
    sl_function *rhs;      /* ode, then alg */
    sl_function *watch;    /* crossings, then margins */
    sl_function *schedule; /* periods, delay times, then breakpoints */
    sl_function *conditions, *delayed, *outputs;
    sl_function *const *update;
    /* One trial step of the explicit stepper on a block; NULL unless the model is an ODE. */
    void (*explicit_step)(double *block);
};

/* The Jacobian of rhs with respect to y, by rows, followed by its rate of change at fixed y. It hoists into a copy of
 * c, whose first `given` entries are the model's. */
struct sl_jacobian {
    int given, constants;
    const int *row_starts, *columns;
    sl_function *hoist_parameters, *hoist_segment, *evaluate;
};

#define SL_MOST_NODES 16
#define SL_DENSE_TERMS 8

/* A block, for n unknowns and nw delays. In vector lanes each entry is one vector. */
enum {
    /* To the stepper. */
    SL_T,
    SL_H,
    SL_RTOL,
    SL_SLACK,      /* How far below zero a margin may fall. */
    SL_WANT_DENSE, /* Not zero if the step's interior will be read. */
    /* From the stepper. */
    SL_ERROR,      /* At most 1 in a good step; NaN if anything was not finite. */
    SL_GROWTH,     /* The factor on h that would bring the error to 1. */
    SL_STIFFNESS,  /* The square of h times the fastest rate. */
    SL_NEAR_LIMIT, /* Not zero if a margin may run out in this step; the interior can then be read. */
    SL_HEAD
};
#define SL_AT_Y(n) SL_HEAD
#define SL_AT_F(n) (SL_HEAD + (n))
#define SL_AT_Y1(n) (SL_HEAD + 2 * (n))
#define SL_AT_F1(n) (SL_HEAD + 3 * (n))
/* Term k of unknown i is at k n + i. With s from 0 to 1 and r = 1 - s, y = y0 + s (y1 + r (y2 + s (y3 + r (...)))). */
#define SL_AT_DENSE(n) (SL_HEAD + 4 * (n))
#define SL_AT_ATOL(n) (SL_HEAD + 12 * (n))
#define SL_AT_SCRATCH(n) (SL_HEAD + 13 * (n))
/* The delayed signals at each of the stepper's nodes. */
#define SL_AT_W(n) (SL_HEAD + 31 * (n))
#define SL_AT_C(n, nw) (SL_AT_W(n) + SL_MOST_NODES * (nw))

#endif
