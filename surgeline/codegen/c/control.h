/* Step-size control and dense output, which the driver and the explicit stepper share. `b` is a block. */
#ifndef SL_CONTROL_H
#define SL_CONTROL_H

#include "model.h"
#include "prince8.h"
#include "real.h"

/* A step is this share of what its predecessor's error allows, so that few are rejected. */
#define SL_SAFETY 0.8
/* An error estimate holds only near its own step size, so a step grows and shrinks by no more than these factors. */
#define SL_MOST_GROWTH 6.0
#define SL_MOST_SHRINKAGE 0.15
/* From one good step to the next, the size that the error allows is expected to change within these factors. */
#define SL_LOWEST_TREND 0.7
#define SL_HIGHEST_TREND 1.2
/* A step is stretched by up to this factor to reach the furthest time, so as not to leave a sliver. */
#define SL_MOST_STRETCH 1.02
/* Between samples at thirds of a step, a parabola dips by at most an eighth of their range; twice that is allowed. */
#define SL_DEEPEST_DIP 0.25
/* Samples that are this many times their range away from zero hide no root. */
#define SL_FAR_FROM_ZERO 4
/* Four samples follow a curved function if their third difference is below this share of their range. */
#define SL_FOLLOWED 0.02
/* A corner whose four samples are within this share of its band stays in the band, where it has no root. */
#define SL_DEEP_IN_BAND 0.5

/* What a watched function is, which decides what counts as its root. */
enum { SL_CROSSING_KIND, SL_MARGIN_KIND, SL_CORNER_KIND };

/* For samples that range from `low` to `high`. */
SL_INLINE sl_mask sl_is_far_from_zero(real low, real high) {
    return sl_larger(low, -high) > SL_FAR_FROM_ZERO * (high - low);
}

/* The quick test of a watched function, by its values at each third of a step, which are `apart` numbers apart.
 * `setting` is a crossing's side, or the margins' slack. Whatever passes it needs no search. */
SL_INLINE sl_mask sl_may_have_root(const real *values, int apart, int kind, real setting, int is_curved) {
    const real v0 = values[0];
    const real v1 = values[apart];
    const real v2 = values[2 * apart];
    const real v3 = values[3 * apart];
    const real low = sl_smaller(sl_smaller(v0, v1), sl_smaller(v2, v3));
    const real high = sl_larger(sl_larger(v0, v1), sl_larger(v2, v3));
    const real range = high - low;
    if (kind == SL_MARGIN_KIND) return low + setting < SL_DEEPEST_DIP * range;

    const real distance = sl_larger(low, -high);
    const real third_difference = (v3 - v0) - 3 * (v2 - v1);
    sl_mask near = distance < SL_DEEPEST_DIP * range;
    if (is_curved) near |= (distance < SL_FAR_FROM_ZERO * range) & (sl_fabs(third_difference) > SL_FOLLOWED * range);
    if (kind == SL_CROSSING_KIND) {
        /* It may lie wholly on the other side, as when it has come to rest at zero, or be NaN. */
        near |= PICK(setting != K(0.0), PICK(low > K(0.0), K(0.0), K(1.0)), high) > K(0.0);
        near |= (v3 != v3);
    }
    return near;
}

/* Whether a corner may leave its band, by the same four values. A saturated signal often rests on its corner. */
SL_INLINE sl_mask sl_may_leave_band(const real *values, int apart, real band) {
    real size = sl_fabs(values[0]);
    for (int third = 1; third < 4; third++) size = sl_larger(size, sl_fabs(values[third * apart]));
    return (size <= SL_DEEP_IN_BAND * band) == 0;
}

/* The step size to go on with after a good step. If the size that the error allows has been shrinking, it will go on
 * shrinking (Gustafsson's rule); if it has leapt up, the estimate is more likely passing through zero. */
SL_INLINE real sl_after_good(const real *b) {
    const real allowed = b[SL_H] * b[SL_GROWTH];
    const real last = b[SL_LAST_ALLOWED];
    const real trend = sl_larger(allowed * (1 / last), K(SL_LOWEST_TREND));
    const real expected = sl_smaller(allowed * sl_smaller(trend, K(1.0)), SL_HIGHEST_TREND * last);
    const real safe = SL_SAFETY * PICK(last > K(0.0), expected, allowed);
    return sl_smaller(safe, b[SL_H] * b[SL_GROWTH_LIMIT]);
}

/* The step size to try after a step whose error was too large. It starts from the proposal if the step was stretched
 * beyond that, so that the same step is not tried for ever. */
SL_INLINE real sl_after_bad(const real *b) {
    const real failed = sl_smaller(b[SL_H], b[SL_PROPOSED_H]);
    return failed * sl_larger(SL_SAFETY * b[SL_GROWTH], K(SL_MOST_SHRINKAGE));
}

/* SL_STIFF_COUNT after this step. */
SL_INLINE real sl_stiff_count(const real *b) { return sl_larger(b[SL_STIFF_COUNT] + b[SL_HELD_BACK], K(0.0)); }

/* Set up a trial step of size h from t, or to the furthest time if that is about as far. */
SL_INLINE void sl_set_step(real *b, real t, real h) {
    h = sl_smaller(h, b[SL_LONGEST]);
    const real end = PICK(t + SL_MOST_STRETCH * h >= b[SL_FURTHEST], b[SL_FURTHEST], t + h);
    b[SL_T] = t;
    b[SL_END] = end;
    b[SL_H] = end - t; /* Not h: the end has been rounded. */
}

/* With s from 0 to 1 and r = 1 - s. The terms of `d` are `apart` numbers apart. A macro serves doubles and vectors. */
#define SL_INTERPOLANT(d, apart, s, r)                                                     \
    (d[0] + s * (d[apart] + r * (d[2 * apart] + s * (d[3 * apart] + r * (d[4 * apart] +    \
     s * (d[5 * apart] + r * (d[6 * apart] + s * d[7 * apart])))))))
#define SL_TERMS 8

/* The same for the stiff stepper, whose other terms are zero. */
#define SL_STIFF_TERMS 5
#define SL_STIFF_INTERPOLANT(d, apart, s, r) \
    (d[0] + s * (d[apart] + r * (d[2 * apart] + s * (d[3 * apart] + r * d[4 * apart]))))

/* Four doubles that follow each other anywhere in an array. */
typedef double sl_four __attribute__((vector_size(32), aligned(8), may_alias));

/* Each column lies elsewhere in memory, so in a large plant the CPU is told this many ahead which it will write. */
#define SL_COLUMNS_AHEAD 24
#define SL_FOR_WRITING 1

/* Write y at the output times before `end`, from one lane of a block whose entries are `width` numbers apart. */
SL_INLINE void sl_emit(sl_output *output, const double *lane, int width, int n, double end) {
    const double t = lane[SL_T * width];
    const double scale = 1 / lane[SL_H * width];
    const double *times = output->times;
    const size_t count = output->count;
    const size_t apart = (size_t)n * width;
    size_t next = output->next;

    /* Four times go together whether they are due or not, which spares a branch that the CPU could not predict. A later
     * step overwrites those that were not. */
    size_t due = 4;
    for (; due == 4 && next + 4 <= count; next += due) {
        const sl_four s = (*(const sl_four *)(times + next) - t) * scale;
        const sl_four r = 1 - s;
        const double *terms = lane + SL_AT_DENSE(n) * width;
        double *column = output->columns + next;
        for (int i = 0; i < n; i++) {
            /* It is the last of the four times that may begin a new cache line. */
            if (i + SL_COLUMNS_AHEAD < n) __builtin_prefetch(column + SL_COLUMNS_AHEAD * count + 3, SL_FOR_WRITING);
            *(sl_four *)column = SL_INTERPOLANT(terms, apart, s, r);
            terms += width;
            column += count;
        }
        due = (times[next] < end) + (times[next + 1] < end) + (times[next + 2] < end) + (times[next + 3] < end);
    }

    /* The last few times of the request go one by one. */
    for (; due == 4 && next < count && times[next] < end; next++) {
        const double s = (times[next] - t) * scale;
        const double r = 1 - s;
        const double *terms = lane + SL_AT_DENSE(n) * width;
        for (int i = 0; i < n; i++) {
            output->columns[i * count + next] = SL_INTERPOLANT(terms, apart, s, r);
            terms += width;
        }
    }
    output->next = next;
}

#endif
