"""The training builds of one problem: the C runtime in a loop with its simulated plant."""

from metampc.codegen.sources import controller_sources
from metampc.export import Build, Solver
from metampc.runtime.simulator import Simulator
from metampc.spec import Spec
from metampc.tuning import Tuning

_MAX_ACADOS_CONTROLLERS = 20
"""Each holds a solver for every horizon, which comes to tens of megabytes."""


def training_simulator(spec: Spec, tuning: Tuning, solver: Solver) -> Simulator:
    """Runs any tuning whose terminal network has the shape of this one's."""
    horizons = tuple(range(spec.horizon[0], spec.n_max + 1))
    build = Build(solver, "float" if solver == "riccati" else "double", horizons, training=True)
    return Simulator(spec, build, controller_sources(spec, tuning, build))


class Simulators:
    """Builds each simulator when it is first needed."""

    def __init__(self, spec: Spec, solver: Solver) -> None:
        self._spec, self._solver = spec, solver
        self._built: dict[object, Simulator] = {}

    def side_by_side(self, wanted: int) -> int:
        """How many of `wanted` episodes a batch may hold."""
        return min(wanted, _MAX_ACADOS_CONTROLLERS) if self._solver == "acados" else wanted

    def __getitem__(self, tuning: Tuning) -> Simulator:
        layers = tuning.terminal_network.layers if tuning.terminal_network else ()
        shape = tuple((layer.weight.shape, layer.activation) for layer in layers)
        if shape not in self._built:
            self._built[shape] = training_simulator(self._spec, tuning, self._solver)
        return self._built[shape]
