/* The type `real` that generated code computes in: a double, or with SL_LANES the CPU's widest vector of them. */
#ifndef SL_REAL_H
#define SL_REAL_H

#include <math.h>

#include "model.h"

/* A function that is built once, however many call it, and that a model may not need at all. */
#define SL_APART static __attribute__((noinline, unused))

/* The same for one with generated loops. GCC 12.2 can take its own addressing in those for a null pointer, and then the
 * whole function for idle. With noipa, the callers do not act on that finding. */
#if defined __GNUC__ && !defined __clang__ && __GNUC__ >= 8
#define SL_WITH_LOOPS static __attribute__((noipa, unused))
#else
#define SL_WITH_LOOPS SL_APART
#endif

/* A double's bits are nearly linear in its logarithm. These are the bits of 1, times 1 + 1/16. */
#define SL_ROOT16_BITS (0x3ff0000000000000LL + (0x3ff0000000000000LL >> 4))

/* Both forms of `real` have these:
 *
 *     SL_WIDTH              the number of lanes
 *     sl_mask, sl_any       a comparison's result, and whether it holds in any lane
 *     K(x)                  a constant, in every lane
 *     PICK(condition, a, b) a where the condition holds, and b elsewhere
 *     LANE(x, lane)         one lane's double
 *     EACH1, EACH2          a function of one or two doubles, applied lane by lane
 */
#ifndef SL_LANES

#define SL_WIDTH 1
typedef double real;
typedef int sl_mask;
#define sl_any(mask) (mask)
#define K(x) (x)
#define PICK(condition, a, b) ((condition) ? (a) : (b))
#define LANE(x, lane) (x)
#define EACH1(f, a) f(a)
#define EACH2(f, a, b) f(a, b)
#define sl_sqrt sqrt
#define sl_fabs fabs
#define sl_copysign copysign

/* x^(-1/16) to within 7 %, from the exponent's bits. */
SL_INLINE real sl_inverse_root16(real x) {
    union {
        double number;
        unsigned long long bits;
    } both = {x};
    both.bits = SL_ROOT16_BITS - (both.bits >> 4);
    return both.number;
}

#else

#if defined __AVX512F__
#define SL_WIDTH 8
#elif defined __AVX__
#define SL_WIDTH 4
#else
#define SL_WIDTH 2
#endif
typedef double real __attribute__((vector_size(8 * SL_WIDTH), may_alias));
typedef long long sl_bits __attribute__((vector_size(8 * SL_WIDTH)));
typedef sl_bits sl_mask;
#define K(x) ((x) - (real){0})
#define PICK(condition, a, b) sl_pick((sl_bits)(condition), a, b)
#define LANE(x, lane) (x)[lane]
#define EACH1(f, a) sl_each1(f, a)
#define EACH2(f, a, b) sl_each2(f, a, b)

#define SL_ALL_BUT_SIGN 0x7fffffffffffffffLL
/* Adding this rounds a number to a whole one, which then stands in the sum's last bits. */
#define SL_SHIFTER 0x1.8p52

SL_INLINE real sl_pick(sl_bits mask, real a, real b) { return (real)((mask & (sl_bits)a) | (~mask & (sl_bits)b)); }
SL_INLINE real sl_fabs(real a) { return (real)((sl_bits)a & SL_ALL_BUT_SIGN); }
SL_INLINE real sl_copysign(real a, real b) {
    return (real)((sl_bits)sl_fabs(a) | ((sl_bits)b & ~SL_ALL_BUT_SIGN));
}

SL_INLINE real sl_inverse_root16(real x) {
    typedef unsigned long long natural __attribute__((vector_size(8 * SL_WIDTH)));
    return (real)(SL_ROOT16_BITS - ((natural)x >> 4));
}

SL_INLINE int sl_any(sl_mask mask) {
#if defined __AVX512F__
    unsigned short lanes;
    __asm__("vptestmq %1, %1, %0" : "=k"(lanes) : "v"(mask));
    return lanes != 0;
#elif defined __AVX__
    int signs;
    __asm__("vmovmskpd %1, %0" : "=r"(signs) : "x"(mask));
    return signs != 0;
#else
    return (mask[0] | mask[1]) != 0;
#endif
}

/* Whether in any lane x is NaN, or not from `low` up to but excluding `high`. */
SL_INLINE int sl_any_outside(real x, real low, real high) {
#if defined __AVX512F__
    /* Compilers make a detour over a vector of masks. */
    unsigned short inside;
    __asm__("vcmpgepd %2, %1, %0\n\tvcmpltpd %3, %1, %0%{%0%}" : "=&Yk"(inside) : "v"(x), "vm"(low), "vm"(high));
    return inside != (1 << SL_WIDTH) - 1;
#else
    return sl_any(~((x >= low) & (x < high)));
#endif
}

SL_APART real sl_each1(double (*f)(double), real a) {
    for (int lane = 0; lane < SL_WIDTH; lane++) a[lane] = f(a[lane]);
    return a;
}

SL_APART real sl_each2(double (*f)(double, double), real a, real b) {
    for (int lane = 0; lane < SL_WIDTH; lane++) a[lane] = f(a[lane], b[lane]);
    return a;
}

/* <immintrin.h> would take longer to read than a small model takes to build. */
SL_INLINE real sl_sqrt(real a) {
#if defined __AVX__
    __asm__("vsqrtpd %1, %0" : "=v"(a) : "v"(a));
#elif defined __SSE2__
    __asm__("sqrtpd %1, %0" : "=x"(a) : "x"(a));
#else
    for (int lane = 0; lane < SL_WIDTH; lane++) a[lane] = sqrt(a[lane]);
#endif
    return a;
}

#endif

/* These give b if either is NaN, which is one instruction. Compilers miss it on vectors, and against a constant they
 * make a branch, which the CPU cannot predict in the step-size control. */
#if defined __AVX__
#ifdef SL_LANES
#define SL_FORM "pd"
#else
#define SL_FORM "sd"
#endif
SL_INLINE real sl_larger(real a, real b) {
    __asm__("vmax" SL_FORM " %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
    return a;
}
SL_INLINE real sl_smaller(real a, real b) {
    __asm__("vmin" SL_FORM " %2, %1, %0" : "=v"(a) : "v"(a), "v"(b));
    return a;
}
#else
SL_INLINE real sl_larger(real a, real b) { return PICK(a > b, a, b); }
SL_INLINE real sl_smaller(real a, real b) { return PICK(a < b, a, b); }
#endif

/* These are C's, without the call. The range instruction passes over a NaN as they do. */
#if defined SL_LANES && defined __AVX512DQ__
/* The last two bits of its code choose the smaller or the larger number, and the one before keeps its sign. */
#define SL_RANGE_MIN 4
#define SL_RANGE_MAX 5
SL_INLINE real sl_fmax(real a, real b) {
    __asm__("vrangepd %3, %2, %1, %0" : "=v"(a) : "v"(a), "v"(b), "i"(SL_RANGE_MAX));
    return a;
}
SL_INLINE real sl_fmin(real a, real b) {
    __asm__("vrangepd %3, %2, %1, %0" : "=v"(a) : "v"(a), "v"(b), "i"(SL_RANGE_MIN));
    return a;
}
#elif defined SL_LANES
SL_INLINE real sl_fmax(real a, real b) { return PICK(b != b, a, sl_larger(a, b)); }
SL_INLINE real sl_fmin(real a, real b) { return PICK(b != b, a, sl_smaller(a, b)); }
#else
/* In a plant's equations a branch is welcome: it seldom changes its way, and then nothing waits for it. */
SL_INLINE real sl_fmax(real a, real b) { return isnan(b) ? a : sl_max(a, b); }
SL_INLINE real sl_fmin(real a, real b) { return isnan(b) ? a : sl_min(a, b); }
#endif

/* Zero and NaN stay as they are. */
SL_INLINE real sl_sign(real a) {
    const real unless_positive = PICK(a < K(0.0), K(-1.0), a);
    return PICK(a > K(0.0), K(1.0), unless_positive);
}

#include "tables.h"
/* This one reads tables. */
#include "elementary.h"

/* x to a power that changes slowly. `halves` is twice the exponent if that is a whole number from 1 to 15, as for the
 * isentropic laws of most gases; then a root and some products do the work of pow in a third of its time.
 * Otherwise it is 0. */
SL_INLINE real sl_power(real x, real exponent, real halves) {
    if (!sl_any(halves != K(0.0))) return sl_pow(x, exponent);

    /* The binary digits of `halves` stand for the factors x^4, x^2, x and the root of x. */
    const real below8 = PICK(halves >= K(8.0), halves - 8, halves);
    const real below4 = PICK(below8 >= K(4.0), below8 - 4, below8);
    const real square = x * x;
    real power = PICK(below4 >= K(2.0), x, K(1.0));
    power = PICK(below8 >= K(4.0), power * square, power);
    power = PICK(halves >= K(8.0), power * (square * square), power);
    power = PICK((below4 == K(1.0)) | (below4 == K(3.0)), power * sl_sqrt(x), power);

    /* Lanes may differ in their exponents. */
    if (!sl_any(halves == K(0.0))) return power;
    return PICK(halves == K(0.0), sl_pow(x, exponent), power);
}

/* Wraps a function that CasADi generated, such as a table, which takes one lane at a time. */
#define SL_CALLEE(name, callee, ARGUMENTS, RESULTS, POINTERS_IN, POINTERS_OUT, INTEGERS, NUMBERS) \
    SL_APART void name(const real *arguments, real *results) {                                    \
        for (int lane = 0; lane < SL_WIDTH; lane++) {                                             \
            double in[ARGUMENTS + 1], out[RESULTS + 1], numbers[NUMBERS + 1];                     \
            const double *from[POINTERS_IN + 1] = {in};                                           \
            double *to[POINTERS_OUT + 1] = {out};                                                 \
            long long integers[INTEGERS + 1];                                                     \
            for (int i = 0; i < ARGUMENTS; i++) in[i] = LANE(arguments[i], lane);                 \
            const int failed = callee(from, to, integers, numbers, 0);                            \
            for (int i = 0; i < RESULTS; i++) LANE(results[i], lane) = failed ? NAN : out[i];     \
        }                                                                                         \
    }

/* Winitzki's estimate, refined by Newton's method on whichever of erf and erfc keeps its digits. */
static inline double sl_erfinv(double y) {
    const double a = 0.147; /* Winitzki's constant. */
    const double two_over_pi_a = 4.3307;
    const double half_root_pi = 0.886226925452758;
    const int rounds = 5; /* The estimate has nearly three digits, and each round doubles them. */
    const double size = fabs(y);
    if (size == 1) return y * HUGE_VAL;
    if (!(size < 1)) return (double)NAN;

    const double tail = log1p(-y * y);
    const double middle = two_over_pi_a + tail / 2;
    double x = sqrt(fabs(sqrt(middle * middle - tail / a) - middle));
    for (int round = 0; round < rounds; round++) {
        const double residual = size < 0.5 ? erf(x) - size : 1 - size - erfc(x);
        x -= residual * exp(x * x) * half_root_pi;
    }
    return copysign(x, y);
}

#endif
