/* The values of a tape's nodes, and their slopes in forward mode. library_text.py puts values_of and partials_of before
 * it. */

/* Only the lanes that have `moved` need it, which matters where they are taken one by one. */
SL_INLINE void evaluate_node(const tape *t, const sl_node *node, lane_set moved, double *restrict value) {
    const double *a = t->values[node->a];
    const double *b = t->values[node->b];
    /* Most nodes are of these three kinds, and a few tests cost far less than the jump that a switch becomes. */
    if (node->op == OP_MUL) {
        FOR_ALL_LANES value[lane] = a[lane] * b[lane];
    } else if (node->op == OP_ADD) {
        FOR_ALL_LANES value[lane] = a[lane] + b[lane];
    } else if (node->op == OP_SUB) {
        FOR_ALL_LANES value[lane] = a[lane] - b[lane];
    } else if (node->op == OP_SELECT) {
        const double *condition = t->values[node->c];
        FOR_ALL_LANES value[lane] = chosen(condition[lane] != 0, a[lane], b[lane]);
    } else if (node->op == OP_LOOKUP) {
        const double *table = t->program->constants + node->b;
        FOR_ALL_LANES value[lane] = table[(int)a[lane]];
    } else if (node->op == OP_RANK) {
        FOR_EACH_LANE_OF(moved) value[lane] = sl_rank(t->program->constants + node->b, a[lane], node->c);
    } else {
        values_of(node->op, a, b, moved, value);
    }
}

/* Bring the values of these nodes up to date, if one lane needs that. */
static void evaluate(tape *t, node_list *list, int asking) {
    if (list->evaluated[asking] == t->versions[asking]) return;
    lane_set moved = 0;
    FOR_ALL_LANES moved |= list->evaluated[lane] != t->versions[lane] ? ONLY(lane) : 0;
    memcpy(list->evaluated, t->versions, sizeof t->versions);

    const sl_node *nodes = t->program->nodes;
    for (int k = 0; k < list->count; k++) {
        const int index = list->nodes[k];
        evaluate_node(t, nodes + index, moved, t->values[index]);
    }
}

/* The slopes of a node's value in its two operands. */
SL_INLINE void find_partials(const tape *t, int index, double *restrict by_a, double *restrict by_b) {
    const sl_node *node = t->program->nodes + index;
    const double *a = t->values[node->a];
    const double *b = t->values[node->b];
    if (node->op == OP_MUL) {
        FOR_ALL_LANES by_a[lane] = b[lane];
        FOR_ALL_LANES by_b[lane] = a[lane];
    } else if (node->op == OP_ADD || node->op == OP_SUB) {
        FOR_ALL_LANES by_a[lane] = 1;
        FOR_ALL_LANES by_b[lane] = node->op == OP_ADD ? 1 : -1;
    } else {
        partials_of(node->op, a, b, t->values[index], by_a, by_b);
    }
}

/* The chain rule. An infinite partial must not reach the entries on which its operand does not depend. */
SL_INLINE void chain(const tape *t, slope_link link, const double *by_a, const double *by_b, double *restrict slope) {
    const double *of_a = t->slopes[link.of_a];
    const double *of_b = t->slopes[link.of_b];
    if (!link.of_b) {
        FOR_ALL_LANES slope[lane] = by_a[lane] * of_a[lane];
    } else if (!link.of_a) {
        FOR_ALL_LANES slope[lane] = by_b[lane] * of_b[lane];
    } else {
        FOR_ALL_LANES slope[lane] = by_a[lane] * of_a[lane] + by_b[lane] * of_b[lane];
    }
}

/* The branch that is not taken may have slopes that are NaN. */
SL_INLINE void follow_choice(const tape *t, slope_link link, const double *condition, double *restrict slope) {
    const double *of_a = t->slopes[link.of_a];
    const double *of_b = t->slopes[link.of_b];
    FOR_ALL_LANES slope[lane] = chosen(condition[lane] != 0, of_a[lane], of_b[lane]);
}

/* The same as `evaluate`, for the values and their slopes. */
static void differentiate(tape *t, node_list *list, int asking) {
    if (list->differentiated[asking] == t->versions[asking]) return;
    evaluate(t, list, asking);
    memcpy(list->differentiated, list->evaluated, sizeof list->evaluated);

    for (int k = 0; k < list->count; k++) {
        const int index = list->nodes[k];
        const sl_node *node = t->program->nodes + index;
        const int first = t->first_slope[index];
        const int end = t->first_slope[index + 1];
        if (first == end) continue;
        if (node->op == OP_SELECT) {
            for (int j = first; j < end; j++) follow_choice(t, t->links[j], t->values[node->c], t->slopes[j]);
            continue;
        }
        in_lanes by_a, by_b;
        find_partials(t, index, by_a, by_b);
        for (int j = first; j < end; j++) chain(t, t->links[j], by_a, by_b, t->slopes[j]);
    }
}

/* Begin a run in a lane. The point is the first of the tape's values, and is changed there. */
static void load_run(tape *t, int lane, const double *point, const double *p) {
    const sl_program *program = t->program;
    for (int k = 0; k < program->point_size; k++) t->values[k][lane] = point[k];
    for (int k = 0; k < program->parameters; k++) t->values[program->point_size + k][lane] = p[k];
    t->versions[lane]++;
}
