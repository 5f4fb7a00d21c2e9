/* The margins of bounds and of preferences. Each is negative where it is broken. */

typedef struct {
    int count;
    const int *margins;
    node_list nodes;
} margin_set;

/* `roots` are the margins, and then other nodes to be evaluated with them. Returns 0 if there is no memory. */
static int open_margins(margin_set *set, tape *t, int count, int root_count, const int *roots) {
    *set = (margin_set){.count = count, .margins = roots, .nodes = moving_behind(t, root_count, roots)};
    return set->nodes.nodes != NULL;
}

static int is_in_range(margin_set *bounds, tape *t, int lane) {
    evaluate(t, &bounds->nodes, lane);
    for (int k = 0; k < bounds->count; k++) {
        if (t->values[bounds->margins[k]][lane] < -TOLERANCE) return 0;
    }
    return 1;
}

/* Those of the lanes that are. */
static lane_set lanes_in_range(margin_set *bounds, equation_system *team, lane_set lanes) {
    FOR_EACH_SYSTEM_OF(lanes) {
        if (!is_in_range(bounds, s->tape, s->lane)) lanes &= ~ONLY(s->lane);
    }
    return lanes;
}

static int count_broken(margin_set *preferences, const equation_system *s) {
    evaluate(s->tape, &preferences->nodes, s->lane);
    int broken = 0;
    for (int k = 0; k < preferences->count; k++) {
        const int node = preferences->margins[k];
        if (value_at(s, node) >= 0) continue;
        differentiate(s->tape, &preferences->nodes, s->lane);
        broken += !(-value_at(s, node) <= ON_THRESHOLD * size_of_terms(s, node));
    }
    return broken;
}
