/* The settling of resting/settling.py, which gives the reasons.
 *
 * There a stop's equation replaces that of the unknown which it holds. Here the pattern must stay the same, so each
 * preference has one more equation and one more unknown: the force of its stop, which takes up the held equation.
 */

/* `pull` is 1 if a positive residual of the unknown's own equation pulls it clear, -1 if not, and 0 without a stop. */
typedef struct {
    int unknown, pull;
} stop;

typedef struct {
    equation_system *system; /* It serves one lane at a time. */
    margin_set *bounds;
    margin_set *preferences; /* Their levers follow their margins. */
    /* A stop on an algebraic unknown was needed, which only Python can place. */
    int is_in_doubt;
    stop *stops, *earlier_stops;

    /* The unknowns that any margin or lever reads, in order, and a row of slopes in them for each of those. */
    int read_count, *read;
    double *slopes;

    /* The system with the stops' forces. */
    int *row_starts, *columns;
    sl_lu *lu;
    double *scale, *right_side, *correction;
} settling;

/* Where the tape has a node's slope in an entry of the point. That is place 0, which holds a zero, if it has none. */
static int place_of_slope(const tape *t, int node, int entry) {
    for (int j = t->first_slope[node]; j < t->first_slope[node + 1]; j++) {
        if (t->links[j].entry == entry) return j;
    }
    return 0;
}

static void find_read_unknowns(settling *st) {
    const equation_system *s = st->system;
    for (int k = 0; k < s->size; k++) {
        int is_read = 0;
        for (int j = 0; j < 2 * st->preferences->count; j++) {
            is_read |= place_of_slope(s->tape, st->preferences->margins[j], s->entries[k]) != 0;
        }
        if (is_read) st->read[st->read_count++] = k;
    }
}

/* A row that a stop may hold ends with all forces. A stop's row has the unknowns that are read, and then its force. */
static void enter_stops_pattern(settling *st) {
    const equation_system *s = st->system;
    const int count = st->preferences->count;
    int slot = 0;
    int next_read = 0;
    for (int row = 0; row < s->size; row++) {
        for (int own = s->row_starts[row]; own < s->row_starts[row + 1]; own++) st->columns[slot++] = s->columns[own];
        if (next_read < st->read_count && st->read[next_read] == row) {
            next_read++;
            for (int k = 0; k < count; k++) st->columns[slot++] = s->size + k;
        }
        st->row_starts[row + 1] = slot;
    }
    for (int k = 0; k < count; k++) {
        for (int j = 0; j < st->read_count; j++) st->columns[slot++] = st->read[j];
        st->columns[slot++] = s->size + k;
        st->row_starts[s->size + k + 1] = slot;
    }
}

/* `st` must be all zeros. Returns 0 if there is no memory, and then it must still be closed. */
static int open_settling(settling *st, equation_system *s, margin_set *bounds, margin_set *preferences) {
    const size_t count = preferences->count;
    const size_t size = s->size + count;
    *st = (settling){.system = s, .bounds = bounds, .preferences = preferences};
    st->read = calloc(size, sizeof(int));
    if (!st->read) return 0;
    find_read_unknowns(st);

    st->stops = calloc(2 * count + 1, sizeof(stop));
    st->row_starts = calloc(size + 1 + s->row_starts[s->size] + count * (2 * st->read_count + 1), sizeof(int));
    st->scale = calloc(3 * size + 2 * count * st->read_count, sizeof(double));
    if (!st->stops || !st->row_starts || !st->scale) return 0;
    st->earlier_stops = st->stops + count;
    st->columns = st->row_starts + size + 1;
    st->right_side = st->scale + size;
    st->correction = st->right_side + size;
    st->slopes = st->correction + size;
    enter_stops_pattern(st);
    st->lu = sl_lu_create(0, (int)size, st->row_starts, st->columns);
    return st->lu != NULL;
}

static void close_settling(settling *st) {
    sl_lu_destroy(st->lu);
    free(st->read);
    free(st->stops);
    free(st->row_starts);
    free(st->scale);
}

static double margin_of(const settling *st, int k) { return value_at(st->system, st->preferences->margins[k]); }
static double lever_of(const settling *st, int k) { return margin_of(st, st->preferences->count + k); }
static double *margin_slopes(const settling *st, int k) { return st->slopes + k * st->read_count; }
static double *lever_slopes(const settling *st, int k) { return margin_slopes(st, st->preferences->count + k); }

/* Evaluate the margins and levers, and their slopes if a stop may need them. */
static void compare(settling *st) {
    const equation_system *s = st->system;
    evaluate(s->tape, &st->preferences->nodes, s->lane);
    int needs_slopes = 0;
    for (int k = 0; k < st->preferences->count; k++) needs_slopes |= st->stops[k].pull || margin_of(st, k) < 0;
    if (!needs_slopes) return;
    differentiate(s->tape, &st->preferences->nodes, s->lane);
    for (int k = 0; k < 2 * st->preferences->count; k++) {
        for (int j = 0; j < st->read_count; j++) {
            const int place = place_of_slope(s->tape, st->preferences->margins[k], s->entries[st->read[j]]);
            margin_slopes(st, k)[j] = slope_at(s, place);
        }
    }
}

static double margin_slope(const settling *st, int k, int unknown) {
    int j = 0;
    while (st->read[j] != unknown) j++;
    return margin_slopes(st, k)[j];
}

/* A stop on the unknown that moves the lever most, or else the margin; none if nothing moves either. */
static stop stop_for(settling *st, int k) {
    const double *slopes = margin_slopes(st, k);
    for (int j = 0; j < st->read_count; j++) {
        if (lever_slopes(st, k)[j] != 0) slopes = lever_slopes(st, k);
    }
    int unknown = -1;
    double most = 0;
    for (int j = 0; j < st->read_count; j++) {
        const double effect = fabs(slopes[j]) * st->system->scale[st->read[j]];
        if (effect > most) {
            most = effect;
            unknown = st->read[j];
        }
    }
    const double slope = unknown < 0 ? 0 : margin_slope(st, k, unknown);
    if (!isfinite(slope) || slope == 0) return (stop){0};
    st->is_in_doubt |= st->system->inertias[unknown] == 0;
    return (stop){unknown, slope > 0 ? 1 : -1};
}

/* Let go of the unknowns that pull clear, and hold one for each broken preference. Says if anything changed.
 * The right side holds the negative of each residual. */
static int renew_stops(settling *st) {
    const int count = st->preferences->count;
    stop before[count + 1];
    memcpy(before, st->stops, count * sizeof(stop));
    for (int k = 0; k < count; k++) {
        const stop own = st->stops[k];
        if (!own.pull || margin_of(st, k) < 0) continue;
        const int pulls_clear = own.pull * st->right_side[own.unknown] < 0;
        if (pulls_clear || margin_slope(st, k, own.unknown) == 0) st->stops[k] = (stop){0};
    }
    for (int k = 0; k < count; k++) {
        if (st->stops[k].pull || !(margin_of(st, k) < 0)) continue;
        const stop added = stop_for(st, k);
        for (int other = 0; added.pull && other < count; other++) {
            if (st->stops[other].unknown == added.unknown) st->stops[other] = (stop){0};
        }
        st->stops[k] = added;
    }
    return memcmp(before, st->stops, count * sizeof(stop)) != 0;
}

/* Fill in the row of one stop. */
static void enter_stop(settling *st, int k, double *row) {
    const equation_system *s = st->system;
    const stop own = st->stops[k];
    const double lever = lever_of(st, k);
    const double clearance = CLEARANCE * ((lever > 0) - (lever < 0));
    for (int j = 0; j < st->read_count; j++) {
        row[j] = own.pull ? margin_slopes(st, k)[j] - clearance * lever_slopes(st, k)[j] : 0;
    }
    row[st->read_count] = !own.pull;
    st->right_side[s->size + k] = own.pull ? clearance * lever - margin_of(st, k) : 0;
    st->scale[s->size + k] = own.pull && s->sizes[own.unknown] > 0 ? s->sizes[own.unknown] : 1;
}

/* Newton's correction within a step of this length, from the right side of the plant's rows. Returns 0 if none. */
static int correct(settling *st, double length) {
    equation_system *s = st->system;
    if (!linearise(s)) return 0;
    double *matrix = sl_lu_values(st->lu);
    for (int row = 0; row < s->size; row++) {
        double *entry = matrix + st->row_starts[row];
        for (int slot = s->row_starts[row]; slot < s->row_starts[row + 1]; slot++) {
            const double inertia = slot == s->diagonal[row] ? s->inertias[row] : 0;
            *entry++ = slope_at(s, s->sources[slot]) - inertia / length;
        }
        for (int k = 0; entry < matrix + st->row_starts[row + 1]; k++) {
            *entry++ = st->stops[k].pull && st->stops[k].unknown == row;
        }
    }
    memcpy(st->scale, s->scale, s->size * sizeof(double));
    for (int k = 0; k < st->preferences->count; k++) enter_stop(st, k, matrix + st->row_starts[s->size + k]);
    if (sl_lu_factor(st->lu, st->scale) != SL_LU_DONE) return 0;
    sl_lu_solve(st->lu, st->right_side, st->correction);
    return 1;
}

/* One implicit Euler step from the present point, which it remembers. Returns 0 if it is too long. */
static int settling_step(settling *st, double length) {
    equation_system *s = st->system;
    /* A guess may be out of range, and must then be free to move. */
    const int began_in_range = is_in_range(st->bounds, s->tape, s->lane);
    remember_point(s);
    int is_solved = 0;
    for (int iteration = 0; iteration <= STEP_ITERATIONS; iteration++) {
        const double *residual = residual_of(s);
        for (int k = 0; k < s->size; k++) {
            st->right_side[k] = s->inertias[k] * (s->y[k] - s->old[k]) / length - residual[k];
            if (!isfinite(st->right_side[k])) return 0;
        }
        compare(st);
        const int stops_changed = renew_stops(st);
        if (is_solved && !stops_changed) return !began_in_range || is_in_range(st->bounds, s->tape, s->lane);
        if (!correct(st, length)) return 0;
        is_solved = largest_share(s->size, st->correction, s->scale) < STEP_SOLVED;
        for (int k = 0; k < s->size; k++) s->y[k] += st->correction[k];
        renew(s);
    }
    return 0;
}

static void begin_settling(settling *st, equation_system *s, const double *y) {
    st->system = s;
    memset(st->stops, 0, st->preferences->count * sizeof(stop));
    sl_lu_forget(st->lu);
    go_to(s, y);
}

/* Returns whether one long step brings the plant to rest from `y`. */
static int leap(settling *st, equation_system *s, const double *y) {
    begin_settling(st, s, y);
    return settling_step(st, LONGEST_STEP);
}

/* Move past each threshold in turn. */
static void move_within_stops(settling *st) {
    for (int k = 0; k < st->preferences->count; k++) {
        for (int iteration = 0; iteration < STEP_ITERATIONS; iteration++) {
            compare(st);
            const stop own = margin_of(st, k) < 0 ? stop_for(st, k) : (stop){0};
            if (!own.pull) break;
            const double lacking = CLEARANCE * fabs(lever_of(st, k)) - margin_of(st, k);
            st->system->y[own.unknown] += lacking / margin_slope(st, k, own.unknown);
            renew(st->system);
        }
    }
}

static double first_length(equation_system *s) {
    const double *residual = residual_of(s);
    double fastest = 0;
    for (int k = 0; k < s->size; k++) {
        if (s->inertias[k] > 0) fastest = sl_max(fabs(residual[k]) / s->inertias[k] / s->scale[k], fastest);
    }
    return sl_min(sl_max(USUAL_CHANGE / STEP_GROWTH / fastest, SHORTEST_LENGTH), 1);
}

/* The factor on the length of a step that has just been taken from the remembered point. */
static double step_growth(const equation_system *s) {
    double moved = 0;
    for (int k = 0; k < s->size; k++) {
        if (s->inertias[k] > 0) moved = sl_max(fabs(s->y[k] - s->old[k]) / s->old_scale[k], moved);
    }
    return sl_min(sl_max(USUAL_CHANGE / moved, 1 / STEP_GROWTH), STEP_GROWTH);
}

/* Returns whether the plant comes to rest from `y`, perhaps against a stop. */
static int settle(settling *st, equation_system *s, const double *y) {
    const size_t stops_size = st->preferences->count * sizeof(stop);
    begin_settling(st, s, y);
    move_within_stops(st);
    double length = first_length(s);
    for (int count = 0; count < MOST_STEPS && length >= SHORTEST_LENGTH && !st->is_in_doubt; count++) {
        memcpy(st->earlier_stops, st->stops, stops_size);
        if (!settling_step(st, length)) {
            go_to(s, s->old);
            memcpy(st->stops, st->earlier_stops, stops_size);
            length /= STEP_GROWTH;
        } else if (length >= LONGEST_STEP) {
            return 1;
        } else {
            length *= step_growth(s);
        }
    }
    return 0;
}
