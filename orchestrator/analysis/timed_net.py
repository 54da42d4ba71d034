"""Puts times and chances on a job's net, and closes it into a loop so that the job runs over and over."""

from collections.abc import Hashable
from dataclasses import dataclass

from orchestrator.analysis.bases import Bases
from orchestrator.analysis.outcomes import OutcomeModel
from orchestrator.analysis.whole_net import whole_net
from orchestrator.model.job_net import Attempt
from orchestrator.model.keys import Place, StepPlace, is_signal
from orchestrator.model.names import ends_like_counter, place_text, transition_name
from orchestrator.model.plan import Plan
from orchestrator.nets.net import Net, Transition
from orchestrator.nets.timing import Deterministic, Exponential, Immediate, Timing
from tasks.world.cell import Cell

# The names of the transitions that fire once for each run of the job, and once for each part that it delivers.
NEXT_RUN = "again"
DELIVER = "deliver"
_DELIVERED = "delivered"  # The place from which DELIVER counts.

_LEAST_DURATION_S = 1e-3

# Of the immediate transitions that are enabled, those of the highest priority fire first.
_DISPATCH_PRIORITY = 0
_OUTCOME_PRIORITY = 1
_URGENT_PRIORITY = 2
_CLEARING_PRIORITY = 3
_COUNTING_PRIORITY = 4


@dataclass(frozen=True)
class UnderWay:
    """A place that is marked while an attempt runs, once it has been drawn how it will turn out."""

    running: StepPlace
    sample_index: int


class TimedNet:
    """The job starts anew as soon as it ends, with its parts put back, and people answer at once.

    With `exponential`, each time is exponentially distributed about its mean. Otherwise it is fixed.
    """

    def __init__(self, cell: Cell, plan: Plan, outcomes: OutcomeModel, exponential: bool) -> None:
        self._whole = whole_net(cell, [plan])
        (self.job,) = self._whole.jobs
        self.timings: dict[str, Timing] = {}
        self.outcome_of_ending: dict[str, str] = {}  # By the name of each transition that ends an attempt.
        self._transitions: list[Transition[Hashable]] = []
        self._bases = Bases(self.job)

        self._add_untimed_transitions()
        regular_steps = {node.number for node in plan.walk(recoveries=False)}
        for attempt in self.job.distinct_attempts:
            delivers = attempt.node.number in regular_steps and attempt.option.step.traits.delivers_part
            self._add_attempt(attempt, outcomes, delivers, exponential)
        self._add_next_run()
        # Each of these has a priority of its own. They then fire in a fixed order, and add few states.
        deliver: Transition[Hashable] = Transition.of(DELIVER, [_DELIVERED], [])
        for rank, transition in enumerate([deliver, *self._bases.bookkeeping()]):
            self._add(transition, Immediate(priority=_COUNTING_PRIORITY + rank))
        initial = self._whole.net.initial | self._bases.initial
        self.net: Net[Hashable] = Net.of(plan.name, self._transitions, initial)

    def _add(self, transition: Transition[Hashable], timing: Timing) -> None:
        self._transitions.append(transition)
        self.timings[transition.name] = timing

    def _add_untimed_transitions(self) -> None:
        """Add all that the orchestrator fires by itself. What agents and people cause is left to `_add_attempt`."""
        events: set[str] = set()
        for attempt in self.job.distinct_attempts:
            caused = [*attempt.endings.values(), attempt.agent_lost, attempt.agent_back, *attempt.decisions.values()]
            events.update(transition.name for transition in caused)
        urgent = set(self._whole.urgent)
        for name, takes, gives in self._whole.net.transitions:
            if name not in events:
                lost_bases = dict.fromkeys(self._bases.lost_by(name), 1)
                priority = _URGENT_PRIORITY if name in urgent else _DISPATCH_PRIORITY
                self._add(Transition.of(name, takes, gives | lost_bases), Immediate(priority=priority))

    def _add_attempt(self, attempt: Attempt, outcomes: OutcomeModel, delivers: bool, exponential: bool) -> None:
        """For each way in which an attempt can turn out, add a transition that draws it and one that takes its time."""
        site = attempt.running.site
        samples = self._bases.with_conditions(attempt, outcomes(attempt.node, attempt.option))
        for index, (sample, conditions) in enumerate(samples):
            under_way = UnderWay(attempt.running, index)
            name = transition_name(site, "running", index, "begins")
            begins: Transition[Hashable] = Transition.of(name, [attempt.running, *conditions], [under_way, *conditions])
            self._add(begins, Immediate(sample.chance, priority=_OUTCOME_PRIORITY))

            _, takes, gives = attempt.endings[sample.outcome]
            timed_takes = {under_way if place == attempt.running else place: count for place, count in takes.items()}
            name = transition_name(site, "running", index, "ends")
            ending: Transition[Hashable] = Transition.of(name, timed_takes, gives)
            if sample.outcome == "done":
                if delivers:
                    ending.gives[_DELIVERED] = 1
                ending.gives.update(dict.fromkeys(self._bases.laid_by(attempt), 1))
            duration_s = max(sample.duration_s, _LEAST_DURATION_S)
            timing = Exponential(1 / duration_s) if exponential else Deterministic(duration_s)
            self._add(ending, timing)
            self.outcome_of_ending[name] = sample.outcome
        for (_, decision), (name, takes, gives) in attempt.decisions.items():
            if decision == "done":  # A person who is asked finishes the step by hand.
                self._add(Transition.of(name, takes, gives), Immediate())

    def _add_next_run(self) -> None:
        """Start the job again once it is over. First clear what its end clears, and signals that nobody took."""
        net = self._whole.net
        leftovers = list(filter(self._may_be_left_over, net.places))
        # Tokens that nothing takes would only add states, so they are never given at all.
        never_taken = set(leftovers).difference(*(transition.takes for transition in net.transitions))
        for transition in self._transitions:
            for place in never_taken:
                transition.gives.pop(place, None)
        over = self.job.place("over")
        for place in leftovers:
            clear: Transition[Hashable] = Transition.of(f"clear {place_text(place)}", [over, place], [over])
            self._add(clear, Immediate(priority=_CLEARING_PRIORITY))
        self._add(Transition.of(NEXT_RUN, [over], [self.job.place("queued")]), Immediate(priority=_URGENT_PRIORITY))

    def _may_be_left_over(self, place: Place) -> bool:
        # The last test also lets in the reservation of a robot called "left", which is never left over. Its idle
        # transition counts towards the length of a simulated batch, so the figures for each seed depend on it.
        return is_signal(place) or self.job.is_cleared_at_end(place) or ends_like_counter(place)
