"""The bounds that are counted from the C, against the instructions of the emulated Cortex-M4F.

BUDGET_PROBLEMS names more problems to measure, with commas between them.
"""

import os

import pytest
from budgets import bundle_of, least_budget, library_costs, slice_costs

from metampc import InputError, MetampcError, commands
from metampc.codegen.budget.counting import Program
from metampc.codegen.budget.library import LIBM

PROBLEMS = os.environ.get("BUDGET_PROBLEMS", "pmsm").split(",")


@pytest.mark.parametrize("name", PROBLEMS)
def test_no_slice_takes_more_than_it_is_charged(name, tmp_path):
    """At the least budget, which one less is not, and without fused multiply-adds."""
    bundle = bundle_of(name)
    least = least_budget(bundle, tmp_path / "c")
    with pytest.raises(InputError, match=f"at least --budget {least}"):
        commands.codegen(bundle, tmp_path / "c", "riccati", budget=least - 1)
    export = commands.codegen(bundle, tmp_path / "c", "riccati", budget=least)
    charged, most, mean, count = slice_costs(export, tmp_path, fused=False).T
    used = (mean * count)[1:].sum() / (charged * count)[1:].sum()
    print(f"{name}: least {least}, nearest {(most / charged).max():.2f}, used {used:.2f}")
    assert len(charged) > 10 and (most <= charged).all()
    assert used > 0.35


def test_no_function_of_libm_takes_more_than_it_is_charged(tmp_path):
    taken = library_costs(tmp_path, sorted(LIBM))
    assert {name: most for name, most in taken.items() if not 0 < most <= LIBM[name]} == {}


def bound(body, declarations=""):
    program = Program("p")
    program.add("f.c", f"{declarations} void f(float *x, int n) {{ {body} }}")
    return program.bound("f")


def test_the_dearer_branch_counts_unless_a_table_rules_it_out():
    dear = "x[0] = expf(x[1]);"
    assert bound(f"if (n) {{ {dear} }}") >= bound(dear) > LIBM["expf"]
    assert bound(f"if (on[1]) {{ {dear} }}", "static const int on[2] = {1, 0};") < 10


def test_a_loop_counts_each_turn():
    def turns(header):
        return bound(f"{header} x[i] = expf(x[i]);") // LIBM["expf"]

    assert turns("for (int i = 0; i < 5; i++)") == 5
    assert turns("for (int i = 0; i < 5 && x[i] > 0; i++)") == 5
    assert turns("p_counted_loop(5); for (int i = 0; i < n; i++)") == 5


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("for (int i = 0; i < n; i++) x[i] *= 2;", "bound on the loop"),
        ("while (x[0] > 1) x[0] /= 2;", "bound on the loop"),
        ("for (int i = 0; i < 5; i++) i -= x[i] > 0;", "bound on the loop"),
        ("memset(x, 0, n);", "constant size"),
        ("x[0] = gammaf(x[1]);", "no bound for the function gammaf"),
    ],
)
def test_what_has_no_bound_is_refused(body, message):
    with pytest.raises(MetampcError, match=message):
        bound(body)
