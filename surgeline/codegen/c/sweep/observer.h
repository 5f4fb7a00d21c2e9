/* Taking tallies of a run's solution, step by step, by the rules of simulation/summaries/rules.py.
 *
 * An observer reads each accepted step's interpolant and changes nothing that the run goes by.
 */
#ifndef SL_OBSERVER_H
#define SL_OBSERVER_H

#include "run.h"

/* The functions that are sampled; see simulation/summaries/gauges.py. */
typedef struct {
    int count;
    int first_guide;
    int reads_w;
    sl_function *values;
    sl_function *bands;   /* For each gauge the factor on rtol, then the factor on atol. */
    sl_function *longest; /* The longest that an interval may be. */
} sl_gauges;

extern SL_API const sl_gauges sl_the_gauges;
/* What a stepper on vector lanes calls. It measures all lanes at once. */
extern SL_API sl_free_steps sl_the_screen;

enum { SL_PEAK, SL_MEAN, SL_RISES, SL_TRACE };
enum { SL_WAITING, SL_OPEN, SL_CLOSED };

/* simulation/summaries/tally.py has the same fields, and explains them. */
typedef struct {
    int kind, row, gate, phase;
    double since, until;
    double sign, value, time, duration;
    double low, high;
    double trough, middle, first_time, rises;
    int is_armed, is_unresolved;
} sl_tally;

typedef struct sl_observer sl_observer;
struct sl_observer {
    sl_listener listener; /* First, so that a pointer to it is one to the observer. */
    /* Take a step of one lane, whose entries and shapes are `width` numbers apart. The shapes may be NULL. */
    void (*take_lane)(sl_observer *, const double *entries, const double *shapes, int width, int has_near_guide);
    /* The same for a step that is not taken yet. If the driver accepts it, it need not be sampled again. */
    void (*expect_lane)(sl_observer *, const double *entries, const double *shapes, int width);
    sl_run *run;
    const sl_gauges *gauges;
    double rtol, atol; /* Those of the gauges' noise. */

    sl_tally *tallies;
    int count;
    int open;          /* How many tallies are. */
    double next_limit; /* When the next one opens or closes. */
    int is_over;       /* The run has ended, so there is no step to read. */
    double end;        /* Of the part of the step that was accepted. */
    double allowance;  /* The intervals that a step may be cut into, ... */
    double remaining;  /* ... and those that this one has left. */

    int keeps_points; /* An open tally is a trace. */
    int lost_points;  /* There was no memory for one. */
    sl_queue points;  /* Of t, x, z, d and w. */

    double expected_start, expected_end; /* The trial step whose shapes a lane has left here. NaN if there is none. */
    double *shapes, *values;
    int has_bands; /* These are those at the ends of the interval that was shown last. */
    double *first_bands, *last_bands;
};

/* For `count` tallies at a time. NULL if there is no memory. */
SL_API sl_observer *sl_observer_create(sl_run *run, const sl_gauges *gauges, int count, double rtol, double atol);
SL_API void sl_observer_destroy(sl_observer *observer);
/* Keep these tallies, which are borrowed, on the request that the run has just been given. */
SL_API void sl_observe(sl_observer *observer, sl_tally *tallies);
/* Take the last point of a run that is done. */
SL_API void sl_observe_end(sl_observer *observer);
/* Hand over the points of the traces since the last call, which stay valid until the run goes on. Returns their number,
 * or -1 if memory ran out. */
SL_API long sl_observed_points(sl_observer *observer, const double **points);

#endif
