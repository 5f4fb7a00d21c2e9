/* A part of observer.c: what each kind of tally takes from an interval, by simulation/summaries/rules.py. */
#ifndef SL_TALLY_H
#define SL_TALLY_H

#include "observer.h"
#include "shape.h"

/* An interval, with the shapes of all gauges on it. Their numbers are `width` apart. */
typedef struct {
    sl_observer *observer;
    double a, b;
    const double *shapes;
    int width;
    const double *lane; /* The entries of its step, if that is in a lane and not in the run's own block. */
} interval;

/* observer.c defines these two. The values of all gauges at a time in the interval. */
static const double *values_at(const interval *on, double t);
/* How far the solver's errors may move a gauge in the interval. */
static double band_of(const interval *on, int row);

/* An entry of one gauge's shape, on the interval `on`. */
#define OF(row, entry) (on->shapes[((row) * SL_SHAPE_SIZE + (entry)) * on->width])

/* The last node is b itself, which the sum might miss by rounding. */
SL_INLINE double time_at(const interval *on, int node) {
    return node < SL_NODES - 1 ? on->a + sl_nodes[node] * (on->b - on->a) : on->b;
}

/* The band takes two evaluations of its own. So this is the last thing that any test asks. */
SL_INLINE int is_above_noise(const interval *on, int row, double size) {
    const double own_noise = OF(row, SL_OWN_NOISE);
    return size > own_noise && size > own_noise + band_of(on, row);
}

SL_INLINE double range_of(const interval *on, int row) { return OF(row, SL_HIGH) - OF(row, SL_LOW); }

SL_INLINE int is_unresolved(const interval *on, int row) {
    const double range = range_of(on, row);
    return OF(row, SL_TAIL) > SL_RESOLVED_TAIL * range && is_above_noise(on, row, range);
}

/* How far the samples reach past a level on both its sides. It is negative if they are all on one. */
SL_INLINE double reach_past(const interval *on, int row, double level) {
    return sl_min(level - OF(row, SL_LOW), OF(row, SL_HIGH) - level);
}

/* Whether the function may go below a level and also above it. */
SL_INLINE int may_pass(const interval *on, int row, double level) {
    return reach_past(on, row, level) + OF(row, SL_SAG) > 0;
}

SL_INLINE int is_exact(const interval *on, int row) {
    return !is_above_noise(on, row, OF(row, SL_TAIL) / SL_EXACT_TAIL);
}

SL_INLINE int is_monotonic(const interval *on, int row) {
    return OF(row, SL_SLOPE) >= SL_MONOTONIC_SAGS * OF(row, SL_SAG);
}

/* Whether the samples lie on both sides of the noise around zero. */
SL_INLINE int passes_zero(const interval *on, int row) {
    const double reach = reach_past(on, row, 0);
    return reach > 0 && is_above_noise(on, row, reach);
}

SL_INLINE int guide_needs_halving(const interval *on, int row) {
    if (sl_is_far_from_zero(OF(row, SL_LOW), OF(row, SL_HIGH))) return 0;
    if (is_unresolved(on, row)) return 1;
    if (is_monotonic(on, row)) return passes_zero(on, row);
    return is_above_noise(on, row, reach_past(on, row, 0) + OF(row, SL_SAG));
}

static int is_arch(const double *terms) {
    /* The second derivative of term k is at most k^2 (k^2 - 1) / 3. That of the quadratic term is 4. */
    double others = 0;
    for (int k = 3; k < SL_NODES; k++) others += k * k * (k * k - 1) / 3 * fabs(terms[k]);
    return others < SL_ARCH_SHARE * 4 * fabs(terms[2]);
}

/* Turn a series into its derivative, on the scale on which it goes from -1 to 1. */
static void differentiate_series(double *terms) {
    double slopes[SL_NODES + 1] = {0};
    for (int k = SL_NODES - 1; k > 0; k--) slopes[k - 1] = slopes[k + 1] + 2 * k * terms[k];
    slopes[0] /= 2;
    sl_copy(terms, slopes, SL_NODES);
}

/* Newton's method from t, within these bounds. */
static double root_of(const sl_piece *piece, double t, double first, double last) {
    for (int round = 0; round < SL_NEWTON_ROUNDS; round++) {
        double slope;
        const double step = sl_piece_at(piece, t, &slope) / slope;
        if (!isnan(step)) t = sl_min(sl_max(t - step, first), last);
    }
    return t;
}

/* A gauge's series, on the shares of the interval. */
SL_INLINE sl_piece series_of(const interval *on, int row) {
    sl_piece series = {.start = 0, .end = 1};
    sl_chebyshev(&OF(row, 0), on->width, series.terms);
    return series;
}

/* The time at which a monotonic guide passes zero, by Newton's method with the slope of its series. */
static double zero_of_guide(const interval *on, int row) {
    const sl_piece series = series_of(on, row);
    double share = OF(row, 0) / (OF(row, 0) - OF(row, SL_NODES - 1));
    for (int round = 0; round < SL_NEWTON_ROUNDS; round++) {
        double slope;
        sl_piece_at(&series, share, &slope);
        const double value = values_at(on, on->a + share * (on->b - on->a))[row];
        share = sl_min(sl_max(share - value / slope, 0), 1);
    }
    return on->a + share * (on->b - on->a);
}

/* Take a value if it is beyond the extreme so far. A NaN stays for good. */
SL_INLINE void raise_peak(sl_tally *tally, double value, double time) {
    if (isnan(tally->value)) return;
    if (tally->sign * value <= tally->sign * tally->value && !isnan(tally->time)) return;
    tally->value = value;
    tally->time = time;
}

static void raise_to_samples(sl_tally *tally, const interval *on) {
    for (int node = 0; node < SL_NODES; node++)
        if (tally->gate < 0 || OF(tally->gate, node) > 0) raise_peak(tally, OF(tally->row, node), time_at(on, node));
}

/* Take the extreme between the samples, if the series can tell where it is. Returns whether it could. */
static int raise_to_arch(sl_tally *tally, const interval *on) {
    if (!is_exact(on, tally->row)) return 0;
    sl_piece series = series_of(on, tally->row);
    if (!is_arch(series.terms)) return 0;

    differentiate_series(series.terms);
    const double t = on->a + root_of(&series, 0.5, 0, 1) * (on->b - on->a);
    const double *values = values_at(on, t);
    if (tally->gate < 0 || values[tally->gate] > 0) raise_peak(tally, values[tally->row], t);
    return 1;
}

SL_INLINE int peak_needs_halving(sl_tally *tally, const interval *on, double best_sample) {
    const int row = tally->row;
    const double most_gain = best_sample + OF(row, SL_SAG) - tally->sign * tally->value;
    return !is_monotonic(on, row) && is_above_noise(on, row, most_gain) && !raise_to_arch(tally, on);
}

SL_INLINE int rises_need_halving(const sl_tally *tally, const interval *on) {
    const int row = tally->row;
    if (!may_pass(on, row, tally->middle) && !may_pass(on, row, tally->trough)) return 0;
    if (is_monotonic(on, row) && is_exact(on, row)) return 0;
    return is_above_noise(on, row, OF(row, SL_SAG));
}

/* Take what any samples tell, however coarse. Returns whether the tally needs closer ones. */
SL_INLINE int look(sl_tally *tally, const interval *on) {
    const int row = tally->row;
    const int gate = tally->gate;
    if (gate >= 0 && !(OF(gate, SL_HIGH) > 0)) return 0;

    const double best_sample = tally->sign > 0 ? OF(row, SL_HIGH) : -OF(row, SL_LOW);
    if (tally->kind == SL_PEAK) {
        /* The tail is NaN if any sample is. */
        const int is_behind = best_sample < tally->sign * tally->value && !isnan(OF(row, SL_TAIL));
        if (!is_behind) raise_to_samples(tally, on);
    } else if (tally->kind == SL_TRACE) {
        tally->low = sl_min(OF(row, SL_LOW), tally->low);
        tally->high = sl_max(OF(row, SL_HIGH), tally->high);
    }

    if (gate >= 0 && !(OF(gate, SL_LOW) > 0)) return is_above_noise(on, gate, range_of(on, gate));
    if (is_unresolved(on, row)) return 1;
    switch (tally->kind) {
    case SL_PEAK:
        return peak_needs_halving(tally, on, best_sample);
    case SL_MEAN:
        return is_above_noise(on, row, OF(row, SL_TAIL) / SL_TAIL_IN_MEAN);
    case SL_RISES:
        return rises_need_halving(tally, on);
    default:
        return is_above_noise(on, row, OF(row, SL_SAG) - SL_STRAIGHT_SHARE * (tally->high - tally->low));
    }
}

/* Whether a trace's samples all lie close to the straight line between the interval's ends. */
static int follows_chord(const sl_tally *tally, const interval *on) {
    const double first = OF(tally->row, 0);
    const double rise = OF(tally->row, SL_NODES - 1) - first;
    const double allowed = SL_CHORD_SHARE * (tally->high - tally->low);
    for (int node = 1; node < SL_NODES - 1; node++)
        if (!(fabs(OF(tally->row, node) - first - sl_nodes[node] * rise) <= allowed)) return 0;
    return 1;
}

/* When the variable reaches the middle, which it passes between this node and the one before. */
static double rising_time(const sl_tally *tally, const interval *on, int node) {
    const double before = OF(tally->row, node - 1);
    const double along = (tally->middle - before) / (OF(tally->row, node) - before);
    const double guess = sl_nodes[node - 1] + along * (sl_nodes[node] - sl_nodes[node - 1]);
    sl_piece series = series_of(on, tally->row);
    series.terms[0] -= tally->middle;
    return on->a + root_of(&series, guess, sl_nodes[node - 1], sl_nodes[node]) * (on->b - on->a);
}

static void count_rises(sl_tally *tally, const interval *on) {
    for (int node = 0; node < SL_NODES; node++) {
        const double value = OF(tally->row, node);
        if (value < tally->trough) tally->is_armed = 1;
        if (!tally->is_armed || !(value >= tally->middle)) continue;

        /* At the first node the rise is a jump. */
        tally->time = node ? rising_time(tally, on, node) : on->a;
        if (!tally->rises) tally->first_time = tally->time;
        tally->rises++;
        tally->is_armed = 0;
    }
}

/* Take an interval that is not halved any further. These come in the order of time. */
SL_INLINE void add(sl_tally *tally, const interval *on) {
    if (tally->kind == SL_RISES) {
        const int may_rise = tally->is_armed && OF(tally->row, SL_HIGH) >= tally->middle;
        if (may_rise || OF(tally->row, SL_LOW) < tally->trough) count_rises(tally, on);
    }
    if (tally->kind != SL_MEAN || on->a == on->b) return;
    if (tally->gate >= 0 && !(OF(tally->gate, SL_LOW) > 0)) return;
    tally->value += OF(tally->row, SL_AVERAGE) * (on->b - on->a);
    tally->duration += on->b - on->a;
}

#endif
