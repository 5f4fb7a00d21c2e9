/* Finding the first place in a step at which a crossing changes sign or a margin runs out.
 *
 * Each is sampled at eight points of an interval. The samples settle the matter if they are far from zero, or if their
 * Chebyshev series has converged and is either monotonic or bounded away from zero. Otherwise the interval is halved.
 */
#include "run.h"

/* A kink or a double root takes two intervals for each halving. */
#define MOST_INTERVALS 250

typedef struct {
    sl_run *run;
    int count, intervals;
    int rough;  /* How many intervals were too long for some function. */
    int gave_up; /* Halving did not help, as with rounding noise: the samples alone decide. */
    sl_sighting found;
} search;

static SL_SELDOM void evaluate(sl_run *run, double t, int polish, double *values) {
    const sl_model *m = run->model;
    sl_probe(run, t, polish && m->watch_reads_z);
    m->watch(t, run->probe_y, run->probe_w, run->c, values);
    for (int k = m->crossings; k < m->crossings + m->limits; k++) values[k] += run->block[SL_SLACK];
}

/* A crossing that has become NaN counts too, and the instant there reports it. */
static int has_changed(const sl_run *run, const double *values, int k) {
    return k >= run->model->crossings ? values[k] < 0 : run->sides[k] ? !(values[k] > 0) : !(values[k] <= 0);
}

static SL_SELDOM int first_changed(const search *search, const double *values) {
    for (int k = 0; k < search->count; k++)
        if (has_changed(search->run, values, k)) return k;
    return -1;
}

/* Narrow a bracket by regula falsi with the Illinois rule, and keep its right end. Returns 0 if it was only the
 * interpolation of z that changed sign. */
static SL_SELDOM int locate(search *search, double a, double b) {
    sl_run *run = search->run;
    double *left = run->left, *right = run->right, weight = 1, checkpoint = b - a;
    const double width = 0.02 * SL_RESOLUTION * sl_max(fabs(a), fabs(b)) + SL_TINY_TIME;
    evaluate(run, b, 1, right);
    if (first_changed(search, right) < 0) return 0;
    evaluate(run, a, 1, left);
    for (int round = 1, side = 0; b - a > width; round++) {
        double share = 0;
        for (int k = 0; k < search->count; k++) {
            if (!has_changed(run, right, k)) continue;
            const double own = has_changed(run, left, k) ? 1 : right[k] / (right[k] - weight * left[k]);
            share = sl_max(own == own ? own : 0.5, share);
        }
        if (round % 4 == 0) {
            if (b - a > checkpoint / 2) share = 0.5;
            checkpoint = b - a;
        }
        const double t = sl_min(sl_max(b - share * (b - a), a + width / 2), b - width / 2);
        evaluate(run, t, 1, run->middle);
        const int moved = first_changed(search, run->middle) < 0 ? -1 : 1;
        weight = moved != side ? 1 : moved > 0 ? weight / 2 : weight * 2;
        side = moved;
        sl_copy(moved > 0 ? right : left, run->middle, search->count);
        *(moved > 0 ? &b : &a) = t;
    }
    /* An instant that is over is not begun again. */
    search->found.time = sl_min(sl_max(b, run->s.epoch), run->s.step_end);
    search->found.index = first_changed(search, right);
    return 1;
}

/* Whether the samples of function k show all that it does in the interval. */
static int is_settled(search *search, int k, int whole_step) {
    sl_run *run = search->run;
    const double *values = run->samples + k;
    double low = values[0], high = low, terms[SL_NODES], swing = 0, bend = 0;
    for (int node = 1; node < SL_NODES; node++)
        low = sl_min(values[node * search->count], low), high = sl_max(values[node * search->count], high);
    const double spread = high - low;
    if (!(spread < HUGE_VAL)) return 1;
    if (whole_step) run->watch_peaks[k] = sl_max(run->watch_peaks[k], fabs(values[0]));
    if (sl_max(low, -high) > 4 * spread || spread <= 1e-15 * run->watch_peaks[k]) return 1;
    sl_chebyshev(values, search->count, terms);
    const double tail = fabs(terms[6]) + fabs(terms[7]);
    if (!(tail == tail)) return 1;
    if (whole_step && tail > 1e-5 * spread)
        search->found.growth = sl_min(search->found.growth, tail > 2e-3 * spread ? 1 : 2);
    if (tail > 0.01 * spread) return search->rough++, 0;
    for (int term = 1; term < SL_NODES; term++) swing += fabs(terms[term]), bend += term * term * fabs(terms[term]);
    return fabs(terms[0]) > swing + 4 * tail || 2 * fabs(terms[1]) > bend + 64 * tail;
}

/* Returns 1 once the step's end is decided. */
static int scan(search *search, double a, double b, int depth) {
    sl_run *run = search->run;
    int settled = 1;
    for (int node = 0; node < SL_NODES; node++)
        evaluate(run, node < SL_NODES - 1 ? a + sl_nodes[node] * (b - a) : b, 0, run->samples + node * search->count);
    for (int k = 0; k < search->count && !search->gave_up; k++) settled &= is_settled(search, k, !depth);
    if (!settled && depth < 45 && b - a > 10 * SL_RESOLUTION * fabs(b) + SL_TINY_TIME) {
        if (++search->intervals < MOST_INTERVALS)
            return scan(search, a, (a + b) / 2, depth + 1) || scan(search, (a + b) / 2, b, depth + 1);
        if (a - run->s.t > 1e-7 * (run->s.step_end - run->s.t)) { /* There is simply too much in this step. */
            search->found.time = a;
            return 1;
        }
        search->gave_up = 1;
    }
    for (int node = 1; node < SL_NODES; node++)
        if (first_changed(search, run->samples + node * search->count) >= 0 &&
            locate(search, a + sl_nodes[node - 1] * (b - a), node < SL_NODES - 1 ? a + sl_nodes[node] * (b - a) : b))
            return 1;
    return 0;
}

sl_sighting sl_watch(sl_run *run) {
    search search = {run, run->model->crossings + run->model->limits, 0, 0, 0, {run->s.step_end, -1, HUGE_VAL}};
    scan(&search, run->s.t, run->s.step_end, 0);
    if (search.gave_up) search.found.growth = HUGE_VAL;
    else if (search.rough > 8) search.found.growth = 0.5;
    return search.found;
}

/* The quick test that explicit.h makes for itself. */
int sl_near_limit(sl_run *run) {
    const int limits = run->model->limits;
    for (int third = 0; third < 4; third++)
        evaluate(run, run->s.t + third * run->block[SL_H] / 3, 0, run->samples + third * limits);
    for (int k = 0; k < limits; k++) {
        const double *v = run->samples + k;
        const double low = sl_min(sl_min(v[0], v[limits]), sl_min(v[2 * limits], v[3 * limits]));
        const double high = sl_max(sl_max(v[0], v[limits]), sl_max(v[2 * limits], v[3 * limits]));
        if (low < 0.25 * (high - low)) return 1;
    }
    return 0;
}
