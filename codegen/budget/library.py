"""The most instructions that newlib's functions take on a Cortex-M4F, for any argument."""

SINGLE_INSTRUCTIONS = ("fabsf", "sqrtf", "fmaf")
"""With -fno-math-errno."""

LIBM = {
    "copysignf": 20,
    **dict.fromkeys(("floorf", "ceilf", "fminf", "fmaxf", "nearbyintf", "roundf", "truncf"), 70),
    **dict.fromkeys(("expf", "logf", "log1pf", "expm1f", "atanf", "hypotf", "cbrtf"), 200),
    **dict.fromkeys(("asinf", "acosf", "atan2f", "sinhf", "coshf", "tanhf"), 320),
    **dict.fromkeys(("asinhf", "acoshf", "atanhf", "erff", "powf"), 480),
    **dict.fromkeys(("fmodf", "remainderf"), 3200),
    # A large angle is reduced exactly, by long multiplication.
    **dict.fromkeys(("sinf", "cosf", "tanf"), 6000),
}

SHORT_CALL = 30
"""What memcpy or memset takes beyond a loop that does the same."""
CLOCK = 14
"""A timed build's clock: the call, and reading a counter."""


def block_cost(function: str, size: int) -> float:
    """Of memcpy, memset or memmove on word-aligned memory. GCC writes short ones out."""
    words = (size + 3) // 4
    if function == "memmove":
        return 20 + 4 * size
    if function == "memset":
        return words + 2 if size <= 8 else 40 + 0.35 * size
    return 2 * words + 1 if size <= 32 else 40 + 0.6 * size
