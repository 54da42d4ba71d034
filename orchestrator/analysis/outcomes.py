"""How tries at a step go, and how long they take, as the journal tells it."""

import functools
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

from orchestrator.model.plan import Node, Option, Plan
from orchestrator.storage.journal import Journal
from tasks.core.errors import FAILURES
from tasks.protocol.messages import StepReport

_LATEST_TRIES = 20_000
_ENOUGH_TRIES = 5  # With fewer, a step is pooled with those like it.
_BINS = 4

_Key: TypeAlias = tuple[str, tuple[str, ...]]  # A step's number, and its robots.


class OutcomeSample(NamedTuple):
    """One way in which a try at a step can go."""

    outcome: str
    chance: float
    duration_s: float


OutcomeModel: TypeAlias = Callable[[Node, Option], list[OutcomeSample]]


def same_tries(journal: Journal, plan: Plan) -> list[StepReport]:
    """Return the latest tries at this plan's steps, but none from when a step had other values."""

    def written(of: Plan) -> dict[_Key, str]:
        return {key: each.assignment.step.model_dump_json(exclude={"zones"}) for key, each in _options(of).items()}

    # Stored and read back as the journal's are, so that rounding makes no difference.
    now = written(Plan.model_validate_json(plan.model_dump_json(exclude_defaults=True)))

    @functools.cache
    def unchanged(job: str) -> set[_Key]:
        return {key for key, _ in written(journal.plan(job)).items() & now.items()}

    return [each for job, each in journal.tries(plan.name, _LATEST_TRIES) if (each.step, each.robots) in unchanged(job)]


def as_journaled(plan: Plan, tries: Iterable[StepReport], otherwise: OutcomeModel) -> tuple[OutcomeModel, int]:
    """Return the courses that these tries took, and how many of them counted."""
    options = _options(plan)
    own: dict[_Key, list[StepReport]] = defaultdict(list)
    for report in tries:
        key = report.step, report.robots
        # What fails at once for want of the part beneath is the earlier step's failure, which the net passes on.
        passed_on = options[key].assignment.expects and report.failure == "OBJFAIL" and not report.duration_s
        if report.outcome in ("done", "failed") and not passed_on:
            own[key].append(report)
    # A step that fails every time says nothing about the others.
    hopeless = {key for key, seen in own.items() if len(seen) > 1 and all(each.failure for each in seen)}
    alike: dict[object, list[StepReport]] = defaultdict(list)
    # Failures add tries, so unlucky steps are the first to stand by themselves. Pooled too, they would count twice.
    pooled: dict[object, list[StepReport]] = defaultdict(list)
    for key, option in options.items():
        if key not in hopeless:
            alike[_kind(option)] += own[key]
            pooled[_kind(option)] += own[key] if len(own[key]) < _ENOUGH_TRIES else []

    def courses(node: Node, option: Option) -> list[OutcomeSample]:
        seen = own[key := (node.number, option.assignment.step.robots)]
        for wider in (pooled, alike):
            if len(seen) < _ENOUGH_TRIES and key not in hopeless:
                seen = wider[_kind(option)]
        if len(seen) < _ENOUGH_TRIES and key not in hopeless:
            # Too few for chances, though they do tell how long it takes.
            done_s = [each.duration_s - each.held_s for each in seen if not each.failure]
            return [
                each._replace(duration_s=statistics.fmean(done_s)) if done_s and each.outcome == "done" else each
                for each in otherwise(node, option)
            ]
        found = []
        for outcome in ("done", *FAILURES):
            times_s = sorted(each.duration_s - each.held_s for each in seen if (each.failure or "done") == outcome)
            bins = (times_s[i * len(times_s) // _BINS : (i + 1) * len(times_s) // _BINS] for i in range(_BINS))
            found += [OutcomeSample(outcome, len(each) / len(seen), statistics.fmean(each)) for each in bins if each]
        return found

    return courses, sum(map(len, own.values()))


def _options(plan: Plan) -> dict[_Key, Option]:
    return {(node.number, each.assignment.step.robots): each for node in plan.walk() for each in node.options}


def _kind(option: Option) -> object:
    """Steps are alike if one robot does the same thing in them, in about the same time."""
    step = option.assignment.step
    return step.keyword, step.robots, option.assignment.if_held, round(option.timing.total_s / 3)
