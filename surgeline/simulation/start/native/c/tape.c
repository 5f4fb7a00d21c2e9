/* A plant's equations as a list of operations, with room for their values and sparse slopes in each lane.
 *
 * A start evaluates the equations a few dozen times, so compiling them and their Jacobian would take far longer than it
 * saves. This code is the same for every plant, and is built once.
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
    /* The versions of each lane's point at which they were last evaluated, and differentiated. */
    unsigned long evaluated[LANES], differentiated[LANES];
} node_list;

typedef struct {
    const sl_program *program;
    unsigned long versions[LANES]; /* Each rises when its lane's point or parameters change. */
    in_lanes *values;
    char *moves;      /* Whether a node depends on an unknown. */
    node_list fixed;  /* The operations that do not. */
    int *first_slope; /* A node's slopes go from here to the next node's. */
    slope_link *links;
    in_lanes *slopes;
    void *values_allocation, *slopes_allocation;
} tape;

/* Zeros, aligned for vector instructions. NULL if there is no memory. */
static in_lanes *allocate_lanes(size_t count, void **allocation) {
    *allocation = calloc(count + 1, sizeof(in_lanes));
    if (!*allocation) return NULL;
    return sl_aligned(*allocation, sizeof(in_lanes));
}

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

    t->slopes = allocate_lanes(end, &t->slopes_allocation);
    if (!t->slopes) return 0;
    for (int k = 1; k < t->first_slope[program->first_operation]; k++) {
        FOR_ALL_LANES t->slopes[k][lane] = 1;
    }
    return 1;
}

/* `t` must be all zeros. Returns 0 if there is no memory, and then it must still be closed. */
static int open_tape(tape *t, const sl_program *program) {
    t->program = program;
    t->values = allocate_lanes(program->count, &t->values_allocation);
    t->moves = calloc(program->count, 1);
    t->fixed.nodes = calloc(program->count, sizeof(int));
    t->first_slope = calloc(program->count + 1, sizeof(int));
    if (!t->values || !t->moves || !t->fixed.nodes || !t->first_slope) return 0;

    for (int k = 0; k < program->first_operation; k++) {
        FOR_ALL_LANES t->values[k][lane] = program->constants[k];
    }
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
    free(t->values_allocation);
    free(t->moves);
    free(t->fixed.nodes);
    free(t->first_slope);
    free(t->links);
    free(t->slopes_allocation);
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
