/* What generated code gives the loop, and the block of numbers through which the loop talks to a stepper. */
#ifndef SL_MODEL_H
#define SL_MODEL_H

#include <stdint.h>

#include "rules.h"
#include "surgeline.h"

/* For what happens in every step. The driver is built at a level at which the compiler hardly inlines by itself. */
#define SL_INLINE static inline __attribute__((always_inline, unused))
/* For what happens seldom or is long anyway: not copying it into its callers keeps the build short. */
#define SL_NOINLINE __attribute__((noinline))

/* These give b if either is NaN. */
static inline double sl_max(double a, double b) { return a > b ? a : b; }
static inline double sl_min(double a, double b) { return a < b ? a : b; }

/* The first address in an allocation that is a multiple of `bytes`. The allocation needs that much to spare. */
static inline void *sl_aligned(void *allocation, size_t bytes) {
    const uintptr_t rounded_up = (uintptr_t)allocation + bytes - 1;
    return (void *)(rounded_up - rounded_up % bytes);
}

/* y is x and z. w is the delayed signals, followed for the Jacobian by their slopes. c is everything that is constant
 * between instants: p, d, epoch, each input's time, value and slope, sides, fired, and what was hoisted from them. */
typedef void sl_function(double t, const double *y, const double *w, const double *c, double *out);

typedef struct sl_output sl_output;

/* Is told of the steps that a stepper has accepted by itself: those of the lanes in which `is_taken` is not zero. */
typedef void sl_free_steps(const double *block, sl_output *const *outputs, const double *is_taken);

/* Is told of each accepted step, while the block still holds it. See observer.h. */
typedef struct sl_listener {
    void (*step)(struct sl_listener *, double end); /* The driver has accepted its trial step up to `end`. */
    sl_free_steps *free_steps;
} sl_listener;

/* What the driver still does for a run's delays and rows while a stepper goes on by itself. The run is in one lane,
 * whose `entries` are `width` numbers apart. */
typedef struct {
    /* Add an accepted step's `pieces` to the histories, and complete its rows from `first_row` on. */
    void (*record)(sl_run *, double *entries, int width, const double *pieces, size_t first_row);
    /* Describe the next trial step, with its delayed signals. */
    void (*plan)(sl_run *, double *entries, int width);
} sl_delay_keeper;

/* The output times, and one column of `count` numbers for each of x, z, d and w. Those before `next` are done. */
struct sl_output {
    const double *times;
    size_t count, next;
    double *columns;
    sl_listener *listener; /* NULL if there is none. Either all lanes have one, or none has. */
    sl_run *run;           /* For the keeper. */
    const sl_delay_keeper *keeper;
};

/* Take the trial step that a block describes, with one output for each lane. Ordinary steps are followed by the next,
 * until one is left pending for the driver or the budget is spent. Returns what is left of that. */
typedef long sl_explicit(double *block, sl_output *const *outputs, long budget);

/* Do what the driver would, in each lane of one block whose trial step is an ordinary one, and set SL_NEAR_ROOT.
 * Returns whether any step is left pending, as one that fails at a kink is if the stepper aims at those. */
typedef int sl_free_judge(double *block, sl_output *const *outputs, int aims_at_kinks);

/* The bits of an event's flags. */
enum { SL_AT_START = 1, SL_IS_LOGGED = 2, SL_IS_CHECK = 4, SL_IS_FATAL = 8 };
/* The bits of a watched function's flags. A curved one is not linear in time and the unknowns. */
enum { SL_IS_CURVED = 1, SL_IS_RELATION = 2 };

struct sl_model {
    int nx, nz, nd, nu, nw, np;
    int crossings, limits, corners; /* The watched functions, in this order. */
    int events, updates, breakpoints, kinks;
    int constants; /* The length of c. */
    int may_pulse; /* A crossing or rhs reads time in a way that could hide a pulse. */
    int watch_reads_z, watch_reads_w; /* Whether any watched function does. */
    int sources_read_w;               /* Whether one delay feeds another. */
    const unsigned char *event_flags;
    const unsigned char *watched_flags;
    const int *checks;               /* For each crossing, the event whose check it serves, or -1. */
    const unsigned char *continuous; /* For each delay. */
    /* These two fill in the hoisted part of c, which is also their `out`. */
    sl_function *hoist_parameters, *hoist_segment;
    sl_function *rhs;      /* ode, then alg */
    sl_function *watch;    /* crossings, margins, then corners */
    sl_function *errors;   /* For each of those, the factor on rtol in its band; then the factor on atol. */
    sl_function *schedule; /* periods, first ticks, delay times, breakpoints, then the longest step */
    sl_function *kink_values;   /* These change sign wherever rhs is not smooth, watched or not. */
    sl_function *conditions;    /* One for each event. */
    sl_function *delayed;       /* The delays' sources. */
    sl_function *outputs;       /* What sl_read gives. */
    sl_function *const *update; /* The stages of an event's assignments. Each gives x, then d. */
    sl_explicit *explicit_steps; /* NULL unless the model is an ODE. */
};

/* The Jacobian of rhs with respect to y, by rows, followed by its rate of change at fixed y. It hoists into a copy of
 * c, whose first `given` entries are the model's. */
struct sl_jacobian {
    int given, constants;
    const int *row_starts, *columns;
    sl_function *hoist_parameters, *hoist_segment, *evaluate;
};

/* The rows of delayed signals that a step is given. First come those at the stepper's nodes. */
enum {
    SL_MOST_NODES = 14,
    /* Four at each third of the step and its ends, if a watched function reads a delay. */
    SL_THIRDS_ROW = SL_MOST_NODES,
    /* Nine at the nodes of a piece and at its check, if a delay's source reads a delay. */
    SL_SOURCES_ROW = SL_THIRDS_ROW + 4,
    /* Not a signal, but the error that is allowed in a piece. */
    SL_TOLERANCE_ROW = SL_SOURCES_ROW + 9,
    SL_DELAY_ROWS
};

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
    SL_BAND_RTOL, /* The tolerances that make the watched functions' bands. */
    SL_BAND_ATOL,
    /* The control of step size and stepper; see control.h. */
    SL_PROPOSED_H,      /* The step size before it is fitted to a stop; 0 before the first step. */
    SL_LAST_ALLOWED,    /* The size that the last good step's error allowed; 0 if that says nothing of the next. */
    SL_GROWTH_LIMIT,    /* The most that the step may grow by: 1 after a rejection. */
    SL_STIFF_COUNT,     /* The recent steps that were held back, less those that were not. */
    SL_STIFF_THRESHOLD, /* The count that it takes to go stiff. */
    SL_STEPS_TAKEN,
    SL_STEPS_REJECTED,
    SL_FREE_RUN_UNTIL, /* Up to this count of steps, the stepper may judge ordinary ones itself. */
    SL_ACTIVE,         /* 0 in a lane without a run, and otherwise 1. */
    /* From the stepper. */
    SL_ERROR,      /* At most 1 in a good step; NaN if anything was not finite. */
    SL_GROWTH,     /* The factor on h that would bring the error to 1. */
    SL_AFTER_GOOD, /* For an sl_free_judge: what sl_after_good of control.h gives. */
    SL_HELD_BACK,  /* 1 if a mode that has died out held the explicit step back, and otherwise -1. */
    SL_NEAR_ROOT,  /* Not zero if a watched function may have a root in this step. */
    SL_PENDING,    /* Not zero if the driver must judge this step. */
    SL_HEAD
};
/* After the head come the unknowns and their rates, at the step's start and then at its end. */
#define SL_AT_Y(n) SL_HEAD
#define SL_AT_F(n) (SL_HEAD + (n))
#define SL_AT_Y1(n) (SL_HEAD + 2 * (n))
#define SL_AT_F1(n) (SL_HEAD + 3 * (n))
/* There are eight terms. Term k of unknown i, for SL_INTERPOLANT in control.h, is at k n + i. */
#define SL_AT_DENSE(n) (SL_HEAD + 4 * (n))
#define SL_AT_ATOL(n) (SL_HEAD + 12 * (n))
/* Sixteen vectors for the stepper's stages. */
#define SL_AT_SCRATCH(n) (SL_HEAD + 13 * (n))
/* The rows of delayed signals. */
#define SL_AT_W(n) (SL_HEAD + 29 * (n))
/* The block ends with c. */
#define SL_AT_C(n, nw) (SL_AT_W(n) + SL_DELAY_ROWS * (nw))

#endif
