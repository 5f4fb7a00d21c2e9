/* Square systems of equations on a tape, with their Jacobians. */

/* Nodes that are to be zero, and the entries of the point that they determine. */
typedef struct {
    int size;
    const int *rows, *entries;
} sl_equations;

/* In an implicit Euler step, each of the first `states` rows has `rate` times its unknown's change taken off. */
typedef struct {
    int states;
    double rate;
} euler_terms;

/* One lane's. Those of all lanes follow each other, and are a `team`. */
typedef struct {
    tape *tape;
    int lane, size;
    const int *rows, *entries;
    node_list *nodes;       /* The team's. */
    const double *nominals; /* One for each entry of the point. */
    const double *inertias; /* Of the unknowns, in a steady start. */
    euler_terms euler;

    /* The Jacobian by rows, with a place for each diagonal entry, and where the tape has each of its nonzeros. */
    int *row_starts, *columns, *sources, *diagonal;
    sl_lu *lu;

    /* These are of the tape's point. */
    double *y, *scale;
    /* So is this if it `has_residual`. `residual_of` sees to that. */
    int has_residual;
    double *residual;
    /* So are these, and the tape's slopes, if `is_linearised`. `sizes` are those of each equation's terms. */
    int is_linearised;
    double *sizes;
    /* For one iteration: where it began, the scale there, its step, and room for a linear system. */
    double *old, *old_scale, *step, *right_side, *correction;
    double *guess, *anchor; /* Where the search began, and where the Euler step did. */
} equation_system;

enum { SYSTEM_VECTORS = 11 };

/* With `s` as each one's system. */
#define FOR_EACH_SYSTEM_OF(set) for (equation_system *s = team; s < team + LANES; s++) if ((set) & ONLY(s->lane))

static void enter_jacobian(equation_system *s, int *column_of) {
    const tape *t = s->tape;
    for (int k = 0; k < t->program->point_size; k++) column_of[k] = -1;
    for (int k = 0; k < s->size; k++) column_of[s->entries[k]] = k;
    int slot = 0;
    for (int row = 0; row < s->size; row++) {
        s->diagonal[row] = slot++;
        s->columns[s->diagonal[row]] = row;
        for (int j = t->first_slope[s->rows[row]]; j < t->first_slope[s->rows[row] + 1]; j++) {
            const int column = column_of[t->links[j].entry];
            if (column < 0) continue;
            const int place = column == row ? s->diagonal[row] : slot++;
            s->columns[place] = column;
            s->sources[place] = j;
        }
        s->row_starts[row + 1] = slot;
    }
}

/* `s` must be all zeros. Returns 0 if there is no memory, and then it must still be closed. */
static int open_system(equation_system *s, tape *t, int lane, const sl_equations *equations, node_list *nodes) {
    const int n = equations->size;
    *s = (equation_system){
        .tape = t,
        .lane = lane,
        .size = n,
        .rows = equations->rows,
        .entries = equations->entries,
        .nodes = nodes,
    };
    size_t nonzeros = n + 1;
    for (int row = 0; row < n; row++) nonzeros += t->first_slope[s->rows[row] + 1] - t->first_slope[s->rows[row]];
    s->row_starts = calloc(2 * (n + 1) + 2 * nonzeros + t->program->point_size, sizeof(int));
    s->y = calloc(SYSTEM_VECTORS * (size_t)n + 1, sizeof(double));
    if (!s->row_starts || !s->y) return 0;

    s->diagonal = s->row_starts + n + 1;
    s->columns = s->diagonal + n + 1;
    s->sources = s->columns + nonzeros;
    enter_jacobian(s, s->sources + nonzeros);
    double **vectors[SYSTEM_VECTORS] = {
        &s->y,    &s->residual,   &s->scale,      &s->sizes, &s->old,    &s->old_scale,
        &s->step, &s->right_side, &s->correction, &s->guess, &s->anchor,
    };
    for (int k = 1; k < SYSTEM_VECTORS; k++) *vectors[k] = s->y + (size_t)k * n;
    s->lu = sl_lu_create(0, n, s->row_starts, s->columns);
    return s->lu != NULL;
}

static void close_system(equation_system *s) {
    sl_lu_destroy(s->lu);
    free(s->row_starts);
    free(s->y);
}

/* A node's value, and one of the tape's slopes, in the system's lane. */
SL_INLINE double value_at(const equation_system *s, int node) { return s->tape->values[node][s->lane]; }
SL_INLINE double slope_at(const equation_system *s, int place) { return s->tape->slopes[place][s->lane]; }

/* Put y into the tape's point. */
static void renew(equation_system *s) {
    for (int k = 0; k < s->size; k++) {
        s->tape->values[s->entries[k]][s->lane] = s->y[k];
        s->scale[k] = sl_max(fabs(s->y[k]), s->nominals[s->entries[k]]);
    }
    s->tape->versions[s->lane]++;
    s->has_residual = 0;
    s->is_linearised = 0;
}

static const double *residual_of(equation_system *s) {
    if (s->has_residual) return s->residual;
    evaluate(s->tape, s->nodes, s->lane);
    for (int k = 0; k < s->size; k++) s->residual[k] = value_at(s, s->rows[k]);
    for (int k = 0; k < s->euler.states; k++) s->residual[k] -= s->euler.rate * (s->y[k] - s->anchor[k]);
    s->has_residual = 1;
    return s->residual;
}

/* Set out from the tape's point. Nothing is kept from earlier runs, not even the order of the pivots. */
static void begin(equation_system *s, const double *nominals, const double *inertias) {
    s->nominals = nominals;
    s->inertias = inertias;
    for (int k = 0; k < s->size; k++) s->y[k] = value_at(s, s->entries[k]);
    memcpy(s->guess, s->y, s->size * sizeof(double));
    sl_lu_forget(s->lu);
    renew(s);
}

static void remember_point(equation_system *s) {
    memcpy(s->old, s->y, s->size * sizeof(double));
    memcpy(s->old_scale, s->scale, s->size * sizeof(double));
}

/* Go to the remembered point plus this part of the step. */
static void move(equation_system *s, double damping) {
    for (int k = 0; k < s->size; k++) s->y[k] = s->old[k] + damping * s->step[k];
    renew(s);
}

static void go_to(equation_system *s, const double *y) {
    memmove(s->y, y, s->size * sizeof *y);
    renew(s);
}

/* The size of a node's terms. A slope that is not finite is left out. */
static double size_of_terms(const equation_system *s, int node) {
    const tape *t = s->tape;
    double size = 0;
    for (int j = t->first_slope[node]; j < t->first_slope[node + 1]; j++) {
        const int entry = t->links[j].entry;
        const double slope = slope_at(s, j);
        if (isfinite(slope)) size += fabs(slope) * sl_max(fabs(value_at(s, entry)), s->nominals[entry]);
    }
    return size;
}

/* Returns whether the Jacobian is finite. */
static int linearise(equation_system *s) {
    if (!s->is_linearised) {
        differentiate(s->tape, s->nodes, s->lane);
        for (int row = 0; row < s->size; row++) s->sizes[row] = size_of_terms(s, s->rows[row]);
        for (int row = 0; row < s->euler.states; row++) s->sizes[row] += s->euler.rate * s->scale[row];
        s->is_linearised = 1;
    }
    int is_finite = 1;
    for (int slot = 0; slot < s->row_starts[s->size]; slot++) is_finite &= isfinite(slope_at(s, s->sources[slot])) != 0;
    return is_finite;
}

static void copy_jacobian(const equation_system *s, double *matrix) {
    for (int slot = 0; slot < s->row_starts[s->size]; slot++) matrix[slot] = slope_at(s, s->sources[slot]);
}

/* Factor the Jacobian less `rate` times the inertias. Returns 0 if that is singular. */
static int factor(equation_system *s, double rate) {
    if (!linearise(s)) return 0;
    double *matrix = sl_lu_values(s->lu);
    copy_jacobian(s, matrix);
    for (int k = 0; rate && k < s->size; k++) matrix[s->diagonal[k]] -= rate * s->inertias[k];
    for (int k = 0; k < s->euler.states; k++) matrix[s->diagonal[k]] -= s->euler.rate;
    return sl_lu_factor(s->lu, s->scale) == SL_LU_DONE;
}

/* The step that would remove the residual, by the last factors. */
static void solve_for_residual(equation_system *s, double *step) {
    const double *residual = residual_of(s);
    for (int k = 0; k < s->size; k++) s->right_side[k] = -residual[k];
    sl_lu_solve(s->lu, s->right_side, step);
}

static double scaled_norm(int n, const double *vector, const double *scale) {
    double sum = 0;
    for (int k = 0; k < n; k++) sum += (vector[k] / scale[k]) * (vector[k] / scale[k]);
    return sqrt(sum);
}

/* NaN if any entry is. */
static double largest_share(int n, const double *vector, const double *scale) {
    double largest = 0;
    for (int k = 0; k < n; k++) {
        if (isnan(vector[k])) return NAN;
        largest = sl_max(fabs(vector[k]) / scale[k], largest);
    }
    return largest;
}

static int is_exactly_solved(equation_system *s) {
    const double *residual = residual_of(s);
    for (int k = 0; k < s->size; k++) {
        if (residual[k] != 0) return 0;
    }
    return 1;
}

static int holds(equation_system *s, double tolerance) {
    if (is_exactly_solved(s)) return 1;
    if (!linearise(s)) return 0;
    const double *residual = residual_of(s);
    for (int k = 0; k < s->size; k++) {
        if (!(fabs(residual[k]) <= tolerance * s->sizes[k])) return 0;
    }
    return 1;
}

static lane_set lanes_that_hold(equation_system *team, lane_set lanes, double tolerance) {
    FOR_EACH_SYSTEM_OF(lanes) {
        if (!holds(s, tolerance)) lanes &= ~ONLY(s->lane);
    }
    return lanes;
}

/* How much the inverse of the scaled Jacobian magnifies the probe. It is huge for a singular one, or NaN. */
static double magnification(equation_system *s, const double *probe) {
    if (!factor(s, 0)) return HUGE_VAL;
    for (int k = 0; k < s->size; k++) s->right_side[k] = probe[k] * s->sizes[k];
    sl_lu_solve(s->lu, s->right_side, s->correction);
    return largest_share(s->size, s->correction, s->scale);
}
