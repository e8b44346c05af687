import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from small_plants import LEDGE, SLED, spec_of

from metampc import InputError, MetampcError
from metampc.bundle.tuning import classical_tuning
from metampc.episodes.drawn import draw_episodes
from metampc.training.environment import RecomputeEnv
from metampc.training.scoring.simulators import training_simulator


def environment(folder, text):
    (folder / "problem.py").write_text(text)
    return RecomputeEnv(folder / "problem.py")


def play(env, action):
    env.reset(seed=3)
    steps = [env.step(action)]
    while not any(steps[-1][2:4]):
        steps.append(env.step(action))
    return steps


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checks(tmp_path):
    check_env(environment(tmp_path, SLED), skip_render_check=True)


def test_rewards_add_up_to_the_simulators_cost(tmp_path):
    spec, steps = spec_of(SLED), play(environment(tmp_path, SLED), [1, 10])
    episode = draw_episodes(spec, 1, int(np.random.default_rng(3).integers(2**63)), "training")
    tuning = classical_tuning(spec)
    runs = training_simulator(spec, tuning, "riccati").run(episode, tuning)
    assert -sum(step[1] for step in steps) == pytest.approx(runs.cost[0])
    assert (len(steps), *steps[-1][2:4]) == (40, False, True)


def test_a_violation_terminates_and_misuse_is_refused(tmp_path):
    env = environment(tmp_path, LEDGE.replace("plant=1.0", "plant=-1.0"))
    assert play(env, [1, 7])[-1][2:4] == (True, False)
    with pytest.raises(MetampcError, match="reset"):
        env.step([1, 0])
    env.reset()
    with pytest.raises(InputError, match="action"):
        env.step([1, 8])


def test_it_is_imported_without_torch():
    code = "import sys; sys.modules['torch'] = None; import metampc.training.environment"
    subprocess.run([sys.executable, "-c", code], check=True)
