/* The sl_the_screen of observer.h, around the includer's functions `values` and `bands`.
 *
 * The includer defines SL_LANES, and the sizes NX, NW and GAUGES. NX counts any algebraic unknowns too.
 */
#include "control.h"
#include "shape.h"

#define OBSERVER(lane) ((sl_observer *)outputs[lane]->listener)

/* Fill in the shapes of the gauges on each lane's step. Returns the longest that such an interval may be. */
SL_INLINE real measure_lanes(const real *b, const sl_observer *observer, real *shapes) {
    const real *c = b + SL_AT_C(NX, NW);
    for (int node = 0; node < SL_NODES; node++) {
        const double s = sl_nodes[node];
        const double r = 1 - s;
        real y[NX];
        for (int i = 0; i < NX; i++) {
            const real *terms = b + SL_AT_DENSE(NX) + i;
            y[i] = SL_INTERPOLANT(terms, NX, s, r);
        }
        real samples[GAUGES];
        values(b[SL_T] + s * b[SL_H], y, NULL, c, samples);
        sl_set_samples(shapes, node, samples, GAUGES);
    }
    real first[2 * GAUGES + 1], last[2 * GAUGES + 1];
    bands(b[SL_T], b + SL_AT_Y(NX), NULL, c, first);
    bands(b[SL_END], b + SL_AT_Y1(NX), NULL, c, last);
    sl_measure_all(shapes, GAUGES, first, last, observer->rtol, observer->atol);
    return first[2 * GAUGES];
}

void sl_the_screen(const double *block, sl_output *const *outputs, const double *is_taken) {
    const real *b = (const real *)block;
    int any_is_open = 0;
    for (int lane = 0; lane < SL_WIDTH; lane++) any_is_open |= OBSERVER(lane)->open;

    real shapes[GAUGES * SL_SHAPE_SIZE];
    real longest = K(0.0);
    /* Gauges that read a delay follow the pieces of its history, which differ from lane to lane. */
    if (any_is_open && !OBSERVER(0)->gauges->reads_w) longest = measure_lanes(b, OBSERVER(0), shapes);
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        if (!LANE(b[SL_ACTIVE], lane)) continue;
        sl_observer *observer = OBSERVER(lane);
        /* Whether a run that is not open gets shapes must not depend on its neighbours. */
        const int is_measured = observer->open && LANE(b[SL_H], lane) <= LANE(longest, lane);
        const double *own = is_measured ? (const double *)shapes + lane : NULL;
        if (is_taken[lane]) {
            observer->take_lane(observer, block + lane, own, SL_WIDTH);
        } else {
            observer->expect_lane(observer, block + lane, own, SL_WIDTH);
        }
    }
}
