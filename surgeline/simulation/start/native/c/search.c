/* The starts of many runs. Each takes the stages of one plan (start_plan.py), and is given up at the first doubt. */

/* The kinds of stage: any solution will do; an isolated one within the bounds is needed; or a steady state. */
enum { STAGE_ROOT, STAGE_CONDITIONS, STAGE_REST };
/* The bits of a run's outcome, which is 0 if it is in doubt. A lone state has a fault, but none is better. */
enum { SOLVED = 1, BY_STRIDES = 2, IS_SADDLE = 4, IS_LONE = 8, ONE_OF_MANY = 16 };

typedef struct {
    int kind, iterations;
    sl_equations equations;
} sl_stage;

typedef struct {
    sl_program program;
    int stage_count;
    const sl_stage *stages;
    /* The nodes of the bounds' margins, then those of the preferences' margins, then of their levers. */
    int bounds, preferences;
    const int *margins;
    /* For a steady start. Its unknowns begin with the `slow` ones, which have an inertia, and they with the states. */
    int states, slow, may_stride;
    const int *is_positive; /* For each entry of the point. */
    const double *probe;    /* As long as any stage. */
} sl_plan;

/* The equations of one stage, in all lanes. */
typedef struct {
    node_list nodes;
    equation_system team[LANES];
} stage_work;

/* What one thread needs to follow a plan. */
typedef struct {
    const sl_plan *plan;
    tape tape;
    stage_work *stages;
    margin_set bounds, preferences;
    /* The rest is for a steady start, and serves one lane at a time. */
    settling settling;
    sl_lu *prompt; /* For the unknowns that have no inertia. */
    double *first;
} sl_search;

SL_API void sl_search_destroy(sl_search *search) {
    if (!search) return;
    close_settling(&search->settling);
    sl_lu_destroy(search->prompt);
    for (int k = 0; search->stages && k < search->plan->stage_count; k++) {
        FOR_ALL_LANES close_system(search->stages[k].team + lane);
        free(search->stages[k].nodes.nodes);
    }
    close_tape(&search->tape);
    free(search->stages);
    free(search->bounds.nodes.nodes);
    free(search->preferences.nodes.nodes);
    free(search->first);
    free(search);
}

static int open_stage(stage_work *work, tape *t, const sl_equations *equations) {
    work->nodes = moving_behind(t, equations->size, equations->rows);
    if (!work->nodes.nodes) return 0;
    FOR_ALL_LANES {
        if (!open_system(work->team + lane, t, lane, equations, &work->nodes)) return 0;
    }
    return 1;
}

static int open_search(sl_search *search, const sl_plan *plan) {
    tape *t = &search->tape;
    search->plan = plan;
    search->stages = calloc(plan->stage_count + 1, sizeof *search->stages);
    search->first = calloc(plan->program.point_size, sizeof(double));
    if (!search->stages || !search->first || !open_tape(t, &plan->program)) return 0;
    if (!open_margins(&search->bounds, t, plan->bounds, plan->bounds, plan->margins)) return 0;
    const int *comparisons = plan->margins + plan->bounds;
    if (!open_margins(&search->preferences, t, plan->preferences, 2 * plan->preferences, comparisons)) return 0;
    for (int k = 0; k < plan->stage_count; k++) {
        if (!open_stage(search->stages + k, t, &plan->stages[k].equations)) return 0;
        if (plan->stages[k].kind != STAGE_REST) continue;
        equation_system *s = search->stages[k].team;
        search->prompt = sl_lu_create(plan->slow, s->size, s->row_starts, s->columns);
        if (!search->prompt || !open_settling(&search->settling, s, &search->bounds, &search->preferences)) return 0;
    }
    return 1;
}

/* The plan is borrowed. NULL if it takes too much memory. */
SL_API sl_search *sl_search_create(const sl_plan *plan) {
    sl_search *search = calloc(1, sizeof *search);
    if (search && open_search(search, plan)) return search;
    sl_search_destroy(search);
    return NULL;
}

/* Whether an odd number of real eigenvalues is positive, as in resting/motion.py. */
static int is_saddle(sl_search *search, equation_system *s) {
    if (!factor(s, SLOWEST_GROWTH)) return 0;
    copy_jacobian(s, sl_lu_values(search->prompt));
    sl_lu_forget(search->prompt);
    if (sl_lu_factor(search->prompt, s->scale) != SL_LU_DONE) return 0;
    const int of_stable_plant = search->plan->slow % 2 ? -1 : 1;
    return sl_lu_sign(s->lu) * sl_lu_sign(search->prompt) == -of_stable_plant;
}

/* What `_quickly` of resting/operating_point.py reaches, isolated or not. It sets the lanes' outcomes. */
static void reach_quickly(sl_search *search, equation_system *team, lane_set lanes, lane_set regular, int *outcomes) {
    const sl_plan *plan = search->plan;
    const int iterations = plan->may_stride ? BRISK_ITERATIONS : MOST_ITERATIONS;
    const double least_damping = plan->may_stride ? BRISK_DAMPING : LEAST_DAMPING;
    lane_set solved = newton_in_lanes(team, regular, iterations, least_damping);
    solved = lanes_in_range(&search->bounds, team, solved);
    FOR_EACH_LANE_OF(lanes) outcomes[lane] = solved & ONLY(lane) ? SOLVED : 0;
    if (!plan->may_stride) return;

    const lane_set unsolved = lanes & ~solved;
    lane_set arrived = stride_to_rest(team, unsolved, plan->is_positive, MOST_HALVINGS);
    arrived |= stride_to_rest(team, unsolved & ~arrived, plan->is_positive, FEWER_HALVINGS);
    solved = newton_in_lanes(team, arrived, BRISK_ITERATIONS, BRISK_DAMPING);
    solved = lanes_in_range(&search->bounds, team, solved);
    FOR_EACH_LANE_OF(solved) outcomes[lane] = SOLVED | BY_STRIDES;
}

/* Those of the lanes in which Python's next try, from a regular guess, would be to follow the plant's motion. See
 * `steady_attempts`. */
static lane_set follow_next(const sl_plan *plan, equation_system *team, lane_set lanes) {
    FOR_EACH_SYSTEM_OF(lanes) go_to(s, s->guess);
    const lane_set solved = newton_in_lanes(team, lanes, MOST_ITERATIONS, LEAST_DAMPING);
    lane_set following = plan->preferences ? 0 : lanes & ~solved;
    FOR_EACH_SYSTEM_OF(solved) {
        if (magnification(s, plan->probe) > SURELY_SINGULAR) following |= ONLY(s->lane);
    }
    return following;
}

/* Set the outcomes of those lanes that come to rest by following the plant's motion. */
static void reach_by_motion(const sl_plan *plan, equation_system *team, lane_set lanes, lane_set regular,
                            int *outcomes) {
    /* What ticks change may jump, and then rounding decides which Euler steps succeed. */
    if (plan->slow > plan->states) return;
    const lane_set following = (lanes & ~regular) | follow_next(plan, team, lanes & regular);
    const lane_set resting = follow_to_rest(team, following, plan->states);
    lane_set isolated = 0;
    FOR_EACH_SYSTEM_OF(resting) {
        if (magnification(s, plan->probe) < SURELY_ISOLATED) isolated |= ONLY(s->lane);
    }
    FOR_EACH_LANE_OF(resting & ~isolated) outcomes[lane] = SOLVED | ONE_OF_MANY;
    const lane_set solved = newton_in_lanes(team, isolated, MOST_ITERATIONS, LEAST_DAMPING);
    FOR_EACH_LANE_OF(solved) outcomes[lane] = SOLVED;
}

/* Find the steady states to which the guesses lead, and set the lanes' outcomes. */
static void come_to_rest(sl_search *search, equation_system *team, lane_set lanes, int *outcomes) {
    const sl_plan *plan = search->plan;
    lane_set regular = 0;
    FOR_EACH_SYSTEM_OF(lanes) {
        if (magnification(s, plan->probe) < 1 / SINGULAR) regular |= ONLY(s->lane);
    }
    reach_quickly(search, team, lanes, regular, outcomes);

    lane_set still_sought = lanes;
    FOR_EACH_SYSTEM_OF(lanes) {
        if (!outcomes[s->lane]) continue;
        const double size = magnification(s, plan->probe);
        if (!(size < SURELY_ISOLATED)) outcomes[s->lane] = 0;
        /* Between the two it is in doubt. */
        if (!(size > SURELY_SINGULAR)) still_sought &= ~ONLY(s->lane);
    }
    reach_by_motion(plan, team, still_sought, regular, outcomes);
}

/* Take the stops away. Returns whether that leads to a state which may be better than the first, with its `broken`. */
static int finds_rival(sl_search *search, equation_system *s, int broken) {
    if (!newton(s, MOST_ITERATIONS, LEAST_DAMPING) || !is_in_range(&search->bounds, s->tape, s->lane)) return 0;
    for (int k = 0; k < s->size; k++) s->step[k] = s->y[k] - search->first[k];
    if (largest_share(s->size, s->step, s->scale) < SAME_STATE) return 0;
    return count_broken(&search->preferences, s) <= broken;
}

/* The tries of `_resting_points` in resting/operating_point.py, for a first state that is no saddle. */
static int has_rival(sl_search *search, equation_system *s, int broken) {
    settling *st = &search->settling;
    if (broken && leap(st, s, search->first)) {
        const int is_held = !holds(s, HELD);
        if (finds_rival(search, s, broken)) return 1;
        if (broken == 1 && is_held) return 0;
    }
    if (broken && settle(st, s, search->first) && finds_rival(search, s, broken)) return 1;
    return settle(st, s, s->guess) && finds_rival(search, s, broken);
}

/* Whether the present state, which has a fault, is the start all the same. Python chooses between rivals. */
static int is_lone(sl_search *search, equation_system *s, int broken) {
    memcpy(search->first, s->y, s->size * sizeof(double));
    search->settling.is_in_doubt = 0;
    const int lone = !has_rival(search, s, broken) && !search->settling.is_in_doubt;
    go_to(s, search->first);
    return lone;
}

static void write_dense_jacobian(const equation_system *s, double *jacobian) {
    memset(jacobian, 0, (size_t)s->size * s->size * sizeof *jacobian);
    for (int row = 0; row < s->size; row++) {
        for (int slot = s->row_starts[row]; slot < s->row_starts[row + 1]; slot++) {
            jacobian[row * s->size + s->columns[slot]] = slope_at(s, s->sources[slot]);
        }
    }
}

/* The arguments of sl_search_starts, from one run on. */
typedef struct {
    int unknowns, oscillate;
    const double *nominals, *inertias;
    double *jacobians;
    int *outcomes;
} runs;

/* With a place for the `jacobian`, the caller judges the state's stability, and may ask again with `oscillates`. */
static int judge_rest(sl_search *search, equation_system *s, int outcome, double *jacobian, int oscillates) {
    if (jacobian) {
        linearise(s);
        write_dense_jacobian(s, jacobian);
    } else if (is_saddle(search, s)) {
        outcome |= IS_SADDLE;
    }
    const int broken = count_broken(&search->preferences, s);
    if (!broken && !oscillates) return outcome;
    if (outcome & ONE_OF_MANY) return 0;
    return is_lone(search, s, broken) ? outcome | IS_LONE : 0;
}

/* Returns the lanes that come to rest, and sets their outcomes. */
static lane_set solve_rest(sl_search *search, equation_system *team, lane_set lanes, const runs *own) {
    come_to_rest(search, team, lanes, own->outcomes);
    FOR_EACH_SYSTEM_OF(lanes) {
        int *outcome = own->outcomes + s->lane;
        double *jacobian = own->jacobians ? own->jacobians + (size_t)s->lane * s->size * s->size : NULL;
        if (*outcome) *outcome = judge_rest(search, s, *outcome, jacobian, own->oscillate);
        if (!*outcome) lanes &= ~ONLY(s->lane);
    }
    return lanes;
}

/* Any other kind of stage. Returns the lanes in which it is solved. */
static lane_set solve_stage(sl_search *search, const sl_stage *stage, equation_system *team, lane_set lanes) {
    const double *probe = search->plan->probe;
    FOR_EACH_SYSTEM_OF(lanes) {
        /* From a singular point, Python's pseudoinverse may lead to another root. */
        if (!is_exactly_solved(s) && !(magnification(s, probe) < SURELY_ISOLATED)) lanes &= ~ONLY(s->lane);
    }
    lanes = newton_in_lanes(team, lanes, stage->iterations, LEAST_DAMPING);
    if (stage->kind == STAGE_ROOT) return lanes;
    FOR_EACH_SYSTEM_OF(lanes) {
        if (!(magnification(s, probe) < SURELY_INFLUENTIAL)) lanes &= ~ONLY(s->lane);
    }
    return lanes_in_range(&search->bounds, team, lanes);
}

/* Take the runs that are loaded in these lanes through all stages. */
static void solve_runs(sl_search *search, lane_set lanes, const runs *own) {
    const sl_plan *plan = search->plan;
    evaluate(&search->tape, &search->tape.fixed, 0);
    FOR_EACH_LANE_OF(lanes) own->outcomes[lane] = SOLVED;
    lane_set going = lanes;
    for (int k = 0; k < plan->stage_count; k++) {
        equation_system *team = search->stages[k].team;
        FOR_EACH_SYSTEM_OF(going) {
            const size_t lane = s->lane;
            begin(s, own->nominals + lane * plan->program.point_size, own->inertias + lane * own->unknowns);
        }
        if (plan->stages[k].kind == STAGE_REST) {
            going = solve_rest(search, team, going, own);
        } else {
            going = solve_stage(search, plan->stages + k, team, going);
        }
    }
    FOR_EACH_LANE_OF(lanes) {
        if (!(going & ONLY(lane)) || !is_in_range(&search->bounds, &search->tape, lane)) own->outcomes[lane] = 0;
    }
}

/* Each array has one row a run. `points` are changed from guesses into starts. `jacobians` may be NULL. */
SL_API void sl_search_starts(sl_search *search, int count, int unknowns, int oscillate, double *points, const double *p,
                             const double *nominals, const double *inertias, double *jacobians, int *outcomes) {
    tape *t = &search->tape;
    const size_t point_size = t->program->point_size;
    for (size_t first = 0; first < (size_t)count; first += LANES) {
        const lane_set lanes = ONLY(count - first < LANES ? count - first : LANES) - 1;
        FOR_EACH_LANE_OF(lanes) {
            load_run(t, lane, points + (first + lane) * point_size, p + (first + lane) * t->program->parameters);
        }
        const runs own = {
            .unknowns = unknowns,
            .oscillate = oscillate,
            .nominals = nominals + first * point_size,
            .inertias = inertias + first * unknowns,
            .jacobians = jacobians ? jacobians + first * unknowns * unknowns : NULL,
            .outcomes = outcomes + first,
        };
        solve_runs(search, lanes, &own);
        FOR_EACH_LANE_OF(lanes) {
            double *point = points + (first + lane) * point_size;
            for (size_t k = 0; k < point_size; k++) point[k] = t->values[k][lane];
        }
    }
}
