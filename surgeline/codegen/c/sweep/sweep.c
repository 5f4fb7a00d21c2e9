/* Each slot holds an ordinary run with its own step size and events. Only the steppers' arithmetic is shared, and that
 * is lane by lane, so a run cannot feel its neighbours.
 *
 * Each of the two steppers has lanes, and a run takes one of whichever it needs. There are as many slots as lanes of
 * both kinds, so one of the steppers is always full, and that one steps while the other runs wait.
 */
#include "sweep.h"

#include "judge.h"
#include "lane_set.h"
#include "loop.h"

/* In the budget, reading this many of a run's rows counts as one step. */
#define ROWS_A_STEP 64
/* And a step of all lanes together counts as this many. */
#define VECTOR_STEP_COST 2
/* A run whose step the stiff lanes could not take is unlikely to do better at once. It takes this many by itself. */
#define STEPS_AFTER_REFUSAL 8

typedef struct {
    sl_run *run;
    sl_observer *observer; /* NULL if there are no tallies. */
    size_t number;         /* Of the job's run. */
    enum {
        EMPTY,   /* It has no run. */
        RUNNING, /* The run's state is in its own block. */
        PLANNED, /* So is its trial step, which waits for a lane. */
        LOADED   /* Its trial step is in its lane. */
    } stage;
    lane *lane;       /* NULL if it has none. */
    int single_steps; /* How many stiff steps it must still take by itself. */
    double *columns;  /* Unless the job keeps them. */
} slot;

struct sl_batch {
    sl_job *job;
    size_t started;   /* How many of the job's runs have had a slot. */
    double **results; /* Where the reader writes each variable. */
    slot *slots;
    size_t slot_count;
    lane_set explicit_set, stiff_set; /* Either may have no lanes. */
    void *stiff_work;                 /* NULL until a run needs the stiff lanes. */
    sl_output nothing;                /* For the lanes without a run. */
};

void sl_batch_destroy(sl_batch *batch) {
    if (!batch) return;
    for (size_t k = 0; k < batch->slot_count; k++) {
        sl_observer_destroy(batch->slots[k].observer);
        sl_destroy(batch->slots[k].run);
        free(batch->slots[k].columns);
    }
    if (batch->stiff_work) batch->job->stiff_lanes->destroy(batch->stiff_work);
    free_lanes(&batch->explicit_set);
    free_lanes(&batch->stiff_set);
    free(batch->slots);
    free(batch->results);
    free(batch);
}

/* Returns 0 if there is no memory. */
static int allocate_arrays(sl_batch *batch) {
    const sl_job *job = batch->job;
    const sl_lanes *lanes = job->lanes;
    const size_t variables = job->reader ? job->reader->variables : 0;
    if (lanes && lanes->groups) {
        if (!allocate_lanes(&batch->explicit_set, job->model, lanes->width, lanes->groups, &batch->nothing)) return 0;
    }
    batch->slots = calloc(batch->explicit_set.count + SL_MOST_WIDTH, sizeof(slot));
    /* One more than is needed, since a request for nothing may be answered with NULL. */
    batch->results = calloc(variables + 1, sizeof(double *));
    return batch->slots && batch->results;
}

/* Returns 0 if there is no memory. */
static int create_observer(sl_batch *batch, slot *slot) {
    const sl_job *job = batch->job;
    slot->observer = sl_observer_create(slot->run, job->gauges, job->tally_count, job->noise_rtol, job->noise_atol);
    if (!slot->observer) return 0;
    if (job->screen) slot->observer->listener.free_steps = job->screen;
    /* The stepper expects a listener in every lane, though it tells it nothing of a lane without a run. */
    batch->nothing.listener = &slot->observer->listener;
    return 1;
}

/* Have a slot for each lane, or one if there are none. Returns 0 if there is no memory. */
static int create_slots(sl_batch *batch) {
    const sl_job *job = batch->job;
    const size_t lanes = batch->explicit_set.count + batch->stiff_set.count;
    while (!batch->slot_count || (batch->slot_count < lanes && batch->slot_count < job->most_lanes)) {
        slot *slot = batch->slots + batch->slot_count;
        batch->slot_count++;
        slot->run = sl_create(job->model);
        if (!slot->run) return 0;
        *slot->run->max_step = job->max_step;
        if (job->gauges && !create_observer(batch, slot)) return 0;
        if (job->columns) continue;
        slot->columns = malloc((job->count * slot->run->width + 1) * sizeof(double));
        if (!slot->columns) return 0;
    }
    return 1;
}

sl_batch *sl_batch_create(sl_job *job) {
    sl_batch *batch = calloc(1, sizeof *batch);
    if (!batch) return NULL;
    batch->job = job;
    if (allocate_arrays(batch) && create_slots(batch)) return batch;
    sl_batch_destroy(batch);
    return NULL;
}

/* Give a run the parameters, start values and inputs of the job's run with that number. */
static void set_start(const sl_job *job, size_t number, sl_run *run) {
    const sl_model *m = job->model;
    const double *p = job->starts + number * (m->np + run->width + run->n);
    const double *y = p + m->np;
    const double *d = y + run->n;
    const double *w = d + m->nd;
    const double *nominals = w + m->nw;
    sl_copy(run->c, p, m->np);
    sl_copy(run->y, y, run->n);
    sl_copy(run->d, d, m->nd);
    sl_copy(run->w, w, m->nw);
    sl_copy(run->nominals, nominals, run->n);
    for (int k = 0; k < m->nu; k++) run->tables[k] = job->tables[number * job->table_stride + k];
}

/* Give a run the conditions and histories that it goes on from. Returns 0 if there is no memory. */
static int set_past(const sl_job *job, sl_run *run) {
    sl_copy(run->conditions, job->conditions, job->model->events);
    for (int k = 0; k < job->model->nw; k++) {
        const sl_past *past = job->pasts + k;
        if (!sl_set_history(run, k, past->pieces, past->edges, past->values, past->jump_count, past->jumps)) return 0;
    }
    return 1;
}

/* Start the job's next run in an empty slot. Returns 0 if there is no memory. */
static SL_NOINLINE int begin_run(sl_batch *batch, slot *slot) {
    const sl_job *job = batch->job;
    sl_run *run = slot->run;
    slot->number = batch->started;
    slot->stage = RUNNING;
    slot->single_steps = 0;
    batch->started++;

    set_start(job, slot->number, run);
    if (job->conditions && !set_past(job, run)) return 0;
    const double span = job->times[job->count - 1] - job->start;
    sl_start(run, job->start, span, job->rtol, job->atol, (int)job->start_flags);
    double *columns = job->columns ? job->columns + slot->number * job->count * run->width : slot->columns;
    sl_request(run, job->count, job->times, columns);
    if (slot->observer) sl_observe(slot->observer, job->tallies + slot->number * job->tally_count);
    return 1;
}

static void write_outcome(const sl_job *job, const slot *slot, int status) {
    const sl_run *run = slot->run;
    const size_t point_end = SL_OUTCOME_POINT + sl_point_size(run);
    const int events = job->model->events;
    double *outcome = job->outcomes + slot->number * (point_end + events);
    outcome[SL_OUTCOME_STATUS] = status;
    outcome[SL_OUTCOME_CULPRIT] = run->report[SL_CULPRIT];
    outcome[SL_OUTCOME_CROSSING] = run->report[SL_CROSSING];
    outcome[SL_OUTCOME_STEPS] = run->block[SL_STEPS_TAKEN];
    outcome[SL_OUTCOME_ROWS] = run->output.next;
    outcome[SL_OUTCOME_VIOLATED] = run->report[SL_VIOLATED];
    if (status != SL_DONE) sl_copy(outcome + SL_OUTCOME_POINT, run->point, sl_point_size(run));
    if (run->report[SL_VIOLATED]) sl_copy(outcome + point_end, run->violations, events);
}

/* Compute the named variables of a run that is over. */
static void read_variables(sl_batch *batch, sl_run *run, size_t place) {
    const sl_job *job = batch->job;
    for (int k = 0; k < job->reader->variables; k++) {
        double *values = job->trajectories[k] + place * job->count;
        for (size_t row = run->output.next; row < job->count; row++) values[row] = (double)NAN;
        batch->results[k] = values;
    }
    job->reader->read(run, batch->results);
}

static SL_NOINLINE void end_run(sl_batch *batch, slot *slot, int status) {
    sl_job *job = batch->job;
    write_outcome(job, slot, status);
    if (slot->observer && status == SL_DONE) sl_observe_end(slot->observer);
    if (job->reader) read_variables(batch, slot->run, job->places[slot->number]);
    job->finished++;
    slot->stage = EMPTY;
}

/* Hand a step that was left pending to the run's driver. A failure shows at the next sl_plan. */
static inline void judge_lane(slot *slot) {
    sl_run *run = slot->run;
    unload_lane(slot->lane, run);
    if (run->s.stiff && isnan(run->block[SL_ERROR])) {
        sl_try(run, 1);
        slot->single_steps = STEPS_AFTER_REFUSAL;
    }
    sl_judge(run);
    slot->stage = RUNNING;
}

/* Give a run the stiff stepper, and the batch its stiff lanes. Returns SL_GO, or what interrupts the batch. */
static SL_NOINLINE int allow_stiff_steps(sl_batch *batch, sl_run *run) {
    const sl_job *job = batch->job;
    if (!job->jacobian) return SL_NEED_JACOBIAN;
    if (!sl_attach(run, job->jacobian, job->stepper)) return SL_NO_MEMORY;
    if (!job->stiff_lanes || batch->stiff_work) return SL_GO;

    const int width = job->stiff_lanes->width;
    /* The two are built at different times, so a change of the compiler's options could part them. */
    if (job->lanes->width != width) return SL_GO;
    batch->stiff_work = job->stiff_lanes->create(job->model, job->jacobian, job->lanes, job->lane_jacobian);
    if (!batch->stiff_work || !allocate_lanes(&batch->stiff_set, job->model, width, 1, &batch->nothing))
        return SL_NO_MEMORY;
    return create_slots(batch) ? SL_GO : SL_NO_MEMORY;
}

/* The lanes of the stepper that a run uses now. */
static inline lane_set *lanes_for(sl_batch *batch, const sl_run *run) {
    return run->s.stiff ? &batch->stiff_set : &batch->explicit_set;
}

/* Work on a slot until its run wants a lane, or no run is left for it; then return SL_GO. Any other status interrupts
 * the batch. */
SL_INLINE int plan_slot(sl_batch *batch, slot *slot, long *budget) {
    const sl_job *job = batch->job;
    sl_run *run = slot->run;
    if (slot->stage == LOADED && is_pending(slot->lane)) judge_lane(slot);

    while (slot->stage == RUNNING || (slot->stage == EMPTY && batch->started < job->runs)) {
        if (*budget <= 0) return SL_PAUSED;
        *budget -= 1;
        if (slot->stage == EMPTY) {
            if (!begin_run(batch, slot)) return SL_NO_MEMORY;
            *budget -= job->count / ROWS_A_STEP;
        }

        int status = sl_plan(run);
        if (status == SL_GO && lanes_for(batch, run)->count && !(run->s.stiff && slot->single_steps)) {
            slot->stage = PLANNED;
        } else if (status == SL_GO) {
            slot->single_steps -= slot->single_steps > 0;
            *budget = sl_try(run, *budget);
            sl_judge(run);
        } else if (status == SL_NEED_JACOBIAN) {
            status = allow_stiff_steps(batch, run);
            if (status != SL_GO) return status;
        } else if (status == SL_NO_MEMORY) {
            return status;
        } else {
            end_run(batch, slot, status);
        }
    }
    if (slot->lane && (slot->stage == EMPTY || slot->lane->set != lanes_for(batch, run))) {
        release_lane(slot->lane);
        slot->lane = NULL;
    }
    return SL_GO;
}

/* Let one of the steppers work until a step is pending. Returns what is left of the budget. */
static inline long step_lanes(sl_batch *batch, long budget) {
    const sl_job *job = batch->job;
    const lane_set *stiff = &batch->stiff_set;
    const lane_set *others = &batch->explicit_set;
    /* When the runs give out, the explicit ones go first, since they may yet fill the stiff lanes. */
    if (stiff->used && (stiff->used == stiff->count || !others->used))
        return job->stiff_lanes->steps(batch->stiff_work, stiff->blocks, stiff->outputs, budget);
    return job->lanes->explicit_steps(others->blocks, others->outputs, budget);
}

int sl_batch_advance(sl_batch *batch, long budget) {
    for (;;) {
        for (slot *slot = batch->slots; slot < batch->slots + batch->slot_count; slot++) {
            const int status = plan_slot(batch, slot, &budget);
            if (status != SL_GO) return status;
        }
        /* Only now are all the lanes free that will be. */
        for (slot *slot = batch->slots; slot < batch->slots + batch->slot_count; slot++) {
            if (slot->stage != PLANNED) continue;
            if (!slot->lane) slot->lane = take_free_lane(lanes_for(batch, slot->run), slot->run);
            if (!slot->lane) continue;
            load_lane(slot->lane, slot->run);
            slot->stage = LOADED;
        }
        if (batch->job->finished == batch->job->runs) return SL_DONE;
        if (budget <= 0) return SL_PAUSED;
        budget = VECTOR_STEP_COST * step_lanes(batch, budget / VECTOR_STEP_COST);
    }
}
