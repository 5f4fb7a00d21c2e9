#include "stiffness.h"

#include "control.h"

/* With fewer explicit steps than this still to go, the Jacobian is not worth building. */
#define LEAST_STEPS_TO_GO 500
/* The fastest rate takes several products with the Jacobian, so it is estimated only once in this many steps. */
#define STEPS_BETWEEN_CHECKS 24
/* A stiff stretch of no more steps than this was a false alarm, and the threshold for the next doubles, up to a cap. */
#define SHORT_STRETCH 100
#define HIGHEST_STIFF_THRESHOLD 8000
/* The count of stiff steps stops here, on a check, so that it cannot overflow. */
#define MOST_COUNTED (100 * STEPS_BETWEEN_CHECKS)

/* Go stiff when a fast mode has held the explicit stepper back for a while and much of the run remains. */
SL_INLINE void consider_going_stiff(sl_run *run, double h) {
    sl_state *s = &run->s;
    double *block = run->block;
    block[SL_STIFF_COUNT] = sl_stiff_count(block);
    if (block[SL_STIFF_COUNT] < block[SL_STIFF_THRESHOLD]) return;
    block[SL_STIFF_COUNT] = 0;

    const double remaining = s->began + s->span - s->t;
    if (remaining < LEAST_STEPS_TO_GO * h) return;
    s->stiff = 1;
    /* The stiff stepper writes only its own terms, but some readers take all. */
    memset(run->dense + SL_STIFF_TERMS * run->n, 0, (SL_TERMS - SL_STIFF_TERMS) * run->n * sizeof *run->dense);
    s->stiff_steps = 0;
    s->stiff_counted = block[SL_STEPS_TAKEN];
    s->stiff_time = s->t;
    s->aim = SL_NOT_AIMING;
    block[SL_LAST_ALLOWED] = 0;
}

static void go_explicit(sl_run *run) {
    double *block = run->block;
    run->s.stiff = 0;
    block[SL_LAST_ALLOWED] = 0;
    if (run->s.stiff_steps > SHORT_STRETCH) {
        block[SL_STIFF_THRESHOLD] = SL_LEAST_STIFF_THRESHOLD;
    } else {
        block[SL_STIFF_THRESHOLD] = sl_min(2 * block[SL_STIFF_THRESHOLD], HIGHEST_STIFF_THRESHOLD);
    }
}

/* Go back when the stiff stepper's steps are so short that the explicit one could take them. */
SL_INLINE void consider_going_explicit(sl_run *run, int new_steps) {
    sl_state *s = &run->s;
    s->stiff_steps += new_steps;
    if (s->stiff_steps % STEPS_BETWEEN_CHECKS) return;

    const double mean_step = (s->t - s->stiff_time) / STEPS_BETWEEN_CHECKS;
    if (mean_step * run->implicit->fastest_rate(run) < PRINCE8_STABLE) go_explicit(run);
    if (s->stiff_steps > MOST_COUNTED) s->stiff_steps = MOST_COUNTED;
    s->stiff_time = s->t;
}

void sl_choose_stepper(sl_run *run, double h) {
    if (!run->s.stiff) {
        consider_going_stiff(run, h);
        return;
    }
    /* In lanes, the stepper may have gone on by itself. */
    const double new_steps = run->block[SL_STEPS_TAKEN] - run->s.stiff_counted;
    run->s.stiff_counted += new_steps;
    run->report[SL_STIFF_STEPS] += new_steps;
    /* The explicit stepper cannot solve for z. */
    if (!run->model->nz) consider_going_explicit(run, (int)new_steps);
}

double sl_next_stiff_check(const sl_run *run) {
    return run->s.stiff_counted + (STEPS_BETWEEN_CHECKS - run->s.stiff_steps % STEPS_BETWEEN_CHECKS);
}
