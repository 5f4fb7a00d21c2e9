/* Each function is sampled at eight points of an interval. The samples settle the matter if they are far from zero, or
 * if their Chebyshev series has converged and is either monotonic or bounded away from zero. Otherwise the interval is
 * halved.
 */
#include "watch.h"

#include "chatter.h"
#include "control.h"
#include "probe.h"

/* The halvings in one step. A kink or a double root takes two intervals for each level. */
#define MOST_INTERVALS 250
/* Halving ends at this level, or at intervals of this many resolutions, in which the nodes can hardly be told apart. */
#define DEEPEST_LEVEL 45
#define NARROWEST_INTERVAL 10
/* A search that runs out of halvings before it has covered this share of the step is lost in noise. */
#define LEAST_COVERED 1e-7

/* A range below this share of the function's largest size is rounding noise. */
#define NOISE_SHARE 1e-15
/* So is one below this share of a crossing's band, which is some hundred roundings of its terms. Anything larger may
 * be real, like the last hops of a ball. */
#define ROUNDING_IN_BANDS 1e-6
/* A series has converged if its tail, the last two terms, is below this share of the samples' range. */
#define CONVERGED_TAIL 0.01
/* As the tail passes these shares, the next step may only double, and then not grow, so that it converges too. */
#define SLOWING_TAIL 1e-5
#define HOLDING_TAIL 2e-3
/* The terms that were cut off are taken to add at most this many tails to the value, and to the slope. */
#define TAILS_IN_VALUE 4
#define TAILS_IN_SLOPE 64
/* If more series than this failed to converge, the next step is halved. */
#define MOST_UNCONVERGED 8

/* A root is bracketed to this share of the resolution, so that simultaneous ones fall into one instant. */
#define BRACKET_WIDTH 0.02
/* Regula falsi gets this many rounds to halve the bracket, and is then helped by a bisection. */
#define ROUNDS_TO_HALVE 4

typedef struct {
    sl_run *run;
    int count;       /* Of the watched functions. */
    int first_corner; /* Among them. */
    int first_sought; /* Those before it are passed over. */
    int suspects;     /* How many the run lists. */
    int narrowing;   /* The one being located, or -1. A corner is found as it leaves its band, but located at zero. */
    int intervals;   /* How many were halved. */
    int unconverged; /* How often an interval was too long for some function. */
    int gave_up;     /* Halving did not help, as with rounding noise: the samples alone decide. */
    sl_root found;
} root_search;

/* The watched functions at t: the crossings with their offsets, the margins with their slack, and the corners. */
static SL_NOINLINE void watched_at(sl_run *run, double t, int z_mode, double *values) {
    const sl_model *m = run->model;
    sl_probe(run, t, m->watch_reads_z ? z_mode : SL_INTERPOLATE_Z);
    m->watch(t, run->probe_y, run->probe_w, run->c, values);
    for (int k = 0; k < m->crossings; k++) {
        const double offset = sl_crossing_offset(run, k);
        values[k] += run->sides[k] ? offset : -offset;
    }
    for (int k = m->crossings; k < m->crossings + m->limits; k++) values[k] += run->block[SL_SLACK];
}

/* The bands at t. They shrink with a function's terms, so each interval has its own. */
static void renew_bands(sl_run *run, double t) {
    sl_probe(run, t, SL_INTERPOLATE_Z);
    sl_renew_bands(run, t, run->probe_y, run->probe_w);
}

SL_INLINE void forget_sides(sl_run *run) {
    for (int k = 0; k < run->model->corners; k++) run->corner_sides[k] = 0;
}

SL_INLINE int has_changed(const root_search *search, const double *values, int k) {
    const sl_run *run = search->run;
    if (k >= search->first_corner) {
        const double distance = run->corner_sides[k - search->first_corner] * values[k];
        return distance < (search->narrowing == k ? 0 : -run->bands[k]);
    }
    const int is_margin = k >= run->model->crossings;
    if (is_margin) return values[k] < 0;
    /* A crossing that has become NaN counts too, and the instant there reports it. */
    if (run->sides[k]) return !(values[k] > 0);
    return !(values[k] <= 0);
}

static SL_NOINLINE int first_changed(const root_search *search, const double *values) {
    for (int place = 0; place < search->suspects; place++) {
        const int k = search->run->suspects[place];
        if (has_changed(search, values, k)) return k;
    }
    return -1;
}

/* Note a sample at which nothing has changed yet: which crossings are clear, and which side each corner is on. */
static void observe(const root_search *search, const double *values) {
    sl_run *run = search->run;
    for (int place = 0; place < search->suspects; place++) {
        const int k = run->suspects[place];
        if (k < run->model->crossings) {
            const double distance = fabs(values[k]) - sl_crossing_offset(run, k);
            if (distance > SL_CLEAR_BANDS * run->bands[k]) run->crossings[k].seen_clear = 1;
        } else if (k >= search->first_corner && fabs(values[k]) > run->bands[k]) {
            run->corner_sides[k - search->first_corner] = copysign(1, values[k]);
        }
    }
}

/* How far back from the bracket's right end the earliest secant crosses zero, as a share of the bracket. */
SL_INLINE double secant_share(const root_search *search, double left_weight) {
    const sl_run *run = search->run;
    double share = 0;
    for (int place = 0; place < search->suspects; place++) {
        const int k = run->suspects[place];
        if (!has_changed(search, run->right, k)) continue;
        double own = 1;
        if (!has_changed(search, run->left, k)) own = run->right[k] / (run->right[k] - left_weight * run->left[k]);
        if (isnan(own)) own = 0.5;
        share = sl_max(own, share);
    }
    return share;
}

/* Narrow a bracket, whose ends' values are in `left` and `right`, by regula falsi. Returns its right end. */
SL_INLINE double narrow_bracket(const root_search *search, double a, double b) {
    sl_run *run = search->run;
    const double width = BRACKET_WIDTH * SL_RESOLUTION * sl_max(fabs(a), fabs(b)) + SL_TINY_TIME;
    enum { NEITHER, LEFT, RIGHT } moved = NEITHER;
    double left_weight = 1;
    double earlier_width = b - a;
    for (int round = 1; b - a > width; round++) {
        double share = secant_share(search, left_weight);
        if (round % ROUNDS_TO_HALVE == 0) {
            if (b - a > earlier_width / 2) share = 0.5;
            earlier_width = b - a;
        }
        /* Staying clear of the ends makes the bracket shrink in every round. */
        const double t = sl_min(sl_max(b - share * (b - a), a + width / 2), b - width / 2);
        watched_at(run, t, SL_SOLVE_Z, run->middle);

        /* The Illinois rule: an end that stays twice running counts half as much. */
        if (first_changed(search, run->middle) >= 0) {
            left_weight = moved == RIGHT ? left_weight / 2 : 1;
            moved = RIGHT;
            b = t;
            sl_copy(run->right, run->middle, search->count);
        } else {
            left_weight = moved == LEFT ? left_weight * 2 : 1;
            moved = LEFT;
            a = t;
            sl_copy(run->left, run->middle, search->count);
        }
    }
    return b;
}

enum { FOUND, NOT_THERE, PASSED_CORNER };

/* Find the first root between a and b. There is none if it was only the interpolation of z that changed sign. */
static SL_NOINLINE int locate(root_search *search, double a, double b) {
    sl_run *run = search->run;
    const sl_state *s = &run->s;
    watched_at(run, b, SL_SOLVE_Z, run->right);
    const int changed = first_changed(search, run->right);
    if (changed < 0) return NOT_THERE;
    watched_at(run, a, SL_SOLVE_Z, run->left);
    search->narrowing = changed;
    const double root = narrow_bracket(search, a, b);
    const int index = first_changed(search, run->right);
    search->narrowing = -1;

    if (index >= search->first_corner && (root <= sl_after(s->t) || root >= sl_before(s->step_end))) {
        /* The step begins or ends on this corner, as it should. */
        run->corner_sides[index - search->first_corner] = 0;
        return PASSED_CORNER;
    }
    /* An instant that is over is not begun again. */
    search->found.time = sl_min(sl_max(root, s->epoch), s->step_end);
    search->found.index = index;
    return FOUND;
}

/* Whether a converged series stays away from zero or is monotonic. Term k is at most 1, and its slope at most k^2. */
SL_INLINE int hides_no_root(const double *terms, double tail) {
    double most_swing = 0;
    double most_slope = 0;
    for (int k = 1; k < SL_NODES; k++) {
        most_swing += fabs(terms[k]);
        most_slope += k * k * fabs(terms[k]);
    }
    if (fabs(terms[0]) > most_swing + TAILS_IN_VALUE * tail) return 1;
    /* The linear term is on both sides: it must outweigh the others. */
    return 2 * fabs(terms[1]) > most_slope + TAILS_IN_SLOPE * tail;
}

/* The least and the greatest sample of a function. */
typedef struct {
    double low, high;
} extent;

SL_INLINE extent extent_of(const double *values, int stride) {
    extent found = {values[0], values[0]};
    _Pragma("GCC unroll 8") for (int node = 1; node < SL_NODES; node++) {
        found.low = sl_min(values[node * stride], found.low);
        found.high = sl_max(values[node * stride], found.high);
    }
    return found;
}

/* Note the side of a corner that stays well clear of its band, as most do. Returns 0 for any other function. */
SL_INLINE int note_if_clear(const root_search *search, int k, extent samples) {
    const sl_run *run = search->run;
    if (k < search->first_corner || !sl_is_far_from_zero(samples.low, samples.high)) return 0;
    double *side = run->corner_sides + (k - search->first_corner);
    const int has_left_its_side = *side * samples.low < 0;
    if (has_left_its_side || sl_max(samples.low, -samples.high) <= run->bands[k]) return 0;
    *side = copysign(1, samples.low);
    return 1;
}

/* Whether nothing that the search does in this interval can concern function k: it is a margin that is far from being
 * broken, or a corner that has yet to leave its band. A saturated signal rests there. */
SL_INLINE int is_idle(const root_search *search, int k, extent samples) {
    const sl_run *run = search->run;
    if (k < run->model->crossings) return 0;
    if (k < search->first_corner) return samples.low > 0 && sl_is_far_from_zero(samples.low, samples.high);
    const int has_side = run->corner_sides[k - search->first_corner] != 0;
    return !has_side && sl_max(samples.high, -samples.low) <= run->bands[k];
}

/* Whether the samples of function k show all that it does in the interval. */
static int is_settled(root_search *search, int k, extent samples, int whole_step) {
    sl_run *run = search->run;
    const double *values = run->samples + k;
    const double range = samples.high - samples.low;
    if (!(range < HUGE_VAL)) return 1; /* Halving cannot mend what is not finite. */
    if (sl_is_far_from_zero(samples.low, samples.high)) return 1;
    if (range <= NOISE_SHARE * run->watch_peaks[k]) return 1;
    if (k >= search->first_corner && sl_max(samples.high, -samples.low) <= run->bands[k]) return 1;
    /* Terms that cancel leave only their rounding, which no shorter step would make smooth. */
    if (k < run->model->crossings && range <= ROUNDING_IN_BANDS * run->bands[k]) return 1;

    double terms[SL_NODES];
    sl_chebyshev(values, search->count, terms);
    const double tail = fabs(terms[SL_NODES - 2]) + fabs(terms[SL_NODES - 1]);
    if (isnan(tail)) return 1;
    if (whole_step && tail > SLOWING_TAIL * range) {
        const double growth = tail > HOLDING_TAIL * range ? 1 : 2;
        search->found.growth = sl_min(search->found.growth, growth);
    }
    if (tail > CONVERGED_TAIL * range) {
        search->unconverged++;
        return 0;
    }
    return hides_no_root(terms, tail);
}

/* The last node is b itself, which the sum might miss by rounding. */
SL_INLINE double node_time(double a, double b, int node) {
    return node < SL_NODES - 1 ? a + sl_nodes[node] * (b - a) : b;
}

/* Sample an interval, and list its suspects. Returns whether the samples show all that happens in it. */
SL_INLINE int sample_interval(root_search *search, double a, double b, int whole_step) {
    sl_run *run = search->run;
    if (run->model->crossings || run->model->corners) renew_bands(run, a);
    for (int node = 0; node < SL_NODES; node++)
        watched_at(run, node_time(a, b, node), SL_INTERPOLATE_Z, run->samples + node * search->count);

    int settled = 1;
    search->suspects = 0;
    for (int k = search->first_sought; k < search->count; k++) {
        const extent samples = extent_of(run->samples + k, search->count);
        if (whole_step && samples.high - samples.low < HUGE_VAL)
            run->watch_peaks[k] = sl_max(run->watch_peaks[k], fabs(run->samples[k]));
        if (note_if_clear(search, k, samples) || is_idle(search, k, samples)) continue;
        run->suspects[search->suspects] = k;
        search->suspects++;
        if (!search->gave_up) settled &= is_settled(search, k, samples, whole_step);
    }
    return settled;
}

/* Locate the first change that the samples show. Returns 0 if there is none. */
SL_INLINE int locate_in_samples(root_search *search, double a, double b) {
    const double *samples = search->run->samples;
    observe(search, samples);
    for (int node = 1; node < SL_NODES; node++) {
        const double *values = samples + node * search->count;
        int outcome = PASSED_CORNER;
        while (outcome == PASSED_CORNER && first_changed(search, values) >= 0)
            outcome = locate(search, node_time(a, b, node - 1), node_time(a, b, node));
        if (outcome == FOUND) return 1;
        if (outcome != NOT_THERE) observe(search, values);
    }
    return 0;
}

SL_INLINE int can_be_halved(double a, double b, int level) {
    return level < DEEPEST_LEVEL && b - a > NARROWEST_INTERVAL * SL_RESOLUTION * fabs(b) + SL_TINY_TIME;
}

/* Keep only those suspects that are corners, and are beyond their bands on different sides at the interval's ends. */
static void suspect_passed_corners(root_search *search) {
    sl_run *run = search->run;
    const double *first = run->samples;
    const double *last = run->samples + (SL_NODES - 1) * search->count;
    int kept = 0;
    for (int place = 0; place < search->suspects; place++) {
        const int k = run->suspects[place];
        const int passes = sl_min(first[k], last[k]) < -run->bands[k] && sl_max(first[k], last[k]) > run->bands[k];
        if (passes && k >= search->first_corner) run->suspects[kept++] = k;
    }
    search->suspects = kept;
}

/* A step that passes a corner is taken again to there, and then searched again. So it need not be proved that this one
 * is the first. That would take many halvings, since a corner bends the other functions that read it.
 * Returns 0 if the samples of the whole step show none. */
static SL_NOINLINE int find_any_corner(root_search *search) {
    sl_run *run = search->run;
    suspect_passed_corners(search);
    if (locate_in_samples(search, run->s.t, run->s.step_end)) return 1;
    /* The search goes on from the step's start, so it must not know the sides that the corners have later. */
    forget_sides(run);
    return 0;
}

/* Search from a to b. Returns 1 once the step's end is decided. */
static int scan(root_search *search, double a, double b, int level) {
    const int settled = sample_interval(search, a, b, level == 0);
    if (!settled && can_be_halved(a, b, level)) {
        if (level == 0 && find_any_corner(search)) return 1;
        search->intervals++;
        if (search->intervals < MOST_INTERVALS) {
            const double middle = (a + b) / 2;
            return scan(search, a, middle, level + 1) || scan(search, middle, b, level + 1);
        }
        const sl_state *s = &search->run->s;
        if (a - s->t > LEAST_COVERED * (s->step_end - s->t)) {
            /* There is simply too much in this step, so it ends where the search has got to. */
            search->found.time = a;
            return 1;
        }
        search->gave_up = 1;
    }
    return locate_in_samples(search, a, b);
}

/* A step that passes a corner is wrong from its start, so a corner behind the root that was found counts first. */
static void look_for_later_corner(root_search *search) {
    sl_run *run = search->run;
    root_search later = *search;
    later.first_sought = search->first_corner;
    later.intervals = 0;
    later.found = sl_no_root(run);
    if (!scan(&later, search->found.time, run->s.step_end, 1)) return;
    /* Where the search has only run out of halvings, the step must end too. */
    search->found.time = later.found.time;
    search->found.index = later.found.index < 0 ? search->first_corner : later.found.index;
}

sl_root sl_watch(sl_run *run) {
    const sl_model *m = run->model;
    root_search search = {
        .run = run,
        .count = sl_watched(m),
        .first_corner = m->crossings + m->limits,
        .narrowing = -1,
        .found = sl_no_root(run),
    };
    forget_sides(run);
    scan(&search, run->s.t, run->s.step_end, 0);
    const int ends_early = search.found.index < search.first_corner && search.found.time < sl_before(run->s.step_end);
    if (m->corners && ends_early) look_for_later_corner(&search);
    if (search.gave_up) {
        /* Shorter steps would not make noise any smoother. */
        search.found.growth = HUGE_VAL;
    } else if (search.unconverged > MOST_UNCONVERGED) {
        search.found.growth = 0.5;
    }
    return search.found;
}

int sl_near_root(sl_run *run) {
    const sl_model *m = run->model;
    const int count = sl_watched(m);
    for (int third = 0; third <= 3; third++) {
        const double t = third < 3 ? run->s.t + third * run->block[SL_H] / 3 : run->s.step_end;
        sl_probe_unknowns(run, t);
        m->watch(t, run->probe_y, run->node_w + (SL_THIRDS_ROW + third) * m->nw, run->c, run->samples + third * count);
    }
    int has_bands = 0; /* Most steps need none. */
    for (int k = 0; k < count; k++) {
        int kind = SL_CORNER_KIND;
        double setting = 0;
        if (k < m->crossings) {
            kind = SL_CROSSING_KIND;
            setting = run->sides[k];
        } else if (k < m->crossings + m->limits) {
            kind = SL_MARGIN_KIND;
            setting = run->block[SL_SLACK];
        }
        if (!sl_may_have_root(run->samples + k, count, kind, setting, m->watched_flags[k] & SL_IS_CURVED)) continue;
        if (kind != SL_CORNER_KIND) return 1;
        if (!has_bands) renew_bands(run, run->s.t);
        has_bands = 1;
        if (sl_may_leave_band(run->samples + k, count, run->bands[k])) return 1;
    }
    return 0;
}
