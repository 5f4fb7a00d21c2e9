/* The implicit Euler steps of steady.py, which follow the plant's motion and so keep what it conserves. */

/* One step from the present point, which `anchor` remembers. Returns 0, and stays there, if the step is too long. */
static int euler_step(equation_system *s, int states, double length, double *anchor) {
    memcpy(anchor, s->y, s->size * sizeof *anchor);
    s->euler = (euler_terms){.states = states, .rate = 1 / length, .anchor = anchor};
    renew(s);
    const int is_solved = newton(s, EULER_ITERATIONS, LEAST_DAMPING);
    s->euler.states = 0;
    go_to(s, is_solved ? s->y : anchor);
    return is_solved;
}

/* Take the plant, which has settled, to within rounding of its steady state. Returns 0 if that moves it noticeably.
 *
 * Python does this with the pseudoinverse. LU would stray along the steady states, so here a few more steps serve. */
static int finish_settling(equation_system *s, int states, double length, double *anchor) {
    double moved = 0;
    for (int count = 0; count < LAST_EULER_STEPS && !holds(s, ROUNDING); count++) {
        if (!euler_step(s, states, length, anchor)) break;
        for (int k = 0; k < s->size; k++) s->step[k] = s->y[k] - anchor[k];
        moved += largest_share(s->size, s->step, s->scale);
        length *= EULER_GROWTH;
    }
    return moved < LAST_MOVE && holds(s, TOLERANCE);
}

/* Returns whether the plant comes to rest. Its first unknowns are the `states`.
 *
 * The end depends on the steps, and Python's pseudoinverse may take one that fails here. So none may fail. */
static int follow_to_rest(equation_system *s, int states, double *anchor) {
    const double fastest = largest_share(states, residual_of(s), s->scale);
    double length = fastest > 0 && isfinite(fastest) ? FIRST_MOVE / fastest : FIRST_MOVE;
    for (int count = 0; count < MOST_EULER_STEPS && euler_step(s, states, length, anchor); count++) {
        length *= EULER_GROWTH;
        if (holds(s, SETTLED)) return finish_settling(s, states, length, anchor);
    }
    return 0;
}
