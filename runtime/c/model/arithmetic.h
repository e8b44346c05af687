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

MPC_INLINE double mpc_tanh(double value)
{
    return tanh(value);
}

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

/* Both within 3e-7 for |angle| <= 1000. Pi is split in two so that k pi is subtracted exactly. */
MPC_INLINE void mpc_sincos(float angle, float *sine, float *cosine)
{
    const int32_t k = mpc_nearest(angle * 0.318309886f);
    const float r = (angle - (float)k * 3.140625f) - (float)k * 9.67653590e-4f;
    const float z = r * r;
    const float s =
        r +
        r * z * (-0.16666657f + z * (0.0083330154f + z * (-0.000198064775f + z * 2.59974843e-06f)));
    const float c = 1.0f + z * (-0.499999317f +
                                z * (0.0416639734f + z * (-0.00138557963f + z * 2.31912297e-05f)));
    *sine = k & 1 ? -s : s;
    *cosine = k & 1 ? -c : c;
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
