"""Finds the attempts of which a person must say how they ended."""

from typing import NamedTuple

from orchestrator.model.job_net import Attempt
from orchestrator.model.keys import CellTransition, RobotPlace
from orchestrator.model.names import step_text
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.storage.state import Failure, OpenQuestion
from tasks.protocol.messages import Decision
from tasks.protocol.reports import UndecidedStep


class UndecidedAttempt(NamedTuple):
    """An attempt whose agent was lost, or that failed and has `on_failure: wait`.

    If its job fails or is cancelled meanwhile, the net gives the attempt up. But its part may be in or out all the
    same, so a person can still say that it was done, until its robots are reset.
    """

    failure: Failure
    question: OpenQuestion
    robots: tuple[str, ...]
    transitions: dict[Decision, CellTransition]  # Those that carry out each decision. None once it is given up.

    @property
    def is_given_up(self) -> bool:
        return not self.transitions

    @property
    def name(self) -> str:
        return f"step {step_text(self.failure.step)} of {self.failure.job}"

    @property
    def command(self) -> str:
        """The command that picks out this attempt alone, up to its decision."""
        return f"cellwright reset --job {self.failure.job} --step {step_text(self.failure.step)} --as"

    def report(self) -> UndecidedStep:
        return UndecidedStep(
            job=self.failure.job,
            step=step_text(self.failure.step),
            robots=self.robots,
            doing=self.question.doing,
            reason=self.failure.reason,
            decisions=("done", "abandon") if self.is_given_up else ("done", "retry", "abandon"),
        )


def question_about(attempt: Attempt) -> OpenQuestion:
    step = attempt.option.step
    return OpenQuestion(doing=f"{step.keyword} {step.summary}".strip(), changes_if_done=attempt.option.changes)


def undecided_attempts(net: LiveNet) -> list[UndecidedAttempt]:
    """Return each attempt that waits for a person once, however many robots it has."""
    state = net.state
    robots_by_start: dict[str, list[str]] = {}
    for robot, failure in state.failures.items():
        robots_by_start.setdefault(failure.start, []).append(robot)
    undecided = []
    for robots in robots_by_start.values():
        failure = state.failures[robots[0]]
        if RobotPlace(robots[0], "waiting") in state.marking:
            if failure.question:
                undecided.append(UndecidedAttempt(failure, failure.question, tuple(robots), {}))
        elif failure.job in net.jobs:
            attempt = net.jobs[failure.job].attempts[failure.start]
            transitions = {
                decision: transition
                for (_, decision), transition in attempt.decisions.items()
                if transition.is_enabled(state.marking)
            }
            if transitions:
                undecided.append(UndecidedAttempt(failure, question_about(attempt), attempt.robots, transitions))
    return undecided
