"""Which states, parameters and disturbances the sensors can tell apart."""

import numpy as np
import scipy.linalg

from metampc.arrays import Floats
from metampc.problem.sensed_model import draw_point, linearisation, sampled
from metampc.spec.data import Spec
from metampc.spec.symbolic import scales

_NOTHING = 1e-9
"""A relative size that counts as rounding."""
_RUNS, _RUN_STEPS = 3, 100
_DISTINCT = 1e-3
"""The share of a disturbance's lasting effect that nothing else may be able to explain."""


def _estimated(spec: Spec) -> tuple[list[int], Floats]:
    places = [i for i, entry in enumerate(spec.parameters) if entry.estimated]
    return places, np.array([spec.parameters[i].scale for i in places])


def _unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1))


def _augmented(spec: Spec, a: Floats, g: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats]:
    """F and H of the states and the estimated parameters, in scales."""
    places, sizes = _estimated(spec)
    f = np.eye(spec.nx + len(places))
    f[: spec.nx] = np.hstack([a, g[:, places] * sizes])
    return f, _unit_rows(np.hstack([c, d[:, places] * sizes]))


def _is_observable(f: Floats, h: Floats) -> bool:
    """The staircase algorithm, which stays accurate where powers of F would not."""
    change = f - np.eye(len(f))
    change /= np.linalg.norm(change, 2) or 1
    seen, fresh = np.zeros((0, len(f))), h
    while len(fresh) and len(seen) < len(f):
        for _ in range(2):
            fresh = fresh - fresh @ seen.T @ seen
        _, values, directions = np.linalg.svd(fresh, full_matrices=False)
        seen = np.vstack([seen, directions[values > _NOTHING]])
        fresh = directions[values > _NOTHING] @ change
    return len(seen) >= len(f)


def _unseen_in_motion(spec: Spec) -> Floats:
    """An orthonormal basis of the changes at a start that no reading in the run after it shows.

    It is that of the run which shows the most. Changing inputs tell apart what no single
    linearisation does, such as a mass from a load.
    """
    local, scale, rng = linearisation(spec), scales(spec)[: spec.nx], np.random.default_rng(1)
    size = spec.nx + len(_estimated(spec)[0])
    bases: list[Floats] = []
    for run in range(_RUNS):
        x, _, _ = draw_point(spec, rng, at_start=run > 0)
        carried, rows = np.eye(size), [np.zeros((1, size))]
        for _ in range(max(_RUN_STEPS, 2 * size)):
            _, u, s = draw_point(spec, rng, at_start=False)
            following, a, _, g, c, d = parts = [part.full() for part in local(x, u, s)]
            if not all(np.isfinite(part).all() for part in parts) or abs(carried).max() > 1e5:
                break
            f, h = _augmented(spec, a * scale / scale[:, None], g / scale[:, None], c * scale, d)
            rows.append(h @ carried / max(abs(carried).max(), 1))
            x, carried = following.ravel(), f @ carried
        bases.append(scipy.linalg.null_space(np.vstack(rows), _NOTHING))
    return min(bases, key=lambda basis: basis.shape[1])


def unobservable(spec: Spec) -> list[str]:
    """The names of the states and estimated parameters that the readings do not determine."""
    found = sampled(spec)
    jacobians = found.by_state, found.by_parameter, found.readings_by_state
    points = zip(*jacobians, found.readings_by_parameter, strict=True)
    if any(_is_observable(*_augmented(spec, *point)) for point in points):
        return []
    unseen = np.linalg.norm(_unseen_in_motion(spec), axis=1) > 1e-4
    # A state that remembers an input is known without a sensor.
    unseen[: spec.nx] &= abs(found.by_state).any(axis=(0, 2)) | ~found.copies
    names = [e.name for e in spec.states] + [e.name for e in spec.parameters if e.estimated]
    return [name for name, hidden in zip(names, unseen, strict=True) if hidden]


def distinct_disturbances(spec: Spec) -> list[int]:
    """The states whose dynamics can each take a constant that the readings at rest determine.

    That is the full column rank of [A - I, G; C, D]. The choice starts with the states that an
    input drives and a sensor reads, and ends with those that only integrate another.
    """
    found, (places, _) = sampled(spec), _estimated(spec)
    # A parameter may have no effect at the operating point, as a drag has none at rest.
    jacobians = found.by_parameter[..., places], found.readings_by_parameter[..., places]
    point = 0 if np.concatenate(jacobians, axis=1)[0].any(axis=0).all() else -1
    f, h = _augmented(
        spec,
        found.by_state[point],
        found.by_parameter[point],
        found.readings_by_state[point],
        found.readings_by_parameter[point],
    )
    pushes = found.by_disturbance[point]
    # In terms of the rows of the dynamics, each at its typical size.
    rows = np.linalg.pinv(pushes * found.row_sizes) @ (f - np.eye(len(f)))[: spec.nx]
    explained = scipy.linalg.orth(np.vstack([rows, h]), _NOTHING)
    read = abs(h[:, : spec.nx]).max(axis=0) > 0.1
    driven = abs(np.linalg.pinv(pushes) @ found.by_input[point] * scales(spec)[spec.nx :]).max(
        axis=1
    )
    favour = 2 * (driven > 0.1 * found.row_sizes) + read - 4 * found.kinematic
    chosen: list[int] = []
    while True:
        unexplained = np.sqrt(np.maximum(1 - (explained[: spec.nx] ** 2).sum(axis=1), 0))
        usable = (unexplained > _DISTINCT) & ~found.copies
        if not usable.any():
            return sorted(chosen)
        clear = unexplained > unexplained[usable].max() / 20
        chosen.append(int(np.argmax(np.where(usable & clear, favour + unexplained, -np.inf))))
        unit = np.eye(len(explained))[:, chosen[-1:]]
        explained = scipy.linalg.orth(np.hstack([explained, unit]), _NOTHING)
