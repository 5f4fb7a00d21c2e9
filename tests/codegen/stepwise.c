/* A caller of surgeline.h without Python, for the plant of test_loop.py. It prints the outputs after each step. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "surgeline.h"

static sl_run *created(void) {
    sl_run *run = sl_create(&sl_the_model);
    if (!run || !sl_attach(run, &sl_the_jacobian, &sl_rodas5p)) exit(1);
    return run;
}

/* The input steps to 1 at t = 1, and the gain doubles at t = 3. */
static void step(sl_run *run, int number) {
    double outputs[3];
    if (number == 5) sl_set_input(run, 0, 1, 1, 0), sl_changed(run);
    if (number == 13) sl_values(run, SL_P)[0] = 2, sl_changed(run);
    if (sl_step_to(run, 0.25 * number) != SL_DONE) exit(2);
    sl_read(run, outputs);
    printf("%.17g %.17g %.17g\n", outputs[0], outputs[1], outputs[2]);
}

int main(void) {
    sl_run *run = created(), *copy = created();
    sl_values(run, SL_P)[0] = 1;
    sl_start(run, 0, INFINITY, 1e-10, 1e-12, SL_FRESH);
    for (int number = 1; number <= 8; number++) step(run, number);
    const size_t size = sl_save(run, NULL);
    void *saved = malloc(size);
    sl_save(run, saved);
    for (int number = 9; number <= 16; number++) step(run, number);
    if (sl_restore(copy, saved, size - 1) || !sl_restore(copy, saved, size)) return 3;
    for (int number = 9; number <= 16; number++) step(copy, number);
    sl_destroy(run), sl_destroy(copy), free(saved);
    return 0;
}
