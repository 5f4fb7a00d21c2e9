/* What a few samples tell of a function on an interval. simulation/summaries/rules.py defines the measures. */
#ifndef SL_SHAPE_H
#define SL_SHAPE_H

#include "chebyshev.h"
#include "control.h"
#include "tally_rules.h"

/* A shape is this many numbers. It begins with the samples at sl_nodes. Of the noise it has only the part that the
 * function's own size makes, since the rest is costly and seldom needed. */
enum { SL_LOW = SL_NODES, SL_HIGH, SL_AVERAGE, SL_SLOPE, SL_SAG, SL_TAIL, SL_OWN_NOISE, SL_SHAPE_SIZE };

/* The values of the gauges at one node become samples of their shapes. */
SL_INLINE void sl_set_samples(real *shapes, int node, const real *values, int count) {
    for (int k = 0; k < count; k++) shapes[k * SL_SHAPE_SIZE + node] = values[k];
}

SL_INLINE void sl_measure_extent(real *shape) {
    real low = shape[0];
    real high = shape[0];
    _Pragma("GCC unroll 8") for (int node = 1; node < SL_NODES; node++) {
        low = sl_smaller(shape[node], low);
        high = sl_larger(shape[node], high);
    }
    shape[SL_LOW] = low;
    shape[SL_HIGH] = high;
}

SL_INLINE void sl_measure_series(real *shape, double rtol) {
    real terms[SL_NODES];
    sl_series(shape, 1, terms);
    real bend = K(0.0);
    _Pragma("GCC unroll 8") for (int k = 2; k < SL_NODES; k++) bend += (double)(k * k) * sl_fabs(terms[k]);

    /* The mean of an even Chebyshev polynomial of degree k is 1 / (1 - k^2). */
    shape[SL_AVERAGE] = terms[0] - terms[2] * (1 / 3.0) - terms[4] * (1 / 15.0) - terms[6] * (1 / 35.0);
    shape[SL_SLOPE] = sl_fabs(terms[1]);
    shape[SL_SAG] = SL_SAG_A_BEND * bend;
    shape[SL_TAIL] = sl_fabs(terms[SL_NODES - 2]) + sl_fabs(terms[SL_NODES - 1]);
    shape[SL_OWN_NOISE] = rtol * sl_larger(shape[SL_HIGH], -shape[SL_LOW]) + SL_LEAST_NOISE;
}

/* Fill in the measures behind the samples of all gauges. Returns the lanes in which a guide is not far from zero.
 * Of a guide that is far, only SL_LOW and SL_HIGH are read, so its other measures may be left unset. */
SL_INLINE sl_mask sl_measure_all(real *shapes, int count, int first_guide, double rtol) {
    sl_mask has_near_guide = {0};
    for (int row = 0; row < count; row++) {
        real *shape = shapes + row * SL_SHAPE_SIZE;
        sl_measure_extent(shape);
        if (row >= first_guide) {
            const sl_mask is_near = sl_is_far_from_zero(shape[SL_LOW], shape[SL_HIGH]) == 0;
            if (!sl_any(is_near)) continue;
            has_near_guide |= is_near;
        }
        sl_measure_series(shape, rtol);
    }
    return has_near_guide;
}

#endif
