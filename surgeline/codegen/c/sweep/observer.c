#include "observer.h"

#include "control.h"
#include "history.h"
#include "probe.h"
#include "tally.h"

/* A cut at a guide's zero may leave an interval nearly as long as it was, so only the first few are made there. */
#define MOST_AIMED_CUTS 8

#define FOR_EACH_TALLY for (sl_tally *tally = observer->tallies; tally < observer->tallies + observer->count; tally++)
#define FOR_EACH_OPEN_TALLY FOR_EACH_TALLY if (tally->phase == SL_OPEN)

/* Make the step in the run's own block, of which the driver knows nothing, the one that is probed. */
static void enter_unseen_step(sl_run *run) {
    run->s.t = run->block[SL_T];
    run->s.step_end = run->block[SL_END];
}

/* The same for a step in a lane. The run's own block is idle while it is there. */
static void enter_lane(sl_run *run, const double *entries, int width) {
    sl_copy_from_lane(run->block, entries, width, SL_AT_ATOL(run->n));
    enter_unseen_step(run);
}

/* Set the run's probe_y and probe_w to their values at a time in the interval. */
static void probe_inside(const interval *on, double t) {
    sl_run *run = on->observer->run;
    if (on->observer->is_over) {
        sl_copy(run->probe_y, run->y, run->n);
        sl_copy(run->probe_w, run->w, run->model->nw);
        return;
    }
    if (on->lane) enter_lane(run, on->lane, on->width);
    sl_probe_unknowns(run, t);
    if (!on->observer->gauges->reads_w && !on->observer->keeps_points) return;
    /* A delayed signal may jump at either end of the interval. */
    const double inside = sl_max(sl_min(t, sl_before(on->b)), sl_after(on->a));
    sl_delayed_at(run, t, inside, run->probe_w, NULL);
}

static const double *values_at(const interval *on, double t) {
    const sl_observer *observer = on->observer;
    const sl_run *run = observer->run;
    probe_inside(on, t);
    observer->gauges->values(t, run->probe_y, run->probe_w, run->c, observer->values);
    return observer->values;
}

static void bands_at(const interval *on, double t, double *bands) {
    const sl_run *run = on->observer->run;
    probe_inside(on, t);
    on->observer->gauges->bands(t, run->probe_y, run->probe_w, run->c, bands);
}

static SL_NOINLINE double band_of(const interval *on, int row) {
    sl_observer *observer = on->observer;
    const double *first = observer->first_bands;
    const double *last = observer->last_bands;
    if (!observer->has_bands) {
        bands_at(on, on->a, observer->first_bands);
        bands_at(on, on->b, observer->last_bands);
        observer->has_bands = 1;
    }
    const int count = observer->gauges->count;
    const double at_first = observer->rtol * first[row] + observer->atol * first[count + row];
    const double at_last = observer->rtol * last[row] + observer->atol * last[count + row];
    /* The narrower one holds, and one that is NaN says nothing. */
    return sl_max(sl_fmin(at_first, at_last), 0);
}

/* Sample the gauges, and fill in the observer's shapes. Returns the longest that the interval may be. */
static double sample(sl_observer *observer, const interval *on) {
    const sl_run *run = observer->run;
    const sl_gauges *gauges = observer->gauges;
    double longest = HUGE_VAL;
    for (int node = 0; node < SL_NODES; node++) {
        sl_set_samples(observer->shapes, node, values_at(on, time_at(on, node)), gauges->count);
        if (node == 0) gauges->longest(on->a, run->probe_y, run->probe_w, run->c, &longest);
    }
    sl_measure_all(observer->shapes, gauges->count, gauges->first_guide, observer->rtol);
    return longest;
}

/* Show an interval's samples to the open tallies. Returns whether they, or a guide, need closer ones. */
SL_INLINE int show(sl_observer *observer, const interval *on, int may_have_near_guide) {
    int needs_halving = 0;
    observer->has_bands = 0;
    FOR_EACH_OPEN_TALLY needs_halving |= look(tally, on);
    if (!may_have_near_guide) return needs_halving;
    for (int row = observer->gauges->first_guide; row < observer->gauges->count; row++)
        needs_halving |= guide_needs_halving(on, row);
    return needs_halving;
}

static void keep_points(sl_observer *observer, const interval *on) {
    const sl_run *run = observer->run;
    const sl_model *m = run->model;
    /* A row is read as the values after any instant at its time, so those of a step keep clear of its end. */
    const double latest = observer->is_over ? on->b : sl_before(sl_before(observer->end));
    /* The last node is the first of the next interval, unless a jump may follow. */
    int nodes = on->b == observer->end ? SL_NODES : SL_NODES - 1;
    if (on->a == on->b) nodes = 1;
    int is_straight = 1;
    FOR_EACH_OPEN_TALLY is_straight &= tally->kind != SL_TRACE || follows_chord(tally, on);
    for (int node = 0; node < nodes; node += is_straight ? SL_NODES - 1 : 1) {
        double *point = sl_append(&observer->points, (1 + run->width) * sizeof *point);
        observer->lost_points |= !point;
        if (!point) return;
        probe_inside(on, time_at(on, node));
        point[0] = sl_min(time_at(on, node), latest);
        sl_copy(point + 1, run->probe_y, run->n);
        sl_copy(point + 1 + run->n, run->d, m->nd);
        sl_copy(point + 1 + run->n + m->nd, run->probe_w, m->nw);
    }
}

/* The rest of this step, and the steps after it, are taken at their samples. */
static void give_up(sl_observer *observer) {
    observer->allowance = SL_INTERVALS_IN_VAIN;
    FOR_EACH_OPEN_TALLY tally->is_unresolved = 1;
}

/* Where to cut an interval in two. One cut at a guide's zero does the work of the many halvings that close in on it. */
static double cutting_time(const interval *on, int cuts) {
    const sl_gauges *gauges = on->observer->gauges;
    for (int row = gauges->first_guide; row < gauges->count && cuts < MOST_AIMED_CUTS; row++) {
        if (!passes_zero(on, row) || !is_monotonic(on, row)) continue;
        const double zero = zero_of_guide(on, row);
        if (zero > sl_after(on->a) && zero < sl_before(on->b)) return zero;
    }
    return (on->a + on->b) / 2;
}

/* `cuts` says how often a step was cut to give this interval. */
static void take_interval(sl_observer *observer, double a, double b, int cuts) {
    const interval on = {observer, a, b, observer->shapes, 1, NULL};
    const int is_sampled = a == observer->expected_start && b == observer->expected_end;
    observer->expected_end = (double)NAN;
    const int is_too_long = !is_sampled && b - a > sample(observer, &on);
    const int needs_halving = show(observer, &on, 1) || is_too_long;
    const int can_be_halved = cuts < MOST_AIMED_CUTS + SL_MOST_HALVINGS && b - a > SL_NARROWEST * (sl_after(b) - b);
    if (needs_halving && can_be_halved) {
        if (observer->remaining > 0) {
            observer->remaining -= 2;
            const double cut = cutting_time(&on, cuts);
            take_interval(observer, a, cut, cuts + 1);
            take_interval(observer, cut, b, cuts + 1);
            return;
        }
        give_up(observer);
    }
    FOR_EACH_OPEN_TALLY add(tally, &on);
    if (observer->keeps_points) keep_points(observer, &on);
}

/* Open and close the tallies whose limits are up to `due`. One that closes first takes the point at t. */
static void pass_limits(sl_observer *observer, double t, double due) {
    int any_closes = 0;
    FOR_EACH_TALLY {
        if (tally->phase == SL_WAITING && tally->since <= due) tally->phase = SL_OPEN;
        if (tally->phase != SL_OPEN) continue;
        any_closes |= tally->until <= due;
        observer->keeps_points |= tally->kind == SL_TRACE;
    }
    if (any_closes) take_interval(observer, t, t, 0);

    observer->open = 0;
    observer->next_limit = HUGE_VAL;
    FOR_EACH_TALLY {
        if (tally->phase == SL_OPEN && tally->until <= due) tally->phase = SL_CLOSED;
        if (tally->phase == SL_CLOSED) continue;
        observer->open += tally->phase == SL_OPEN;
        observer->next_limit = sl_min(tally->phase == SL_OPEN ? tally->until : tally->since, observer->next_limit);
    }
}

/* When the first of the delayed signals goes on to another piece of its history after t. */
static double next_piece(sl_run *run, double t) {
    double next = HUGE_VAL;
    /* This leaves each history's cursor at the piece that holds now. */
    sl_delayed_at(run, t, sl_after(t), run->probe_w, NULL);
    for (int k = 0; k < run->model->nw; k++) {
        const sl_piece *pieces = run->histories[k].pieces.items;
        const double arrival = pieces[run->histories[k].cursor].end + run->delay_times[k];
        if (arrival > t) next = sl_min(arrival, next);
    }
    return next;
}

/* The `step` of sl_listener. */
static void take_step(sl_listener *listener, double end) {
    sl_observer *observer = (sl_observer *)listener;
    observer->end = end;
    observer->remaining = observer->allowance;
    for (double a = observer->run->s.t, b; sl_after(a) < end; a = b) {
        if (observer->next_limit <= sl_after(a)) pass_limits(observer, a, sl_after(a));
        b = observer->next_limit;
        if (observer->open && observer->gauges->reads_w) b = sl_min(next_piece(observer->run, a), b);
        /* A limit that is as good as at the end waits for any instant there. */
        if (sl_after(b) >= end) b = end;
        if (observer->open) take_interval(observer, a, b, 0);
    }
}

/* The sl_free_steps of a stepper that takes one run. */
static void take_free_step(const double *block, sl_output *const *outputs, const double *is_taken) {
    sl_listener *listener = outputs[0]->listener;
    if (!*is_taken) return;
    enter_unseen_step(((sl_observer *)listener)->run);
    take_step(listener, block[SL_END]);
}

static void expect_lane(sl_observer *observer, const double *entries, const double *shapes, int width) {
    observer->expected_end = (double)NAN;
    if (!shapes || !(entries[SL_ERROR * width] <= 1)) return;
    observer->expected_start = entries[SL_T * width];
    observer->expected_end = entries[SL_END * width];
    sl_copy_from_lane(observer->shapes, shapes, width, observer->gauges->count * SL_SHAPE_SIZE);
}

/* Most steps hold no limit of a window, and the shapes that were measured for all lanes are all that they need. */
static void take_lane(sl_observer *observer, const double *entries, const double *shapes, int width,
                      int has_near_guide) {
    const interval on = {observer, entries[SL_T * width], entries[SL_END * width], shapes, width, entries};
    if (on.b < observer->next_limit) {
        if (!observer->open) return;
        if (shapes && !show(observer, &on, has_near_guide)) {
            FOR_EACH_OPEN_TALLY add(tally, &on);
            return;
        }
    }
    enter_lane(observer->run, entries, width);
    expect_lane(observer, entries, shapes, width);
    take_step(&observer->listener, on.b);
}

sl_observer *sl_observer_create(sl_run *run, const sl_gauges *gauges, int count, double rtol, double atol) {
    const size_t rows = gauges->count;
    const size_t bands = 2 * rows;
    sl_observer *observer = malloc(sizeof *observer);
    double *numbers = malloc((rows * SL_SHAPE_SIZE + rows + 2 * bands) * sizeof *numbers);
    if (!observer || !numbers) {
        free(observer);
        free(numbers);
        return NULL;
    }
    *observer = (sl_observer){
        .listener = {take_step, take_free_step},
        .take_lane = take_lane,
        .expect_lane = expect_lane,
        .run = run,
        .gauges = gauges,
        .rtol = rtol,
        .atol = atol,
        .count = count,
        .shapes = numbers,
        .values = numbers + rows * SL_SHAPE_SIZE,
    };
    observer->first_bands = observer->values + rows;
    observer->last_bands = observer->first_bands + bands;
    return observer;
}

void sl_observer_destroy(sl_observer *observer) {
    if (!observer) return;
    free(observer->points.items);
    free(observer->shapes);
    free(observer);
}

void sl_observe(sl_observer *observer, sl_tally *tallies) {
    observer->tallies = tallies;
    observer->open = 0;
    observer->next_limit = -HUGE_VAL;
    observer->is_over = 0;
    observer->expected_end = (double)NAN;
    observer->allowance = SL_MOST_INTERVALS;
    observer->run->output.listener = &observer->listener;
}

void sl_observe_end(sl_observer *observer) {
    observer->is_over = 1;
    pass_limits(observer, observer->run->s.t, HUGE_VAL);
}

long sl_observed_points(sl_observer *observer, const double **points) {
    const long count = sl_length(&observer->points);
    *points = observer->points.items;
    sl_clear(&observer->points);
    return observer->lost_points ? -1 : count;
}
