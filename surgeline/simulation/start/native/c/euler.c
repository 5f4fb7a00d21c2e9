/* The implicit Euler steps of steady.py, which follow the plant's motion and so keep what it conserves. */

/* One step from each present point, which its `anchor` remembers. Returns the lanes in which it is not too long. The
 * others stay where they were. */
static lane_set euler_steps(equation_system *team, lane_set lanes, int states, const double *lengths) {
    FOR_EACH_SYSTEM_OF(lanes) {
        memcpy(s->anchor, s->y, s->size * sizeof *s->anchor);
        s->euler = (euler_terms){.states = states, .rate = 1 / lengths[s->lane]};
        renew(s);
    }
    const lane_set solved = newton_in_lanes(team, lanes, EULER_ITERATIONS, LEAST_DAMPING);
    FOR_EACH_SYSTEM_OF(lanes) {
        s->euler.states = 0;
        go_to(s, solved & ONLY(s->lane) ? s->y : s->anchor);
    }
    return solved;
}

/* Take the plants, which have settled, to within rounding of their steady states. Returns the lanes which that does not
 * move noticeably.
 *
 * Python does this with the pseudoinverse. LU would stray along the steady states, so here a few more steps serve. */
static lane_set finish_settling(equation_system *team, lane_set lanes, int states, double *lengths) {
    in_lanes moved = {0};
    lane_set going = lanes;
    for (int count = 0; count < LAST_EULER_STEPS && going; count++) {
        going &= ~lanes_that_hold(team, going, ROUNDING);
        going = euler_steps(team, going, states, lengths);
        FOR_EACH_SYSTEM_OF(going) {
            for (int k = 0; k < s->size; k++) s->step[k] = s->y[k] - s->anchor[k];
            moved[s->lane] += largest_share(s->size, s->step, s->scale);
            lengths[s->lane] *= EULER_GROWTH;
        }
    }
    FOR_EACH_LANE_OF(lanes) {
        if (!(moved[lane] < LAST_MOVE)) lanes &= ~ONLY(lane);
    }
    return lanes_that_hold(team, lanes, TOLERANCE);
}

/* Set out from the guesses. Returns the lanes in which the plant comes to rest. Its first unknowns are the `states`.
 *
 * The end depends on the steps, and Python's pseudoinverse may take one that fails here. So none may fail. */
static lane_set follow_to_rest(equation_system *team, lane_set going, int states) {
    in_lanes lengths = {0};
    FOR_EACH_SYSTEM_OF(going) go_to(s, s->guess);
    FOR_EACH_SYSTEM_OF(going) {
        const double fastest = largest_share(states, residual_of(s), s->scale);
        lengths[s->lane] = fastest > 0 && isfinite(fastest) ? FIRST_MOVE / fastest : FIRST_MOVE;
    }
    lane_set settled = 0;
    for (int count = 0; count < MOST_EULER_STEPS && going; count++) {
        going = euler_steps(team, going, states, lengths);
        FOR_EACH_LANE_OF(going) lengths[lane] *= EULER_GROWTH;
        settled |= lanes_that_hold(team, going, SETTLED);
        going &= ~settled;
    }
    return finish_settling(team, settled, states, lengths);
}
