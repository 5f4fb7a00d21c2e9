/* The stiff stepper: the Rosenbrock method of rodas5p.h, behind the sl_implicit of run.h. */
#include "algebraic.h"
#include "rodas5p.h"
#include "stiff_workspace.h"

/* The power iteration lets the slow modes die down for a few products, and then averages over several, which copes with
 * complex pairs. */
#define SETTLING_PRODUCTS 4
#define AVERAGED_PRODUCTS 6

#define EACH_OF_FOUR _Pragma("GCC unroll 4") for (int part = 0; part < 4; part++)

/* The root mean square of the first `count` errors, in tolerances. The largest becomes the run's `worst`. */
static SL_NOINLINE double error_size(sl_run *run, const double *errors, int count) {
    double sum = 0;
    double largest = -1;
    for (int i = 0; i < count; i++) {
        const double size = sl_max(fabs(run->y[i]), fabs(run->y1[i]));
        const double part = errors[i] / sl_tolerance(run, i, size);
        const double square = part * part;
        sum += square;
        if (square > largest) {
            largest = square;
            run->worst = i;
        }
    }
    return sqrt(sum / run->n);
}

/* sum = base + scale * (weights[0] * k[0] + ...) in the first `length` entries, with k's rows n apart. A base of NULL
 * is zero. */
static SL_NOINLINE void combine(double *sum, const double *base, double scale, const double *weights, int count,
                                const double *restrict k, int n, int length) {
    typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
    int i = 0;
    /* In a long vector, four sums at a time share their weights and do not wait for each other. */
    for (; i + 16 <= length; i += 16) {
        four totals[4] = {{0}};
        for (int j = 0; j < count; j++) {
            const four *row = (const four *)(k + j * n + i);
            EACH_OF_FOUR totals[part] += weights[j] * row[part];
        }
        four *to = (four *)(sum + i);
        EACH_OF_FOUR to[part] = base ? ((const four *)(base + i))[part] + scale * totals[part] : scale * totals[part];
    }
    for (; i + 4 <= length; i += 4) {
        four total = {0};
        for (int j = 0; j < count; j++) total += weights[j] * *(const four *)(k + j * n + i);
        *(four *)(sum + i) = base ? *(const four *)(base + i) + scale * total : scale * total;
    }
    for (; i < length; i++) {
        double total = 0;
        for (int j = 0; j < count; j++) total += weights[j] * k[j * n + i];
        sum[i] = (base ? base[i] : 0) + scale * total;
    }
}

SL_INLINE void add_to(double *sum, const double *term, int n) {
    static const double one = 1;
    combine(sum, sum, 1, &one, 1, term, n, n);
}

/* The k of rodas5p.h. */
SL_INLINE double *stage(const sl_run *run, int s) { return run->block + SL_AT_SCRATCH(run->n) + s * run->n; }

/* The delayed signals at one of rodas_places. */
SL_INLINE const double *delayed_at_node(const sl_run *run, int node) { return run->node_w + node * run->model->nw; }

/* The sl_lu_source of M / (GAMMA h) - J. */
static void write_step_matrix(const void *context, double *restrict matrix) {
    const sl_run *run = context;
    const workspace *work = run->implicit_work;
    const double shift = 1 / (GAMMA * run->block[SL_H]);
    for (int slot = 0; slot < work->nonzeros; slot++) matrix[slot] = -work->at_start[slot];
    for (int i = 0; i < run->model->nx; i++) matrix[work->diagonal[i]] += shift;
}

/* Returns the outcome. A step that is tried again keeps its Jacobian. */
static int factor_step_matrix(sl_run *run, double t) {
    workspace *work = run->implicit_work;
    if (work->stale || work->was_lent || work->point_version != run->point_version) {
        differentiate(run, t, run->y, run->w, work->at_start);
        work->point_version = run->point_version;
        work->was_lent = 0;
    }
    return sl_lu_factor_from(work->whole, write_step_matrix, run, work->sizes);
}

/* Compute the stages, and y1, which on the way holds each stage's point. */
static void take_stages(sl_run *run, double t, double h) {
    workspace *work = run->implicit_work;
    const sl_model *m = run->model;
    const int n = run->n;
    const double *rate_in_time = work->at_start + work->nonzeros;
    double *k = stage(run, 0);
    double *y1 = run->y1;
    double *b = work->b;

    /* The first stage is at the step's start, where the rates are known. */
    combine(b, run->f, h, rodas_d, 1, rate_in_time, n, n);
    sl_lu_solve(work->whole, b, k);
    for (int s = 1; s < STAGES; s++) {
        if (s < STAGES_IN_A) {
            combine(y1, run->y, 1, rodas_a[s], s, k, n, n);
        } else {
            add_to(y1, k + (s - 1) * n, n);
        }
        m->rhs(t + rodas_places[s] * h, y1, delayed_at_node(run, s), run->c, b);
        if (s < STAGES_IN_D) combine(b, b, h, rodas_d + s, 1, rate_in_time, n, n);
        combine(b, b, 1 / h, rodas_c[s], s, k, n, m->nx);
        sl_lu_solve(work->whole, b, k + s * n);
    }
    add_to(y1, k + (STAGES - 1) * n, n);
}

/* Set the terms of SL_STIFF_INTERPOLANT, and the workspace's y to its value in the middle of the step. Unknowns from
 * `smooth` on get a straight line. Returns 0, or NaN if the step's end is not finite. */
static double set_interpolant(sl_run *run, int smooth) {
    workspace *work = run->implicit_work;
    const int n = run->n;
    const double *y1 = run->y1;
    double *dense = run->dense;
    for (int row = 0; row < 3; row++)
        combine(dense + (2 + row) * n, NULL, 1, rodas_h[row], STAGES, stage(run, 0), n, n);

    double nan_unless_finite = 0;
    for (int i = 0; i < n; i++) {
        double *d = dense + i;
        d[0] = run->y[i];
        d[n] = y1[i] - run->y[i];
        /* The method's last term has a factor s, where SL_INTERPOLANT has 1 - s. */
        d[3 * n] += d[4 * n];
        d[4 * n] = -d[4 * n];
        if (i >= smooth) {
            d[2 * n] = 0;
            d[3 * n] = 0;
            d[4 * n] = 0;
        }
        work->y[i] = d[0] + d[n] / 2 + d[2 * n] / 4 + d[3 * n] / 8 + d[4 * n] / 16;
        nan_unless_finite += 0 * y1[i] + 0 * run->f1[i];
    }
    return nan_unless_finite;
}

/* A stiff or algebraic unknown is right at the end of any step, however long, but need not be inside it. So the defect
 * of the interpolant in the middle is turned into an error too. Returns the larger of the two. */
static double include_error_inside(sl_run *run, double t, double h, double error_at_end) {
    workspace *work = run->implicit_work;
    const int n = run->n;
    const int nx = run->model->nx;
    const double *dense = run->dense;
    double *defect = work->b;
    run->model->rhs(t + h / 2, work->y, delayed_at_node(run, STAGES), run->c, defect);
    for (int i = 0; i < nx; i++) {
        const double rise = dense[n + i] + dense[3 * n + i] / 4;
        defect[i] -= rise * (1 / h);
    }
    sl_lu_solve(work->whole, defect, work->step);

    const int worst_at_end = run->worst;
    const double error_inside = error_size(run, work->step, n);
    if (error_inside <= error_at_end) {
        run->worst = worst_at_end;
        return error_at_end;
    }
    return error_inside;
}

/* Whether the driver will look at a step's end and inside. It does so even in a failed one if that overlaps a delay, or
 * is short enough to be at a jump: see judge.c. */
static int will_be_read(const sl_run *run, double t, double h, double error) {
    if (error <= 1) return 1;
    if (isnan(error)) return 0;
    return run->s.overlaps || h <= SL_RESOLUTION * fabs(t);
}

/* The `step` of sl_implicit. */
static int rodas_step(sl_run *run) {
    const sl_model *m = run->model;
    const double t = run->block[SL_T];
    const double h = run->block[SL_H];
    /* This stands if there is no solution, and the driver then tries a shorter step. */
    run->block[SL_ERROR] = (double)NAN;
    const int factored = factor_step_matrix(run, t);
    if (factored != SL_LU_DONE) return factored != SL_LU_NO_MEMORY;
    take_stages(run, t, h);

    const int z_jumps = m->nz && h < STEP_AT_JUMP * fabs(t);
    const int smooth = z_jumps ? m->nx : run->n;
    double error = error_size(run, stage(run, STAGES - 1), smooth);
    if (will_be_read(run, t, h, error)) {
        const double *w1 = delayed_at_node(run, STAGES - 1);
        if (z_jumps) {
            sl_copy(run->y1 + m->nx, run->y + m->nx, m->nz);
            if (!solve_algebraic(run, run->s.step_end, run->y1, w1)) return 1;
        }
        m->rhs(run->s.step_end, run->y1, w1, run->c, run->f1);
        const double nan_unless_finite = set_interpolant(run, smooth);
        if (!z_jumps) error = include_error_inside(run, t, h, error);
        error += nan_unless_finite;
    }
    run->block[SL_ERROR] = error;
    run->block[SL_GROWTH] = pow(error + LEAST_ERROR, -1.0 / ERROR_ORDER);
    return 1;
}

/* Multiply v by the step's Jacobian. Returns the product's largest part, as a share of its unknown's size. */
static double multiply_by_jacobian(const sl_run *run, const double *v, double *product) {
    const workspace *work = run->implicit_work;
    const sl_jacobian *jacobian = work->jacobian;
    double largest = 0;
    for (int row = 0; row < run->n; row++) {
        double sum = 0;
        for (int slot = jacobian->row_starts[row]; slot < jacobian->row_starts[row + 1]; slot++)
            sum += work->at_start[slot] * v[jacobian->columns[slot]];
        product[row] = sum;
        largest = sl_max(largest, fabs(sum) / work->sizes[row]);
    }
    return largest;
}

/* The `fastest_rate` of sl_implicit, by power iteration. */
static double fastest_rate(sl_run *run) {
    workspace *work = run->implicit_work;
    double *v = work->step;
    double *product = work->next_step;
    /* An irregular start, of both signs, has a part in every mode. */
    for (int i = 0; i < run->n; i++) v[i] = work->sizes[i] * (1 - UNEVENNESS * (i * 7 % 5));

    double mean_log_growth = 0;
    for (int round = 0; round < SETTLING_PRODUCTS + AVERAGED_PRODUCTS; round++) {
        const double growth = multiply_by_jacobian(run, v, product);
        if (!(growth > 0)) return 0;
        for (int i = 0; i < run->n; i++) v[i] = product[i] * (1 / growth);
        if (round >= SETTLING_PRODUCTS) mean_log_growth += log(growth) / AVERAGED_PRODUCTS;
    }
    return exp(mean_log_growth);
}

const sl_implicit sl_rodas5p = {
    .nodes = STAGES + 1,
    .places = rodas_places,
    .create = create_workspace,
    .destroy = destroy_workspace,
    .forget = forget_pivots,
    .step = rodas_step,
    .solve = solve_algebraic,
    .fastest_rate = fastest_rate,
    .lend_constants = lend_constants,
    .take_jacobian = take_jacobian,
};
