"""The decisions of when and how far to solve, as a Gymnasium environment. It needs no torch."""

from typing import Any

import numpy as np

from metampc.arrays import Floats
from metampc.episodes.drawn import draw_episodes
from metampc.errors import InputError, MetampcError
from metampc.export import Solver
from metampc.files.folders import PathLike
from metampc.runtime.host.batch import Batch
from metampc.runtime.results import Reason, Source, Status
from metampc.sources import load_source
from metampc.spec.features import policy_features
from metampc.training.scoring.objective import Price
from metampc.training.scoring.simulators import training_simulator
from metampc.training.search.schedules import with_schedule
from metampc.training.settings import Charge, Settings

try:
    import gymnasium
except ImportError as error:
    raise ImportError("the environment needs Gymnasium: pip install 'metampc[gym]'") from error

_LARGEST = float(np.finfo(np.float32).max)


class RecomputeEnv(gymnasium.Env[Floats, np.ndarray]):
    """One plant under the C runtime, with the MPC and LQR of a bundle, example or problem file.

    An observation holds the policy features, named in `features`. An action is (1 to solve or 0,
    the horizon less the problem's shortest); the guard may solve regardless. The reward is the
    step's cost, negated. A violation terminates an episode, and its last step truncates it.

    source: a problem file, a bundle's folder or an example's name.
    solver: "riccati" or "acados".
    price: of one stage of a solve; by default the problem's.
    charge: count a solve's stages by its "horizon", or by the solver's "work".
    """

    def __init__(
        self,
        source: PathLike,
        solver: Solver = "riccati",
        price: float | None = None,
        charge: Charge = "horizon",
    ) -> None:
        Settings(solver=solver, price=price, charge=charge)  # refuses what training would
        bundle = load_source(source)
        self.problem = problem = bundle.spec
        self.features = policy_features(problem)
        self.observation_space = gymnasium.spaces.Box(
            -_LARGEST, _LARGEST, (len(self.features),), np.float64
        )
        horizons = problem.n_max - problem.horizon[0] + 1
        self.action_space = gymnasium.spaces.MultiDiscrete([2, horizons])
        self._price = Price(problem.compute_price if price is None else price, charge)
        self._tuning = with_schedule(problem, bundle.tuning, 1, problem.n_max)
        self._simulator = training_simulator(problem, self._tuning, solver)
        self._batch: Batch | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Draws a training episode, and gives its first observation.

        seed: starts the series of episodes again.
        options: gymnasium's; none is read.
        """
        super().reset(seed=seed, options=options)
        episode = draw_episodes(self.problem, 1, int(self.np_random.integers(2**63)), "training")
        self._batch = self._simulator.batch(episode, self._tuning)
        return _observe(self._batch), {}

    def step(self, action: np.ndarray) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """One step of the controller and the plant, with the costs and the status in its info.

        action: 1 to solve or 0, and the horizon less the problem's shortest.
        """
        if (batch := self._batch) is None:
            raise MetampcError("no episode is running: call reset first")
        if not self.action_space.contains(np.asarray(action)):
            raise InputError(f"the action {action!r} is not in {self.action_space}")
        recompute, extra = np.asarray(action, np.int32).reshape(2, 1)
        step = batch.step(recompute, self.problem.horizon[0] + extra, None)
        costs = {
            "control": float(step.control[0]),
            "compute": float(self._price(step.horizon, step.work)[0]),
            "penalty": float(step.penalty[0]),
        }
        info = {
            **costs,
            "horizon": int(step.horizon[0]),
            "status": Status(step.status[0]),
            "source": Source(step.source[0]),
            "reason": Reason(step.reason[0]),
        }
        ended, violated = bool(step.ended[0]), bool(step.violated[0])
        if ended:
            self._batch = None
        return _observe(batch), -sum(costs.values()), violated, ended and not violated, info


def _observe(batch: Batch) -> Floats:
    observation: Floats = np.clip(np.nan_to_num(batch.features()[0]), -_LARGEST, _LARGEST)
    return observation
