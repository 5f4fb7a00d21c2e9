/* The reader of sweep.h around the includer's function `outputs` and its sizes N, ND, NW, NU, NP and OUTPUTS. */

static void read_rows(sl_run *run, double *const *columns) {
    double *restrict c = run->c;
    const double *restrict row = run->rows, *restrict times = run->times;
    const size_t count = run->next;
    for (size_t at = 0; at < count; at++, row += N + ND + NW) {
        double values[OUTPUTS];
        for (int k = 0; k < ND; k++) c[NP + k] = row[N + k];
        const double epoch = c[NP + ND] = sl_after(times[at]);
        for (int k = 0; k < NU; k++) sl_table_line(run->tables + k, epoch, c + NP + ND + 1 + k, NU);
        outputs(times[at], row, row + N + ND, c, values);
        for (int k = 0; k < OUTPUTS; k++) columns[k][at] = values[k];
    }
}

const sl_reader sl_the_reader = {OUTPUTS, read_rows};
