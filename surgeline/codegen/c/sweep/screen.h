/* The sl_the_screen of observer.h, around the includer's functions `values` and `longest`.
 *
 * The includer defines SL_LANES, the sizes NX, NW and GAUGES, and FIRST_GUIDE. NX counts any algebraic unknowns too.
 */
#include "control.h"
#include "shape.h"

#define OBSERVER(lane) ((sl_observer *)outputs[lane]->listener)

/* Sample the gauges on each lane's step. */
SL_INLINE void sample_lanes(const real *b, real *shapes) {
    for (int node = 0; node < SL_NODES; node++) {
        const double s = sl_nodes[node];
        const double r = 1 - s;
        real y[NX];
        /* Unrolled, this leaves out the unknowns that no gauge reads. */
        _Pragma("GCC unroll 64") for (int i = 0; i < NX; i++) {
            const real *terms = b + SL_AT_DENSE(NX) + i;
            y[i] = SL_INTERPOLANT(terms, NX, s, r);
        }
        real samples[GAUGES];
        values(b[SL_T] + s * b[SL_H], y, NULL, b + SL_AT_C(NX, NW), samples);
        sl_set_samples(shapes, node, samples, GAUGES);
    }
}

void sl_the_screen(const double *block, sl_output *const *outputs, const double *is_taken) {
    const real *b = (const real *)block;
    int any_is_open = 0;
    for (int lane = 0; lane < SL_WIDTH; lane++) any_is_open |= OBSERVER(lane)->open;

    real shapes[GAUGES * SL_SHAPE_SIZE];
    real longest_interval = K(0.0);
    sl_mask has_near_guide = {0};
    /* Gauges that read a delay follow the pieces of its history, which differ from lane to lane. */
    if (any_is_open && !OBSERVER(0)->gauges->reads_w) {
        sample_lanes(b, shapes);
        has_near_guide = sl_measure_all(shapes, GAUGES, FIRST_GUIDE, OBSERVER(0)->rtol);
        longest(b[SL_T], b + SL_AT_Y(NX), NULL, b + SL_AT_C(NX, NW), &longest_interval);
    }
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        if (!LANE(b[SL_ACTIVE], lane)) continue;
        sl_observer *observer = OBSERVER(lane);
        /* Whether a run that is not open gets shapes must not depend on its neighbours. */
        const int is_measured = observer->open && LANE(b[SL_H], lane) <= LANE(longest_interval, lane);
        const double *own = is_measured ? (const double *)shapes + lane : NULL;
        if (is_taken[lane]) {
            observer->take_lane(observer, block + lane, own, SL_WIDTH, has_near_guide[lane] != 0);
        } else {
            observer->expect_lane(observer, block + lane, own, SL_WIDTH);
        }
    }
}
