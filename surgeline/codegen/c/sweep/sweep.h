/* Many runs of one model, side by side in vector lanes. One sl_batch serves one thread. */
#ifndef SL_SWEEP_H
#define SL_SWEEP_H

#include "lanes.h"
#include "observer.h"
#include "run.h"

/* Computes named variables, each into its own array, from the columns of a run that is over. It spoils the run's c. */
typedef struct {
    int variables;
    void (*read)(sl_run *run, double *const *columns);
} sl_reader;

extern SL_API const sl_reader sl_the_reader;

/* The arguments of sl_set_history. */
typedef struct {
    size_t pieces, jump_count;
    const double *edges, *values, *jumps;
} sl_past;

/* The numbers that say how a run ended. The last is the start of its SL_POINT, which its SL_VIOLATIONS follow. */
enum {
    SL_OUTCOME_STATUS,
    SL_OUTCOME_CULPRIT,
    SL_OUTCOME_CROSSING,
    SL_OUTCOME_STEPS,
    SL_OUTCOME_ROWS,
    SL_OUTCOME_VIOLATED,
    SL_OUTCOME_POINT
};

/* All of it is borrowed. simulation/sweep/lanes.py has the same fields. */
typedef struct {
    const sl_model *model;
    const sl_lanes *lanes;   /* NULL to take explicit steps one run at a time. */
    const sl_reader *reader; /* NULL if no named trajectories are kept. */
    const sl_gauges *gauges; /* NULL if there are no tallies. */
    sl_free_steps *screen;   /* With both lanes and gauges. */
    /* The caller sets these on SL_NEED_JACOBIAN. The last two stay NULL if stiff runs are to step singly. */
    const sl_jacobian *jacobian;
    const sl_implicit *stepper;
    const sl_stiff_lanes *stiff_lanes;
    const sl_lane_jacobian *lane_jacobian;
    size_t runs;
    size_t count; /* Of the output times. */
    size_t tally_count; /* Of each run. */
    size_t most_lanes; /* The most runs that may be under way at once. */
    const double *times;
    double start, rtol, atol, max_step;
    double noise_rtol, noise_atol; /* For the observers. */
    const double *starts;     /* For each run: p, x, z, d, w and the nominal values. */
    const sl_table *tables;   /* For each run, `table_stride` apart: one for each input. */
    size_t table_stride;
    const double *conditions; /* NULL for fresh runs. Otherwise all go on from these and from `pasts`. */
    const sl_past *pasts;
    size_t start_flags; /* Those of sl_start. */
    /* Results. A trajectory of run k goes to place places[k]. A trajectory ends in NaN after a failure. */
    const size_t *places;
    double *columns;             /* For each run, or NULL. */
    double *const *trajectories; /* For each of the reader's variables. */
    sl_tally *tallies;           /* For each run. They are given as they begin. */
    double *outcomes;            /* For each run; the point and the violations are written only if there are any. */
    size_t finished;             /* How many runs are over. */
} sl_job;

typedef struct sl_batch sl_batch;

/* NULL if there is no memory. */
SL_API sl_batch *sl_batch_create(sl_job *job);
SL_API void sl_batch_destroy(sl_batch *batch);
/* Work for about `budget` steps. */
SL_API int sl_batch_advance(sl_batch *batch, long budget);

#endif
