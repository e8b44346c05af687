"""Turns the episodes in a study's folder into its figures."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache

import numpy as np

from metampc.studies.results import (
    FORMAT,
    Arm,
    Cell,
    Comparison,
    Experiment,
    Outcomes,
    SeedResult,
    Study,
    contrast,
    mean_outcomes,
    summarise,
)
from metampc.training.study.folder import Request, StudyFolder
from metampc.training.study.plan import PLANS, Candidate, Plan, Scope, classical
from metampc.training.study.scoring import EVALUATION, VALIDATION

_Lookup = Callable[[Candidate, str], Outcomes | None]
_Scored = dict[Candidate, Outcomes]


def plan_of(folder: StudyFolder, request: Request) -> Plan:
    scope = Scope(
        folder.spec, folder.solver, request.steps, request.seeds, request.budgets, request.prepared
    )
    return PLANS[request.experiment](scope)


def summarise_study(folder: StudyFolder) -> Study:
    """Of everything that was ever asked of the folder, as far as it has been done."""
    lookup, experiments, missing = cache(folder.outcomes), [], set[str]()
    order = list(PLANS)
    known = (request for request in folder.requests if request.experiment in order)
    for request in sorted(
        known, key=lambda r: (order.index(r.experiment), r.episode_set != EVALUATION, -r.steps)
    ):
        plan, baseline = plan_of(folder, request), classical(folder.spec)
        found = {e: lookup(e, request.episode_set) for e in (baseline, *plan.candidates)}
        scored = {candidate: outcomes for candidate, outcomes in found.items() if outcomes}
        missing |= {candidate.name for candidate in found.keys() - scored.keys()}
        if baseline in scored and scored.keys() & set(plan.candidates):
            experiments.append(_experiment(folder, request, plan, scored, lookup))
    return Study(FORMAT, folder.spec.name, folder.solver, (*experiments,), (*sorted(missing),))


def _experiment(
    folder: StudyFolder, request: Request, plan: Plan, scored: _Scored, lookup: _Lookup
) -> Experiment:
    baseline = scored[classical(folder.spec)]
    arms = {
        label: {candidate: scored[candidate] for candidate in candidates if candidate in scored}
        for label, candidates in plan.arms.items()
        if scored.keys() & set(candidates)
    }
    best = _best(plan.cells, lookup)
    return Experiment(
        name=request.experiment,
        title=plan.title,
        steps=request.steps,
        scenarios=request.scenarios,
        episodes=len(baseline.cost),
        classical=summarise(baseline, baseline),
        arms=tuple(
            Arm(
                label,
                summarise(mean_outcomes(list(arm.values())), baseline),
                tuple(_seeds(folder, arm, baseline, _best(arm, lookup))),
                budget=next(iter(arm)).budget,
            )
            for label, arm in arms.items()
        ),
        cells=tuple(
            Cell(cell.every, cell.horizon, cell == best, summarise(scored[cell], baseline))
            for cell in plan.cells
            if cell in scored
        ),
        comparisons=tuple(
            _compare(first, second, arms)
            for first, second in plan.pairs
            if first in arms and second in arms
        ),
    )


def _best(candidates: Iterable[Candidate], lookup: _Lookup) -> Candidate | None:
    """On validation: the fewest violations, then the lowest cost."""
    ranks = {
        candidate: (found.violated.sum(), np.nan_to_num(found.cost.mean(), nan=np.inf))
        for candidate in candidates
        if (found := lookup(candidate, VALIDATION))
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def _seeds(
    folder: StudyFolder, arm: _Scored, baseline: Outcomes, best: Candidate | None
) -> Iterator[SeedResult]:
    for candidate, outcomes in arm.items():
        if (trained := folder.bundle(candidate)) and (record := trained[0].record):
            yield SeedResult(
                seed=record.seed,
                bundle=folder.bundle_path(candidate).relative_to(folder.path).as_posix(),
                chosen=candidate == best,
                result=summarise(outcomes, baseline),
                curve=() if candidate.ablation else record.curve,
                verdict="" if candidate.ablation else record.verdict,
            )


def _compare(first: str, second: str, arms: dict[str, _Scored]) -> Comparison:
    """A seed meets the same seed of the other arm, or its only controller if that is untrained."""
    own, other = (
        {e.settings.seed if e.settings else None: outcomes for e, outcomes in arms[label].items()}
        for label in (first, second)
    )
    pairs = {
        seed: (outcomes, rival)
        for seed, outcomes in own.items()
        if (rival := other.get(seed) or other.get(None))
    }
    contrasts = [contrast(seed, *pair) for seed, pair in pairs.items()]
    if len(pairs) > 1:
        sides = zip(*pairs.values(), strict=True)
        contrasts.insert(0, contrast(None, *map(mean_outcomes, sides)))
    return Comparison(first, second, tuple(contrasts))
