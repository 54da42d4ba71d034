"""Makes a step run at most once, however often and in whatever order its command arrives."""

import secrets
from dataclasses import dataclass

from tasks.jobs.step import Unavailable
from tasks.protocol.messages import Command, Reply, Result

_KEPT = 1000  # How many commands are remembered.


@dataclass
class _Entry:
    body_hash: int
    reply: Reply


class Ledger:
    """The commands that one agent has admitted, and its replies to them.

    It lives in memory. A restarted agent has a new session, and refuses what was meant for the old one.
    """

    def __init__(self, robot: str) -> None:
        self.session = secrets.token_hex(8)
        self.running: str | None = None  # The id of the command that runs.
        self.latest: str | None = None  # The id of the last one that was admitted.
        self.unreceipted: dict[str, Reply] = {}  # Results that the orchestrator has yet to receipt, by id.
        self._robot = robot
        self._epoch = 0  # The newest orchestrator's.
        self._serial = 0  # The highest that has been admitted in that epoch.
        self._entries: dict[str, _Entry] = {}

    def admit(self, command: Command) -> Reply | None:
        """Return the answer to a command that must not run now, or None if it is admitted and counts as running."""
        body_hash = hash(command.model_dump_json(exclude={"epoch"}))
        # Without a plug-in's code, an agent cannot tell whom its step names. The step then fails, and says why.
        named = self._robot in command.step.robots or isinstance(command.step.skill, Unavailable)
        if command.sessions.get(self._robot) != self.session or not named:
            return self._refuse(command, "it was meant for another agent, or for this one before it restarted")
        if command.epoch < self._epoch:
            return self._refuse(command, "it comes from an orchestrator that has been replaced")
        if command.epoch > self._epoch:
            self._epoch = command.epoch
            self._serial = 0
        if entry := self._entries.get(command.id):
            return (
                entry.reply if entry.body_hash == body_hash else self._refuse(command, "its id names another command")
            )
        if command.serial <= self._serial:
            return self._refuse(command, "it is older than a command that has run since")
        if self.running:
            return self._refuse(command, "another step is running")
        self.running = self.latest = command.id
        self._serial = command.serial
        self._entries[command.id] = _Entry(body_hash, Reply(id=command.id, robot=self._robot))
        if len(self._entries) > _KEPT:
            del self._entries[next(iter(self._entries))]
        return None

    def finish(self, command_id: str, result: Result) -> Reply:
        """Store the running command's result, and return the reply that carries it."""
        reply = Reply(id=command_id, robot=self._robot, result=result)
        self._entries[command_id].reply = self.unreceipted[command_id] = reply
        self.running = None
        return reply

    def _refuse(self, command: Command, why: str) -> Reply:
        return Reply(id=command.id, robot=self._robot, refusal=why, epoch=command.epoch, session=self.session)
