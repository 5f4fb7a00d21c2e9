/* The least that QEMU's mps2-an386 needs before newlib's own start: a vector table, and the FPU switched on. */
#include <stdint.h>

void _start(void);
void _exit(int status);

static void reset(void) {
    *(volatile uint32_t *)0xe000ed88u |= 0xfu << 20; /* CPACR: full access to coprocessors 10 and 11. */
    __asm__ volatile("dsb\n isb");
    _start();
}

static void fault(void) { _exit(99); }

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*handlers[3])(void);
} vectors = {0x20400000u, {reset, fault, fault}};
