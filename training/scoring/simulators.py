"""The training builds of one problem: the C runtime in a loop with its simulated plant."""

from metampc.bundle.tuning import Tuning
from metampc.codegen.sources import controller_sources
from metampc.export import Solver, choose_build
from metampc.runtime.host.simulator import Simulator
from metampc.solvers.catalogue import solver_facts
from metampc.spec.data import Spec


def training_simulator(spec: Spec, tuning: Tuning, solver: Solver) -> Simulator:
    """Runs any tuning whose terminal network has the shape of this one's."""
    build = choose_build(spec, solver, training=True)
    return Simulator(spec, build, controller_sources(spec, tuning, build))


class Simulators:
    """Builds each simulator when it is first needed."""

    def __init__(self, spec: Spec, solver: Solver) -> None:
        self._spec, self._solver = spec, solver
        self._built: dict[object, Simulator] = {}

    def side_by_side(self, wanted: int) -> int:
        """How many of `wanted` episodes a batch may hold."""
        return min(wanted, solver_facts(self._solver).live_controllers or wanted)

    def __getitem__(self, tuning: Tuning) -> Simulator:
        layers = tuning.terminal_network.layers if tuning.terminal_network else ()
        shape = tuple((layer.weight.shape, layer.activation) for layer in layers)
        if shape not in self._built:
            self._built[shape] = training_simulator(self._spec, tuning, self._solver)
        return self._built[shape]
