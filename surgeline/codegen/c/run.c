/* A run's life: memory, settings, and copies of its state. */
#include "run.h"

/* Lay the arrays out from `base`, and return how many numbers they take. */
static size_t lay_out(sl_run *run, double *base) {
    const sl_model *m = run->model;
    const size_t n = run->n, watched = m->crossings + m->limits;
    const struct {
        double **array;
        size_t count;
    } parts[] = {
        {&run->block, SL_AT_C(n, m->nw)}, {&run->c, m->constants}, {&run->w, 2 * m->nw}, {&run->nominals, n},
        {&run->conditions, m->events}, {&run->periods, m->events}, {&run->delay_times, m->nw},
        {&run->breakpoints, m->breakpoints}, {&run->report, SL_REPORT_SIZE}, {&run->watch_peaks, watched},
        {&run->delayed_peaks, m->nw}, {&run->results, m->events * sizeof(sl_rhythm) / sizeof(double)},
        {&run->point, 2 + run->width + 2 * m->nu}, {&run->probe_y, n}, {&run->probe_w, 2 * m->nw},
        {&run->samples, (SL_NODES + 1) * (watched + m->nw)}, {&run->left, watched}, {&run->right, watched},
        {&run->middle, watched}, {&run->before, m->nw}, {&run->corners, 2 * m->corners},
    };
    size_t used = 0;
    for (size_t k = 0; k < sizeof parts / sizeof *parts; used += parts[k++].count)
        if (base) *parts[k].array = base + used;
    if (base) {
        run->rhythms = (sl_rhythm *)run->results;
        run->results = base + used;
        run->saved = run->probe_y - base;
    }
    return used + run->width + m->events + 1;
}

sl_run *sl_create(const sl_model *m) {
    sl_run *run = calloc(1, sizeof *run);
    if (!run) return NULL;
    const int n = run->n = m->nx + m->nz;
    run->model = m;
    run->width = n + m->nd + m->nw;
    double *base = calloc(lay_out(run, NULL), sizeof *base);
    run->block = base;
    run->histories = calloc(m->nw + 1, sizeof *run->histories);
    run->tables = calloc(m->nu + 1, sizeof *run->tables);
    if (!base || !run->histories || !run->tables) {
        sl_destroy(run);
        return NULL;
    }
    lay_out(run, base);
    run->y = base + SL_AT_Y(n), run->f = base + SL_AT_F(n), run->y1 = base + SL_AT_Y1(n), run->f1 = base + SL_AT_F1(n);
    run->dense = base + SL_AT_DENSE(n), run->atol = base + SL_AT_ATOL(n), run->node_w = base + SL_AT_W(n);
    run->d = run->c + m->np;
    run->epoch = run->d + m->nd;
    run->input_times = run->epoch + 1;
    run->input_values = run->input_times + m->nu;
    run->input_slopes = run->input_values + m->nu;
    run->sides = run->input_slopes + m->nu;
    run->fired = run->sides + m->crossings;
    for (int i = 0; i < n; i++) run->nominals[i] = 1;
    return run;
}

void sl_destroy(sl_run *run) {
    if (!run) return;
    if (run->implicit) run->implicit->destroy(run->implicit_work);
    for (int k = 0; run->histories && k < run->model->nw; k++) {
        free(run->histories[k].pieces.items);
        free(run->histories[k].jumps.items);
    }
    free(run->log.items), free(run->histories), free(run->tables), free(run->block), free(run);
}

int sl_attach(sl_run *run, const sl_jacobian *jacobian, const sl_implicit *stepper) {
    if (!run->implicit && (run->implicit_work = stepper->create(run->model, jacobian))) run->implicit = stepper;
    return run->implicit != NULL;
}

double *sl_values(sl_run *run, int array) {
    double *arrays[] = {run->c, run->d, run->y, run->w, run->nominals, run->conditions, run->point, run->report};
    return array >= SL_P && array <= SL_REPORT ? arrays[array] : NULL;
}

void sl_set_input(sl_run *run, int input, double time, double value, double slope) {
    run->tables[input].count = 0;
    run->input_times[input] = time, run->input_values[input] = value, run->input_slopes[input] = slope;
}

void sl_set_table(sl_run *run, int input, size_t count, const double *times, const double *values,
                  const double *slopes) {
    run->tables[input] = (sl_table){times, values, slopes, count, 0};
}

void sl_start(sl_run *run, double t, double span, double rtol, double atol, int flags) {
    run->s = (sl_state){.t = t, .began = t, .span = span, .rtol = rtol, .atol = atol, .stall_time = t, .flags = flags,
                        .status = SL_GO, .starting = 1, .changed = 1, .stiff = run->model->nz > 0,
                        .stall_step = SL_STALL_COUNT, .last_crossing = -1};
    memset(run->block, 0, SL_HEAD * sizeof(double));
    run->block[SL_PATIENCE] = SL_LEAST_PATIENCE, run->block[SL_ACTIVE] = 1;
    memset(run->report, 0, (run->point - run->report) * sizeof(double)); /* Also the peaks and the rhythms. */
    run->report[SL_TIME] = t;
    run->log.end = 0;
    if (run->implicit) run->implicit->forget(run->implicit_work);
}

void sl_changed(sl_run *run) { run->s.changed = 1; }

void sl_request(sl_run *run, size_t count, const double *times, double *columns) {
    run->output = (sl_output){times, count, 0, columns};
    run->target = count ? times[count - 1] : run->s.t;
}

int sl_step_to(sl_run *run, double t) {
    int status;
    sl_request(run, 0, NULL, NULL);
    run->target = t;
    while ((status = sl_advance(run, 1000000)) == SL_PAUSED) {}
    return status;
}

void sl_read(sl_run *run, double *outputs) { run->model->outputs(run->s.t, run->y, run->w, run->c, outputs); }

const double *sl_event_log(const sl_run *run) { return run->log.items; }

SL_SELDOM int sl_fail_at(sl_run *run, int status, int culprit, double t, const double *y, const double *w) {
    const sl_model *m = run->model;
    double *u = run->point + 2 + run->n + m->nd;
    run->point[0] = t, run->point[1] = run->s.epoch;
    sl_copy(run->point + 2, y, run->n);
    sl_copy(run->point + 2 + run->n, run->d, m->nd);
    for (int k = 0; k < m->nu; k++) u[k] = run->input_values[k] + run->input_slopes[k] * (t - run->input_times[k]);
    sl_copy(u + m->nu, run->input_slopes, m->nu);
    sl_copy(u + 2 * m->nu, w, m->nw);
    run->report[SL_CULPRIT] = culprit;
    run->report[SL_CROSSING] = status == SL_EVENTS && culprit < 0 ? run->s.last_crossing : -1;
    return run->s.status = status;
}

SL_SELDOM int sl_fail(sl_run *run, int status, int culprit) {
    return sl_fail_at(run, status, culprit, run->s.t, run->y, run->w);
}

/* Room for one more item, or NULL. What was dropped from the front is reused once it is half of the whole. */
SL_SELDOM void *sl_append(sl_queue *queue, size_t item_size) {
    if (queue->end == queue->capacity) {
        if (2 * queue->first > queue->capacity) {
            queue->end -= queue->first;
            memmove(queue->items, (char *)queue->items + queue->first * item_size, queue->end * item_size);
            queue->first = 0;
        } else {
            void *larger = realloc(queue->items, (2 * queue->capacity + 16) * item_size);
            if (!larger) return NULL;
            queue->items = larger, queue->capacity = 2 * queue->capacity + 16;
        }
    }
    return (char *)queue->items + queue->end++ * item_size;
}

/* A saved state is its version, the count of numbers, the sl_state, the numbers, and each history's two queues. */
enum { SAVED_VERSION = 1 };

static sl_queue *queue_number(sl_run *run, int k, size_t *item_size) {
    *item_size = k % 2 ? sizeof(sl_jump) : sizeof(sl_piece);
    return k % 2 ? &run->histories[k / 2].jumps : &run->histories[k / 2].pieces;
}

static SL_SELDOM size_t put(char *buffer, size_t at, const void *data, size_t size) {
    if (buffer && size) memcpy(buffer + at, data, size);
    return at + size;
}

size_t sl_save(sl_run *run, void *buffer) {
    const size_t head[2] = {SAVED_VERSION, run->saved};
    size_t at = put(buffer, 0, head, sizeof head), item_size;
    at = put(buffer, at, &run->s, sizeof run->s);
    at = put(buffer, at, run->block, run->saved * sizeof(double));
    for (int k = 0; k < 2 * run->model->nw; k++) {
        const sl_queue *queue = queue_number(run, k, &item_size);
        const size_t count = queue->end - queue->first;
        at = put(buffer, at, &count, sizeof count);
        at = put(buffer, at, (char *)queue->items + queue->first * item_size, count * item_size);
    }
    /* The pivots are not saved, so both this run and its copy choose them anew, and go on alike. */
    if (buffer && run->implicit) run->implicit->forget(run->implicit_work);
    return at;
}

int sl_restore(sl_run *run, const void *buffer, size_t size) {
    const char *bytes = buffer;
    const size_t head[2] = {SAVED_VERSION, run->saved};
    const size_t fixed = sizeof head + sizeof run->s + run->saved * sizeof(double);
    if (size < fixed || memcmp(bytes, head, sizeof head)) return 0;
    for (int writing = 0; writing < 2; writing++) {
        size_t at = fixed, item_size, count;
        for (int k = 0; k < 2 * run->model->nw; k++, at += count * item_size) {
            sl_queue *queue = queue_number(run, k, &item_size);
            if (size - at < sizeof count) return 0;
            memcpy(&count, bytes + at, sizeof count);
            at += sizeof count;
            if (count > (size - at) / item_size) return 0;
            if (count > queue->capacity) {
                void *larger = realloc(queue->items, count * item_size);
                if (!larger) return 0;
                queue->items = larger, queue->capacity = count;
            }
            if (writing) put(queue->items, 0, bytes + at, count * item_size), queue->first = 0, queue->end = count;
        }
    }
    memcpy(&run->s, bytes + sizeof head, sizeof run->s);
    memcpy(run->block, bytes + sizeof head + sizeof run->s, run->saved * sizeof(double));
    for (int k = 0; k < run->model->nw; k++) run->histories[k].tentative = 0;
    run->s.iterations = 0;
    run->log.end = 0, run->report[SL_LOGGED] = 0;
    run->parameters_version++, run->constants_version++, run->point_version++;
    if (run->implicit) run->implicit->forget(run->implicit_work);
    return 1;
}
