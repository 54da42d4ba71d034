"""What the scheduler knows of the robots' agents. None of it is stored: heartbeats tell it again after a restart."""

from dataclasses import dataclass, field

from orchestrator.model.keys import names_of
from orchestrator.model.plan import Option


@dataclass
class AgentRoster:
    """Which agents can take a step. Everything is by the name of the robot."""

    # The session of each agent that is online. An agent that restarts has a new one.
    sessions: dict[str, str] = field(default_factory=dict)
    # The arms that are in a controlled stop, each with the reason.
    stopped: dict[str, str] = field(default_factory=dict)
    # The agents that are still busy with a step which has been settled without them.
    in_orphaned_step: set[str] = field(default_factory=set)
    # The robots and feeders whose daemon has another cell than the orchestrator, each with what differs.
    mismatches: dict[str, str] = field(default_factory=dict)

    def can_start(self, option: Option) -> bool:
        """Whether a step's robots are all ready, and every daemon that it needs has the right cell."""
        return all(map(self._is_ready, option.robots)) and self.mismatch_for(option) is None

    def mismatch_for(self, option: Option) -> str | None:
        """Say what differs, if one of a step's robots or feeders has another cell."""
        if not self.mismatches:
            return None
        names = [*option.robots, *sorted(names_of("feeder", option.uses))]
        return next((self.mismatches[name] for name in names if name in self.mismatches), None)

    def _is_ready(self, robot: str) -> bool:
        return robot in self.sessions and robot not in self.stopped and robot not in self.in_orphaned_step

    def set_session(self, robot: str, session: str | None, in_orphaned_step: bool) -> None:
        """Note an agent's session, or with None, that it is lost."""
        self.sessions.pop(robot, None)
        if session:
            self.sessions[robot] = session
        if in_orphaned_step:
            self.in_orphaned_step.add(robot)
        else:
            self.in_orphaned_step.discard(robot)

    def set_stopped(self, robot: str, reason: str | None) -> None:
        """Note why an arm is in a controlled stop, or with None, that it is in none."""
        self.stopped.pop(robot, None)
        if reason:
            self.stopped[robot] = reason
