/* An interpreter of a plant's equations, with their sparse slopes in forward mode.
 *
 * A start evaluates the equations a few dozen times, so compiling them and their Jacobian would take far longer than it
 * saves. This code is the same for every plant, and is built once. library_text.py puts value_of and partials_of
 * before it.
 */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* A long sum has as many slopes as terms, and so has each of its partial sums. Past this many, the plant is refused. */
#define MOST_SLOPES (1 << 24)

/* One operation on earlier nodes. A choice is `c ? a : b`. A table has `c` numbers, from node `b` on. */
typedef struct {
    int op, a, b, c;
    int sloped; /* Bit 0 if the value has a slope in a, and bit 1 if in b. */
} sl_node;

/* The nodes begin with the point, the parameters and the constants, which have no operation. */
typedef struct {
    int count, point_size, parameters, first_operation;
    const sl_node *nodes;
    const double *constants; /* The values of all nodes before the first operation. */
    const int *is_unknown;   /* For each entry of the point, whether it has slopes. Only these change in a run. */
} sl_program;

/* The slope of a node in one entry of the point, and where its operands have theirs. Place 0 stands for none. */
typedef struct {
    int entry, of_a, of_b;
} slope_link;

/* Nodes, in the order in which they are computed. */
typedef struct {
    int count;
    int *nodes;
} node_list;

typedef struct {
    const sl_program *program;
    double *values;
    char *moves;      /* Whether a node depends on an unknown. */
    node_list fixed;  /* The operations that do not. */
    int *first_slope; /* A node's slopes go from here to the next node's. */
    slope_link *links;
    double *slopes;
} tape;

/* Which of a, b and c are nodes that the operation reads. */
static int operand_count(int op) {
    if (op == OP_SELECT) return 3;
    return op == OP_RANK || op == OP_LOOKUP ? 1 : 2;
}

/* Give a node the entries of both operands, in order. Returns where its links end. */
static int merge_links(tape *t, const sl_node *node, int end) {
    int a = t->first_slope[node->a];
    int b = t->first_slope[node->b];
    const int a_end = node->sloped & 1 ? t->first_slope[node->a + 1] : a;
    const int b_end = node->sloped & 2 ? t->first_slope[node->b + 1] : b;
    while (a < a_end || b < b_end) {
        const int in_a = a < a_end ? t->links[a].entry : INT_MAX;
        const int in_b = b < b_end ? t->links[b].entry : INT_MAX;
        slope_link link = {.entry = in_a < in_b ? in_a : in_b};
        if (in_a == link.entry) link.of_a = a++;
        if (in_b == link.entry) link.of_b = b++;
        t->links[end++] = link;
    }
    return end;
}

/* Find which slopes there are. Returns 0 if they are too many. */
static int link_slopes(tape *t) {
    const sl_program *program = t->program;
    int capacity = 0;
    int end = 1;
    for (int k = 0; k < program->count; k++) {
        /* No node has more slopes than the point has entries. */
        if (end + program->point_size > capacity) {
            if (end > MOST_SLOPES) return 0;
            capacity = 2 * (end + program->point_size);
            slope_link *larger = realloc(t->links, capacity * sizeof *larger);
            if (!larger) return 0;
            t->links = larger;
        }
        t->first_slope[k] = end;
        if (k >= program->first_operation) {
            end = merge_links(t, program->nodes + k, end);
        } else if (t->moves[k]) {
            t->links[end++] = (slope_link){.entry = k};
        }
    }
    t->first_slope[program->count] = end;

    t->slopes = calloc(end, sizeof(double));
    if (!t->slopes) return 0;
    for (int k = 1; k < t->first_slope[program->first_operation]; k++) t->slopes[k] = 1;
    return 1;
}

/* `t` must be all zeros. Returns 0 if there is no memory, and then it must still be closed. */
static int open_tape(tape *t, const sl_program *program) {
    t->program = program;
    t->values = calloc(program->count, sizeof(double));
    t->moves = calloc(program->count, 1);
    t->fixed.nodes = calloc(program->count, sizeof(int));
    t->first_slope = calloc(program->count + 1, sizeof(int));
    if (!t->values || !t->moves || !t->fixed.nodes || !t->first_slope) return 0;

    memcpy(t->values, program->constants, program->first_operation * sizeof(double));
    for (int k = 0; k < program->point_size; k++) t->moves[k] = (char)program->is_unknown[k];
    for (int k = program->first_operation; k < program->count; k++) {
        const sl_node node = program->nodes[k];
        const int operands[] = {node.a, node.b, node.c};
        for (int j = 0; j < operand_count(node.op); j++) t->moves[k] |= t->moves[operands[j]];
        if (!t->moves[k]) t->fixed.nodes[t->fixed.count++] = k;
    }
    return link_slopes(t);
}

static void close_tape(tape *t) {
    free(t->values);
    free(t->moves);
    free(t->fixed.nodes);
    free(t->first_slope);
    free(t->links);
    free(t->slopes);
}

/* The operations behind some nodes that depend on an unknown. Its `nodes` is NULL if there is no memory. */
static node_list moving_behind(const tape *t, int count, const int *roots) {
    const sl_program *program = t->program;
    int *needed = calloc(program->count, sizeof(int));
    if (!needed) return (node_list){0};
    for (int k = 0; k < count; k++) needed[roots[k]] = 1;
    for (int k = program->count - 1; k >= program->first_operation; k--) {
        const sl_node node = program->nodes[k];
        const int operands[] = {node.a, node.b, node.c};
        for (int j = 0; needed[k] && j < operand_count(node.op); j++) needed[operands[j]] = 1;
    }
    /* The list overwrites the marks that have been read. */
    node_list list = {.nodes = needed};
    for (int k = program->first_operation; k < program->count; k++) {
        if (needed[k] && t->moves[k]) list.nodes[list.count++] = k;
    }
    return list;
}

SL_INLINE double node_value(const sl_node *node, const double *values) {
    const double a = values[node->a];
    /* Most nodes are of these three kinds, and a few tests cost far less than the jump that a switch becomes. */
    if (node->op == OP_MUL) return a * values[node->b];
    if (node->op == OP_ADD) return a + values[node->b];
    if (node->op == OP_SUB) return a - values[node->b];
    switch (node->op) {
    case OP_FMAX:
        return sl_fmax(a, values[node->b]);
    case OP_FMIN:
        return sl_fmin(a, values[node->b]);
    case OP_SELECT:
        return values[node->c] != 0 ? a : values[node->b];
    case OP_LOOKUP:
        return values[node->b + (int)a];
    case OP_RANK: {
        int rank = 0;
        while (rank < node->c && values[node->b + rank] <= a) rank++;
        return rank;
    }
    default:
        return value_of(node->op, a, values[node->b]);
    }
}

static void evaluate(tape *t, node_list list) {
    const sl_node *nodes = t->program->nodes;
    double *values = t->values;
    for (int k = 0; k < list.count; k++) values[list.nodes[k]] = node_value(nodes + list.nodes[k], values);
}

SL_INLINE partials node_partials(const sl_node *node, const double *values, double value) {
    if (node->op == OP_MUL) return (partials){values[node->b], values[node->a]};
    if (node->op == OP_ADD) return (partials){1, 1};
    if (node->op == OP_SUB) return (partials){1, -1};
    return partials_of(node->op, values[node->a], values[node->b], value);
}

/* The slopes of nodes that have just been evaluated. */
static void differentiate(tape *t, node_list list) {
    const sl_node *nodes = t->program->nodes;
    const double *values = t->values;
    const slope_link *links = t->links;
    double *slopes = t->slopes;
    for (int k = 0; k < list.count; k++) {
        const int index = list.nodes[k];
        const sl_node *node = nodes + index;
        const int first = t->first_slope[index];
        const int end = t->first_slope[index + 1];
        if (first == end) continue;
        if (node->op == OP_SELECT) {
            /* The branch that is not taken may have slopes that are NaN. */
            const int takes_a = values[node->c] != 0;
            for (int j = first; j < end; j++) slopes[j] = slopes[takes_a ? links[j].of_a : links[j].of_b];
            continue;
        }
        const partials by = node_partials(node, values, values[index]);
        if (isfinite(by.a + by.b)) {
            for (int j = first; j < end; j++) slopes[j] = by.a * slopes[links[j].of_a] + by.b * slopes[links[j].of_b];
            continue;
        }
        /* An infinite partial must not reach the entries on which its operand does not depend. */
        for (int j = first; j < end; j++) {
            slopes[j] = links[j].of_a ? by.a * slopes[links[j].of_a] : 0;
            slopes[j] += links[j].of_b ? by.b * slopes[links[j].of_b] : 0;
        }
    }
}

/* Begin a run. The point is the first of the tape's values, and is changed there. */
static void load_run(tape *t, const double *point, const double *p) {
    const sl_program *program = t->program;
    memcpy(t->values, point, program->point_size * sizeof *point);
    memcpy(t->values + program->point_size, p, program->parameters * sizeof *p);
    evaluate(t, t->fixed);
}
