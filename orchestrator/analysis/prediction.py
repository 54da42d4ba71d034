"""Predicts the throughput of a job that is run over and over, from the long-run behaviour of its timed net."""

from collections import defaultdict
from collections.abc import Hashable
from typing import Literal, NamedTuple

from orchestrator.analysis.outcomes import OutcomeModel
from orchestrator.analysis.timed_net import DELIVER, NEXT_RUN, TimedNet, UnderWay
from orchestrator.model.cell_net import initial_marking
from orchestrator.model.job_net import JobNet
from orchestrator.model.keys import Resource, ResourceKind, StepPlace
from orchestrator.model.names import resource_text
from orchestrator.model.plan import Plan
from orchestrator.nets.stochastic import steady_state
from tasks.core.errors import FAILURES, Refusal
from tasks.world.cell import Cell

_HOUR_S = 3600
_ROUGH_MARGIN = 0.05  # A prediction is rough if the interval of its rate of jobs reaches further than this share.
_REPORTED_KINDS: tuple[ResourceKind, ...] = ("robot", "zone", "feeder", "fixture")


class Prediction(NamedTuple):
    """A job's long-run figures. All fields but `rough` are keys of `predict --json`."""

    method: Literal["markov", "simulation"]
    jobs_per_hour: float
    parts_per_hour: float
    parts_per_hour_interval: tuple[float, float] | None  # The 95% interval of a simulation.
    utilisation: dict[str, float]  # The share of the time for which steps are using each resource.
    bottleneck: str | None
    failures_per_hour: dict[str, float]
    failed_jobs_per_hour: float
    rough: bool  # The simulation saw too few ends of the job.


def predict(cell: Cell, plan: Plan, outcomes: OutcomeModel, exponential: bool = False, seed: int = 0) -> Prediction:
    """Return the figures of a job whose attempts turn out as `outcomes` says. `TimedNet` has the assumptions."""
    timed = TimedNet(cell, plan, outcomes, exponential)
    endings = timed.outcome_of_ending
    if not endings:
        raise Refusal(f"job {plan.name} has no step that takes time, so it has no throughput; add one")
    steady = steady_state(timed.net, timed.timings, seed)
    per_hour = {name: rate * _HOUR_S for name, rate in steady.throughput_per_s.items()}
    if not any(per_hour[name] for name in endings):
        raise Refusal(f"job {plan.name} can come to a standstill, so it has no throughput; `check` tells where")

    parts_interval = None
    rough = False
    if steady.interval_per_s:
        if per_hour[DELIVER]:
            least_per_s, most_per_s = steady.interval_per_s[DELIVER]
            parts_interval = (least_per_s * _HOUR_S, most_per_s * _HOUR_S)
        _, most_jobs_per_s = steady.interval_per_s[NEXT_RUN]
        rough = most_jobs_per_s * _HOUR_S > per_hour[NEXT_RUN] * (1 + _ROUGH_MARGIN)
    utilisation = _utilisation(cell, timed.job, steady.mean_tokens)
    return Prediction(
        method=steady.method,
        jobs_per_hour=per_hour[NEXT_RUN],
        parts_per_hour=per_hour[DELIVER],
        parts_per_hour_interval=parts_interval,
        utilisation={resource_text(resource): share for resource, share in utilisation.items()},
        bottleneck=resource_text(_busiest(utilisation)) if utilisation else None,
        failures_per_hour={kind: sum(per_hour[name] for name in endings if endings[name] == kind) for kind in FAILURES},
        failed_jobs_per_hour=per_hour[timed.job.finish(succeeded=False).name],
        rough=rough,
    )


def _utilisation(cell: Cell, job: JobNet, mean_tokens: dict[Hashable, float]) -> dict[Resource, float]:
    """Return the share of the time for which steps are using each robot, zone, feeder and fixture."""
    share_running: dict[StepPlace, float] = defaultdict(float)
    for place, mean in mean_tokens.items():
        if isinstance(place, UnderWay):
            share_running[place.running] += mean
    capacity = initial_marking(cell)
    share_used: dict[Resource, float] = defaultdict(float)
    for attempt in job.distinct_attempts:
        for resource in attempt.option.uses:
            share_used[resource] += share_running[attempt.running] / capacity[resource]
    reported = [resource for resource in share_used if resource.kind in _REPORTED_KINDS]
    reported.sort(key=lambda resource: (_REPORTED_KINDS.index(resource.kind), resource.name))
    return {resource: min(share_used[resource], 1.0) for resource in reported}


def _busiest(utilisation: dict[Resource, float]) -> Resource:
    """Return the resource that is used most. Of several that are about equal, a robot is the one to blame."""
    return max(utilisation, key=lambda resource: (round(utilisation[resource], 3), resource.kind == "robot"))
