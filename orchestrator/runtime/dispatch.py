"""The orchestrator's talk with the agents: commands out, results in, and who is still there."""

import logging
import math
import time
from typing import NamedTuple

from drivers.mqtt.link import Link
from orchestrator.scheduling.scheduler import Scheduler
from tasks.protocol.messages import (
    DEAD_AFTER_WALL_S,
    RESEND_WALL_S,
    Abort,
    Heartbeat,
    Receipt,
    Release,
    Reply,
    Result,
    Topics,
)

log = logging.getLogger(__name__)

_MOVED_RAD = 0.01


class _Resuming(NamedTuple):
    """A person's resume, for the arms of one step. It covers the holds that they had then, and no later ones."""

    holds: dict[str, int | None]  # None for an arm that was still coming to rest.
    round: int
    until_wall_s: float


class Dispatcher:
    def __init__(self, scheduler: Scheduler, link: Link) -> None:
        self._scheduler = scheduler
        self._link = link
        self._topics = Topics(scheduler.cell.name)
        self._heartbeats: dict[str, Heartbeat] = {}
        self._due_wall_s = dict.fromkeys(scheduler.cell.robots, math.inf)  # By when each must be heard again.
        self._latest_commands: dict[str, str] = {}
        self._sent_wall_s: dict[tuple[str, str, str], float] = {}  # By kind, command and robot.
        self._accepted: set[tuple[str, str]] = set()
        self._receipts: set[tuple[str, str]] = set()
        self._resuming: list[_Resuming] = []

    def be_patient(self, wall_s: float = DEAD_AFTER_WALL_S) -> None:
        """Silence says nothing while this process itself could not listen."""
        until_wall_s = time.monotonic() + wall_s
        for robot, due_wall_s in self._due_wall_s.items():
            if due_wall_s > 0:
                self._due_wall_s[robot] = until_wall_s if due_wall_s == math.inf else max(due_wall_s, until_wall_s)

    def watch(self) -> None:
        now_wall_s = time.monotonic()
        for robot, due_wall_s in self._due_wall_s.items():
            if now_wall_s > due_wall_s > 0:
                if robot in self._scheduler.sessions:
                    log.warning("%s's agent has gone silent", robot)
                self._lose(robot)
        self._release()

    def _lose(self, robot: str) -> None:
        self._heartbeats.pop(robot, None)
        self._scheduler.set_online(robot, None)
        self._due_wall_s[robot] = 0.0

    def on_heartbeat(self, heartbeat: Heartbeat) -> bool:
        """Return whether it has changed anything."""
        scheduler = self._scheduler
        robot = heartbeat.robot
        revision = self._scheduler.state.revision
        if robot not in scheduler.cell.robots:
            return False
        if not heartbeat.online:
            if scheduler.sessions.get(robot) == heartbeat.session:
                self._lose(robot)
            return scheduler.state.revision != revision
        self._heartbeats[robot] = heartbeat
        self._due_wall_s[robot] = time.monotonic() + heartbeat.patience_wall_s
        believed = scheduler.state.moved.joints.get(robot) or scheduler.cell.robots[robot].home_q
        idle = heartbeat.activity is None and heartbeat.command in (
            None,
            self._latest_commands.get(robot, heartbeat.command),
        )
        if idle and len(heartbeat.joints) == len(believed) and math.dist(believed, heartbeat.joints) > _MOVED_RAD:
            scheduler.set_joints(robot, heartbeat.joints)
        # A heartbeat may be a little older than the result that ended its step.
        concluded = robot not in scheduler.strays and heartbeat.command == self._latest_commands.get(robot)
        stray = bool(heartbeat.activity) and heartbeat.command not in scheduler.state.running and not concluded
        if scheduler.sessions.get(robot) != heartbeat.session:
            log.info("%s is online", robot)
            stray = bool(heartbeat.activity) and heartbeat.command not in scheduler.state.running
        scheduler.set_stopped(robot, heartbeat.held)
        scheduler.set_online(robot, heartbeat.session, stray)
        return scheduler.state.revision != revision

    def on_reply(self, reply: Reply) -> None:
        scheduler = self._scheduler
        key = (reply.id, reply.robot)
        if reply.robot not in scheduler.cell.robots:
            return
        if reply.result:
            scheduler.take_result(reply.id, reply.robot, reply.result)
            self._receipts.add(key)
        elif reply.refusal is None:
            self._accepted.add(key)
            if reply.progress:
                scheduler.take_progress(reply.id, reply.robot, reply.progress)
        elif reply.epoch == scheduler.state.epoch and key not in self._accepted:
            running = scheduler.state.running.get(reply.id)
            # Only the agent that a command was for can know that it has not run.
            if running and running.command.sessions.get(reply.robot) == reply.session:
                refused = Result(outcome="FAULT", reason=f"the agent refused the step, as {reply.refusal}")
                scheduler.take_result(reply.id, reply.robot, refused)

    def resume(self, job: str | None) -> None:
        scheduler = self._scheduler
        steps = [each for each in scheduler.state.running.values() if job in (None, each.command.job)]
        groups = [running.awaited for running in steps if not running.doubted]
        working = {robot for running in scheduler.state.running.values() for robot in running.awaited}
        groups += [[robot] for robot in scheduler.held if robot not in working and job is None]
        self._resuming = [each for each in self._resuming if all(set(each.holds).isdisjoint(g) for g in groups)]
        for group in groups:
            beats = {robot: self._heartbeats.get(robot) for robot in group}
            holds = {robot: beat.hold if beat and beat.held else None for robot, beat in beats.items()}
            if any(hold is not None for hold in holds.values()):
                self._resuming.append(_Resuming(holds, time.time_ns() // 1000, time.monotonic() + DEAD_AFTER_WALL_S))
        self._release()

    def forget_resumes(self) -> None:
        self._resuming.clear()

    def _release(self) -> None:
        """The arms of a step go on only once all are at rest."""
        self._resuming = [each for each in self._resuming if time.monotonic() < each.until_wall_s]
        for holds, round_, _ in self._resuming:
            held = {robot: beat for robot in holds if (beat := self._heartbeats.get(robot)) and beat.held}
            holds |= {robot: beat.hold for robot, beat in held.items() if holds[robot] is None}
            for robot, beat in held.items() if None not in holds.values() else ():
                if beat.hold == holds[robot]:
                    order = Release(session=beat.session, hold=beat.hold, round=round_)
                    self._link.send(self._topics.robot(robot, "command"), order)

    def send(self) -> None:
        """Send whatever the scheduler has decided, all of which is in the journal by now."""
        scheduler = self._scheduler
        state = self._scheduler.state
        now_wall_s = time.monotonic()
        open_commands = {(command, robot) for command, running in state.running.items() for robot in running.awaited}
        self._accepted &= open_commands
        due = {("command", *key) for key in open_commands - self._accepted if not state.running[key[0]].doubted}
        unaccepted = {robot for _, _, robot in due}
        due |= {("abort", *key) for key in scheduler.to_abort()}
        due |= {
            ("abort", str(self._heartbeats[robot].command), robot)
            for robot in scheduler.strays & self._heartbeats.keys()
            # A step of another journal's may be that of an orchestrator which is only slow.
            if str(self._heartbeats[robot].command).startswith(state.journal)
        }
        self._sent_wall_s = {key: sent_s for key, sent_s in self._sent_wall_s.items() if key in due}
        for key in sorted(due, reverse=True):  # Commands before their aborts.
            kind, command_id, robot = key
            if now_wall_s - self._sent_wall_s.get(key, -math.inf) < RESEND_WALL_S:
                continue
            self._sent_wall_s[key], topic = now_wall_s, self._topics.robot(robot, "command")
            if kind == "abort":
                self._link.send(topic, Abort(id=command_id))
            else:
                self._latest_commands[robot] = command_id
                self._link.send(topic, state.running[command_id].command.model_copy(update={"epoch": state.epoch}))
        # A simulated agent holds the world still until its receipt. Sending that only once the next steps
        # are under way keeps the time that messages take out of cell time.
        if unaccepted.isdisjoint(scheduler.sessions):
            while self._receipts:
                command_id, robot = self._receipts.pop()
                self._link.send(self._topics.robot(robot, "command"), Receipt(id=command_id))
