/* The driver: it plans a trial step, lets a stepper take it, and judges the outcome. */
#include "control.h"
#include "run.h"

/* How many places in a step its stepper needs the delayed signals at, and which. */
#define NODES(run) \
    (run)->s.stiff ? (run)->implicit->nodes : PRINCE8_STAGES, (run)->s.stiff ? (run)->implicit->places : prince8_c

static SL_SELDOM void interpolate(const sl_run *run, double t, double *restrict y) {
    const int n = run->n;
    const double s = (t - run->s.t) / run->block[SL_H], r = 1 - s, *restrict d = run->dense;
    for (int i = 0; i < n; i++, d++) y[i] = SL_INTERPOLANT(d, n, s, r);
}

/* Set probe_y and probe_w to their values at a time within the trial step. If z cannot be polished it stays as
 * interpolated, which is within the tolerance. */
SL_SELDOM void sl_probe(sl_run *run, double t, int polish) {
    const sl_state *s = &run->s;
    if (t == s->step_end) sl_copy(run->probe_y, run->y1, run->n);
    else interpolate(run, t, run->probe_y);
    if (run->model->nw)
        sl_delayed_at(run, t, sl_max(sl_min(t, sl_before(s->step_end)), s->epoch), run->probe_w, NULL);
    if (polish && run->model->nz) run->implicit->solve(run, t, run->probe_y, run->probe_w);
}

static SL_SELDOM void write_row(sl_run *run, size_t at, const double *y, const double *w) {
    const size_t count = run->output.count;
    double *column = run->output.columns + at;
    for (int i = 0; i < run->n; i++, column += count) *column = y[i];
    for (int k = 0; k < run->model->nd; k++, column += count) *column = run->d[k];
    for (int k = 0; k < run->model->nw; k++, column += count) *column = w[k];
}

static inline int output_is_due(const sl_run *run, double t) {
    return run->output.next < run->output.count && run->output.times[run->output.next] <= t;
}

/* An output time within the resolution of the step's end waits for any instant there. */
static SL_SELDOM void emit_interior(sl_run *run, double end) {
    const sl_model *m = run->model;
    sl_output *output = &run->output;
    size_t at = output->next;
    sl_emit(output, run->block, 1, run->n, sl_before(end));
    for (; at < output->next && run->width > m->nx; at++) {
        const double t = output->times[at];
        for (int i = 0; i < run->n; i++) run->probe_y[i] = output->columns[i * output->count + at];
        if (m->nw) sl_delayed_at(run, t, sl_after(t), run->probe_w, NULL);
        if (m->nz) run->implicit->solve(run, t, run->probe_y, run->probe_w);
        write_row(run, at, run->probe_y, run->probe_w);
    }
}

static double weight(const sl_run *run, int i) { return 1 / (run->atol[i] + run->s.rtol * fabs(run->y[i])); }

/* A hundredth of the time in which the states would change by their own size; the error control soon mends it. */
static SL_SELDOM double first_step(const sl_run *run) {
    double size = 0, speed = 0;
    for (int i = 0; i < run->model->nx; i++) {
        size = sl_max(size, sl_max(fabs(run->y[i]), 1e-4 * run->nominals[i]) * weight(run, i));
        speed = sl_max(speed, fabs(run->f[i]) * weight(run, i));
    }
    const double span = run->s.span < HUGE_VAL ? run->s.span : run->target - run->s.t;
    return sl_max(speed > 0 ? sl_min(0.01 * size / speed, 1e-3 * span) : 1e-6 * span, 1e-12 * fabs(run->s.t));
}

int sl_plan(sl_run *run) {
    sl_state *s = &run->s;
    const sl_model *m = run->model;
    if (s->status != SL_GO) return s->status;
    if (s->stiff && !run->implicit) return SL_NEED_JACOBIAN;
    if (s->changed && ((s->starting && sl_begin(run) != SL_GO) || sl_instant(run) != SL_GO)) return s->status;
    const double now = sl_after(s->t);
    while (output_is_due(run, now)) write_row(run, run->output.next++, run->y, run->w);
    if (run->target <= now) return SL_DONE;

    double *block = run->block;
    if (!(block[SL_WANTED] > 0)) block[SL_WANTED] = first_step(run);
    double h = block[SL_WANTED];
    /* A pulse in time alone gives no warning that would shorten the steps before it. */
    block[SL_LONGEST] = m->may_pulse ? s->span / 128 : HUGE_VAL;
    /* A step beyond a delay has to be repeated, which pays only if it is much longer. */
    if (h > s->shortest_delay && h < 3 * s->shortest_delay) h = s->shortest_delay;
    block[SL_FURTHEST] = sl_min(s->stop, run->target);
    block[SL_CRUISE_UNTIL] = s->aim ? 0 : s->stall_step;
    sl_set_step(block, s->t, h);
    s->step_end = block[SL_END];
    if (s->shortest_delay < HUGE_VAL) {
        s->overlaps = sl_before(s->step_end) > s->t + s->shortest_delay;
        sl_delayed_at_nodes(run, NODES(run));
    }
    return SL_GO;
}

/* Name the cause of a step size that has collapsed. */
static SL_SELDOM int collapse(sl_run *run) {
    const sl_model *m = run->model;
    const sl_state *s = &run->s;
    const double least = 1e-16 * fabs(s->t) + SL_TINY_TIME;
    /* Walk along the tangent to a point where the equations are not finite, as long as it is close. */
    for (double h = least; s->not_finite && h < 1e9 * least; h *= 2) {
        for (int i = 0; i < run->n; i++) run->probe_y[i] = run->y[i] + (i < m->nx ? h * run->f[i] : 0);
        m->rhs(s->t + h, run->probe_y, run->w, run->c, run->results);
        m->delayed(s->t + h, run->probe_y, run->w, run->c, run->results + run->n);
        if (sl_first_bad(run->results, run->n + m->nw) >= 0)
            return sl_fail_at(run, SL_NOT_FINITE, -1, s->t + h, run->probe_y, run->w);
    }
    if (m->nz && (s->not_finite || run->worst >= m->nx)) return sl_fail(run, SL_ALGEBRAIC, -1);
    int fastest = -1;
    for (int i = 0; i < m->nx; i++)
        if (fastest < 0 || fabs(run->f[i]) * weight(run, i) > fabs(run->f[fastest]) * weight(run, fastest)) fastest = i;
    return sl_fail(run, SL_STEP_SIZE, s->stiff && !s->not_finite ? run->worst : fastest);
}

/* Try again with a step of size h. */
static SL_SELDOM int reject(sl_run *run, double h) {
    sl_state *s = &run->s;
    if (run->model->nw) sl_settle_pieces(run, 0);
    run->block[SL_STEPS_REJECTED]++;
    run->block[SL_CAUTION] = 1, run->block[SL_WANTED] = h;
    s->iterations = 0;
    return h > 4e-16 * fabs(s->t) + SL_TINY_TIME ? SL_GO : collapse(run);
}

static int shrink(sl_run *run, double factor) {
    run->s.aim = SL_NOT_AIMING;
    return reject(run, factor * sl_min(run->block[SL_H], run->block[SL_WANTED]));
}

/* Record the delayed signals. Returns 0 if the trial step stands, and otherwise leaves the outcome in `status`. */
static SL_SELDOM int delays_object(sl_run *run, double *most_growth, int *status) {
    sl_state *s = &run->s;
    double error;
    if (!sl_draft_pieces(run, s->step_end, &error)) return *status = sl_fail(run, SL_NO_MEMORY, -1), 1;
    if ((s->not_finite = error != error)) return *status = shrink(run, 0.25), 1;
    if (s->overlaps && sl_overlap_error(run, NODES(run)) > 1) {
        run->point_version++;
        return *status = ++s->iterations < 12 ? SL_GO : shrink(run, 0.3), 1;
    }
    /* No step is short enough for a signal that jumps without an event. */
    if (run->block[SL_H] > 1e-10 * (fabs(s->t) + s->t - s->began) + 1e-20) {
        if (error > 1e-8) *most_growth = SL_SAFETY / sqrt(sqrt(sqrt(error)));
        if (error > 1) return *status = shrink(run, sl_max(0.2, *most_growth)), 1;
    }
    if (s->iterations > 2) *most_growth = sl_min(*most_growth, s->iterations > 5 ? 1 : 1.3);
    s->iterations = 0;
    return 0;
}

/* Go stiff when stability has held the explicit stepper back for a while and much of the run remains. Go back when
 * the stiff stepper's steps are so short that the explicit one could take them, and then be slower to try again. */
static void choose_stepper(sl_run *run, double h) {
    sl_state *s = &run->s;
    double *block = run->block;
    if (!s->stiff) {
        if ((block[SL_VOTES] = sl_votes(block)) < block[SL_PATIENCE]) return;
        block[SL_VOTES] = 0;
        if (s->began + s->span - s->t < 1000 * h) return;
        s->stiff = 1, s->stint = 0, s->stiff_time = s->t, s->aim = SL_NOT_AIMING, block[SL_LAST_ALLOWED] = 0;
        return;
    }
    run->report[SL_STIFF_STEPS]++;
    if (run->model->nz || ++s->stint % 24) return;
    if ((s->t - s->stiff_time) / 24 * run->implicit->fastest_rate(run) < PRINCE8_STABLE) {
        s->stiff = 0, block[SL_LAST_ALLOWED] = 0;
        block[SL_PATIENCE] = s->stint > 100 ? SL_LEAST_PATIENCE : sl_min(2 * block[SL_PATIENCE], 8000);
    }
    s->stint = s->stint > 2400 ? 2400 : s->stint, s->stiff_time = s->t;
}

static SL_SELDOM int check_progress(sl_run *run) {
    sl_state *s = &run->s;
    if (run->block[SL_STEPS_TAKEN] < s->stall_step) return SL_GO;
    const double gained = s->t - s->stall_time;
    const int chatters = 10 * s->stall_crossings > SL_STALL_COUNT;
    s->stall_time = s->t, s->stall_step += SL_STALL_COUNT, s->stall_crossings = 0;
    if (gained >= SL_STALL_SHARE * s->span || gained >= 0.01 * (s->t - s->began)) return SL_GO;
    s->not_finite = 0;
    return chatters ? sl_fail(run, SL_EVENTS, -1) : collapse(run);
}

/* End the step early, where something was sighted. */
static SL_SELDOM int cut_short(sl_run *run, sl_sighting sighting) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    double error;
    if (m->nw && !sl_draft_pieces(run, sighting.time, &error)) return sl_fail(run, SL_NO_MEMORY, -1);
    emit_interior(run, sighting.time);
    sl_probe(run, sighting.time, 1);
    sl_copy(run->y, run->probe_y, run->n);
    sl_copy(run->w, run->probe_w, m->nw);
    if (sighting.index < 0) run->block[SL_WANTED] = sl_min(run->block[SL_WANTED], (sighting.time - s->t) / 16);
    s->t = sighting.time;
    sl_settle_pieces(run, 1);
    if (sighting.index >= m->crossings) return sl_fail(run, SL_LIMIT, sighting.index - m->crossings);
    if (sighting.index >= 0) s->last_crossing = sighting.index, s->stall_crossings++;
    return check_progress(run) == SL_GO ? sl_instant(run) : s->status;
}

/* Move to the end of the trial step. */
static int take_whole(sl_run *run, int landed) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    if (output_is_due(run, s->step_end)) emit_interior(run, s->step_end);
    for (int i = 0; i < 2 * run->n; i++) run->y[i] = run->y1[i]; /* And f. */
    s->t = s->step_end;
    s->stall_step += landed;
    if (m->nw) sl_settle_pieces(run, 1);
    if (s->stop <= sl_after(s->t)) return s->t = sl_max(s->t, s->leap), sl_instant(run);
    if (m->nw) sl_delayed_at(run, s->t, sl_before(s->t), run->w, NULL);
    if (m->nz && (landed || output_is_due(run, sl_after(s->t)))) {
        run->implicit->solve(run, s->t, run->y, run->w);
        m->rhs(s->t, run->y, run->w, run->c, run->f);
    }
    return check_progress(run);
}

/* No step that time can resolve meets the tolerance at a large jump in the rates. One that is as short as an instant
 * passes if it moves the states by next to nothing, which a blow-up does not. */
static SL_SELDOM int is_at_jump(const sl_run *run) {
    int slight = run->block[SL_H] <= 0.2 * SL_RESOLUTION * fabs(run->s.t);
    for (int i = 0; slight && i < run->model->nx; i++)
        slight = fabs(run->y1[i] - run->y[i]) < 1e-4 * (fabs(run->y[i]) + run->nominals[i]);
    return slight;
}

int sl_judge(sl_run *run) {
    sl_state *s = &run->s;
    const sl_model *m = run->model;
    double *block = run->block, most_growth = HUGE_VAL;
    const double h = block[SL_H], error = block[SL_ERROR];
    int status;
    s->t = block[SL_T], s->step_end = block[SL_END]; /* The stepper may have gone on by itself. */
    if (s->status != SL_GO || !block[SL_PENDING]) return s->status;
    if ((s->not_finite = error != error)) return shrink(run, 0.25);
    if (error > 1 && is_at_jump(run)) {
        block[SL_GROWTH] = SL_MOST_GROWTH;
    } else if (error > 1) {
        /* The fault may lie in the first guess of a signal that is delayed by less than the step. */
        double unused;
        if (s->overlaps && s->iterations < 4 && sl_draft_pieces(run, s->step_end, &unused) &&
            sl_overlap_error(run, NODES(run)) > 1)
            return s->iterations++, run->point_version++, SL_GO;
        const double aimed = m->corners && !s->stiff ? sl_aim_after_bad(run) : 0;
        return reject(run, aimed ? aimed : sl_after_bad(block));
    }
    if (m->nw && delays_object(run, &most_growth, &status)) return status;
    sl_sighting sighting = {s->step_end, -1, HUGE_VAL};
    if (m->crossings || block[SL_NEAR_LIMIT] != 0 || m->watch_reads_w) sighting = sl_watch(run);
    if (sighting.index >= 0 && sighting.index < m->crossings && m->timed[sighting.index]) {
        /* Stages beyond the jump have spoilt the whole step, so it is taken again, to just before there. */
        const double stop = sighting.time - 0.1 * SL_RESOLUTION * fabs(sighting.time) - SL_TINY_TIME;
        if (stop > sl_after(s->t) && stop < sl_before(s->stop))
            return s->stop = stop, s->leap = sighting.time, reject(run, block[SL_WANTED]);
    }

    /* A step that was cut to fit says little about the next, unless even so it was too long. */
    const int landed = s->step_end == block[SL_FURTHEST], fitted = landed || s->aim;
    if (fitted) block[SL_LAST_ALLOWED] = 0;
    double next = sl_min(sl_after_good(block), h * sl_min(sighting.growth, most_growth));
    if (landed && next >= h * SL_MOST_GROWTH) next = sl_max(next, block[SL_WANTED]);
    if (!landed && !s->overlaps && block[SL_WANTED] > s->shortest_delay && next > 1.5 * h)
        next = sl_max(next, 1.2 * block[SL_WANTED]);
    if (s->aim) next = sl_aim_after_good(run);
    block[SL_WANTED] = sl_max(next, 1e-15 * fabs(s->t));
    block[SL_LAST_ALLOWED] = fitted ? 0 : h * block[SL_GROWTH];
    block[SL_CAUTION] = SL_MOST_GROWTH;
    block[SL_STEPS_TAKEN]++;
    run->point_version++;

    status = sighting.index >= 0 || sighting.time < s->step_end ? cut_short(run, sighting) : take_whole(run, landed);
    if (run->n) choose_stepper(run, h);
    return status;
}

long sl_try(sl_run *run, long budget) {
    double *block = run->block;
    sl_output *output = &run->output;
    if (run->n && !run->s.stiff) return run->model->explicit_steps(block, &output, budget);
    block[SL_ERROR] = 0, block[SL_GROWTH] = 1e3, block[SL_PENDING] = 1;
    if (run->n && !run->implicit->step(run)) sl_fail(run, SL_NO_MEMORY, -1);
    block[SL_NEAR_LIMIT] = block[SL_ERROR] <= 1 && run->model->limits && !run->model->crossings && sl_near_limit(run);
    return budget - 1;
}

int sl_advance(sl_run *run, long budget) {
    int status;
    while ((status = sl_plan(run)) == SL_GO) {
        if (budget <= 0) {
            status = SL_PAUSED;
            break;
        }
        budget = sl_try(run, budget);
        if ((status = sl_judge(run)) != SL_GO) break;
    }
    run->report[SL_TIME] = run->s.t, run->report[SL_ROWS] = run->output.next;
    run->report[SL_STEPS] = run->block[SL_STEPS_TAKEN], run->report[SL_REJECTED_STEPS] = run->block[SL_STEPS_REJECTED];
    return status;
}
