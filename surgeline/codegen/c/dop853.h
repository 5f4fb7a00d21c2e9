/* One trial step of the explicit stepper, around the model's own inlined functions.
 *
 * The includer defines NX, NW, LIMITS, rhs and, if LIMITS is not 0, margins. The same text serves one run and vector
 * lanes. There, SL_GROUPS blocks lie BLOCK entries apart and go through each stage together, since one alone would
 * leave the CPU waiting for its own results.
 */
#include "dop853_tableau.h"

#ifndef SL_GROUPS
#define SL_GROUPS 1
#define BLOCK 0
#endif
#define GROUPS for (real *b = blocks; b <= blocks + (SL_GROUPS - 1) * BLOCK; b += BLOCK + !BLOCK)
#define STAGE(s) (b + SL_AT_SCRATCH(NX) + (s) * NX)
#if NX <= 12 /* Small enough to stay in registers. */
#define STATES _Pragma("GCC unroll 12") for (int i = 0; i < NX; i++)
#define VECTOR(name, place) real name[NX]
#else
#define STATES for (int i = 0; i < NX; i++)
#define VECTOR(name, place) real *restrict name = STAGE(16 + place)
#endif

SL_INLINE void stage(real *b, int s) {
    const double *a = dop853_a[s];
    const real h = b[SL_H], *y0 = b + SL_AT_Y(NX);
    VECTOR(y, 0);
    /* The newest stage comes in last, so that the rest of the sum need not wait for it. */
    const double oldest = s > 1 ? a[0] : 0;
    STATES y[i] = oldest * STAGE(0)[i];
    for (int j = dop853_first[s]; j < s - 1; j++) STATES y[i] += a[j] * STAGE(j)[i];
    const real newest = h * a[s - 1];
    STATES y[i] = (y0[i] + h * y[i]) + newest * STAGE(s - 1)[i];
    rhs(b[SL_T] + dop853_c[s] * h, y, b + SL_AT_W(NX) + s * NW, b + SL_AT_C(NX, NW), STAGE(s));
    if (s == 11) STATES b[SL_AT_F1(NX) + i] = y[i]; /* Parked for the stiffness test. */
    if (s == 12) STATES b[SL_AT_Y1(NX) + i] = y[i];
}

SL_INLINE void estimate(real *b) {
    const real h = b[SL_H], *y0 = b + SL_AT_Y(NX), *y1 = b + SL_AT_Y1(NX);
    real *f1 = b + SL_AT_F1(NX), *dense = b + SL_AT_DENSE(NX);
    VECTOR(e5, 0);
    VECTOR(e3, 1);
    STATES e5[i] = dop853_e5[0] * STAGE(0)[i], e3[i] = dop853_e3[0] * STAGE(0)[i];
    for (int j = 5; j < 12; j++) STATES e5[i] += dop853_e5[j] * STAGE(j)[i], e3[i] += dop853_e3[j] * STAGE(j)[i];
    real sum5 = K(0.0), sum3 = K(0.0), df = K(0.0), dy = K(1e-300), poison = K(0.0);
    STATES {
        real weight = 1 / (b[SL_AT_ATOL(NX) + i] + b[SL_RTOL] * sl_larger(sl_fabs(y0[i]), sl_fabs(y1[i])));
        real high = h * e5[i] * weight, low = h * e3[i] * weight;
        real rate = h * (STAGE(12)[i] - STAGE(11)[i]) * weight, gap = (y1[i] - f1[i]) * weight;
        sum5 += high * high, sum3 += low * low, df += rate * rate, dy += gap * gap;
        f1[i] = STAGE(12)[i];
        poison += 0 * y1[i] + 0 * f1[i];
        real rise = y1[i] - y0[i], bulge = h * STAGE(0)[i] - rise;
        dense[i] = y0[i], dense[NX + i] = rise, dense[2 * NX + i] = bulge, dense[3 * NX + i] = rise - h * f1[i] - bulge;
    }
    real error = sum5 / sl_sqrt(NX * (sum5 + 0.01 * sum3) + 1e-300) + poison;
    b[SL_ERROR] = error;
    b[SL_GROWTH] = 1 / sl_sqrt(sl_sqrt(sl_sqrt(error + 1e-30)));
    b[SL_STIFFNESS] = df / dy;
}

/* Between samples at thirds of a step, a parabola dips by at most an eighth of their range; twice that is allowed. */
SL_INLINE real near_limit(real *b) {
    real near = K(0.0);
#if LIMITS
    const real *dense = b + SL_AT_DENSE(NX);
    real low[LIMITS], high[LIMITS], margin[LIMITS];
    VECTOR(y, 0);
    for (int third = 0; third < 4; third++) {
        const double s = third * (1 / 3.0), r = 1 - s;
        STATES y[i] = dense[i] + s * (dense[NX + i] + r * (dense[2 * NX + i] + s * dense[3 * NX + i]));
        margins(b[SL_T] + s * b[SL_H], y, b + SL_AT_W(NX), b + SL_AT_C(NX, NW), margin);
        for (int k = 0; k < LIMITS; k++) {
            low[k] = third ? sl_smaller(margin[k], low[k]) : margin[k];
            high[k] = third ? sl_larger(margin[k], high[k]) : margin[k];
        }
    }
    for (int k = 0; k < LIMITS; k++) near = PICK(low[k] + b[SL_SLACK] < 0.25 * (high[k] - low[k]), K(1.0), near);
#endif
    return b[SL_NEAR_LIMIT] = near;
}

SL_INLINE void finish_dense(real *b) {
    real poison = K(0.0);
    for (int term = 0; term < 4; term++) {
        const double *d = dop853_d[term];
        VECTOR(sum, 0);
        STATES sum[i] = d[0] * STAGE(0)[i];
        for (int j = 5; j < 16; j++) STATES sum[i] += d[j] * STAGE(j)[i];
        STATES b[SL_AT_DENSE(NX) + (4 + term) * NX + i] = b[SL_H] * sum[i];
        if (term == 3) STATES poison += 0 * sum[i];
    }
    /* A lane that did not ask for these stages must not feel them. */
    b[SL_ERROR] += PICK(b[SL_WANT_DENSE] + b[SL_NEAR_LIMIT] != K(0.0), poison, K(0.0));
}

static void explicit_step(double *numbers) {
    real *const blocks = (real *)numbers;
    GROUPS STATES STAGE(0)[i] = b[SL_AT_F(NX) + i];
    for (int s = 1; s < 16; s++) {
        GROUPS stage(b, s);
        if (s == 12) {
            real wanted = K(0.0);
            GROUPS {
                estimate(b);
                real asked = b[SL_WANT_DENSE] + near_limit(b);
                wanted += PICK(b[SL_ERROR] <= K(1.0), asked, K(0.0));
            }
            int any = 0;
            for (int lane = 0; lane < SL_WIDTH; lane++) any |= LANE(wanted, lane) != 0;
            if (!any) return;
        }
    }
    GROUPS finish_dense(b);
}
