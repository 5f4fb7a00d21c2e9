/* The explicit stepper, around the model's own inlined functions.
 *
 * The includer defines NX, ND, NW, NP, LIMITS and CORNERS, and the functions rhs, margins and corners; and CRUISES,
 * as 0 if the driver must see every step. The same text serves one run and vector lanes. There, SL_GROUPS blocks lie
 * BLOCK entries apart and go through each stage together, since one alone would leave the CPU waiting for its results.
 */
#include "control.h"

#ifndef SL_GROUPS
#define SL_GROUPS 1
#define BLOCK 1
#endif
#define GROUPS for (real *b = blocks; b < blocks + SL_GROUPS * BLOCK; b += BLOCK)
#define STAGE(s) (b + SL_AT_SCRATCH(NX) + (s) * NX)
#define CONSTANTS (b + SL_AT_C(NX, NW))
#if NX <= 12 /* Small enough to stay in registers. */
#define STATES _Pragma("GCC unroll 12") for (int i = 0; i < NX; i++)
#define VECTOR(name, place) real name[NX]
#else
#define STATES for (int i = 0; i < NX; i++)
#define VECTOR(name, place) real *restrict name = STAGE(PRINCE8_STAGES + place)
#endif
/* The stages that carry weight, after stage 0. */
#define WEIGHTED(j, end) for (int j = 4; j < end; j += j == 4 ? 2 : 1)
/* The estimate is for the solution of order 6. The one that is kept is of order 8, and far better. */
#define ERROR_SHARE 0.125

/* Stage s's point, but for the newest stage's share in it: the rest of the sum need not wait for that one. */
SL_INLINE void older_stages(real *b, int s, real *restrict y) {
    const double *a = prince8_a[s], oldest = s > 1 ? a[0] : 0;
    STATES y[i] = oldest * STAGE(0)[i];
    for (int j = s > 5 ? 2 : 1; j < s - 1; j++) STATES y[i] += a[j] * STAGE(j)[i];
    STATES y[i] = b[SL_AT_Y(NX) + i] + b[SL_H] * y[i];
}

/* Keep the step's end, and for the stiffness test the point before it. */
SL_INLINE void keep_point(real *b, int s, const real *y) {
    if (s >= 12) STATES b[(s == 12 ? SL_AT_F1(NX) : SL_AT_Y1(NX)) + i] = y[i];
}

#ifdef SHORTCUTS

/* After the rates, rhs_and_shortcuts gives each as offset + factor * late. Only one operation then waits for `late`. */
SL_INLINE void stages(real *b) {
    real rates[4 * NX], y[NX], *const parts = rates + NX;
    STATES STAGE(0)[i] = parts[3 * i + 2] = b[SL_AT_F(NX) + i], parts[3 * i] = 0, parts[3 * i + 1] = 1;
    for (int s = 1; s < PRINCE8_STAGES; s++) {
        const real weight = b[SL_H] * prince8_a[s][s - 1];
        older_stages(b, s, y);
        /* The end is summed as it stands, so that a state at rest does not move by rounding. */
        if (s == 13) STATES y[i] += weight * STAGE(12)[i];
        else STATES y[i] = (y[i] + weight * parts[3 * i]) + (weight * parts[3 * i + 1]) * parts[3 * i + 2];
        rhs_and_shortcuts(b[SL_T] + prince8_c[s] * b[SL_H], y, b + SL_AT_W(NX) + s * NW, CONSTANTS, rates);
        STATES STAGE(s)[i] = rates[i];
        keep_point(b, s, y);
    }
}

#else

SL_INLINE void stages(real *blocks) {
    GROUPS STATES STAGE(0)[i] = b[SL_AT_F(NX) + i];
    for (int s = 1; s < PRINCE8_STAGES; s++) GROUPS {
        const real weight = b[SL_H] * prince8_a[s][s - 1];
        VECTOR(y, 0);
        older_stages(b, s, y);
        STATES y[i] += weight * STAGE(s - 1)[i];
        rhs(b[SL_T] + prince8_c[s] * b[SL_H], y, b + SL_AT_W(NX) + s * NW, CONSTANTS, STAGE(s));
        keep_point(b, s, y);
    }
}

#endif

SL_INLINE void estimate(real *b) {
    const real h = b[SL_H], *y0 = b + SL_AT_Y(NX), *y1 = b + SL_AT_Y1(NX);
    real *f1 = b + SL_AT_F1(NX);
    VECTOR(e, 0);
    STATES e[i] = prince8_e[0] * STAGE(0)[i];
    WEIGHTED(j, 13) STATES e[i] += prince8_e[j] * STAGE(j)[i];
    real sum = K(0.0), df = K(0.0), dy = K(1e-300), poison = K(0.0);
    STATES {
        const real weight = 1 / (b[SL_AT_ATOL(NX) + i] + b[SL_RTOL] * sl_larger(sl_fabs(y0[i]), sl_fabs(y1[i])));
        const real error = h * e[i] * weight;
        const real rate = h * (STAGE(13)[i] - STAGE(12)[i]) * weight, gap = (y1[i] - f1[i]) * weight;
        sum += error * error, df += rate * rate, dy += gap * gap;
        f1[i] = STAGE(13)[i];
        poison += 0 * y1[i] + 0 * f1[i];
    }
    sum *= ERROR_SHARE * ERROR_SHARE / NX;
    b[SL_ERROR] = sum + poison;
    b[SL_GROWTH] = sl_inverse_root16(sum + 1e-60);
    b[SL_STIFFNESS] = df / dy;
}

SL_INLINE void interpolant(real *b) {
    const real h = b[SL_H], *y0 = b + SL_AT_Y(NX), *y1 = b + SL_AT_Y1(NX);
    real *dense = b + SL_AT_DENSE(NX);
    STATES {
        real terms[4];
        _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++) terms[k] = prince8_d[k][0] * STAGE(0)[i];
        WEIGHTED(j, 14) _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++) terms[k] += prince8_d[k][j] * STAGE(j)[i];
        _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++) dense[(4 + k) * NX + i] = h * terms[k];
        const real rise = y1[i] - y0[i], bulge = h * STAGE(0)[i] - rise;
        dense[i] = y0[i], dense[NX + i] = rise;
        dense[2 * NX + i] = bulge, dense[3 * NX + i] = rise - h * STAGE(13)[i] - bulge;
    }
}

/* Between samples at thirds of a step, a parabola dips by at most an eighth of their range; twice that is allowed. */
SL_INLINE real near_limit(real *b) {
    real near = K(0.0);
#if LIMITS
    const real *dense = b + SL_AT_DENSE(NX);
    real low[LIMITS], high[LIMITS], margin[LIMITS];
    VECTOR(y, 0);
    for (int k = 0; k < LIMITS; k++) low[k] = K(HUGE_VAL), high[k] = K(-HUGE_VAL);
    for (int third = 0; third < 4; third++) {
        static const double places[4] = {0, 1 / 3.0, 2 / 3.0, 1};
        const double s = places[third], r = 1 - s;
        STATES y[i] = dense[i] + s * (dense[NX + i] + r * (dense[2 * NX + i] + s * dense[3 * NX + i]));
        margins(b[SL_T] + s * b[SL_H], y, b + SL_AT_W(NX), CONSTANTS, margin);
        for (int k = 0; k < LIMITS; k++)
            low[k] = sl_smaller(margin[k], low[k]), high[k] = sl_larger(margin[k], high[k]);
    }
    for (int k = 0; k < LIMITS; k++) near = PICK(low[k] + b[SL_SLACK] < 0.25 * (high[k] - low[k]), K(1.0), near);
#else
    (void)b;
#endif
    return near;
}

#if CRUISES

SL_INLINE sl_mask passes_corner(real *b) {
    sl_mask passes = {0};
#if CORNERS
    real before[CORNERS], after[CORNERS];
    corners(b[SL_T], b + SL_AT_Y(NX), b + SL_AT_W(NX), CONSTANTS, before);
    corners(b[SL_END], b + SL_AT_Y1(NX), b + SL_AT_W(NX), CONSTANTS, after);
    for (int k = 0; k < CORNERS; k++) passes |= (before[k] > K(0.0)) != (after[k] > K(0.0));
#else
    (void)b;
#endif
    return passes;
}

/* Do what the driver would, in each lane whose step is an ordinary one. Returns whether any is left pending. */
SL_INLINE int cruise(real *b, sl_output *const *outputs) {
    const sl_mask allowed = b[SL_STEPS_TAKEN] < b[SL_CRUISE_UNTIL];
    const real votes = sl_votes(b), end = b[SL_END];
    const sl_mask good = allowed & (b[SL_ERROR] <= K(1.0)) & (b[SL_NEAR_LIMIT] == K(0.0)) & (votes < b[SL_PATIENCE]) &
                         (end + (2e-13 * sl_fabs(end) + 2e-30) < b[SL_FURTHEST]) & (b[SL_H] > 1e-12 * sl_fabs(end));
    sl_mask bad = allowed & (b[SL_ERROR] > K(1.0)) & (b[SL_H] > 1e-12 * sl_fabs(end) + 1e-25);
    if (sl_any(bad)) bad &= passes_corner(b) == 0;

    const real reach = PICK(good, end - (1e-13 * sl_fabs(end) + 1e-30), K(-HUGE_VAL));
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        sl_output *output = outputs[lane];
        const size_t first = output->next;
        const double *numbers = (const double *)b + lane;
        sl_emit(output, numbers, SL_WIDTH, NX, LANE(reach, lane));
        for (int k = 0; k < ND; k++)
            for (size_t at = first; at < output->next; at++)
                output->columns[(NX + k) * output->count + at] = numbers[(SL_AT_C(NX, NW) + NP + k) * SL_WIDTH];
    }

    const sl_mask handled = good | bad;
    const real wanted = PICK(good, sl_after_good(b), PICK(bad, sl_after_bad(b), b[SL_WANTED]));
    const real pending_end = b[SL_END], pending_h = b[SL_H];
    STATES b[SL_AT_Y(NX) + i] = PICK(good, b[SL_AT_Y1(NX) + i], b[SL_AT_Y(NX) + i]);
    STATES b[SL_AT_F(NX) + i] = PICK(good, b[SL_AT_F1(NX) + i], b[SL_AT_F(NX) + i]);
    b[SL_LAST_ALLOWED] = PICK(good, b[SL_H] * b[SL_GROWTH], b[SL_LAST_ALLOWED]);
    b[SL_CAUTION] = PICK(good, K(SL_MOST_GROWTH), PICK(bad, K(1.0), b[SL_CAUTION]));
    b[SL_VOTES] = PICK(good, votes, b[SL_VOTES]);
    b[SL_STEPS_TAKEN] += PICK(good, K(1.0), K(0.0));
    b[SL_STEPS_REJECTED] += PICK(bad, K(1.0), K(0.0));
    b[SL_WANTED] = wanted;
    sl_set_step(b, PICK(good, end, b[SL_T]), wanted);
    b[SL_END] = PICK(handled, b[SL_END], pending_end), b[SL_H] = PICK(handled, b[SL_H], pending_h);
    b[SL_PENDING] = PICK(handled, K(0.0), b[SL_ACTIVE]);
    return sl_any(b[SL_PENDING] != K(0.0));
}

#else

SL_INLINE int cruise(real *b, sl_output *const *outputs) { return (void)outputs, b[SL_PENDING] = b[SL_ACTIVE], 1; }

#endif

static long explicit_steps(double *numbers, sl_output *const *outputs, long budget) {
    real *const blocks = (real *)numbers;
    int pending = 0;
    do {
        stages(blocks);
        GROUPS {
            estimate(b);
            interpolant(b);
            b[SL_NEAR_LIMIT] = near_limit(b);
            pending |= cruise(b, outputs + (b - blocks) / BLOCK * SL_WIDTH);
        }
    } while (--budget > 0 && !pending);
    return budget;
}
