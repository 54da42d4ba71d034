"""Compares the cell that each daemon has loaded with the orchestrator's own."""

import logging
import time
from collections.abc import Callable

from orchestrator.scheduling.scheduler import Scheduler
from tasks.protocol.messages import DEAD_AFTER_WALL_S, CellProof, Heartbeat, PresenterAlive
from tasks.protocol.proofs import proof_of

log = logging.getLogger(__name__)

_NAMED_DIFFERENCES = 8
_REMEMBERED_CELLS = 100
_MAX_UNKNOWN_ROBOTS = 20  # How many agents are tracked whose robots this cell lacks.


class SameCellCheck:
    """Tells the scheduler which robots and feeders have loaded a different cell, and then calls `on_change`.

    A daemon's proof is a digest of what its cell file means. One that sends no proof, as those of the first release do,
    gets a warning and is trusted.
    """

    def __init__(self, scheduler: Scheduler, on_change: Callable[[], None]) -> None:
        self._scheduler = scheduler
        self._on_change = on_change
        self._own = proof_of(scheduler.cell)
        self._differences: dict[
            str, str
        ] = {}  # Kept by digest, since only every tenth proof has a digest for each key.
        self._warnings: dict[str, str] = {}  # By robot or feeder.
        # When each presenter, and each agent of an unknown robot, was last heard. The dispatcher watches the others.
        self._heard_wall_s: dict[str, float] = {}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._warnings.values())

    def agrees(self, heartbeat: Heartbeat) -> bool:
        """Whether every proof in a heartbeat is of the orchestrator's own cell."""
        proofs = (heartbeat.proof, heartbeat.simulator_proof)
        return all(proof is None or proof.digest == self._own.digest for proof in proofs)

    def on_heartbeat(self, heartbeat: Heartbeat) -> None:
        robot = heartbeat.robot
        if robot not in self._scheduler.cell.robots:
            is_full = robot not in self._heard_wall_s and len(self._heard_wall_s) >= _MAX_UNKNOWN_ROBOTS
            if is_full or self.agrees(heartbeat):
                return
            self._heard_wall_s[robot] = time.monotonic()
        self._compare(robot, {f"{robot}'s agent": heartbeat.proof, "the simulator": heartbeat.simulator_proof})
        self._note_proved(robot, f"{robot}'s agent", heartbeat.proof is not None)

    def on_presenter(self, feeder: str, alive: PresenterAlive) -> None:
        self._heard_wall_s[feeder] = time.monotonic()
        self._compare(feeder, {f"{feeder}'s presenter": alive.proof})
        self._note_proved(feeder, f"{feeder}'s presenter", alive.proof is not None)

    def forget(self, name: str) -> None:
        """Drop what is known of a daemon that is lost."""
        self._heard_wall_s.pop(name, None)
        self._compare(name, {})
        if self._warnings.pop(name, None):
            self._on_change()

    def forget_silent(self) -> None:
        for name, heard_wall_s in list(self._heard_wall_s.items()):
            if time.monotonic() - heard_wall_s > DEAD_AFTER_WALL_S:
                self.forget(name)

    def _compare(self, name: str, proofs: dict[str, CellProof | None]) -> None:
        """Judge a robot or a feeder by the daemons that it depends on. `proofs` is keyed by their names in messages."""
        findings = [
            f"{daemon} has a cell that differs from the orchestrator's{self._where(proof)}"
            for daemon, proof in proofs.items()
            if proof and proof.digest != self._own.digest
        ]
        mismatch = None
        if findings:
            mismatch = f"{'; '.join(findings)}; start them with the same cell file, models and meshes"
        if mismatch != self._scheduler.agents.mismatches.get(name):
            if mismatch:
                log.error("%s gets no step: %s", name, mismatch)
            self._on_change()
            self._scheduler.set_mismatch(name, mismatch)

    def _where(self, proof: CellProof) -> str:
        """Return a phrase such as " in obstacles.post". It is empty until a proof with details has come."""
        if proof.details:
            if len(self._differences) > _REMEMBERED_CELLS:
                self._differences.clear()
            self._differences[proof.digest] = f" in {_differences(self._own.details, proof.details)}"
        return self._differences.get(proof.digest, "")

    def _note_proved(self, name: str, daemon: str, proved: bool) -> None:
        was_proved = name not in self._warnings
        if proved == was_proved:
            return
        if proved:
            del self._warnings[name]
        else:
            self._warnings[name] = (
                f"{daemon} does not prove that it has the same cell file; compare the files yourself, or upgrade it"
            )
            log.warning("%s", self._warnings[name])
        self._on_change()


def _differences(own: dict[str, str], other: dict[str, str]) -> str:
    keys = sorted(key for key in own.keys() | other.keys() if own.get(key) != other.get(key))
    unnamed = len(keys) - _NAMED_DIFFERENCES
    named = ", ".join(keys[:_NAMED_DIFFERENCES])
    return f"{named} and {unnamed} more" if unnamed > 0 else named
