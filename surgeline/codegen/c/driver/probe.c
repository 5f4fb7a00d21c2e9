#include "probe.h"

#include "control.h"
#include "history.h"

/* The macros index their first argument, so this reads each term as those of four unknowns from i on. */
#define FOUR_TERMS(i) *(const sl_four *)&(dense + (i))

SL_INLINE void interpolate(const sl_run *run, double t, double *restrict y) {
    const int n = run->n;
    const double *dense = run->dense;
    const double s = (t - run->s.t) / run->block[SL_H];
    const double r = 1 - s;
    int i = 0;
    if (run->s.stiff) {
        for (; i + 4 <= n; i += 4) *(sl_four *)(y + i) = SL_STIFF_INTERPOLANT(FOUR_TERMS(i), n, s, r);
    } else {
        for (; i + 4 <= n; i += 4) *(sl_four *)(y + i) = SL_INTERPOLANT(FOUR_TERMS(i), n, s, r);
    }
    for (; i < n; i++) y[i] = SL_INTERPOLANT((dense + i), n, s, r);
}

SL_NOINLINE void sl_probe_unknowns(sl_run *run, double t) {
    if (t == run->s.step_end) {
        /* The next step starts from exactly these numbers, and the interpolant would round them. */
        sl_copy(run->probe_y, run->y1, run->n);
    } else if (t == run->s.t) {
        sl_copy(run->probe_y, run->dense, run->n);
    } else {
        interpolate(run, t, run->probe_y);
    }
}

SL_NOINLINE void sl_probe(sl_run *run, double t, int z_mode) {
    sl_probe_unknowns(run, t);
    if (run->model->nw) sl_delayed_at(run, t, sl_inside_step(run, t), run->probe_w, NULL);
    if (z_mode == SL_SOLVE_Z && run->model->nz) run->implicit->solve(run, t, run->probe_y, run->probe_w);
}
