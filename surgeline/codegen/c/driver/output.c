#include "output.h"

#include "control.h"
#include "history.h"
#include "probe.h"

/* Write `length` values into consecutive columns, which are `count` apart. Returns the place in the next column. */
SL_INLINE double *write_across(double *place, size_t count, const double *values, int length) {
    for (int k = 0; k < length; k++) {
        *place = values[k];
        place += count;
    }
    return place;
}

/* Write the unknowns from `first` on, d and w. */
static SL_NOINLINE void write_row(sl_run *run, size_t row, int first, const double *y, const double *w) {
    const size_t count = run->output.count;
    double *place = run->output.columns + first * count + row;
    place = write_across(place, count, y + first, run->n - first);
    place = write_across(place, count, run->d, run->model->nd);
    write_across(place, count, w, run->model->nw);
}

void sl_emit_present(sl_run *run) {
    write_row(run, run->output.next, 0, run->y, run->w);
    run->output.next++;
}

/* To a row that has only the interpolated y, add d, w and a z that solves the equations. If there is any z, probe_y
 * holds that y. */
SL_INLINE void complete_row(sl_run *run, size_t row) {
    const double t = run->output.times[row];
    if (run->model->nw) sl_delayed_at(run, t, sl_after(t), run->probe_w, NULL);
    if (run->model->nz) run->implicit->solve(run, t, run->probe_y, run->probe_w);
    write_row(run, row, run->model->nx, run->probe_y, run->probe_w);
}

void sl_complete_rows(sl_run *run, size_t first_row) {
    const sl_output *output = &run->output;
    const int nw = run->model->nw;
    for (size_t row = first_row; row < output->next; row++) {
        if (run->model->nz) {
            for (int i = 0; i < run->n; i++) run->probe_y[i] = output->columns[i * output->count + row];
            complete_row(run, row);
            continue;
        }
        sl_delayed_at(run, output->times[row], sl_after(output->times[row]), run->probe_w, NULL);
        write_across(output->columns + (run->width - nw) * output->count + row, output->count, run->probe_w, nw);
    }
}

SL_NOINLINE void sl_emit_interior(sl_run *run, double end) {
    const size_t first = run->output.next;
    sl_emit(&run->output, run->block, 1, run->n, sl_before(end));
    const int has_only_states = run->width == run->model->nx;
    if (has_only_states) return;
    for (size_t row = first; row < run->output.next; row++) {
        /* In a large plant, this is far quicker than reading the row back from its columns. */
        if (run->model->nz) sl_probe_unknowns(run, run->output.times[row]);
        complete_row(run, row);
    }
}
