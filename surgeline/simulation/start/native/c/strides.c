/* The strides of resting/strides.py, which gives the reasons. */

/* The part of the step that changes no positive unknown by too much. */
static double allowed_damping(const equation_system *s, const int *is_positive) {
    double excess = 1;
    for (int k = 0; k < s->size; k++) {
        const double share = s->step[k] / s->scale[k];
        if (is_positive[s->entries[k]]) excess = sl_max(sl_max(-share / MOST_FALL, share / MOST_RISE), excess);
    }
    return 1 / excess;
}

/* The step that Newton's method would add to a stride of this length, as a share of the stride's own. */
static double contraction_of(equation_system *s, double length) {
    const double *residual = residual_of(s);
    for (int k = 0; k < s->size; k++) s->right_side[k] = residual[k] - s->inertias[k] * (s->y[k] - s->old[k]) / length;
    sl_lu_solve(s->lu, s->right_side, s->correction);
    double *scale = s->right_side;
    for (int k = 0; k < s->size; k++) scale[k] = sl_max(s->old_scale[k], s->scale[k]);
    return scaled_norm(s->size, s->correction, scale) / scaled_norm(s->size, s->step, scale);
}

static double stride_growth(double damping, double contraction) {
    if (damping < 1) return 0.5;
    if (contraction < GOOD_CONTRACTION) return STRIDE_GROWTH * STRIDE_GROWTH;
    if (contraction < FAIR_CONTRACTION) return STRIDE_GROWTH;
    return 1;
}

/* One lane's stride. */
typedef struct {
    double length;
    double largest; /* The greatest change that it makes, as a share of the unknown's scale. */
    double damping;
} stride;

enum { STRIDE_FAILS, STRIDE_ARRIVES, STRIDE_IS_PLANNED };

static int plan_stride(equation_system *s, stride *own, const int *is_positive) {
    if (!factor(s, 1 / own->length)) return STRIDE_FAILS;
    remember_point(s);
    solve_for_residual(s, s->step);
    own->largest = largest_share(s->size, s->step, s->scale);
    if (!isfinite(own->largest)) return STRIDE_FAILS;
    if (own->largest < ARRIVED && own->length >= LAST_STRIDE) {
        move(s, 1);
        return STRIDE_ARRIVES;
    }
    own->damping = allowed_damping(s, is_positive);
    return STRIDE_IS_PLANNED;
}

/* Take the planned strides, each halved until it contracts, and set the lengths of the next. */
static void take_strides(equation_system *team, lane_set trying, stride *strides, int most_halvings) {
    for (int halvings = 0; trying; halvings++) {
        FOR_EACH_SYSTEM_OF(trying) move(s, strides[s->lane].damping);
        FOR_EACH_SYSTEM_OF(trying) {
            stride *own = strides + s->lane;
            const double contraction = own->largest < STILL ? 0 : contraction_of(s, own->length);
            if (!(contraction < 1) && halvings < most_halvings) {
                own->damping /= 2;
                continue;
            }
            if (!isfinite(contraction)) go_to(s, s->old);
            own->length *= stride_growth(own->damping, contraction);
            trying &= ~ONLY(s->lane);
        }
    }
}

/* Set out from the guesses. Returns those of the lanes that end close to a steady state. */
static lane_set stride_to_rest(equation_system *team, lane_set going, const int *is_positive, int most_halvings) {
    stride strides[LANES];
    FOR_EACH_SYSTEM_OF(going) {
        go_to(s, s->guess);
        strides[s->lane].length = FIRST_STRIDE;
    }
    lane_set arrived = 0;
    for (int count = 0; count < MOST_STRIDES && going; count++) {
        FOR_EACH_SYSTEM_OF(going) {
            const int outcome = plan_stride(s, strides + s->lane, is_positive);
            if (outcome == STRIDE_ARRIVES) arrived |= ONLY(s->lane);
            if (outcome != STRIDE_IS_PLANNED) going &= ~ONLY(s->lane);
        }
        take_strides(team, going, strides, most_halvings);
    }
    return arrived;
}
