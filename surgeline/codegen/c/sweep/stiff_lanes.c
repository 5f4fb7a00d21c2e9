/* The ordinary step of rosenbrock.c, in vector lanes. It is the same for every model.
 *
 * All that is unusual is left to that file: a pivot that is too small, a number that is not finite, a step at a jump.
 */
#define SL_LANES
#include "control.h"
#include "lanes.h"
#include "rodas5p.h"
#include "shared_pivots.h"

/* This makes the weights constants, and their sums straight code. */
#define EACH_STAGE_APART _Pragma("GCC unroll 8")

typedef void lane_function(real t, const real *y, const real *w, const real *c, real *out);

typedef struct {
    const sl_model *model;
    const sl_jacobian *jacobian;
    lane_function *rhs, *evaluate;
    sl_free_judge *judge;
    int n;
    sl_lu *lu; /* Only its lists are used. */
    /* Whose constants each lane holds. */
    const sl_run *holders[SL_WIDTH];
    unsigned long versions[SL_WIDTH];

    /* The block of model.h, and its parts. */
    real *block, *y, *f, *y1, *f1, *dense, *atol, *k, *node_w, *c;

    void *allocation; /* That of the rest, before it is aligned. */
    real *jacobian_c, *nominals;
    real *w;       /* At the step's start, with their slopes. */
    real *entries; /* The Jacobian, then the rate of change at fixed y. */
    real *b, *middle, *sizes;
    real *factors; /* As the `values` of an sl_lu. */
} lanes;

static void destroy_lanes(void *pointer) {
    lanes *work = pointer;
    sl_lu_destroy(work->lu);
    free(work->allocation);
    free(work);
}

/* Returns 0 if there is no memory. */
static int allocate_vectors(lanes *work) {
    const int n = work->n;
    const int nw = work->model->nw;
    const sl_lu *lu = work->lu;
    const struct {
        real **array;
        int length;
    } parts[] = {
        {&work->jacobian_c, work->jacobian->constants},
        {&work->nominals, n},
        {&work->w, 2 * nw},
        {&work->entries, lu->given + n},
        {&work->b, n},
        {&work->middle, n},
        {&work->sizes, n},
        {&work->factors, lu->slots + 1},
    };
    const int count = sizeof parts / sizeof *parts;
    size_t total = 1; /* This one leaves room to align the others. */
    for (int k = 0; k < count; k++) total += parts[k].length;
    work->allocation = calloc(total, sizeof(real));
    if (!work->allocation) return 0;

    real *next = sl_aligned(work->allocation, sizeof(real));
    for (int k = 0; k < count; k++) {
        *parts[k].array = next;
        next += parts[k].length;
    }
    return 1;
}

/* Returns 0 if there is no memory. A pattern that has no pivots leaves every step to the runs' own stepper. */
static int find_pivots(lanes *work) {
    double *ones = malloc(work->n * sizeof *ones);
    work->lu = sl_lu_create(0, work->n, work->jacobian->row_starts, work->jacobian->columns);
    int outcome = SL_LU_NO_MEMORY;
    if (ones && work->lu) {
        for (int i = 0; i < work->n; i++) ones[i] = 1;
        outcome = choose_shared_pivots(work->lu, work->model->nx, ones);
    }
    if (outcome == SL_LU_SINGULAR) sl_lu_forget(work->lu);
    free(ones);
    return outcome != SL_LU_NO_MEMORY;
}

static void *create_lanes(const sl_model *model, const sl_jacobian *jacobian, const sl_lanes *shared,
                          const sl_lane_jacobian *lane_jacobian) {
    lanes *work = calloc(1, sizeof *work);
    if (!work) return NULL;
    work->model = model;
    work->jacobian = jacobian;
    work->rhs = (lane_function *)shared->rhs;
    work->evaluate = (lane_function *)lane_jacobian->evaluate;
    work->judge = shared->judge;
    work->n = model->nx + model->nz;
    if (find_pivots(work) && allocate_vectors(work)) return work;
    destroy_lanes(work);
    return NULL;
}

SL_INLINE void put_lane(real *vectors, int lane, const double *numbers, int count) {
    double *place = (double *)vectors + lane;
    for (int k = 0; k < count; k++) place[k * SL_WIDTH] = numbers[k];
}

static void name_parts(lanes *work, real *block) {
    const int n = work->n;
    work->block = block;
    work->y = block + SL_AT_Y(n);
    work->f = block + SL_AT_F(n);
    work->y1 = block + SL_AT_Y1(n);
    work->f1 = block + SL_AT_F1(n);
    work->dense = block + SL_AT_DENSE(n);
    work->atol = block + SL_AT_ATOL(n);
    work->k = block + SL_AT_SCRATCH(n);
    work->node_w = block + SL_AT_W(n);
    work->c = block + SL_AT_C(n, work->model->nw);
}

/* Fetch what a step needs beside its block. */
static void load_run(lanes *work, int lane, sl_run *run) {
    const double *jacobian_c = run->implicit->lend_constants(run);
    if (work->holders[lane] != run || work->versions[lane] != run->constants_version) {
        put_lane(work->jacobian_c, lane, jacobian_c, work->jacobian->constants);
        put_lane(work->nominals, lane, run->nominals, work->n);
        work->holders[lane] = run;
        work->versions[lane] = run->constants_version;
    }
    put_lane(work->w, lane, run->w, 2 * work->model->nw);
}

/* A vector may alias anything. So from here on `work` is restricted, or each store would have its fields read anew. */

/* Factor M / (GAMMA h) - J. Returns the lanes in which that went well. */
static sl_mask factor_step_matrices(const lanes *restrict work) {
    const sl_lu *lu = work->lu;
    work->evaluate(work->block[SL_T], work->y, work->w, work->jacobian_c, work->entries);
    const real shift = 1 / (GAMMA * work->block[SL_H]);
    for (int row = 0; row < work->n; row++) {
        for (int slot = lu->row_starts[row]; slot < lu->row_starts[row + 1]; slot++) {
            work->factors[slot] = -work->entries[slot];
            if (lu->columns[slot] == row && row < work->model->nx) work->factors[slot] += shift;
        }
        work->sizes[row] = sl_fabs(work->y[row]) + work->nominals[row];
    }
    return factor_lanes(lu, work->factors, work->sizes, work->block[SL_RTOL]);
}

/* weights[0] * k[0] + ... for unknown i. */
SL_INLINE real weighted_stages(const lanes *work, int i, const double *weights, int count) {
    real total = K(0.0);
    EACH_STAGE_APART for (int j = 0; j < count; j++) total += weights[j] * work->k[j * work->n + i];
    return total;
}

/* Compute the stages, y1 and f1. */
static void take_stages(const lanes *restrict work) {
    const int n = work->n;
    const int nx = work->model->nx;
    const int nw = work->model->nw;
    const real t = work->block[SL_T];
    const real h = work->block[SL_H];
    const real inverse_h = 1 / h;
    const real *rate_in_time = work->entries + work->lu->given;
    real *y1 = work->y1;
    real *b = work->b;

    for (int i = 0; i < n; i++) b[i] = work->f[i] + h * rodas_d[0] * rate_in_time[i];
    solve_lanes(work->lu, work->factors, b, work->k);
    EACH_STAGE_APART for (int s = 1; s < STAGES; s++) {
        for (int i = 0; i < n; i++) {
            if (s < STAGES_IN_A) y1[i] = work->y[i] + weighted_stages(work, i, rodas_a[s], s);
            if (s >= STAGES_IN_A) y1[i] += work->k[(s - 1) * n + i];
        }
        work->rhs(t + rodas_places[s] * h, y1, work->node_w + s * nw, work->c, b);
        for (int i = 0; i < n && s < STAGES_IN_D; i++) b[i] += h * rodas_d[s] * rate_in_time[i];
        for (int i = 0; i < nx; i++) b[i] += inverse_h * weighted_stages(work, i, rodas_c[s], s);
        solve_lanes(work->lu, work->factors, b, work->k + s * n);
    }
    for (int i = 0; i < n; i++) y1[i] += work->k[(STAGES - 1) * n + i];
    work->rhs(work->block[SL_END], y1, work->node_w + (STAGES - 1) * nw, work->c, work->f1);
}

/* Set the first five terms of SL_INTERPOLANT; the rest stay zero. `middle` becomes the error that its defect in the
 * middle of the step stands for. */
static void interpolate_and_check(const lanes *restrict work) {
    const int n = work->n;
    const real h = work->block[SL_H];
    for (int i = 0; i < n; i++) {
        real *d = work->dense + i;
        d[0] = work->y[i];
        d[n] = work->y1[i] - work->y[i];
        d[2 * n] = weighted_stages(work, i, rodas_h[0], STAGES);
        /* The method's last term has a factor s, where SL_INTERPOLANT has 1 - s. */
        d[4 * n] = -weighted_stages(work, i, rodas_h[2], STAGES);
        d[3 * n] = weighted_stages(work, i, rodas_h[1], STAGES) - d[4 * n];
        work->middle[i] = d[0] + d[n] / 2 + d[2 * n] / 4 + d[3 * n] / 8 + d[4 * n] / 16;
    }
    const real inverse_h = 1 / h;
    real *defect = work->b;
    work->rhs(work->block[SL_T] + h / 2, work->middle, work->node_w + STAGES * work->model->nw, work->c, defect);
    for (int i = 0; i < work->model->nx; i++)
        defect[i] -= (work->dense[n + i] + work->dense[3 * n + i] / 4) * inverse_h;
    solve_lanes(work->lu, work->factors, defect, work->middle);
}

typedef struct {
    real size;  /* The root mean square, in tolerances. */
    real worst; /* The unknown with the largest part. */
} lane_error;

static lane_error measure_error(const lanes *work, const real *errors) {
    real sum = K(0.0);
    real largest = K(-1.0);
    real worst = K(0.0);
    for (int i = 0; i < work->n; i++) {
        const real size = sl_larger(sl_fabs(work->y[i]), sl_fabs(work->y1[i]));
        const real part = errors[i] / (work->atol[i] + work->block[SL_RTOL] * size);
        const real square = part * part;
        sum += square;
        worst = PICK(square > largest, K((double)i), worst);
        largest = sl_larger(square, largest);
    }
    return (lane_error){sl_sqrt(sum / (double)work->n), worst};
}

/* Take the trial step of each lane. */
static void try_steps(lanes *work, sl_output *const *outputs) {
    real *block = work->block;
    block[SL_ERROR] = K((double)NAN);
    block[SL_HELD_BACK] = K(-1.0);
    if (!work->lu->chosen) return;
    for (int lane = 0; lane < SL_WIDTH; lane++)
        if (outputs[lane]->run) load_run(work, lane, outputs[lane]->run);

    sl_mask is_ordinary = factor_step_matrices(work);
    take_stages(work);
    interpolate_and_check(work);
    const lane_error at_end = measure_error(work, work->k + (STAGES - 1) * work->n);
    const lane_error inside = measure_error(work, work->middle);

    /* An infinite slope on the diagonal would pass for a perfect pivot, so the Jacobian is checked too. */
    real nan_unless_finite = 0 * (at_end.size + inside.size);
    for (int i = 0; i < work->n; i++) nan_unless_finite += 0 * work->y1[i] + 0 * work->f1[i];
    for (int slot = 0; slot < work->lu->given; slot++) nan_unless_finite += 0 * work->entries[slot];
    is_ordinary &= nan_unless_finite == K(0.0);
    is_ordinary &= work->block[SL_H] >= STEP_AT_JUMP * sl_fabs(work->block[SL_T]);

    for (int lane = 0; lane < SL_WIDTH; lane++) {
        sl_run *run = outputs[lane]->run;
        if (!run || !is_ordinary[lane]) continue;
        const int is_read = at_end.size[lane] <= 1 || run->s.overlaps;
        const lane_error *error = is_read && inside.size[lane] > at_end.size[lane] ? &inside : &at_end;
        run->worst = (int)error->worst[lane];
        block[SL_ERROR][lane] = error->size[lane];
    }
    block[SL_GROWTH] = sl_exp(sl_log(block[SL_ERROR] + LEAST_ERROR) * (-1.0 / ERROR_ORDER));
    block[SL_AFTER_GOOD] = sl_after_good(block);
}

/* The driver may ask for the fastest rate of a step that it judges. */
static void hand_over_jacobians(const lanes *work, sl_output *const *outputs) {
    for (int lane = 0; lane < SL_WIDTH; lane++) {
        sl_run *run = outputs[lane]->run;
        if (!work->block[SL_PENDING][lane]) continue;
        const double *entries = (const double *)work->entries + lane;
        run->implicit->take_jacobian(run, entries, (const double *)work->sizes + lane, SL_WIDTH);
    }
}

/* The `steps` of sl_stiff_lanes. */
static long take_steps(void *pointer, double *block, sl_output *const *outputs, long budget) {
    lanes *work = pointer;
    name_parts(work, (real *)block);
    int pending = 0;
    do {
        try_steps(work, outputs);
        /* Only the explicit stepper aims at kinks. */
        pending = work->judge(block, outputs, 0);
        budget--;
    } while (budget > 0 && !pending);
    hand_over_jacobians(work, outputs);
    return budget;
}

const sl_stiff_lanes sl_the_stiff_lanes = {SL_WIDTH, create_lanes, destroy_lanes, take_steps};
