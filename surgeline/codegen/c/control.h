/* Step-size control and dense output, which the driver and the explicit stepper share. `b` is a block. */
#ifndef SL_CONTROL_H
#define SL_CONTROL_H

#include "model.h"
#include "prince8.h"
#include "real.h"

#define SL_SAFETY 0.8
#define SL_MOST_GROWTH 6.0

/* The step size to go on with after a good step. If the size that the error allows has been shrinking, it will go on
 * shrinking (Gustafsson's rule); if it has leapt up, the estimate is more likely passing through zero. */
SL_INLINE real sl_after_good(const real *b) {
    const real allowed = b[SL_H] * b[SL_GROWTH], last = b[SL_LAST_ALLOWED];
    const real trend = sl_larger(allowed * (1 / last), K(0.7));
    const real expected = sl_smaller(allowed * sl_smaller(trend, K(1.0)), 1.2 * last);
    return sl_smaller(SL_SAFETY * PICK(last > K(0.0), expected, allowed), b[SL_H] * b[SL_CAUTION]);
}

SL_INLINE real sl_after_bad(const real *b) {
    return sl_smaller(b[SL_H], b[SL_WANTED]) * sl_larger(SL_SAFETY * b[SL_GROWTH], K(0.15));
}

/* A count that rises while stability, not accuracy, holds the explicit stepper back. */
SL_INLINE real sl_votes(const real *b) {
    const real held_back = K(0.5 * PRINCE8_STABLE * PRINCE8_STABLE);
    return sl_larger(b[SL_VOTES] + PICK(b[SL_STIFFNESS] > held_back, K(1.0), K(-1.0)), K(0.0));
}

/* Set up a trial step of size h from t, or to the furthest time if that is about as far. */
SL_INLINE void sl_set_step(real *b, real t, real h) {
    h = sl_smaller(h, b[SL_LONGEST]);
    const real end = PICK(t + 1.02 * h >= b[SL_FURTHEST], b[SL_FURTHEST], t + h);
    b[SL_T] = t, b[SL_END] = end, b[SL_H] = end - t;
}

/* With s from 0 to 1 and r = 1 - s. The terms of `d` are `apart` numbers apart. */
#define SL_INTERPOLANT(d, apart, s, r)                                                     \
    (d[0] + s * (d[apart] + r * (d[2 * apart] + s * (d[3 * apart] + r * (d[4 * apart] +    \
     s * (d[5 * apart] + r * (d[6 * apart] + s * d[7 * apart])))))))

/* Write y at the output times before `end`, from one lane of a block whose entries are `width` numbers apart.
 * Four times go together whether they are due or not, which spares a branch that the CPU could not predict. */
SL_INLINE void sl_emit(sl_output *output, const double *lane, int width, int n, double end) {
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    const double t = lane[SL_T * width], scale = 1 / lane[SL_H * width], *times = output->times;
    const size_t count = output->count, apart = (size_t)n * width;
    size_t next = output->next, due = 4;
    for (; due == 4 && next + 4 <= count; next += due) {
        const four s = (*(const four *)(times + next) - t) * scale, r = 1 - s;
        const double *d = lane + SL_AT_DENSE(n) * width;
        double *column = output->columns + next;
        for (int i = 0; i < n; i++, d += width, column += count) *(four *)column = SL_INTERPOLANT(d, apart, s, r);
        due = (times[next] < end) + (times[next + 1] < end) + (times[next + 2] < end) + (times[next + 3] < end);
    }
    for (; due == 4 && next < count && times[next] < end; next++) {
        const double s = (times[next] - t) * scale, r = 1 - s, *d = lane + SL_AT_DENSE(n) * width;
        for (int i = 0; i < n; i++, d += width) output->columns[i * count + next] = SL_INTERPOLANT(d, apart, s, r);
    }
    output->next = next;
}

#endif
