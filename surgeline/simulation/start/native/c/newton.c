/* Newton's method. It is that of newton.py, but ends at a singular Jacobian. */

/* Take the longest part of each step after which the next would be shorter. Returns the lanes that have one. */
static lane_set search_lines(equation_system *team, lane_set searching, const double *lengths, double least_damping) {
    lane_set found = 0;
    for (double damping = 1; searching; damping /= 2) {
        FOR_EACH_SYSTEM_OF(searching) move(s, damping);
        FOR_EACH_SYSTEM_OF(searching) {
            const double length = lengths[s->lane];
            solve_for_residual(s, s->correction);
            if (scaled_norm(s->size, s->correction, s->old_scale) <= (1 - damping / 4) * length) {
                found |= ONLY(s->lane);
                searching &= ~ONLY(s->lane);
            } else if (!(damping / 2 * length > SHORTEST_STEP && damping / 2 >= least_damping)) {
                go_to(s, s->old);
                searching &= ~ONLY(s->lane);
            }
        }
    }
    return found;
}

/* Find the step from the present point, and its length. Returns 0 if the iteration is over. */
static int find_step(equation_system *s, double *length) {
    if (is_exactly_solved(s) || !factor(s, 0)) return 0;
    remember_point(s);
    solve_for_residual(s, s->step);
    *length = scaled_norm(s->size, s->step, s->scale);
    if (!(*length < ROUNDING)) return 1;
    move(s, 1);
    return 0;
}

/* Returns those of the lanes that end at a solution. */
static lane_set newton_in_lanes(equation_system *team, lane_set lanes, int iterations, double least_damping) {
    lane_set going = lanes;
    for (int k = 0; k < iterations && going; k++) {
        in_lanes lengths = {0};
        FOR_EACH_SYSTEM_OF(going) {
            if (!find_step(s, lengths + s->lane)) going &= ~ONLY(s->lane);
        }
        going = search_lines(team, going, lengths, least_damping);
    }
    return lanes_that_hold(team, lanes, TOLERANCE);
}

/* The same in one lane. */
static int newton(equation_system *s, int iterations, double least_damping) {
    return newton_in_lanes(s - s->lane, ONLY(s->lane), iterations, least_damping) != 0;
}
