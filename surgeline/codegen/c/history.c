/* Transport delays: each signal's recent past as one polynomial a step, and the jumps that are on their way. */
#include "run.h"

/* A discontinuity of a higher derivative than this is left to the error control. */
#define HIGHEST_ORDER 4

const double sl_nodes[SL_NODES] = {0, 0.04951556604879043, 0.1882550990706332, 0.3887395330218428,
                                   0.6112604669781572, 0.8117449009293667, 0.9504844339512095, 1};

/* The series through values at sl_nodes. That of a constant is exact. */
void sl_chebyshev(const double *values, int stride, double *terms) {
    const double c1 = 0.9009688679024191, c2 = 0.6234898018587336, c3 = 0.22252093395631445;
    double even[4], odd[4];
    for (int j = 0; j < 4; j++) {
        const double low = values[j * stride] - values[0], high = values[(7 - j) * stride] - values[0];
        even[j] = (high + low) * (j ? 2 / 7.0 : 1 / 7.0), odd[j] = (high - low) * (j ? 2 / 7.0 : 1 / 7.0);
    }
    terms[0] = values[0] + (even[0] + even[1] + even[2] + even[3]) / 2;
    terms[1] = odd[0] + c1 * odd[1] + c2 * odd[2] + c3 * odd[3];
    terms[2] = even[0] + c2 * even[1] - c3 * even[2] - c1 * even[3];
    terms[3] = odd[0] + c3 * odd[1] - c1 * odd[2] - c2 * odd[3];
    terms[4] = even[0] - c3 * even[1] - c1 * even[2] + c2 * even[3];
    terms[5] = odd[0] - c2 * odd[1] - c3 * odd[2] + c1 * odd[3];
    terms[6] = even[0] - c1 * even[1] + c2 * even[2] - c3 * even[3];
    terms[7] = (odd[0] - odd[1] + odd[2] - odd[3]) / 2;
}

/* The value at t. Before the piece it is constant; far after it, where a polynomial runs wild, a straight line. */
static SL_SELDOM double piece_at(const sl_piece *piece, double t, double *slope) {
    const double scale = 2 / (piece->end - piece->start), place = (t - piece->start) * scale - 1;
    const double x = place > 5 ? 1 : sl_max(place, -1);
    double b1 = 0, b2 = 0, d1 = 0, d2 = 0;
    for (int k = SL_NODES - 1; k > 0; k--) {
        const double b = piece->terms[k] - b2 + 2 * x * b1, d = 2 * b1 - d2 + 2 * x * d1;
        b2 = b1, b1 = b, d2 = d1, d1 = d;
    }
    const double rise = b1 + x * d1 - d2;
    if (slope) *slope = place < -1.001 ? 0 : rise * scale;
    return piece->terms[0] + x * b1 - b2 + (place > 5 ? rise * (place - 1) : 0);
}

static const sl_piece *piece_for(sl_history *history, double t) {
    const sl_piece *pieces = history->pieces.items;
    const size_t first = history->pieces.first, last = history->pieces.end - 1;
    size_t at = history->cursor < first || history->cursor > last ? first : history->cursor;
    while (at < last && t >= pieces[at].end) at++;
    while (at > first && t < pieces[at].start) at--;
    return pieces + (history->cursor = at);
}

/* The delayed signals at t. `when` is a time close to t that says on which side of a jump it is. */
SL_SELDOM void sl_delayed_at(sl_run *run, double t, double when, double *w, double *slopes) {
    for (int k = 0; k < run->model->nw; k++) {
        const double lag = run->delay_times[k];
        w[k] = piece_at(piece_for(run->histories + k, when - lag), t - lag, slopes ? slopes + k : NULL);
    }
}

static double inside_step(const sl_run *run, double t) {
    return sl_max(sl_min(t, sl_before(run->s.step_end)), run->s.epoch);
}

void sl_delayed_at_nodes(sl_run *run, int count, const double *places) {
    const int nw = run->model->nw;
    for (int node = 0; node < count; node++) {
        const double t = run->s.t + places[node] * run->block[SL_H];
        sl_delayed_at(run, t, inside_step(run, t), run->node_w + node * nw, NULL);
    }
    sl_delayed_at(run, run->s.t, inside_step(run, run->s.t), run->w, run->w + nw);
}

static double tolerance(const sl_run *run, int delay) { return run->s.atol + run->s.rtol * run->delayed_peaks[delay]; }

/* How far the signals that a step was given are from those that it then produced, in tolerances. */
double sl_overlap_error(sl_run *run, int count, const double *places) {
    const int nw = run->model->nw;
    double worst = 0;
    for (int node = 0; node < count; node++) {
        const double t = run->s.t + places[node] * run->block[SL_H];
        sl_delayed_at(run, t, inside_step(run, t), run->probe_w, NULL);
        for (int k = 0; k < nw; k++)
            if (run->model->continuous[k] && run->delay_times[k] > 0)
                worst = sl_max(fabs(run->probe_w[k] - run->node_w[node * nw + k]) / tolerance(run, k), worst);
    }
    return worst;
}

/* Record the trial step, up to `end`, as each history's tentative piece. `error` is how far a piece is from its signal
 * between the nodes, in tolerances, or NaN. Returns 0 if there is no memory. */
int sl_draft_pieces(sl_run *run, double end, double *error) {
    const int nw = run->model->nw;
    const double start = run->s.t;
    double t = start;
    for (int node = 0; node <= SL_NODES; node++) {
        t = start + (node < SL_NODES ? sl_nodes[node] : 0.48) * (end - start);
        sl_probe(run, t, 0);
        run->model->delayed(t, run->probe_y, run->probe_w, run->c, run->samples + node * nw);
    }
    *error = sl_first_bad(run->samples, (SL_NODES + 1) * nw) < 0 ? 0 : (double)NAN;
    for (int k = 0; k < nw && *error == *error; k++) {
        sl_history *history = run->histories + k;
        history->pieces.end -= history->tentative;
        sl_piece *piece = sl_append(&history->pieces, sizeof *piece);
        if (!(history->tentative = piece != NULL)) return 0;
        piece->start = start, piece->end = end;
        sl_chebyshev(run->samples + k, nw, piece->terms);
        const double check = run->samples[SL_NODES * nw + k];
        run->delayed_peaks[k] = sl_max(run->delayed_peaks[k], fabs(check));
        if (run->delay_times[k] > 0)
            *error = sl_max(*error, fabs(piece_at(piece, t, NULL) - check) / tolerance(run, k));
    }
    return 1;
}

/* Keep or drop the tentative pieces, and forget what no delay reaches back to. */
SL_SELDOM void sl_settle_pieces(sl_run *run, int keep) {
    for (int k = 0; k < run->model->nw; k++) {
        sl_history *history = run->histories + k;
        sl_queue *queue = &history->pieces;
        const sl_piece *pieces = queue->items;
        const double oldest = sl_before(run->s.t) - run->delay_times[k];
        if (!keep) queue->end -= history->tentative;
        history->tentative = 0;
        while (queue->first + 1 < queue->end && pieces[queue->first].end < oldest) queue->first++;
    }
}

/* At an instant, note each signal that jumped, and otherwise a possible discontinuity of the given order. */
int sl_note_jumps(sl_run *run, const double *before, const double *after, int order) {
    for (int k = 0; k < run->model->nw; k++) {
        const int jumped = fabs(after[k] - before[k]) > tolerance(run, k);
        if (!run->model->continuous[k] || !(run->delay_times[k] > 0) || (!jumped && order > HIGHEST_ORDER)) continue;
        sl_jump *jump = sl_append(&run->histories[k].jumps, sizeof *jump);
        if (!jump) return 0;
        *jump = (sl_jump){run->s.t, jumped ? 0 : order};
    }
    return 1;
}

/* When the next jump comes out of a delay, and its order. */
double sl_next_arrival(sl_run *run, int *order) {
    double next = HUGE_VAL;
    for (int k = 0; k < run->model->nw; k++) {
        sl_queue *queue = &run->histories[k].jumps;
        const sl_jump *jumps = queue->items;
        while (queue->first < queue->end && jumps[queue->first].time + run->delay_times[k] <= run->s.epoch)
            queue->first++;
        if (queue->first == queue->end) continue;
        const double arrival = jumps[queue->first].time + run->delay_times[k];
        if (sl_after(arrival) < next || (arrival <= sl_after(next) && jumps[queue->first].order < *order))
            *order = jumps[queue->first].order;
        next = sl_min(next, arrival);
    }
    return next;
}

int sl_fresh_histories(sl_run *run) {
    for (int k = 0; k < run->model->nw; k++) {
        const double edges[2] = {run->s.t - sl_max(run->delay_times[k], 1e-6 * fabs(run->s.t) + 1e-6), run->s.t};
        double values[SL_NODES];
        for (int node = 0; node < SL_NODES; node++) values[node] = run->w[k];
        if (!sl_set_history(run, k, 1, edges, values, 0, NULL)) return 0;
    }
    return 1;
}

size_t sl_history_pieces(const sl_run *run, int delay) {
    return run->histories[delay].pieces.end - run->histories[delay].pieces.first;
}

size_t sl_history_jumps(const sl_run *run, int delay) {
    return run->histories[delay].jumps.end - run->histories[delay].jumps.first;
}

void sl_get_history(const sl_run *run, int delay, double *edges, double *values, double *jumps) {
    const sl_history *history = run->histories + delay;
    for (size_t at = history->pieces.first; at < history->pieces.end; at++) {
        const sl_piece *piece = (const sl_piece *)history->pieces.items + at;
        *edges++ = piece->start, *edges = piece->end;
        for (int node = 0; node < SL_NODES; node++)
            *values++ = piece_at(piece, piece->start + sl_nodes[node] * (piece->end - piece->start), NULL);
    }
    for (size_t at = history->jumps.first; at < history->jumps.end; at++)
        *jumps++ = ((const sl_jump *)history->jumps.items)[at].time;
}

SL_SELDOM int sl_set_history(sl_run *run, int delay, size_t pieces, const double *edges, const double *values,
                             size_t jump_count, const double *jumps) {
    sl_history *history = run->histories + delay;
    history->pieces.first = history->pieces.end = history->jumps.first = history->jumps.end = 0;
    history->tentative = 0;
    for (size_t at = 0; at < pieces; at++) {
        sl_piece *piece = sl_append(&history->pieces, sizeof *piece);
        if (!piece) return 0;
        piece->start = edges[at] < edges[at + 1] ? edges[at] : sl_before(edges[at + 1]);
        piece->end = edges[at + 1];
        sl_chebyshev(values + at * SL_NODES, 1, piece->terms);
    }
    for (size_t at = 0; at < jump_count && run->model->continuous[delay]; at++) {
        sl_jump *jump = sl_append(&history->jumps, sizeof *jump);
        if (!jump) return 0;
        *jump = (sl_jump){jumps[at], 0};
    }
    return 1;
}
