"""The training builds of one problem: the C runtime in a loop with its simulated plant."""

from metampc.bundle.network import Network
from metampc.bundle.stored import Bundle, bundle_files, bundle_from_files
from metampc.bundle.tuning import Tuning
from metampc.codegen.sources import controller_sources
from metampc.errors import InputError
from metampc.export import Solver, choose_build
from metampc.runtime.host.simulator import Simulator
from metampc.spec.data import Spec


def training_simulator(spec: Spec, tuning: Tuning, solver: Solver) -> Simulator:
    """Runs any tuning that has the `build_key` of this one."""
    build = choose_build(spec, solver, training=True)
    return Simulator(spec, build, controller_sources(spec, tuning, build))


def exported_simulator(spec: Spec, tuning: Tuning, solver: Solver) -> Simulator:
    """The C that `codegen` makes of a bundle with this tuning."""
    stored = bundle_from_files(bundle_files(Bundle(spec, tuning)))
    build = choose_build(stored.spec, solver)
    return Simulator(stored.spec, build, controller_sources(stored.spec, stored.tuning, build))


def _shape(network: Network | None) -> object:
    return (
        tuple((layer.weight.shape, layer.activation) for layer in network.layers) if network else ()
    )


def build_key(tuning: Tuning) -> object:
    """What is compiled in. Under a budget the policy networks count, since they are charged for."""
    key = (
        tuning.budget,
        tuning.prepared,
        *map(_shape, (tuning.terminal_network, tuning.guess_network)),
    )
    if not tuning.budget:
        return key
    trigger = None if tuning.every else tuning.recompute_network
    return (*key, _shape(trigger), _shape(None if tuning.horizon else tuning.horizon_network))


class Simulators:
    """Builds each simulator when it is first needed."""

    def __init__(self, spec: Spec, solver: Solver) -> None:
        self._spec, self._solver = spec, solver
        self._models: dict[object, Tuning] = {}
        self._built: dict[object, Simulator | InputError] = {}

    def expect(self, tuning: Tuning) -> Tuning:
        """The first tuning met with this key, whose export's costs a budgeted build is charged.

        A resumed run must meet the same one, though it builds later.
        """
        return self._models.setdefault(build_key(tuning), tuning)

    def __getitem__(self, tuning: Tuning) -> Simulator:
        """Raises InputError where the tuning's networks do not fit its budget."""
        key = build_key(tuning)
        if key not in self._built:
            try:
                self._built[key] = training_simulator(self._spec, self.expect(tuning), self._solver)
            except InputError as error:
                self._built[key] = error
        if isinstance(built := self._built[key], InputError):
            raise built
        return built
