/* The reader of sweep.h around the includer's function `outputs` and its sizes N, ND, NW, NU, NP and OUTPUTS,
 * and READS_EPOCH. */

static void read_columns(sl_run *run, double *const *results) {
    double *restrict c = run->c;
    const double *restrict columns = run->output.columns, *restrict times = run->output.times;
    const size_t count = run->output.count, reached = run->output.next;
    double *to[OUTPUTS];
    for (int k = 0; k < OUTPUTS; k++) to[k] = results[k];
    for (size_t at = 0; at < reached; at++) {
        double row[N + ND + NW + 1], values[OUTPUTS];
        _Pragma("GCC unroll 64") for (int k = 0; k < N + ND + NW; k++) row[k] = columns[k * count + at];
        for (int k = 0; k < ND; k++) c[NP + k] = row[N + k];
        if (READS_EPOCH) c[NP + ND] = sl_after(times[at]);
        for (int k = 0; k < NU; k++) sl_table_line(run->tables + k, sl_after(times[at]), c + NP + ND + 1 + k, NU);
        outputs(times[at], row, row + N + ND, c, values);
        _Pragma("GCC unroll 64") for (int k = 0; k < OUTPUTS; k++) to[k][at] = values[k];
    }
}

const sl_reader sl_the_reader = {OUTPUTS, read_columns};
