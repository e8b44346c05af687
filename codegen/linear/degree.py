"""The degree of an expression as a polynomial.

Derivatives cannot tell: those of a staircase, such as sign or floor, are zero too.
"""

import math

import casadi as ca


def _of_operation(code: int, operands: list[float], exponent: float | None) -> float:
    if not any(operands):
        return 0
    first, last = operands[0], operands[-1]
    if code in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE):
        return max(operands)
    if code in (ca.OP_MUL, ca.OP_SQ):
        return first + last
    if (code == ca.OP_DIV and last == 0) or (code == ca.OP_IF_ELSE_ZERO and first == 0):
        return max(operands)
    if code in (ca.OP_POW, ca.OP_CONSTPOW) and exponent in (1, 2):
        return first * exponent
    return math.inf


def at_most(degree: int, expression: ca.SX, unknowns: ca.SX, others: ca.SX) -> bool:
    """Whether it is written as a polynomial of that degree. `others` may enter in any way."""
    function = ca.Function("f", [unknowns, others], [expression])
    degrees: dict[int, float] = {}  # by CasADi's work register
    constants: dict[int, float | None] = {}
    for k in range(function.n_instructions()):
        code, sources = function.instruction_id(k), function.instruction_input(k)
        if code == ca.OP_OUTPUT:
            continue
        if code == ca.OP_INPUT:
            found = float(sources[0] == 0)
        elif code == ca.OP_CONST:
            found = 0
        else:
            found = _of_operation(code, [degrees[i] for i in sources], constants[sources[-1]])
        if found > degree:
            return False
        for target in function.instruction_output(k):
            degrees[target] = found
            constants[target] = function.instruction_constant(k) if code == ca.OP_CONST else None
    return True
