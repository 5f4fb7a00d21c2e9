/* The driver: it plans a trial step, lets a stepper take it, and judges the outcome. */
#include "dop853_tableau.h"
#include "run.h"

#define SAFETY 0.9
#define MOST_GROWTH 6.0
/* The explicit stepper is stable up to about this product of step size and rate. */
#define STABLE 6.0

static inline void interpolate(const sl_run *run, double t, double *restrict y) {
    const int n = run->n;
    const double s = (t - run->s.t) / run->block[SL_H], r = 1 - s, *restrict d = run->dense;
    for (int i = 0; i < n; i++, d++)
        y[i] = d[0] + s * (d[n] + r * (d[2 * n] + s * (d[3 * n] +
               r * (d[4 * n] + s * (d[5 * n] + r * (d[6 * n] + s * d[7 * n]))))));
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

static inline double *next_row(sl_run *run) { return run->rows + run->next++ * run->width; }

/* Complete a row that holds y. */
static SL_SELDOM void finish_row(sl_run *run, double t, double *row) {
    const sl_model *m = run->model;
    double *w = row + run->n + m->nd;
    sl_copy(row + run->n, run->d, m->nd);
    if (m->nw) sl_delayed_at(run, t, sl_after(t), w, NULL);
    if (m->nz) run->implicit->solve(run, t, row, w);
}

static inline void emit_interior(sl_run *run, double end) {
    const int plain = run->width == run->model->nx;
    end = sl_before(end);
    while (run->next < run->count && run->times[run->next] < end) {
        const double t = run->times[run->next];
        double *row = next_row(run);
        interpolate(run, t, row);
        if (!plain) finish_row(run, t, row);
    }
}

static SL_SELDOM void emit_present(sl_run *run) {
    const sl_model *m = run->model;
    while (run->next < run->count && run->times[run->next] <= sl_after(run->s.t)) {
        double *row = next_row(run);
        sl_copy(row, run->y, run->n);
        sl_copy(row + run->n, run->d, m->nd);
        sl_copy(row + run->n + m->nd, run->w, m->nw);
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
    if (run->next < run->count && run->times[run->next] <= now) emit_present(run);
    if (run->target <= now) return SL_DONE;

    if (!(s->h > 0)) s->h = first_step(run);
    double h = s->h;
    /* A pulse that a crossing draws in time alone leaves no trace in the states that would shorten the step. */
    if (m->watch_reads_t && s->span < HUGE_VAL) h = sl_min(h, s->span / 128);
    /* A step beyond a delay has to be repeated, which pays only if it is much longer. */
    if (h > s->shortest_delay && h < 3 * s->shortest_delay) h = s->shortest_delay;
    const double limit = sl_min(s->stop, run->target);
    s->step_end = s->t + 1.02 * h >= limit ? limit : s->t + h;
    run->block[SL_T] = s->t;
    run->block[SL_H] = h = s->step_end - s->t;
    run->block[SL_WANT_DENSE] =
        run->interior || (run->next < run->count && run->times[run->next] < sl_before(s->step_end));
    if (s->shortest_delay < HUGE_VAL) {
        s->overlaps = sl_before(s->step_end) > s->t + s->shortest_delay;
        sl_delayed_at_nodes(run, s->stiff ? run->implicit->nodes : 16, s->stiff ? run->implicit->places : dop853_c);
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

static int reject(sl_run *run, double factor) {
    sl_state *s = &run->s;
    if (run->model->nw) sl_settle_pieces(run, 0);
    run->report[SL_REJECTED_STEPS]++;
    s->rejected = 1, s->iterations = 0;
    s->h = sl_min(run->block[SL_H], s->h) * factor;
    return s->h > 4e-16 * fabs(s->t) + SL_TINY_TIME ? SL_GO : collapse(run);
}

/* Record the delayed signals. Returns 0 if the trial step stands, and otherwise leaves the outcome in `status`. */
static SL_SELDOM int delays_object(sl_run *run, double *most_growth, int *status) {
    sl_state *s = &run->s;
    double error;
    if (!sl_draft_pieces(run, s->step_end, &error)) return *status = sl_fail(run, SL_NO_MEMORY, -1), 1;
    if ((s->not_finite = error != error)) return *status = reject(run, 0.25), 1;
    if (s->overlaps && sl_overlap_error(run, s->stiff ? run->implicit->nodes : 16,
                                        s->stiff ? run->implicit->places : dop853_c) > 1) {
        run->point_version++;
        return *status = ++s->iterations < 12 ? SL_GO : reject(run, 0.3), 1;
    }
    /* No step is short enough for a signal that jumps without an event. */
    if (run->block[SL_H] > 1e-10 * (fabs(s->t) + s->t - s->began) + 1e-20) {
        if (error > 1e-8) *most_growth = SAFETY / sqrt(sqrt(sqrt(error)));
        if (error > 1) return *status = reject(run, sl_max(0.2, *most_growth)), 1;
    }
    if (s->iterations > 2) *most_growth = sl_min(*most_growth, s->iterations > 5 ? 1 : 1.3);
    s->iterations = 0;
    return 0;
}

/* Go stiff when stability has held the explicit stepper back for a while and much of the run remains. Go back when
 * the stiff stepper's steps are so short that the explicit one could take them, and then be slower to try again. */
static inline void choose_stepper(sl_run *run, double h) {
    sl_state *s = &run->s;
    if (!s->stiff) {
        if (run->block[SL_STIFFNESS] > 0.3 * STABLE * STABLE) s->stiff_votes++, s->calm_votes = 0;
        else if (++s->calm_votes >= 6) s->stiff_votes = s->calm_votes = 0;
        if (s->stiff_votes < s->patience || s->began + s->span - s->t < 300 * h) return;
        s->stiff = 1, s->stint = 0, s->stiff_time = s->t, s->last_h = 0;
        return;
    }
    run->report[SL_STIFF_STEPS]++;
    if (run->model->nz || ++s->stint % 24) return;
    if ((s->t - s->stiff_time) / 24 * run->implicit->fastest_rate(run) < STABLE) {
        s->stiff = s->stiff_votes = 0, s->last_h = 0;
        s->patience = s->stint > 100 ? 15 : s->patience < 4000 ? 2 * s->patience : s->patience;
    }
    s->stint = s->stint > 2400 ? 2400 : s->stint, s->stiff_time = s->t;
}

static SL_SELDOM int check_progress(sl_run *run) {
    sl_state *s = &run->s;
    const double gained = s->t - s->stall_time;
    const int chatters = 10 * s->stall_crossings > s->stall_count;
    s->stall_time = s->t, s->stall_count = s->stall_crossings = 0;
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
    if (sighting.index < 0) s->h = sl_min(s->h, (sighting.time - s->t) / 16);
    s->t = sighting.time;
    sl_settle_pieces(run, 1);
    if (sighting.index >= m->crossings) return sl_fail(run, SL_LIMIT, sighting.index - m->crossings);
    if (sighting.index >= 0) s->last_crossing = sighting.index, s->stall_crossings++;
    if (++s->stall_count >= SL_STALL_COUNT && check_progress(run) != SL_GO) return s->status;
    return sl_instant(run);
}

int sl_judge(sl_run *run) {
    sl_state *s = &run->s;
    const sl_model *m = run->model;
    const double h = run->block[SL_H], error = run->block[SL_ERROR], growth = run->block[SL_GROWTH];
    double most_growth = MOST_GROWTH;
    int status;
    if (s->status != SL_GO) return s->status;
    s->not_finite = error != error;
    if (!(error <= 1)) return reject(run, s->not_finite ? 0.25 : sl_max(0.15, SAFETY * growth));
    if (m->nw && delays_object(run, &most_growth, &status)) return status;
    sl_sighting sighting = {s->step_end, -1, HUGE_VAL};
    if (m->crossings || run->block[SL_NEAR_LIMIT] != 0 || m->watch_reads_w) sighting = sl_watch(run);

    /* Gustafsson's rule: if the step that the error allows has been shrinking, it will go on shrinking. */
    double factor = SAFETY * growth;
    if (s->last_h > 0) factor *= sl_min(1, sl_max(0.5, h * growth / (s->last_h * s->last_growth)));
    factor = sl_min(sl_min(factor, sighting.growth), s->rejected ? sl_min(most_growth, 1) : most_growth);
    const int landed = s->step_end == sl_min(s->stop, run->target);
    s->last_h = landed || growth > MOST_GROWTH ? 0 : h, s->last_growth = growth, s->rejected = 0;
    s->h = landed && factor >= sl_min(MOST_GROWTH, s->h / h) ? sl_max(s->h, h * factor) : h * factor;
    s->h = sl_max(s->h, 1e-15 * fabs(s->t));
    run->report[SL_STEPS]++;
    run->point_version++;

    if (sighting.index >= 0 || sighting.time < s->step_end) {
        status = cut_short(run, sighting);
    } else {
        emit_interior(run, s->step_end);
        for (int i = 0; i < 2 * run->n; i++) run->y[i] = run->y1[i]; /* And f. */
        s->t = s->step_end;
        if (m->nw) sl_settle_pieces(run, 1), sl_delayed_at(run, s->t, sl_before(s->t), run->w, NULL);
        if (s->stop <= sl_after(s->t)) {
            status = sl_instant(run);
        } else {
            if (m->nz && (landed || (run->next < run->count && run->times[run->next] <= sl_after(s->t)))) {
                run->implicit->solve(run, s->t, run->y, run->w);
                m->rhs(s->t, run->y, run->w, run->c, run->f);
            }
            status = !landed && ++s->stall_count >= SL_STALL_COUNT ? check_progress(run) : SL_GO;
        }
    }
    if (run->n) choose_stepper(run, h);
    return status;
}

void sl_try(sl_run *run) {
    double *block = run->block;
    if (run->n && !run->s.stiff) {
        run->model->explicit_step(block);
        return;
    }
    block[SL_ERROR] = 0, block[SL_GROWTH] = HUGE_VAL;
    if (run->n && !run->implicit->step(run)) sl_fail(run, SL_NO_MEMORY, -1);
    block[SL_NEAR_LIMIT] = block[SL_ERROR] <= 1 && run->model->limits && !run->model->crossings && sl_near_limit(run);
}

int sl_advance(sl_run *run, long budget) {
    int status;
    while ((status = sl_plan(run)) == SL_GO) {
        if (budget-- <= 0) {
            status = SL_PAUSED;
            break;
        }
        sl_try(run);
        if ((status = sl_judge(run)) != SL_GO) break;
    }
    run->report[SL_TIME] = run->s.t, run->report[SL_ROWS] = run->next;
    return status;
}
