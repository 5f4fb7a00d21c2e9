/* Stands between a program and STEP (link with --wrap), and prints the most stack that a step has used. */
#include <stdint.h>
#include <stdio.h>

#define JOINED(a, b) a##b
#define NAMED(a, b) JOINED(a, b)

enum { WORDS = 256 };
static int deepest;

int NAMED(__real_, STEP)(void *state, const void *inputs, void *outputs);

int NAMED(__wrap_, STEP)(void *state, const void *inputs, void *outputs) {
    const uint32_t paint = 0xc0ffee55u;
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int k = deepest + 1; k <= WORDS; k++) top[-k] = paint;
    const int status = NAMED(__real_, STEP)(state, inputs, outputs);
    for (int k = deepest + 1; k <= WORDS; k++)
        if (top[-k] != paint) deepest = k;
    return status;
}

__attribute__((destructor)) static void report(void) { printf("stack %d\n", 4 * deepest); }
