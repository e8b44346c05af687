"""What metampc changes in the set-up that acados_template writes, which has no option for it."""

import re

from metampc.errors import MetampcError
from metampc.spec.data import Spec

_FUNCTION = re.compile(r"^\w[^\n;]*\bcapsule\b[^\n;]*\)\s*\{$.*?^\}", re.MULTILINE | re.DOTALL)
"""A definition that has the solver's capsule among its parameters."""
_ALLOCATIONS = (
    (r"\bocp_nlp_solver_create\(.*\)", r"{name}_place_solver(capsule)"),
    (r"\bocp_nlp_(plan|config|dims|in|out|solver_opts)_create\(", r"{name}_place_\1(capsule, "),
    (r"\bexternal_function_\w*param_casadi_create\(", r"{name}_place_function(capsule, "),
    (r"\b(malloc|calloc|free)\(", r"{name}_place_\1(capsule, "),
)


def _unknown(what: str) -> MetampcError:
    return MetampcError(f"this acados {what} in a way that is new: use 0.2.2 or 0.6")


def stages_per_block(spec: Spec) -> int:
    """Condensing pays until a block's inputs outnumber the states."""
    return max(1, min(8, 2 * spec.nx // spec.nu))


def condense_by_horizon(solver: str, stages: int) -> str:
    """The template fixes the number of blocks, which would make time cubic in the horizon."""
    patched, count = re.subn(
        r'^(?= *ocp_nlp_solver_opts_set\(.*"qp_cond_N", &qp_solver_cond_N\))',
        f"    qp_solver_cond_N = (N + {stages - 1}) / {stages}; /* set by metampc */\n",
        solver,
        count=1,
        flags=re.MULTILINE,
    )
    if not count:
        raise _unknown("sets qp_cond_N")
    return patched


def place_in_block(solver: str, name: str) -> str:
    """Has the set-up take its memory from the adapter's block, and none from the heap."""

    def redirect(function: re.Match[str]) -> str:
        text = function[0]
        for call, replacement in _ALLOCATIONS:
            text = re.sub(call, replacement.format(name=name), text)
        if re.search(
            r"^[^/\n]*\b(ocp_|sim_|external_function_)\w+(?<!acados)_create\(", text, re.M
        ):
            raise _unknown("allocates")
        return text

    own_header = f'#include "acados_solver_{name}_ocp.h"\n'
    patched = _FUNCTION.sub(redirect, solver)
    if own_header not in patched or f"{name}_place_solver(" not in patched:
        raise _unknown("creates its solver")
    return patched.replace(own_header, own_header + '#include "../ocp_block.h"\n', 1)
