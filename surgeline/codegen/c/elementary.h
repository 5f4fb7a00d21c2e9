/* Elementary functions for real.h: the C library's on doubles, and vector forms in lanes.
 *
 * The vector forms reduce the argument as Cody and Waite do, and sum a Taylor series. They are within two units in the
 * last place. Each covers the ordinary arguments only. A lane with any other gets the C library's answer, so NaN,
 * infinities, overflow and denormal numbers are as they are there, and no lane's result depends on its neighbours.
 */
#ifndef SL_ELEMENTARY_H
#define SL_ELEMENTARY_H

#ifndef SL_LANES

#define sl_exp exp
#define sl_expm1 expm1
#define sl_log log
#define sl_log1p log1p
#define sl_pow pow
#define sl_tanh tanh
#define sl_sin sin
#define sl_cos cos

#else

/* ln 2 in two parts. The first has 32 bits, so that its product with an exponent is exact. */
#define SL_LN2_HIGH 0x1.62e42feep-1
#define SL_LN2_LOW 0x1.a39ef35793c76p-33
#define SL_LOG2_E 0x1.71547652b82fep0
/* pi/2 in three parts, of which the first two have 33 bits. */
#define SL_HALF_PI_HIGH 0x1.921fb544p0
#define SL_HALF_PI_MIDDLE 0x1.0b4611a6p-34
#define SL_HALF_PI_LOW 0x1.3198a2e037073p-69
#define SL_TWO_OVER_PI 0x1.45f306dc9c883p-1
#define SL_ROOT_HALF 0x1.6a09e667f3bcdp-1
#define SL_FRACTION_BITS 52
/* Adding this zero changes no number at all, so the compiler leaves it out. */
#define SL_NOTHING K(-0.0)

/* The ordinary arguments. Within these, every result and every power of two on the way is a normal number. */
#define SL_WIDEST_EXPONENT 700.0
#define SL_LEAST_ORDINARY 1e-300
#define SL_GREATEST_ORDINARY 1e300
/* The error of y ln x becomes the relative error of x^y, so it must not be larger than this. */
#define SL_WIDEST_POWER 16.0
/* The number of quarter turns in an angle must have at most 20 bits. */
#define SL_WIDEST_ANGLE 1e6
/* An angle that comes closer than this to a whole number of quarter turns needs more digits of pi. */
#define SL_LEAST_REST 1e-9
/* From here on, tanh rounds to 1. */
#define SL_LEVEL_TANH 20.0

typedef unsigned long long sl_natural __attribute__((vector_size(8 * SL_WIDTH)));

/* A number as the sum of two, of which the second is far the smaller. */
typedef struct {
    real high, low;
} sl_pair;

/* `value` in the ordinary lanes, and f(x) in the others. */
SL_APART real sl_mend(real value, sl_mask is_ordinary, double (*f)(double), real x) {
    for (int lane = 0; lane < SL_WIDTH; lane++)
        if (!is_ordinary[lane]) value[lane] = f(x[lane]);
    return value;
}

SL_INLINE real sl_mended(real value, sl_mask is_ordinary, double (*f)(double), real x) {
    return __builtin_expect(sl_any(~is_ordinary), 0) ? sl_mend(value, is_ordinary, f, x) : value;
}

/* The same where the ordinary arguments are a range, which is quicker to test. */
SL_INLINE real sl_mended_outside(real value, double low, double high, double (*f)(double), real x) {
    if (__builtin_expect(!sl_any_outside(x, K(low), K(high)), 1)) return value;
    return sl_mend(value, (x >= K(low)) & (x < K(high)), f, x);
}

/* The first 26 bits. The product of two such numbers is exact. */
SL_INLINE real sl_leading(real x) { return (real)((sl_bits)x & -(1LL << 27)); }

/* a + b without rounding, where a is zero or has at least b's exponent (Dekker's Fast2Sum). */
SL_INLINE sl_pair sl_exact_sum(real a, real b) {
    const real sum = a + b;
    return (sl_pair){sum, (a - sum) + b};
}

/* The exponential of x + small as scale * (1 + high + low), where `scale` is a power of two. */
SL_INLINE sl_pair sl_exp_parts(real x, real small, real *scale) {
    const real shifted = x * SL_LOG2_E + SL_SHIFTER;
    const real doublings = shifted - SL_SHIFTER;
    *scale = (real)(((sl_natural)shifted << SL_FRACTION_BITS) + (sl_natural)K(1.0));
    const real high = x - doublings * SL_LN2_HIGH;
    const real low = small - doublings * SL_LN2_LOW;

    /* |r| is at most ln(2)/2. Estrin's scheme keeps the chain of operations short. */
    const real r = high + low;
    const real r2 = r * r;
    const real r4 = r2 * r2;
    const real from2 = (1 / 2.0 + r * (1 / 6.0)) + r2 * (1 / 24.0 + r * (1 / 120.0));
    const real from6 = (1 / 720.0 + r * (1 / 5040.0)) + r2 * (1 / 40320.0 + r * (1 / 362880.0));
    const real from10 = (1 / 3628800.0 + r * (1 / 39916800.0)) + r2 * (1 / 479001600.0 + r * (1 / 6227020800.0));
    return (sl_pair){high, low + r2 * (from2 + r4 * (from6 + r4 * from10))};
}

#if defined __AVX512F__

/* 2^(j/16) */
static const double sl_roots_of_two[SL_PIECE] = {
    1, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0, 0x1.2387a6e756238p+0, 0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0,
    0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0, 0x1.6a09e667f3bcdp+0, 0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0,
    0x1.9c49182a3f090p+0, 0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0, 0x1.ea4afa2a490dap+0,
};

/* The exponential of x + small. Where a table costs one instruction, it saves half of the series. */
SL_INLINE real sl_ordinary_exp(real x, real small) {
    const real sixteenths = x * SL_LOG2_E + SL_SHIFTER / 16;
    const real doublings = sixteenths - SL_SHIFTER / 16;
    /* |r| is at most ln(2)/32. */
    const real r = ((x - doublings * SL_LN2_HIGH) - doublings * SL_LN2_LOW) + small;
    const real r2 = r * r;
    const real even = 1 / 2.0 + r2 * (1 / 24.0 + r2 * (1 / 720.0));
    const real odd = 1 / 6.0 + r2 * (1 / 120.0 + r2 * (1 / 5040.0));
    const real root = sl_permute(sl_roots_of_two, sixteenths);
    real power = root + root * (r + r2 * (even + r * odd));
    /* This multiplies by two to the whole part of `doublings`. */
    __asm__("vscalefpd %2, %1, %0" : "=v"(power) : "v"(power), "v"(doublings));
    return power;
}

#else

/* The exponential of x + small. */
SL_INLINE real sl_ordinary_exp(real x, real small) {
    real scale;
    const sl_pair rest = sl_exp_parts(x, small, &scale);
    return scale * (1.0 + (rest.high + rest.low));
}

#endif

SL_INLINE real sl_ordinary_expm1(real x) {
    real scale;
    const sl_pair rest = sl_exp_parts(x, SL_NOTHING, &scale);
    return sl_copysign(((scale - 1.0) + scale * rest.high) + scale * rest.low, x);
}

/* Plants use exp, expm1 and log most. They are inlined, since a call sends all vectors to memory. */
SL_INLINE real sl_exp(real x) {
    return sl_mended_outside(sl_ordinary_exp(x, SL_NOTHING), -SL_WIDEST_EXPONENT, SL_WIDEST_EXPONENT, exp, x);
}

SL_INLINE real sl_expm1(real x) {
    return sl_mended_outside(sl_ordinary_expm1(x), -SL_WIDEST_EXPONENT, SL_WIDEST_EXPONENT, expm1, x);
}

SL_APART real sl_tanh(real x) {
    /* The order of the operands lets NaN through. */
    const real rise = sl_ordinary_expm1(2.0 * sl_smaller(K(SL_LEVEL_TANH), sl_fabs(x)));
    return sl_copysign(rise / (rise + 2.0), x);
}

/* x as fraction * 2^doublings, with the fraction between the roots of 1/2 and of 2. */
SL_INLINE real sl_fraction(real x, real *doublings) {
    const sl_natural biased = ((sl_natural)x + ((sl_natural)K(1.0) - (sl_natural)K(SL_ROOT_HALF))) >> SL_FRACTION_BITS;
    *doublings = (real)(biased + (sl_natural)K(SL_SHIFTER)) - (SL_SHIFTER + 1023);
    return (real)((sl_natural)x - (biased << SL_FRACTION_BITS) + (sl_natural)K(1.0));
}

/* 2 atanh(s)/s - 2, for |s| up to 0.172. With s = (m - 1)/(m + 1), the logarithm of m is 2 atanh(s). */
SL_INLINE real sl_atanh_tail(real s) {
    const real z = s * s;
    const real z2 = z * z;
    const real z4 = z2 * z2;
    const real from3 = (2 / 3.0 + z * (2 / 5.0)) + z2 * (2 / 7.0 + z * (2 / 9.0));
    const real from11 = (2 / 11.0 + z * (2 / 13.0)) + z2 * (2 / 15.0 + z * (2 / 17.0));
    const real from19 = (2 / 19.0 + z * (2 / 21.0)) + z2 * (2 / 23.0);
    return z * (from3 + z4 * (from11 + z4 * from19));
}

#if defined __AVX512F__

/* Near 16/j for j from 11 to 23, at the place that the last four bits of j name; and the logarithms of their inverses.
 * Each was moved until its logarithm is a double to within a thousandth of the last place (Gal's accurate tables). */
static const double sl_log_factors[SL_PIECE] = {
    1, 0x1.e1e1e1f9902d4p-1, 0x1.c71c71d2db7a6p-1, 0x1.af286be32729cp-1, 0x1.999999b6dbc48p-1, 0x1.861861a784d42p-1,
    0x1.745d174c93e72p-1, 0x1.642c85a7eec02p-1, 0, 0, 0, 0x1.745d17619d5dfp+0, 0x1.5555557ea4453p+0,
    0x1.3b13b155004eap+0, 0x1.249249469fb5ep+0, 0x1.11111122af111p+0,
};
static const double sl_log_offsets[SL_PIECE] = {
    0, 0x1.f0a30a6e83293p-5, 0x1.e2707678f7e10p-4, 0x1.5ff306937f36fp-3, 0x1.c8ff7be75ecbap-3, 0x1.1675ca62fdb41p-2,
    0x1.4618bc0f2f309p-2, 0x1.739d7f28ee981p-2, 0, 0, 0, -0x1.7fafa409f2141p-2, -0x1.2696218f3a88bp-2,
    -0x1.a93ed4712f9d4p-3, -0x1.1178e910dc40dp-3, -0x1.08598c6225a05p-4,
};

/* ln x + small. Where a table costs one instruction, it takes half the time of a division and the longer series. */
SL_INLINE real sl_ordinary_log(real x, real small) {
    real doublings;
    const real fraction = sl_fraction(x, &doublings);
    const real sixteenths = fraction + SL_SHIFTER / 16;
    /* A fused product rounds only once, so r keeps all its digits. It is at most 1/22. */
    real r = K(-1.0);
    __asm__("vfmadd231pd %2, %1, %0" : "+v"(r) : "v"(fraction), "v"(sl_permute(sl_log_factors, sixteenths)));
    const real r2 = r * r;
    const real even = -1 / 2.0 + r2 * (-1 / 4.0 + r2 * (-1 / 6.0 + r2 * (-1 / 8.0 + r2 * (-1 / 10.0))));
    const real odd = 1 / 3.0 + r2 * (1 / 5.0 + r2 * (1 / 7.0 + r2 * (1 / 9.0 + r2 * (1 / 11.0))));
    const real rest = r2 * (even + r * odd) + (doublings * SL_LN2_LOW + small);
    return (doublings * SL_LN2_HIGH + sl_permute(sl_log_offsets, sixteenths)) + (r + rest);
}

#else

/* ln x + small. */
SL_INLINE real sl_ordinary_log(real x, real small) {
    real doublings;
    const real f = sl_fraction(x, &doublings) - 1.0;
    const real s = f / (f + 2.0);
    /* 2 s is f - s f. Since f is exact, the rounding of s then reaches only the smaller term. */
    const real rest = s * (sl_atanh_tail(s) - f) + (doublings * SL_LN2_LOW + small);
    return (doublings * SL_LN2_HIGH + f) + rest;
}

#endif

SL_INLINE sl_mask sl_has_ordinary_log(real x) { return (x > K(SL_LEAST_ORDINARY)) & (x < K(SL_GREATEST_ORDINARY)); }

SL_INLINE real sl_log(real x) {
    return sl_mended_outside(sl_ordinary_log(x, SL_NOTHING), SL_LEAST_ORDINARY, SL_GREATEST_ORDINARY, log, x);
}

SL_APART real sl_log1p(real x) {
    const real sum = 1.0 + x;
    const real lost = x - (sum - 1.0);
    return sl_mended(sl_copysign(sl_ordinary_log(sum, lost / sum), x), sl_has_ordinary_log(sum), log1p, x);
}

/* ln x to about 58 bits. */
SL_INLINE sl_pair sl_long_log(real x) {
    real doublings;
    const real f = sl_fraction(x, &doublings) - 1.0;
    const real inverse = 1.0 / (f + 2.0);
    const real s_high = sl_leading(f * inverse);
    /* What the division leaves, f - s_high (2 + f), in steps that do not round. */
    const real f_high = sl_leading(f);
    const real s_low = (((f - 2.0 * s_high) - s_high * f_high) - s_high * (f - f_high)) * inverse;
    const real s = s_high + s_low;
    const sl_pair head = sl_exact_sum(doublings * SL_LN2_HIGH, 2.0 * s_high);
    return sl_exact_sum(head.high, s * sl_atanh_tail(s) + (2.0 * s_low + (head.low + doublings * SL_LN2_LOW)));
}

SL_APART real sl_pow(real x, real y) {
    const sl_pair logarithm = sl_long_log(x);
    const real log_high = sl_leading(logarithm.high);
    const real log_low = (logarithm.high - log_high) + logarithm.low;
    const real y_high = sl_leading(y);
    const real product = y_high * log_high;
    real power = sl_ordinary_exp(product, (y - y_high) * log_high + y * log_low);

    const sl_mask is_ordinary = sl_has_ordinary_log(x) & (sl_fabs(product) < K(SL_WIDEST_POWER));
    if (__builtin_expect(sl_any(~is_ordinary), 0)) {
        for (int lane = 0; lane < SL_WIDTH; lane++)
            if (!is_ordinary[lane]) power[lane] = pow(x[lane], y[lane]);
    }
    return power;
}

/* The sine of x plus a number of quarter turns. `f` is the same in the C library. */
SL_INLINE real sl_wave(real x, int quarter_turns, double (*f)(double)) {
    const real shifted = x * SL_TWO_OVER_PI + SL_SHIFTER;
    const real turns = shifted - SL_SHIFTER;
    const sl_pair rest = sl_exact_sum(x - turns * SL_HALF_PI_HIGH, -turns * SL_HALF_PI_MIDDLE);
    const real low = rest.low - turns * SL_HALF_PI_LOW;

    /* |r| is at most pi/4. */
    const real r = rest.high + low;
    const real z = r * r;
    const real z2 = z * z;
    const real z4 = z2 * z2;
    const real from3 = (-1 / 6.0 + z * (1 / 120.0)) + z2 * (-1 / 5040.0 + z * (1 / 362880.0));
    const real from11 =
        (-1 / 39916800.0 + z * (1 / 6227020800.0)) + z2 * (-1 / 1307674368000.0 + z * (1 / 355687428096000.0));
    const real sine = rest.high + (low + r * z * (from3 + z4 * from11));
    const real from2 = (-1 / 2.0 + z * (1 / 24.0)) + z2 * (-1 / 720.0 + z * (1 / 40320.0));
    const real from10 =
        (-1 / 3628800.0 + z * (1 / 479001600.0)) + z2 * (-1 / 87178291200.0 + z * (1 / 20922789888000.0));
    const real cosine = 1.0 + z * (from2 + z4 * from10);

    /* The last bit of the quadrant chooses between the two, and the one before it is the sign. */
    const sl_natural quadrant = (sl_natural)shifted + quarter_turns;
    const real size = PICK(-(quadrant & 1), cosine, PICK(x == K(0.0), x, sine));
    const real value = (real)((sl_natural)size ^ (quadrant >> 1 << 63));
    const sl_mask keeps_digits = (turns == K(0.0)) | (sl_fabs(r) > K(SL_LEAST_REST));
    return sl_mended(value, (sl_fabs(x) < K(SL_WIDEST_ANGLE)) & keeps_digits, f, x);
}

SL_APART real sl_sin(real x) { return sl_wave(x, 0, sin); }
SL_APART real sl_cos(real x) { return sl_wave(x, 1, cos); }

#endif
#endif
