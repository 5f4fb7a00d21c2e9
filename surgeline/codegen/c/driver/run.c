/* A run's memory and settings. */
#include "run.h"

/* Hands out consecutive parts of one allocation. Without a base, it only counts. */
typedef struct {
    double *base;
    size_t used;
} arena;

static SL_NOINLINE double *take(arena *arena, size_t count) {
    double *part = arena->base ? arena->base + arena->used : NULL;
    arena->used += count;
    return part;
}

/* Lay the arrays out from `base`, which may be NULL, and return how many numbers they take. */
static size_t lay_out(sl_run *run, double *base) {
    const sl_model *m = run->model;
    const size_t n = run->n;
    const size_t watched = sl_watched(m);
    arena arena = {base, 0};

    run->block = take(&arena, SL_AT_C(n, m->nw));
    run->c = take(&arena, m->constants);
    run->w = take(&arena, 2 * m->nw);
    run->nominals = take(&arena, n);
    run->conditions = take(&arena, m->events);
    run->periods = take(&arena, m->events);
    run->first_ticks = take(&arena, m->events);
    run->delay_times = take(&arena, m->nw);
    run->breakpoints = take(&arena, m->breakpoints);
    run->longest_step = take(&arena, 1);
    run->max_step = take(&arena, 1);
    run->violations = take(&arena, m->events);
    /* sl_start clears all from the report up to the point. */
    run->report = take(&arena, SL_REPORT_SIZE);
    run->watch_peaks = take(&arena, watched);
    run->delayed_peaks = take(&arena, m->nw);
    run->firings = (sl_firings *)take(&arena, m->events * sizeof(sl_firings) / sizeof(double));
    run->crossings = (sl_crossing *)take(&arena, m->crossings * sizeof(sl_crossing) / sizeof(double));
    run->point = take(&arena, sl_point_size(run));
    run->saved = arena.used;

    run->probe_y = take(&arena, n);
    run->probe_w = take(&arena, 2 * m->nw);
    run->samples = take(&arena, SL_NODES * watched + SL_MOST_NODES * m->nw);
    run->left = take(&arena, watched);
    run->right = take(&arena, watched);
    run->middle = take(&arena, watched);
    run->before = take(&arena, m->nw);
    run->bands = take(&arena, 2 * watched);
    run->corner_sides = take(&arena, m->corners);
    run->suspects = (int *)take(&arena, watched);
    run->first_sides = take(&arena, m->crossings);
    run->overruled = take(&arena, m->crossings);
    run->undo = take(&arena, run->width + m->events);
    run->kinks = take(&arena, 2 * m->kinks);
    run->results = take(&arena, run->width + m->events + 1);
    return arena.used;
}

static void name_parts_of_block(sl_run *run) {
    const int n = run->n;
    run->y = run->block + SL_AT_Y(n);
    run->f = run->block + SL_AT_F(n);
    run->y1 = run->block + SL_AT_Y1(n);
    run->f1 = run->block + SL_AT_F1(n);
    run->dense = run->block + SL_AT_DENSE(n);
    run->atol = run->block + SL_AT_ATOL(n);
    run->node_w = run->block + SL_AT_W(n);
}

static void name_parts_of_constants(sl_run *run) {
    const sl_model *m = run->model;
    run->d = run->c + m->np;
    run->epoch = run->d + m->nd;
    run->input_times = run->epoch + 1;
    run->input_values = run->input_times + m->nu;
    run->input_slopes = run->input_values + m->nu;
    run->sides = run->input_slopes + m->nu;
    run->fired = run->sides + m->crossings;
}

sl_run *sl_create(const sl_model *m) {
    sl_run *run = calloc(1, sizeof *run);
    if (!run) return NULL;
    run->model = m;
    run->n = m->nx + m->nz;
    run->width = run->n + m->nd + m->nw;

    const size_t numbers = lay_out(run, NULL);
    run->block = calloc(numbers, sizeof *run->block);
    /* One more than is needed, since calloc may answer a request for nothing with NULL. */
    run->histories = calloc(m->nw + 1, sizeof *run->histories);
    run->tables = calloc(m->nu + 1, sizeof *run->tables);
    if (!run->block || !run->histories || !run->tables) {
        sl_destroy(run);
        return NULL;
    }

    lay_out(run, run->block);
    name_parts_of_block(run);
    name_parts_of_constants(run);
    for (int i = 0; i < run->n; i++) run->nominals[i] = 1;
    *run->max_step = HUGE_VAL;
    return run;
}

void sl_destroy(sl_run *run) {
    if (!run) return;
    if (run->implicit) run->implicit->destroy(run->implicit_work);
    for (int k = 0; run->histories && k < run->model->nw; k++) {
        free(run->histories[k].pieces.items);
        free(run->histories[k].jumps.items);
    }
    free(run->log.items);
    free(run->histories);
    free(run->tables);
    free(run->block);
    free(run);
}

int sl_attach(sl_run *run, const sl_jacobian *jacobian, const sl_implicit *stepper) {
    if (run->implicit) return 1;
    run->implicit_work = stepper->create(run->model, jacobian);
    if (!run->implicit_work) return 0;
    run->implicit = stepper;
    return 1;
}

double *sl_values(sl_run *run, int array) {
    double *arrays[] = {run->c,          run->d,     run->y,          run->w,        run->nominals,
                        run->conditions, run->point, run->violations, run->max_step, run->report};
    return array >= SL_P && array <= SL_REPORT ? arrays[array] : NULL;
}

void sl_set_input(sl_run *run, int input, double time, double value, double slope) {
    run->tables[input].count = 0;
    run->input_times[input] = time;
    run->input_values[input] = value;
    run->input_slopes[input] = slope;
}

void sl_set_table(sl_run *run, int input, size_t count, const double *times, const double *values,
                  const double *slopes) {
    run->tables[input] = (sl_table){.times = times, .values = values, .slopes = slopes, .count = count};
}

void sl_start(sl_run *run, double t, double span, double rtol, double atol, int flags) {
    run->s = (sl_state){
        .t = t,
        .began = t,
        .span = span,
        .rtol = rtol,
        .atol = atol,
        .stall_time = t,
        .stall_step = SL_STALL_COUNT,
        .flags = flags,
        .status = SL_GO,
        .starting = 1,
        .changed = 1,
        .stiff = run->model->nz > 0, /* Only the stiff stepper can solve for z. */
        .last_crossing = -1,
    };
    memset(run->block, 0, SL_HEAD * sizeof(double));
    run->block[SL_STIFF_THRESHOLD] = SL_LEAST_STIFF_THRESHOLD;
    run->block[SL_ACTIVE] = 1;
    memset(run->report, 0, (run->point - run->report) * sizeof(double)); /* And all that is remembered. */
    for (int k = 0; k < run->model->events; k++) run->violations[k] = HUGE_VAL;
    run->report[SL_TIME] = t;
    run->log.end = 0;
    if (run->implicit) run->implicit->forget(run->implicit_work);
}

void sl_changed(sl_run *run) { run->s.changed = 1; }

void sl_request(sl_run *run, size_t count, const double *times, double *columns) {
    run->output = (sl_output){.times = times, .count = count, .columns = columns, .run = run};
    run->target = count ? times[count - 1] : run->s.t;
}

void sl_read(sl_run *run, double *outputs) { run->model->outputs(run->s.t, run->y, run->w, run->c, outputs); }

const double *sl_event_log(const sl_run *run) { return run->log.items; }
