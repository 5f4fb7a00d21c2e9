/* The explicit stepper, around the model's own inlined functions.
 *
 * The includer defines NX, NZ, ND, NW, NP, CROSSINGS, LIMITS, WATCHED and KINKS; AT_SIDES, the place of the sides in c;
 * the functions rhs, watch, errors, delayed and kinks; and the array watched_flags. NX counts the NZ algebraic unknowns
 * too. If there are any, only the judge of free_steps.h is of use, to the stiff stepper.
 *
 * The same text serves one run and vector lanes. There, SL_GROUPS blocks lie BLOCK entries apart and go through each
 * stage together, since one alone would leave the CPU waiting for its results.
 */
#include "control.h"

#ifndef SL_GROUPS
#define SL_GROUPS 1
#define BLOCK 1
#endif

/* The macros below read the block `b`. */
#define FOR_EACH_BLOCK for (real *b = blocks; b < blocks + SL_GROUPS * BLOCK; b += BLOCK)
#define STAGE(s) (b + SL_AT_SCRATCH(NX) + (s) * NX)
#define DELAYED(s) (b + SL_AT_W(NX) + (s) * NW)
#define CONSTANTS (b + SL_AT_C(NX, NW))
#if NX <= 12 /* Small enough to stay in registers. */
#define FOR_EACH_STATE _Pragma("GCC unroll 12") for (int i = 0; i < NX; i++)
#define STATE_VECTOR(name) real name[NX]
#else
#define FOR_EACH_STATE for (int i = 0; i < NX; i++)
#define STATE_VECTOR(name) real *restrict name = STAGE(PRINCE8_STAGES)
#endif

/* The weighted sums of the stages go by chunks of the states. If the includer defines BY_FOURS, for one run of at least
 * four states, a chunk has four, and the last may overlap the one before. */
#ifdef BY_FOURS
typedef sl_four chunk;
#define CHUNKS ((NX + 3) / 4)
#define CHUNK(vector) (*(chunk *)((vector) + (i < CHUNKS - 1 ? 4 * i : NX - 4)))
#else
typedef real chunk;
#define CHUNKS NX
#define CHUNK(vector) (vector)[i]
#endif
#if NX <= 12
#define FOR_EACH_CHUNK _Pragma("GCC unroll 12") for (int i = 0; i < CHUNKS; i++)
#define CHUNK_VECTOR(name) chunk name[CHUNKS]
#else
#define FOR_EACH_CHUNK FOR_EACH_STATE
#define CHUNK_VECTOR(name) chunk *restrict name = STAGE(PRINCE8_STAGES + 1)
#endif

/* With the shortest equations, the loops over the stages would cost more than the equations do. The includer
 * then defines FEW_STATES. */
#ifdef FEW_STATES
#define UNROLLED_FOR_FEW _Pragma("GCC unroll 14")
#else
#define UNROLLED_FOR_FEW
#endif

/* The interpolant's terms 4 to 7. */
#define FOR_EACH_HIGH_TERM _Pragma("GCC unroll 4") for (int k = 0; k < 4; k++)
/* The stages before `end` that carry weight, after stage 0: 4, and those from 6 on. */
#define FOR_EACH_WEIGHTED_STAGE(end) UNROLLED_FOR_FEW for (int j = 4; j < end; j++) if (j != 5)

/* The stage at the step's end, and the one before it, which is at the same time but at another point. */
#define END_STAGE 13
#define TWIN_STAGE 12
/* Stage 1 has no weight in the stages after this one. */
#define LAST_TO_READ_STAGE_1 5

/* The estimate is for the solution of order 6. The one that is kept is of order 8, and far better. */
#define ERROR_SHARE 0.125
/* These keep a quotient and a root finite where a step has no error at all. */
#define LEAST_SQUARED_GAP 1e-300
#define LEAST_SQUARED_ERROR 1e-60
/* Stability holds a step back from this product of its size and the fastest rate on, 70 % of the way to the edge. */
#define NEARLY_UNSTABLE (0.707 * PRINCE8_STABLE)
/* From this product on, so does the error of a fast mode that only follows the slow ones. That is so if the solution's
 * own rate is below this share of the fastest. */
#define FEELS_FAST_MODE 2.0
#define SLOW_SHARE 0.03

/* Stage s's point, but for the newest stage's share in it: the rest of the sum need not wait for that one. */
SL_INLINE void older_stages(real *b, int s, real *restrict y) {
    const double *a = prince8_a[s];
    const double oldest = s > 1 ? a[0] : 0;
    CHUNK_VECTOR(sum);
    FOR_EACH_CHUNK sum[i] = oldest * CHUNK(STAGE(0));
    UNROLLED_FOR_FEW for (int j = s > LAST_TO_READ_STAGE_1 ? 2 : 1; j < s - 1; j++) {
        FOR_EACH_CHUNK sum[i] += a[j] * CHUNK(STAGE(j));
    }
    FOR_EACH_CHUNK CHUNK(y) = CHUNK(b + SL_AT_Y(NX)) + b[SL_H] * sum[i];
}

/* Keep the step's end. For the stiffness test, the twin stage's point waits in f1 until `estimate` has read it. */
SL_INLINE void keep_point(real *b, int s, const real *y) {
    if (s < TWIN_STAGE) return;
    FOR_EACH_STATE b[(s == TWIN_STAGE ? SL_AT_F1(NX) : SL_AT_Y1(NX)) + i] = y[i];
}

#ifdef SHORTCUTS

/* After the rates, rhs_and_shortcuts gives each as offset + factor * late. Only one operation then waits for `late`.
 * After the states it reads the two parts whose sum each is; see codegen/shortcuts.py. */
#define OFFSET(i) rates[NX + 3 * (i)]
#define FACTOR(i) rates[NX + 3 * (i) + 1]
#define LATE(i) rates[NX + 3 * (i) + 2]
#define EARLY_PART(i) y[NX + (i)]
#define LATE_PART(i) y[2 * NX + (i)]

SL_INLINE void stages(real *b) {
    real rates[4 * NX];
    real y[3 * NX];
    FOR_EACH_STATE {
        LATE(i) = b[SL_AT_F(NX) + i];
        STAGE(0)[i] = LATE(i);
        OFFSET(i) = 0;
        FACTOR(i) = 1;
    }
    UNROLLED_FOR_FEW for (int s = 1; s < PRINCE8_STAGES; s++) {
        const real weight = b[SL_H] * prince8_a[s][s - 1];
        older_stages(b, s, y);
        FOR_EACH_STATE {
            if (s == END_STAGE) {
                /* The end is summed as it stands, so that a state at rest does not move by rounding. */
                EARLY_PART(i) = y[i] + weight * STAGE(END_STAGE - 1)[i];
                LATE_PART(i) = -0.0; /* Adding this zero changes no number at all, so the compiler leaves it out. */
            } else {
                EARLY_PART(i) = y[i] + weight * OFFSET(i);
                LATE_PART(i) = (weight * FACTOR(i)) * LATE(i);
            }
            y[i] = EARLY_PART(i) + LATE_PART(i);
        }
        rhs_and_shortcuts(b[SL_T] + prince8_c[s] * b[SL_H], y, DELAYED(s), CONSTANTS, rates);
        FOR_EACH_STATE STAGE(s)[i] = rates[i];
        keep_point(b, s, y);
    }
}

#else

SL_INLINE void stages(real *blocks) {
    FOR_EACH_BLOCK {
        FOR_EACH_STATE STAGE(0)[i] = b[SL_AT_F(NX) + i];
    }
    for (int s = 1; s < PRINCE8_STAGES; s++) {
        FOR_EACH_BLOCK {
            const real weight = b[SL_H] * prince8_a[s][s - 1];
            STATE_VECTOR(y);
            older_stages(b, s, y);
            FOR_EACH_STATE y[i] += weight * STAGE(s - 1)[i];
            rhs(b[SL_T] + prince8_c[s] * b[SL_H], y, DELAYED(s), CONSTANTS, STAGE(s));
            keep_point(b, s, y);
        }
    }
}

#endif

/* Set the error, the growth, SL_HELD_BACK and f1. The error is left as a mean square, which spares a root. */
SL_INLINE void estimate(real *b) {
    const real h = b[SL_H];
    const real *y0 = b + SL_AT_Y(NX);
    const real *y1 = b + SL_AT_Y1(NX);
    real *f1 = b + SL_AT_F1(NX);
    STATE_VECTOR(rate_error);
    CHUNK_VECTOR(sum);
    FOR_EACH_CHUNK sum[i] = prince8_e[0] * CHUNK(STAGE(0));
    FOR_EACH_WEIGHTED_STAGE(END_STAGE) {
        FOR_EACH_CHUNK sum[i] += prince8_e[j] * CHUNK(STAGE(j));
    }
    FOR_EACH_CHUNK CHUNK(rate_error) = sum[i];

    real squared_error = K(0.0);
    real squared_rate_gap = K(0.0);
    real squared_point_gap = K(LEAST_SQUARED_GAP);
    real squared_rate = K(0.0);
    real squared_rate_change = K(0.0);
    real nan_unless_finite = K(0.0);
    FOR_EACH_STATE {
        const real weight = 1 / (b[SL_AT_ATOL(NX) + i] + b[SL_RTOL] * sl_larger(sl_fabs(y0[i]), sl_fabs(y1[i])));
        const real error = h * rate_error[i] * weight;
        /* Two stages at one time give a difference quotient for the fastest rate, as in Hairer's stiffness test. */
        const real rate_gap = h * (STAGE(END_STAGE)[i] - STAGE(TWIN_STAGE)[i]) * weight;
        const real point_gap = (y1[i] - f1[i]) * weight;
        const real rate = STAGE(END_STAGE)[i] * weight;
        const real rate_change = rate - STAGE(0)[i] * weight;
        squared_rate += rate * rate;
        squared_rate_change += rate_change * rate_change;
        squared_error += error * error;
        squared_rate_gap += rate_gap * rate_gap;
        squared_point_gap += point_gap * point_gap;
        f1[i] = STAGE(END_STAGE)[i];
        nan_unless_finite += 0 * y1[i] + 0 * f1[i];
    }
    squared_error *= ERROR_SHARE * ERROR_SHARE / NX;
    b[SL_ERROR] = squared_error + nan_unless_finite;
    b[SL_GROWTH] = sl_inverse_root16(squared_error + LEAST_SQUARED_ERROR);

    /* The square of h times the fastest rate. */
    const real stiffness = squared_rate_gap / squared_point_gap;
    const sl_mask is_slow = squared_rate_change < (SLOW_SHARE * SLOW_SHARE) * stiffness * squared_rate;
    const real limit = PICK(is_slow, K(FEELS_FAST_MODE * FEELS_FAST_MODE), K(NEARLY_UNSTABLE * NEARLY_UNSTABLE));
    b[SL_HELD_BACK] = PICK(stiffness > limit, K(1.0), K(-1.0));
}

#ifdef FEW_STATES

/* The states would not fill a vector, but the four high terms of each do. */
#define HIGH_WEIGHTS(j) ((sl_four){prince8_d[0][j], prince8_d[1][j], prince8_d[2][j], prince8_d[3][j]})

SL_INLINE void high_terms(real *b, int i) {
    sl_four terms = HIGH_WEIGHTS(0) * STAGE(0)[i];
    FOR_EACH_WEIGHTED_STAGE(PRINCE8_STAGES) terms += HIGH_WEIGHTS(j) * STAGE(j)[i];
    terms *= b[SL_H];
    FOR_EACH_HIGH_TERM b[SL_AT_DENSE(NX) + (4 + k) * NX + i] = terms[k];
}

#else

SL_INLINE void high_terms(real *b, int i) {
    const real h = b[SL_H];
    chunk terms[4];
    FOR_EACH_HIGH_TERM terms[k] = prince8_d[k][0] * CHUNK(STAGE(0));
    FOR_EACH_WEIGHTED_STAGE(PRINCE8_STAGES) {
        FOR_EACH_HIGH_TERM terms[k] += prince8_d[k][j] * CHUNK(STAGE(j));
    }
    FOR_EACH_HIGH_TERM CHUNK(b + SL_AT_DENSE(NX) + (4 + k) * NX) = h * terms[k];
}

#endif

/* Set the terms of SL_INTERPOLANT. The first four are the cubic Hermite interpolant. */
SL_INLINE void interpolant(real *b) {
    const real h = b[SL_H];
    const real *y0 = b + SL_AT_Y(NX);
    const real *y1 = b + SL_AT_Y1(NX);
    real *dense = b + SL_AT_DENSE(NX);
    FOR_EACH_CHUNK {
        high_terms(b, i);
        const chunk rise = CHUNK(y1) - CHUNK(y0);
        const chunk bulge = h * CHUNK(STAGE(0)) - rise;
        CHUNK(dense) = CHUNK(y0);
        CHUNK(dense + NX) = rise;
        CHUNK(dense + 2 * NX) = bulge;
        CHUNK(dense + 3 * NX) = rise - h * CHUNK(STAGE(END_STAGE)) - bulge;
    }
}

#include "free_steps.h"

/* The sl_explicit of model.h. */
static long explicit_steps(double *numbers, sl_output *const *outputs, long budget) {
    real *const blocks = (real *)numbers;
    int pending = 0;
    do {
        stages(blocks);
        FOR_EACH_BLOCK {
            estimate(b);
            /* The next step waits for this, so it begins before the interpolant fills the CPU's queues. */
            b[SL_AFTER_GOOD] = sl_after_good(b);
            interpolant(b);
            pending |= judge_steps((double *)b, outputs + (b - blocks) / BLOCK * SL_WIDTH, 1);
        }
        budget--;
    } while (budget > 0 && !pending);
    return budget;
}
