/* Scalar functions in the export's precision. */
#ifndef MPC_ARITHMETIC_H
#define MPC_ARITHMETIC_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "budget.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "The controller must see NaN to reject it: add -fno-finite-math-only to its flags."
#endif

/* MPC_REAL(0.5) is a literal, and MPC_LIBM(sqrt) the function, of that precision. */
#if MPC_DOUBLE
#define MPC_REAL(literal) literal
#define MPC_LIBM(function) function
#define MPC_EPSILON DBL_EPSILON
#define MPC_REAL_MAX DBL_MAX
#else
#define MPC_REAL(literal) literal##f
#define MPC_LIBM(function) function##f
#define MPC_EPSILON FLT_EPSILON
#define MPC_REAL_MAX FLT_MAX
#endif
#define MPC_INFINITY ((mpc_real_t)INFINITY)
#define MPC_TURN MPC_REAL(6.283185307179586)

/* Loops over the model's sizes are unrolled, so that the compiler can drop the entries that its
 * tables mark as zero. A large model unrolls only the innermost, to keep its code small. */
#if defined(__clang__) || (defined(__GNUC__) && __GNUC__ >= 8)
#define MPC_INLINE static inline __attribute__((always_inline))
#define MPC_UNROLL_INNER _Pragma("GCC unroll 24")
#else
#define MPC_INLINE static inline
#define MPC_UNROLL_INNER
#endif
#if MPC_NX + MPC_NU <= 8
#define MPC_UNROLL MPC_UNROLL_INNER
#else
#define MPC_UNROLL
#endif

/* A long function is cut into parts, which the compiler must not join again. */
#ifdef __GNUC__
#define MPC_APART static __attribute__((noinline))
#else
#define MPC_APART static
#endif

/* Generated code is in an order that needs few registers. GCC for ARM would hoist loads and
 * products far ahead, and then spill them; it moves nothing across this. */
#if defined(__GNUC__) && !defined(__clang__) && defined(__arm__) && !defined(MPC_COUNTING)
#define MPC_IN_ORDER __asm__ volatile("")
#else
#define MPC_IN_ORDER (void)0
#endif

MPC_INLINE mpc_real_t mpc_abs(mpc_real_t value)
{
    return MPC_LIBM(fabs)(value);
}

MPC_INLINE int mpc_is_finite(mpc_real_t value)
{
    return mpc_abs(value) <= MPC_REAL_MAX;
}

/* These three pass on a NaN in `value`. */
MPC_INLINE mpc_real_t mpc_max(mpc_real_t value, mpc_real_t other)
{
    return value < other ? other : value;
}

MPC_INLINE mpc_real_t mpc_min(mpc_real_t value, mpc_real_t other)
{
    return value > other ? other : value;
}

MPC_INLINE mpc_real_t mpc_clip(mpc_real_t value, mpc_real_t low, mpc_real_t high)
{
    return mpc_min(mpc_max(value, low), high);
}

static inline int mpc_all_finite(const mpc_real_t *values, int count)
{
    for (int i = 0; i < count; i++) {
        if (!mpc_is_finite(values[i])) {
            return 0;
        }
    }
    return 1;
}

#if MPC_DOUBLE

MPC_INLINE void mpc_sincos(double angle, double *sine, double *cosine)
{
    *sine = sin(angle);
    *cosine = cos(angle);
}

#define mpc_tan tan
#define mpc_tanh tanh
#define mpc_exp exp
#define mpc_log log
#define mpc_power pow
#define mpc_atan atan
#define mpc_atan2 atan2
#define mpc_asin asin
#define mpc_acos acos

MPC_INLINE double mpc_wrap(double angle)
{
    return angle - MPC_TURN * nearbyint(angle / MPC_TURN);
}

#else

/* The nearest integer, for |value| < 2^22: adding 1.5 * 2^23 leaves it in the low bits. */
MPC_INLINE int32_t mpc_nearest(float value)
{
    const float shifted = value + 12582912.0f;
    uint32_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    return (int32_t)(bits - 0x4B400000u);
}

/* sin(k pi / 32), over a turn and a quarter. */
static const float mpc_sines[80] = {
    0.0f,         0.09801714f,  0.19509032f,  0.29028466f,  0.38268343f,  0.47139674f,
    0.55557024f,  0.6343933f,   0.70710677f,  0.77301043f,  0.8314696f,   0.8819213f,
    0.9238795f,   0.95694035f,  0.98078525f,  0.9951847f,   1.0f,         0.9951847f,
    0.98078525f,  0.95694035f,  0.9238795f,   0.8819213f,   0.8314696f,   0.77301043f,
    0.70710677f,  0.6343933f,   0.55557024f,  0.47139674f,  0.38268343f,  0.29028466f,
    0.19509032f,  0.09801714f,  0.0f,         -0.09801714f, -0.19509032f, -0.29028466f,
    -0.38268343f, -0.47139674f, -0.55557024f, -0.6343933f,  -0.70710677f, -0.77301043f,
    -0.8314696f,  -0.8819213f,  -0.9238795f,  -0.95694035f, -0.98078525f, -0.9951847f,
    -1.0f,        -0.9951847f,  -0.98078525f, -0.95694035f, -0.9238795f,  -0.8819213f,
    -0.8314696f,  -0.77301043f, -0.70710677f, -0.6343933f,  -0.55557024f, -0.47139674f,
    -0.38268343f, -0.29028466f, -0.19509032f, -0.09801714f, 0.0f,         0.09801714f,
    0.19509032f,  0.29028466f,  0.38268343f,  0.47139674f,  0.55557024f,  0.6343933f,
    0.70710677f,  0.77301043f,  0.8314696f,   0.8819213f,   0.9238795f,   0.95694035f,
    0.98078525f,  0.9951847f};

/* Both within 3e-7 for |angle| <= 1000: the nearest angle of the table, turned by the rest r. The
 * table's step is split in two so that k steps are subtracted exactly. */
MPC_INLINE void mpc_sincos(float angle, float *sine, float *cosine)
{
    const int32_t k = mpc_nearest(angle * 10.1859164f);
    const float r = (angle - (float)k * 0.09814453125f) - (float)k * 3.02391747e-5f;
    const float *near = mpc_sines + ((uint32_t)k & 63u);
    const float z = r * r, sin_r = r + r * z * -0.166649212f, cos_r_less_1 = z * -0.499916804f;
    *sine = (near[0] + near[16] * sin_r) + near[0] * cos_r_less_1;
    *cosine = (near[16] - near[0] * sin_r) + near[16] * cos_r_less_1;
}

static inline float mpc_tan(float angle)
{
    float sine, cosine;
    mpc_sincos(angle, &sine, &cosine);
    return sine / cosine;
}

/* The functions from here to mpc_acos are within 4e-7 of their value. Unlike libm's, their worst
 * case is close to their usual one. */

/* 2^k e^r. It stops falling at 3e-38. */
static inline float mpc_exp(float value)
{
    const float v = mpc_clip(value, -86.5f, 89.0f);
    const int32_t k = mpc_nearest(v * 1.44269504f);
    const float r = (v - (float)k * 0.693359375f) + (float)k * 2.12194440e-4f;
    const float rest = 0.499992305f + r * (0.166671151f + r * (0.0418903076f + r * 0.00831252505f));
    const uint32_t bits = ((uint32_t)k + 126u) << 23;
    float half_power;
    memcpy(&half_power, &bits, sizeof half_power);
    return (2.0f + (r + r) * (1.0f + r * rest)) * half_power;
}

/* Of 2^k m, with m within a factor sqrt(2) of 1: k log(2) + 2 atanh((m - 1) / (m + 1)). */
static inline float mpc_log(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    if (bits - 0x00800000u >= 0x7F000000u) { /* not positive, normal and finite */
        return value < 0 ? NAN : value < 1 ? -INFINITY : value;
    }
    bits += 0x3F800000u - 0x3F3504F3u;
    const float k = (float)((int32_t)(bits >> 23) - 127);
    bits = (bits & 0x007FFFFFu) + 0x3F3504F3u;
    float m;
    memcpy(&m, &bits, sizeof m);
    const float t = (m - 1.0f) / (m + 1.0f), z = t * t;
    return k * 0.693147181f +
           t * (2.0f + z * (0.666667765f + z * (0.399775236f + z * 0.298722535f)));
}

static inline float mpc_atan2(float y, float x)
{
    const float across = mpc_abs(y), along = mpc_abs(x);
    const int steep = across > along;
    const float t = steep ? along / across : across / (along + FLT_MIN), z = t * t;
    const float flat = t * (1.0f + z * (0.90092315f + z * 0.138629363f)) /
                       (1.0f + z * (1.23425505f + z * (0.350076028f + z * 0.0125078935f)));
    const float acute = steep ? 1.57079633f - flat : flat;
    const float angle = x < 0 ? 3.14159265f - acute : acute;
    return y < 0 ? -angle : angle;
}

MPC_INLINE float mpc_atan(float value)
{
    return mpc_atan2(value, 1.0f);
}

MPC_INLINE float mpc_asin(float value)
{
    return mpc_atan2(value, sqrtf((1.0f - value) * (1.0f + value)));
}

MPC_INLINE float mpc_acos(float value)
{
    return mpc_atan2(sqrtf((1.0f - value) * (1.0f + value)), value);
}

/* For a base that is not negative. The error grows with the result's logarithm, to 1e-6 at 1e4. */
MPC_INLINE float mpc_power(float base, float exponent)
{
    return mpc_exp(exponent * mpc_log(base));
}

/* Within 1e-5: a rational function, fitted up to where tanh is that close to 1. */
MPC_INLINE float mpc_tanh(float value)
{
    const float v = mpc_clip(value, -6.5f, 6.5f);
    const float z = v * v;
    return v * (1.0f + z * (0.123822904f + z * (0.00234848214f + z * 4.2725155e-06f))) /
           (1.0f + z * (0.457152206f + z * (0.0214050902f + z * 0.000150157852f)));
}

/* The same angle within half a turn of 0. */
MPC_INLINE float mpc_wrap(float angle)
{
    const float turns = (float)mpc_nearest(angle * 0.159154943f);
    return (angle - turns * 6.28125f) - turns * 1.93530718e-3f;
}

#endif

#endif
