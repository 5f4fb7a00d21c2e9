/* Instants, as compiler/dae.py defines them, and the time of the next one. */
#include "control.h"
#include "run.h"

static SL_SELDOM void hoist(sl_run *run) {
    run->model->hoist_segment(0, NULL, NULL, run->c, run->c);
    run->constants_version++;
}

static SL_SELDOM void take_parameters(sl_run *run) {
    const sl_state *s = &run->s;
    run->model->hoist_parameters(0, NULL, NULL, run->c, run->c);
    run->parameters_version++;
    for (int i = 0; i < run->n; i++) run->atol[i] = sl_max(s->atol * run->nominals[i], 1e-140);
    run->block[SL_RTOL] = s->rtol;
    run->block[SL_SLACK] = 100 * s->atol + s->rtol;
}

/* Move to the segment that holds at `epoch`. */
static SL_SELDOM void enter(sl_run *run, double epoch) {
    *run->epoch = run->s.epoch = epoch;
    for (int k = 0; k < run->model->nu; k++) {
        sl_table *table = run->tables + k;
        if (table->count) sl_table_line(table, epoch, run->input_times + k, run->model->nu);
    }
    hoist(run);
}

/* Solve for z. A delay too short to tell from the instant itself passes its signal straight through. */
static SL_SELDOM int make_consistent(sl_run *run) {
    const sl_model *m = run->model;
    for (int round = 0, again = 1; again && round <= m->nw; round++) {
        if (m->nz && !run->implicit->solve(run, run->s.t, run->y, run->w)) return 0;
        again = 0;
        for (int k = 0; k < m->nw && round < m->nw; k++) {
            if (!(run->delay_times[k] > 0 && run->s.t + run->delay_times[k] <= run->s.epoch)) continue;
            m->delayed(run->s.t, run->y, run->w, run->c, run->results);
            again |= run->w[k] != run->results[k];
            run->w[k] = run->results[k];
        }
    }
    return 1;
}

static SL_SELDOM int fail_to_solve(sl_run *run) {
    run->model->rhs(run->s.t, run->y, run->w, run->c, run->f);
    return sl_fail(run, sl_first_bad(run->f + run->model->nx, run->model->nz) < 0 ? SL_ALGEBRAIC : SL_NOT_FINITE, -1);
}

/* Leaves the crossings and margins in `left`. */
static SL_SELDOM void read_conditions(sl_run *run, double *conditions) {
    const sl_model *m = run->model;
    m->watch(run->s.t, run->y, run->w, run->c, run->left);
    for (int k = 0; k < m->crossings; k++) run->sides[k] = run->left[k] > 0;
    m->conditions(run->s.t, run->y, run->w, run->c, conditions);
}

/* Whether an event's firings pile up. Gaps that keep shrinking are called early, because rounding may hide the last
 * of them: a ball whose bounces are lower than the floor's last digit would drop through it. */
static int is_endless(sl_run *run, sl_rhythm *rhythm) {
    const sl_state *s = &run->s;
    const double scale = sl_max(fabs(s->t), s->span < HUGE_VAL ? 1e-3 * s->span : 0), gap = s->t - rhythm->last;
    rhythm->last = s->t;
    if (!rhythm->close) return rhythm->close = 1, 0;
    if (gap == 0) return 0; /* Rounds of one instant have their own count. */
    rhythm->close = gap <= SL_ZENO_GAP * scale ? rhythm->close + 1 : 1;
    rhythm->shrinking = gap < rhythm->gap ? rhythm->shrinking + 1 : 0;
    if (!rhythm->shrinking) rhythm->widest = gap;
    const double ratio = sl_max(gap / rhythm->gap, rhythm->ratio), next_gap = gap * ratio;
    rhythm->ratio = gap / rhythm->gap, rhythm->gap = gap;
    return rhythm->close > SL_ZENO_COUNT ||
           (rhythm->shrinking >= 2 && next_gap < 1e-6 * sl_min(scale, 100 * rhythm->widest) &&
            next_gap < 1e-4 * scale * (1 - ratio));
}

static void find_stop(sl_run *run) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    m->schedule(s->t, run->y, run->w, run->c, run->periods);
    double stop = HUGE_VAL;
    for (int k = 0; k < m->breakpoints; k++)
        if (run->breakpoints[k] > s->epoch) stop = sl_min(run->breakpoints[k], stop);
    for (int k = 0; k < m->nu; k++)
        if (run->tables[k].passed < run->tables[k].count)
            stop = sl_min(run->tables[k].times[run->tables[k].passed], stop);
    s->next_tick = -1;
    for (int k = 0; k < m->events; k++) {
        if (!(run->periods[k] > 0)) continue;
        const double tick = (floor(s->epoch / run->periods[k]) + 1) * run->periods[k];
        if (tick < stop) stop = tick, s->next_tick = k;
    }
    s->shortest_delay = HUGE_VAL;
    for (int k = 0; k < m->nw; k++)
        if (m->continuous[k] && run->delay_times[k] > 0)
            s->shortest_delay = sl_min(run->delay_times[k], s->shortest_delay);
    const double arrival = m->nw ? sl_next_arrival(run, &s->arriving_order) : HUGE_VAL;
    if (!(sl_after(arrival) < stop)) s->arriving_order = 0;
    s->stop = sl_max(sl_min(arrival, stop), s->epoch);
    s->leap = -HUGE_VAL;
}

/* Fire events until none is left. `previous` is the epoch that has just ended. */
static int fire_events(sl_run *run, double previous) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    const int fresh = s->starting && !(s->flags & SL_RESUMED);
    for (int round = 0;; round++) {
        int fired = -1;
        read_conditions(run, run->results);
        for (int k = 0; k < m->events; k++) {
            const double period = run->periods[k];
            const int turned = run->results[k] != 0 && !run->conditions[k];
            const int due = !round && ((period > 0 && floor(s->epoch / period) > floor(previous / period)) ||
                                       (fresh && m->event_flags[k] & SL_AT_START));
            run->conditions[k] = run->results[k] != 0;
            if (!(run->fired[k] = turned || due)) continue;
            if (fired < 0 || m->event_flags[k] & SL_IS_LOGGED) fired = k;
            if (turned && is_endless(run, run->rhythms + k)) return sl_fail(run, SL_EVENTS, k);
            if (s->flags & SL_LOG_EVENTS && m->event_flags[k] & SL_IS_LOGGED) {
                double *entry = sl_append(&run->log, 2 * sizeof *entry);
                if (!entry) return sl_fail(run, SL_NO_MEMORY, -1);
                entry[0] = s->t, entry[1] = k;
                run->report[SL_LOGGED]++;
            }
        }
        if (fired < 0) return SL_GO;
        if (round >= SL_MOST_ROUNDS) return sl_fail(run, SL_EVENTS, fired);
        for (int k = 0; k < m->updates; k++) {
            m->update[k](s->t, run->y, run->w, run->c, run->results);
            sl_copy(run->y, run->results, m->nx);
            sl_copy(run->d, run->results + m->nx, m->nd);
            if (sl_first_bad(run->results, m->nx + m->nd) >= 0) return sl_fail(run, SL_NOT_FINITE, -1);
            hoist(run);
            if (!make_consistent(run)) return fail_to_solve(run);
        }
    }
}

/* What comes before the first instant. */
int sl_begin(sl_run *run) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    const int resumed = s->flags & SL_RESUMED;
    take_parameters(run);
    enter(run, sl_after(s->t));
    if (!resumed) *run->epoch = s->epoch = sl_before(s->t), hoist(run);
    m->schedule(s->t, run->y, run->w, run->c, run->periods);
    int known = resumed;
    for (int k = 0; k < m->nw; k++) known &= sl_history_pieces(run, k) > 0;
    if (!known && !sl_fresh_histories(run)) return sl_fail(run, SL_NO_MEMORY, -1);
    if (!resumed) {
        /* If there is no z before the start, the given one serves: the run itself needs only the one after. */
        if (m->nz && m->crossings) run->implicit->solve(run, s->t, run->y, run->w);
        read_conditions(run, run->conditions);
    }
    return SL_GO;
}

int sl_instant(sl_run *run) {
    const sl_model *m = run->model;
    sl_state *s = &run->s;
    const double previous = s->epoch;
    /* Passing through a delay and a state smooths a discontinuity by one order. */
    const int order = !s->changed && s->t >= sl_before(s->stop) ? s->arriving_order + 1 : 1;
    if (s->changed && !s->starting) take_parameters(run);
    enter(run, sl_max(sl_after(s->t), previous));
    if (s->changed) m->schedule(s->t, run->y, run->w, run->c, run->periods);
    for (int k = 0; k < m->nw; k++) {
        const sl_queue *pieces = &run->histories[k].pieces;
        const double *terms = ((const sl_piece *)pieces->items)[pieces->end - 1].terms;
        run->before[k] = 0;
        for (int term = 0; term < SL_NODES; term++) run->before[k] += terms[term];
    }
    if (m->nw) sl_delayed_at(run, s->t, s->epoch, run->w, NULL);
    if (!make_consistent(run)) return fail_to_solve(run);
    if (fire_events(run, previous) != SL_GO) return s->status;

    m->rhs(s->t, run->y, run->w, run->c, run->f);
    if (sl_first_bad(run->y, 2 * run->n) >= 0) return sl_fail(run, SL_NOT_FINITE, -1);
    for (int k = 0; k < m->crossings; k++)
        if (run->left[k] != run->left[k]) return sl_fail(run, SL_NOT_FINITE, -1);
    for (int k = 0; k < m->limits; k++)
        if (run->left[m->crossings + k] < -run->block[SL_SLACK]) return sl_fail(run, SL_LIMIT, k);
    if (m->nw) {
        m->delayed(s->t, run->y, run->w, run->c, run->results);
        if (sl_first_bad(run->results, m->nw) >= 0) return sl_fail(run, SL_NOT_FINITE, -1);
        if (!sl_note_jumps(run, run->before, run->results, order)) return sl_fail(run, SL_NO_MEMORY, -1);
    }
    find_stop(run);
    if (s->next_tick >= 0 && s->t + run->periods[s->next_tick] <= s->epoch)
        return sl_fail(run, SL_EVENTS, s->next_tick);
    s->starting = s->changed = s->iterations = s->overlaps = 0;
    s->aim = SL_NOT_AIMING;
    run->block[SL_LAST_ALLOWED] = 0, run->block[SL_CAUTION] = SL_MOST_GROWTH;
    run->point_version++;
    run->report[SL_INSTANTS]++;
    return SL_GO;
}
