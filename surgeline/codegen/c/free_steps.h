/* A part of explicit.h: doing the driver's work on ordinary steps, in all lanes at once. */
#include "chebyshev.h"

/* A step shorter than this share of the time, or these seconds, may be at a jump or collapsing: the driver decides. */
#define SHORTEST_FREE_STEP 1e-12
#define SHORTEST_FREE_TIME 1e-25

/* 1 if a watched function may have a root in the step; otherwise 0. The cubic is close enough for that. */
SL_INLINE real near_root(real *b) {
    sl_mask near = {0};
#if WATCHED
    const real *dense = b + SL_AT_DENSE(NX);
    real values[4 * WATCHED];
    STATE_VECTOR(y);
    UNROLLED_FOR_FEW for (int third = 0; third < 4; third++) {
        static const double places[4] = {0, 1 / 3.0, 2 / 3.0, 1};
        const double s = places[third];
        const double r = 1 - s;
        if (third == 0 || third == 3) {
            FOR_EACH_STATE y[i] = b[(third ? SL_AT_Y1(NX) : SL_AT_Y(NX)) + i];
        } else {
            FOR_EACH_STATE y[i] = dense[i] + s * (dense[NX + i] + r * (dense[2 * NX + i] + s * dense[3 * NX + i]));
        }
        watch(b[SL_T] + s * b[SL_H], y, DELAYED(SL_THIRDS_ROW + third), CONSTANTS, values + third * WATCHED);
    }
    for (int k = 0; k < CROSSINGS; k++) {
        const real side = CONSTANTS[AT_SIDES + k];
        near |= sl_may_have_root(values + k, WATCHED, SL_CROSSING_KIND, side, watched_flags[k] & SL_IS_CURVED);
    }
    for (int k = CROSSINGS; k < CROSSINGS + LIMITS; k++)
        near |= sl_may_have_root(values + k, WATCHED, SL_MARGIN_KIND, b[SL_SLACK], 0);

    real bands[2 * WATCHED];
    int has_bands = 0; /* Most steps need none. */
    for (int k = CROSSINGS + LIMITS; k < WATCHED; k++) {
        const int is_curved = watched_flags[k] & SL_IS_CURVED;
        const sl_mask near_corner = sl_may_have_root(values + k, WATCHED, SL_CORNER_KIND, K(0.0), is_curved);
        if (!sl_any(near_corner)) continue;
        if (!has_bands) errors(b[SL_T], b + SL_AT_Y(NX), DELAYED(SL_THIRDS_ROW), CONSTANTS, bands);
        has_bands = 1;
        const real band = b[SL_BAND_RTOL] * bands[k] + b[SL_BAND_ATOL] * bands[WATCHED + k];
        near |= near_corner & sl_may_leave_band(values + k, WATCHED, band);
    }
#else
    (void)b;
#endif
    return PICK(near, K(1.0), K(0.0));
}

SL_INLINE sl_mask passes_kink(real *b) {
    sl_mask passes = {0};
#if KINKS
    real before[KINKS], after[KINKS];
    kinks(b[SL_T], b + SL_AT_Y(NX), DELAYED(0), CONSTANTS, before);
    kinks(b[SL_END], b + SL_AT_Y1(NX), DELAYED(END_STAGE), CONSTANTS, after);
    for (int k = 0; k < KINKS; k++) passes |= (before[k] > K(0.0)) != (after[k] > K(0.0));
#else
    (void)b;
#endif
    return passes;
}

/* The lanes whose step is good, and has nothing about it that the driver must see. */
SL_INLINE sl_mask is_plainly_good(const real *b, sl_mask may_run_free, real stiff_count) {
    const real end = b[SL_END];
    sl_mask good = may_run_free & (b[SL_ERROR] <= K(1.0));
    good &= b[SL_NEAR_ROOT] == K(0.0);
    good &= stiff_count < b[SL_STIFF_THRESHOLD];
    /* Twice the resolution keeps the end clear of any instant at the furthest time. */
    good &= end + (2 * SL_RESOLUTION * sl_fabs(end) + 2 * SL_TINY_TIME) < b[SL_FURTHEST];
    good &= b[SL_H] > SHORTEST_FREE_STEP * sl_fabs(end);
    return good;
}

/* The lanes whose step was simply too long. A kink that is to be aimed at is left to the driver. */
SL_INLINE sl_mask is_plainly_bad(real *b, sl_mask may_run_free, int aims_at_kinks) {
    sl_mask bad = may_run_free & (b[SL_ERROR] > K(1.0));
    bad &= b[SL_H] > SHORTEST_FREE_STEP * sl_fabs(b[SL_END]) + SHORTEST_FREE_TIME;
    if (aims_at_kinks && sl_any(bad)) bad &= passes_kink(b) == 0;
    return bad;
}

/* For each delay, the terms of its source's series on the step, and the source's value at the check. */
#define PIECE_SIZE (SL_NODES + 1)

/* Make the step's `pieces`, as recording.c does. Returns the square of their largest error, in tolerances, or NaN. */
SL_INLINE real draft_pieces(const real *b, real *pieces) {
    real samples[PIECE_SIZE * NW + 1]; /* C has no empty arrays. */
    for (int node = 0; node < PIECE_SIZE; node++) {
        const double s = node < SL_NODES ? sl_nodes[node] : SL_CHECK_PLACE;
        const double r = 1 - s;
        real y[NX];
        FOR_EACH_STATE y[i] = SL_INTERPOLANT((b + SL_AT_DENSE(NX) + i), NX, s, r);
        delayed(b[SL_T] + s * b[SL_H], y, DELAYED(SL_SOURCES_ROW + node), CONSTANTS, samples + node * NW);
    }

    real largest = K(0.0);
    for (int k = 0; k < NW; k++) {
        real *piece = pieces + k * PIECE_SIZE;
        sl_series(samples + k, NW, piece);
        piece[SL_NODES] = samples[SL_NODES * NW + k];
        const real miss = sl_series_at(piece, 2 * SL_CHECK_PLACE - 1) - piece[SL_NODES];
        const real error = miss / DELAYED(SL_TOLERANCE_ROW)[k];
        /* The product keeps a NaN. */
        largest = sl_larger(largest, error * error) + 0 * largest;
    }
    return largest;
}

/* Write each lane's rows before the time `reach`, and record its pieces. `reach` is -HUGE_VAL in idle lanes. */
SL_INLINE void emit_lanes(real *b, sl_output *const *outputs, real reach, const real *pieces) {
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        sl_output *output = outputs[lane];
        const size_t first = output->next;
        double *numbers = (double *)b + lane;
        sl_emit(output, numbers, SL_WIDTH, NX, LANE(reach, lane));
        for (int k = 0; k < ND; k++)
            for (size_t row = first; row < output->next; row++)
                output->columns[(NX + k) * output->count + row] = numbers[(SL_AT_C(NX, NW) + NP + k) * SL_WIDTH];
        if ((NW || NZ) && LANE(reach, lane) > -HUGE_VAL)
            output->keeper->record(output->run, numbers, SL_WIDTH, (const double *)pieces + lane, first);
    }
}

/* In lanes the stiff stepper calls the judge too, so it is built apart. */
#ifdef SL_LANES
#define JUDGE_STORAGE SL_APART
#else
#define JUDGE_STORAGE SL_INLINE
#endif

/* The sl_free_judge of model.h. */
JUDGE_STORAGE int judge_steps(double *block, sl_output *const *outputs, int aims_at_kinks) {
    real *b = (real *)block;
    b[SL_NEAR_ROOT] = near_root(b);
    const sl_mask may_run_free = b[SL_STEPS_TAKEN] < b[SL_FREE_RUN_UNTIL];
    const real stiff_count = sl_stiff_count(b);
    const real end = b[SL_END];
    sl_mask good = is_plainly_good(b, may_run_free, stiff_count);
    real after_good = b[SL_AFTER_GOOD];
    real pieces[PIECE_SIZE * NW + 1];
    if (NW && sl_any(good)) {
        const real squared_error = draft_pieces(b, pieces);
        good &= squared_error <= K(1.0);
        /* The error of a piece with eight nodes goes with the eighth power of its length. */
        const real most_growth = SL_SAFETY * sl_inverse_root16(squared_error + LEAST_SQUARED_ERROR);
        after_good = sl_smaller(after_good, b[SL_H] * most_growth);
    }
    const sl_mask bad = is_plainly_bad(b, may_run_free, aims_at_kinks);
    emit_lanes(b, outputs, PICK(good, end - (SL_RESOLUTION * sl_fabs(end) + SL_TINY_TIME), K(-HUGE_VAL)), pieces);
    if (__builtin_expect(outputs[0]->listener != NULL, 0)) {
        const real is_taken = PICK(good, K(1.0), K(0.0));
        outputs[0]->listener->free_steps((const double *)b, outputs, (const double *)&is_taken);
    }

    const sl_mask judged = good | bad;
    const real proposed = PICK(good, after_good, PICK(bad, sl_after_bad(b), b[SL_PROPOSED_H]));
    const real pending_end = b[SL_END];
    const real pending_h = b[SL_H];
    FOR_EACH_STATE b[SL_AT_Y(NX) + i] = PICK(good, b[SL_AT_Y1(NX) + i], b[SL_AT_Y(NX) + i]);
    FOR_EACH_STATE b[SL_AT_F(NX) + i] = PICK(good, b[SL_AT_F1(NX) + i], b[SL_AT_F(NX) + i]);
    b[SL_LAST_ALLOWED] = PICK(good, b[SL_H] * b[SL_GROWTH], b[SL_LAST_ALLOWED]);
    b[SL_GROWTH_LIMIT] = PICK(good, K(SL_MOST_GROWTH), PICK(bad, K(1.0), b[SL_GROWTH_LIMIT]));
    b[SL_STIFF_COUNT] = PICK(good, stiff_count, b[SL_STIFF_COUNT]);
    b[SL_STEPS_TAKEN] += PICK(good, K(1.0), K(0.0));
    b[SL_STEPS_REJECTED] += PICK(bad, K(1.0), K(0.0));
    b[SL_PROPOSED_H] = proposed;

    /* The next step is set up in every lane, and then undone in those that wait for the driver. */
    sl_set_step(b, PICK(good, end, b[SL_T]), proposed);
    b[SL_END] = PICK(judged, b[SL_END], pending_end);
    b[SL_H] = PICK(judged, b[SL_H], pending_h);
    b[SL_PENDING] = PICK(judged, K(0.0), b[SL_ACTIVE]);
    for (int lane = 0; NW && lane < SL_WIDTH; lane++)
        if (LANE(judged, lane)) outputs[lane]->keeper->plan(outputs[lane]->run, (double *)b + lane, SL_WIDTH);
    return sl_any(b[SL_PENDING] != K(0.0));
}
