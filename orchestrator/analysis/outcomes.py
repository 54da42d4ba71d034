"""How attempts at a step turn out, and how long they take, as learnt from the journal."""

import functools
import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeAlias

from orchestrator.model.keys import StepNumber
from orchestrator.model.names import parse_step
from orchestrator.model.plan import Node, Option, Plan
from orchestrator.storage.journal import Journal
from tasks.core.errors import FAILURES
from tasks.protocol.reports import StepReport

_LATEST_ATTEMPTS = 20_000
_ENOUGH_ATTEMPTS = 5  # With fewer, a step is pooled with those like it.
_DURATION_BINS = 4  # The times of each outcome are summed up in this many samples.
_ALIKE_WITHIN_S = 3

_OptionKey: TypeAlias = tuple[StepNumber, tuple[str, ...]]  # A step's number, and its robots.


class OutcomeSample(NamedTuple):
    """One way in which an attempt at a step can turn out."""

    outcome: str  # "done", or a kind of failure.
    chance: float
    duration_s: float


# Gives the ways in which an attempt at this option of this step can turn out. Their chances add up to one.
OutcomeModel: TypeAlias = Callable[[Node, Option], list[OutcomeSample]]


def journaled_attempts(journal: Journal, plan: Plan) -> list[StepReport]:
    """Return the latest attempts at this plan's steps, but none from when a step had other values."""
    # The plan is stored and read back as the journal's are, so that rounding makes no difference.
    present = _written_steps(Plan.model_validate_json(plan.model_dump_json(exclude_defaults=True)))

    @functools.cache
    def unchanged_since(job: str) -> set[_OptionKey]:
        return {key for key, _ in _written_steps(journal.plan(job)).items() & present.items()}

    attempts = journal.attempts(plan.name, _LATEST_ATTEMPTS)
    return [report for job, report in attempts if _key_of(report) in unchanged_since(job)]


class JournaledOutcomes:
    """An `OutcomeModel` that gives what past attempts did. For a step with too few, it asks `fallback`."""

    def __init__(self, plan: Plan, attempts: Iterable[StepReport], fallback: OutcomeModel) -> None:
        self._fallback = fallback
        options = _options(plan)
        self._by_option: dict[_OptionKey, list[StepReport]] = {key: [] for key in options}
        for report in attempts:
            if _counts(report, options[_key_of(report)]):
                self._by_option[_key_of(report)].append(report)
        self.counted_attempts = sum(map(len, self._by_option.values()))

        self._of_alike: dict[Hashable, list[StepReport]] = defaultdict(list)
        # Failures add attempts, so unlucky steps are the first to have enough of their own. If they were in the pool
        # as well, their failures would count twice. So the steps that have too few are also pooled apart.
        self._of_alike_with_few: dict[Hashable, list[StepReport]] = defaultdict(list)
        for key, option in options.items():
            reports = self._by_option[key]
            if _always_fails(reports):  # That says nothing about the other steps.
                continue
            self._of_alike[_likeness(option)] += reports
            if len(reports) < _ENOUGH_ATTEMPTS:
                self._of_alike_with_few[_likeness(option)] += reports

    def __call__(self, node: Node, option: Option) -> list[OutcomeSample]:
        reports = self._by_option[node.number, option.robots]
        if _always_fails(reports):
            return _samples(reports)
        alike = self._of_alike[_likeness(option)]
        for pool in (reports, self._of_alike_with_few[_likeness(option)], alike):
            if len(pool) >= _ENOUGH_ATTEMPTS:
                return _samples(pool)
        # These are too few to give chances, but they do tell how long a good attempt takes.
        samples = self._fallback(node, option)
        done_s = [_working_time_s(report) for report in alike if not report.failure]
        if not done_s:
            return samples
        mean_s = statistics.fmean(done_s)
        return [sample._replace(duration_s=mean_s) if sample.outcome == "done" else sample for sample in samples]


def _samples(reports: list[StepReport]) -> list[OutcomeSample]:
    """Sum up attempts: for each outcome, the share and the mean time of each quarter of its attempts."""
    samples = []
    for outcome in ("done", *FAILURES):
        times_s = sorted(_working_time_s(report) for report in reports if (report.failure or "done") == outcome)
        for index in range(_DURATION_BINS):
            first = index * len(times_s) // _DURATION_BINS
            last = (index + 1) * len(times_s) // _DURATION_BINS
            if bin_s := times_s[first:last]:
                samples.append(OutcomeSample(outcome, len(bin_s) / len(reports), statistics.fmean(bin_s)))
    return samples


def _counts(report: StepReport, option: Option) -> bool:
    """Whether an attempt tells anything about its step.

    One that failed at once, for want of the part beneath, does not. That was an earlier step's failure, and the timed
    net passes those on by itself.
    """
    passed_on = option.assignment.expects and report.failure == "OBJFAIL" and not report.duration_s
    return report.outcome in ("done", "failed") and not passed_on


def _always_fails(reports: list[StepReport]) -> bool:
    return len(reports) > 1 and all(report.failure for report in reports)


def _working_time_s(report: StepReport) -> float:
    """Return an attempt's duration, less any time in a controlled stop."""
    return report.duration_s - report.held_s


def _likeness(option: Option) -> Hashable:
    """Return a value that is equal for steps in which the same robots do the same thing, in about the same time."""
    duration_class = round(option.timing.total_s / _ALIKE_WITHIN_S)
    return option.step.keyword, option.robots, option.assignment.if_held, duration_class


def _key_of(report: StepReport) -> _OptionKey:
    return parse_step(report.step), report.robots


def _options(plan: Plan) -> dict[_OptionKey, Option]:
    return {(node.number, option.robots): option for node in plan.walk() for option in node.options}


def _written_steps(plan: Plan) -> dict[_OptionKey, str]:
    return {key: option.step.model_dump_json(exclude={"zones"}) for key, option in _options(plan).items()}
