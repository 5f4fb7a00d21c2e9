/* The inside of a run, which the driver's files share.
 *
 * The driver is in layers. A file calls only those above it in this list, and its header says what it offers.
 *
 *     queue       a growing queue
 *     chebyshev   a function of time as a series
 *     run         a run's state, memory and settings
 *     failure     ending a run, with the cause and the point
 *     history     the past of the delayed signals
 *     probe       the solution inside a trial step
 *     recording   adding a trial step to the histories
 *     output      the rows at the requested times
 *     chatter     telling noise, and firing without end
 *     watch       the first root of a crossing, a margin or a corner in a step
 *     kinks       step sizes that end on a kink of the equations
 *     schedule    the next instant that is known ahead
 *     instant     what happens at an instant
 *     headway     whether the run has stalled, and why
 *     stiffness   the choice between the explicit and the stiff stepper
 *     judge       accepting or rejecting a trial step
 *     loop        planning steps, and the loop itself
 *     saved       copies of a run's state
 */
#ifndef SL_RUN_H
#define SL_RUN_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "chebyshev.h"
#include "model.h"
#include "queue.h"

/* The fewest steps that a fast mode must hold back before a run goes stiff. */
#define SL_LEAST_STIFF_THRESHOLD 15
/* Not an sl_status: there is more to do. */
#define SL_GO (-1)

/* A discontinuity on its way through a delay. */
typedef struct {
    double time;
    int order; /* The lowest derivative that may be discontinuous. */
} sl_jump;

typedef struct {
    sl_queue pieces; /* Of sl_piece, one for each step. */
    sl_queue jumps;  /* Of sl_jump. */
    size_t cursor;   /* The piece that was read last. */
    int tentative;   /* 1 if the last piece belongs to a step that has not been accepted. */
} sl_history;

/* An input that follows a table. */
typedef struct {
    const double *times, *values, *slopes;
    size_t count;
    size_t passed; /* How many of its times are over. */
} sl_table;

/* The recent firings of one event. The counts are doubles, since this lies among a run's saved numbers. */
typedef struct {
    double any;       /* 1 once it has fired. */
    double last;      /* The time of the last firing. */
    double gap;       /* Between the last two. */
    double burst;     /* How many in a row came within SL_BURST_GAP of the one before. */
    double shrinking; /* How many gaps were shorter than the one before, since the widest. */
    double widest;    /* The gap from which they have been shrinking. */
} sl_firings;

/* The recent past of one crossing. */
typedef struct {
    double side;         /* As the last instant left it. */
    double in_band;      /* It has not been clear since that side last changed. */
    double seen_clear;   /* The watch has seen it clear in the trial step. */
    double flickers;     /* In a row. */
    double burst;        /* How many of those came within SL_FLICKER_GAP of the one before. */
    double last_flicker; /* The time of the last. */
    double piling;       /* The firings that it causes pile up. */
    double muted;        /* It serves a check that has spoken. */
} sl_crossing;

/* A stepper for stiff plants and for those with algebraic unknowns. */
struct sl_implicit {
    int nodes;
    const double *places; /* Where in a step it needs the delayed signals. */
    void *(*create)(const sl_model *, const sl_jacobian *);
    void (*destroy)(void *);
    /* Drop all that it has kept from earlier steps. */
    void (*forget)(void *);
    /* Take the trial step. Returns 0 if there is no memory. */
    int (*step)(sl_run *);
    /* Solve for the z in y. Returns 0, and leaves y as it was, if it cannot. */
    int (*solve)(sl_run *, double t, double *y, const double *w);
    /* An estimate of the largest eigenvalue's size. */
    double (*fastest_rate)(sl_run *);
    /* The Jacobian's c, for a caller that takes the trial step in this stepper's place. */
    const double *(*lend_constants)(sl_run *);
    /* From such a caller, for `fastest_rate`: that step's Jacobian and the unknowns' sizes, `width` numbers apart. */
    void (*take_jacobian)(sl_run *, const double *entries, const double *sizes, int width);
};

/* The part of a run's state that is not an array. */
typedef struct {
    double t;
    double epoch; /* A time just after the last instant, which says what segment of the inputs holds. */
    double stop;  /* The next instant that is known ahead. */
    double corner_time; /* A corner before `stop` at which a step must end, or HUGE_VAL. */
    double began, span;
    double rtol, atol;
    double step_end;       /* Of the trial step. */
    double shortest_delay; /* Among the continuous ones. */
    double stall_time;     /* When progress was last checked. */
    double stiff_time;     /* When the need for the stiff stepper was last checked. */
    double stiff_counted;  /* The count of steps up to which `stiff_steps` has been kept. */
    double stall_step;     /* The count of steps at which progress is checked next. */
    double resume_h;       /* The step size to go on with behind a kink. */
    long stall_crossings;  /* Crossings since `stall_time`. */
    int flags;             /* Those of sl_start. */
    int status;            /* SL_GO, or the failure. */
    int starting;          /* The first instant is still to come. */
    int changed;           /* The caller has changed something since the last instant. */
    int waiting;           /* The instant at the present time is still to come; see SL_WAITS. */
    int not_finite;        /* Something in the last trial step was not finite. */
    int iterations;        /* How often the trial step was repeated because it overlaps. */
    int overlaps;          /* The trial step is longer than a delay, so it reads its own result. */
    int rough_delays;      /* The quick test of the watched functions cannot follow the step's delayed signals. */
    int wary;              /* The watch must see every step; see chatter.c. */
    int stiff;             /* The stiff stepper is in use. */
    int stiff_steps;       /* How many steps it has taken since it took over. */
    enum { SL_NOT_AIMING, SL_APPROACHING, SL_LANDING } aim;
    int kink;           /* The one that is aimed at. */
    int last_crossing;  /* The one that ended a step last, or -1. */
    int next_tick;      /* The periodic event that is due at `stop`, or -1. */
    int arriving_order; /* Of the discontinuity that comes out of a delay at `stop`. */
} sl_state;

struct sl_run {
    const sl_model *model;
    sl_state s;
    int n;     /* The number of unknowns, x and z. */
    int width; /* The numbers in a row: x, z, d and w. */
    int worst; /* The unknown with the stiff stepper's largest error. */
    /* These rise when the parameters, any of c, or the point from which a step begins have changed. */
    unsigned long parameters_version, constants_version, point_version;

    /* The arrays share one allocation. Its first `saved` numbers belong to the state, and the rest is working space. */
    size_t saved;
    /* The block of model.h, and its parts. */
    double *block, *y, *f, *y1, *f1, *dense, *atol, *node_w;
    /* The c of model.h, and its parts. */
    double *c, *d, *epoch, *input_times, *input_values, *input_slopes, *sides, *fired;
    double *w; /* The delayed signals, then their slopes. */
    double *nominals, *conditions;
    /* In a row, as the model's `schedule` writes them. */
    double *periods, *first_ticks, *delay_times, *breakpoints, *longest_step;
    double *max_step, *violations;
    double *report;
    double *watch_peaks, *delayed_peaks; /* The largest sizes so far, as scales. */
    sl_firings *firings;
    sl_crossing *crossings;
    double *point; /* SL_POINT */

    /* Working space. */
    double *probe_y, *probe_w;     /* See probe.h. */
    double *samples;               /* Of the watched functions or the delayed signals, by nodes. */
    double *left, *right, *middle; /* The watched functions in a bracket. */
    double *before;                /* The delays' sources just before an instant. */
    double *bands;                 /* Of the watched functions, in the interval that is being searched. */
    double *corner_sides;          /* 1 or -1; 0 for a corner that has not yet left its band in the step. */
    int *suspects;                 /* The watched functions that may change in the interval that is being searched. */
    double *first_sides;           /* The crossings' sides in the first round of an instant. */
    double *overruled;             /* For each crossing 1 or -1, the side that it takes within its band; or 0. */
    double *undo;                  /* y, d, w and the conditions as the rounds of an instant begin. */
    double *kinks;                 /* The kink functions at two times. */
    double *results;               /* Of any other function of the model. */

    sl_history *histories;
    sl_table *tables;
    sl_queue log; /* Pairs of a time and an event. */

    const sl_implicit *implicit;
    void *implicit_work;

    sl_output output;
    double target; /* Where the request ends. */
};

/* The nearest times that can be told from t. */
static inline double sl_after(double t) { return t + (SL_RESOLUTION * fabs(t) + SL_TINY_TIME); }
static inline double sl_before(double t) { return t - (SL_RESOLUTION * fabs(t) + SL_TINY_TIME); }

static inline void sl_copy(double *to, const double *from, size_t count) { memcpy(to, from, count * sizeof *to); }

/* The same from a lane, whose entries are `width` numbers apart. */
static inline void sl_copy_from_lane(double *restrict to, const double *restrict from, int width, int count) {
    _Pragma("GCC unroll 4") for (int k = 0; k < count; k++) to[k] = from[(size_t)k * width];
}

/* The index of the first number that is not finite, or -1. */
static inline int sl_first_bad(const double *values, int count) {
    for (int i = 0; i < count; i++)
        if (!(fabs(values[i]) < HUGE_VAL)) return i;
    return -1;
}

/* The error that is allowed in unknown i where it has the given value. */
SL_INLINE double sl_tolerance(const sl_run *run, int i, double value) {
    return run->atol[i] + run->s.rtol * fabs(value);
}

/* What turns a change of unknown i at the present point into tolerances. */
static inline double sl_error_weight(const sl_run *run, int i) { return 1 / sl_tolerance(run, i, run->y[i]); }

/* The number of watched functions. */
static inline int sl_watched(const sl_model *m) { return m->crossings + m->limits + m->corners; }

/* The numbers in SL_POINT. */
static inline size_t sl_point_size(const sl_run *run) { return 2 + run->width + 2 * run->model->nu; }

/* The straight piece of a table that holds at `epoch`: its time, value and slope, `stride` apart. */
static inline void sl_table_line(sl_table *table, double epoch, double *line, int stride) {
    while (table->passed && table->times[table->passed - 1] > epoch) table->passed--;
    while (table->passed < table->count && table->times[table->passed] <= epoch) table->passed++;
    /* Before its first time, a table holds its first value. */
    const size_t row = table->passed ? table->passed - 1 : 0;
    line[0] = table->times[row];
    line[stride] = table->values[row];
    line[2 * stride] = table->passed ? table->slopes[row] : 0;
}

#endif
