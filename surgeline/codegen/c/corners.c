/* Stepping exactly onto the corners of fabs, fmin, fmax and if_else.
 *
 * A high-order step across a corner fails, and the error control alone would close in on it with some twenty attempts.
 * Here the failed step shows roughly where the corner is, one step goes most of the way, and its interpolant shows
 * where the next must end. Only step sizes are proposed: every step is judged as usual.
 */
#include "run.h"

/* With more corners than this in one step, taking them singly does not pay. */
#define MOST_CORNERS 4

static SL_SELDOM double corner_at(sl_run *run, int k, double t, double *values) {
    sl_probe(run, t, 0);
    run->model->corner_values(t, run->probe_y, run->probe_w, run->c, values);
    return values[k];
}

/* A few rounds of the secant method. The answer may be NaN. */
static SL_SELDOM double corner_time(sl_run *run, int k, double a, double b, double precision) {
    double at_a = corner_at(run, k, a, run->corners), at_b = corner_at(run, k, b, run->corners);
    for (int round = 0; round < 6 && at_b != 0; round++) {
        const double t = b - at_b * (b - a) / (at_b - at_a);
        if (!(fabs(t - b) > precision * run->block[SL_H])) return t;
        a = b, at_a = at_b, b = t, at_b = corner_at(run, k, t, run->corners);
    }
    return b;
}

double sl_aim_after_bad(sl_run *run) {
    sl_state *s = &run->s;
    const double h = run->block[SL_H];
    double *before = run->corners, *after = before + run->model->corners, share = 2;
    const int was_approaching = s->aim == SL_APPROACHING, was_aiming = s->aim != SL_NOT_AIMING;
    int passed = 0;
    s->aim = SL_NOT_AIMING;
    if (was_approaching) return 0;
    corner_at(run, 0, s->t, before), corner_at(run, 0, s->step_end, after);
    for (int k = 0; k < run->model->corners; k++) {
        if ((before[k] > 0) == (after[k] > 0)) continue;
        const double own = before[k] / (before[k] - after[k]);
        if (!(fabs(own - share) < 1e-9)) passed++; /* One corner often stands in several places. */
        if (own < share && own > 1e-9) share = own, s->corner = k;
    }
    if (share > 1 || passed > MOST_CORNERS) return 0;
    share = (corner_time(run, s->corner, s->t + share * h, s->t + (share + 0.01) * h, 3e-3) - s->t) / h;
    if (!(share > 1e-9 && share <= 1)) return 0;
    s->resume_h = was_aiming ? s->resume_h : 0.9 * h;
    s->aim = share > 0.03 ? SL_APPROACHING : SL_LANDING;
    return sl_max(share * h * (share > 0.03 ? 0.96 : 1), 1e-14 * fabs(s->t));
}

double sl_aim_after_good(sl_run *run) {
    sl_state *s = &run->s;
    const double h = run->block[SL_H];
    if (s->aim == SL_APPROACHING) {
        const double left = corner_time(run, s->corner, s->step_end, s->step_end + 0.04 * h, 1e-5) - s->step_end;
        if (left > 1e-9 * h && left < 0.5 * h) return s->aim = SL_LANDING, left;
    }
    return s->aim = SL_NOT_AIMING, s->resume_h;
}
