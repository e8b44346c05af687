"""No problem file gives a traceback, a warning or a line from LAPACK."""

import pytest
from odd_problems import HEAD, SOUND

from metampc.bundle.stored import Bundle, bundle_files, bundle_from_files
from metampc.bundle.tuning import classical_tuning
from metampc.codegen.steady import steady_sources
from metampc.export import choose_build
from metampc.problem.file import load_problem
from metampc.spec.givens import with_givens

NOTES = {
    "constant state": "no hold on state v",
    "unstable and uncontrollable": "no hold on state v",
    "unbounded cost": "the cost has no lowest value",
    "named wrongly": "v cannot rest at its named value",
    "opposed limits": "the limits of x contradict each other",
    "impossible limit": "none keeps the limit a",
    "signal as divisor": "such as r=1.5: input u cannot go above 2",
}
STEADY_X = {"terminal cost only": 1, "dead band": 0.95 / 1.1, "target in an obstacle": 1.1}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SOUND)
def test_an_odd_problem_is_finished_quietly(name, tmp_path, capfd):
    (tmp_path / "odd.py").write_text(HEAD + SOUND[name])
    spec = load_problem(tmp_path / "odd.py")
    tuning = classical_tuning(spec)
    assert bundle_from_files(bundle_files(Bundle(spec, tuning))).spec == spec
    assert steady_sources(with_givens(spec), tuning, choose_build(spec, "riccati"))
    assert capfd.readouterr() == ("", "")
    assert NOTES.get(name, "") in " ".join(spec.notes)
    if name in STEADY_X:
        assert abs(spec.steady.x[0] - 1) == pytest.approx(abs(STEADY_X[name] - 1), abs=1e-5)
