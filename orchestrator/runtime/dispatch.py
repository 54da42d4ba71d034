"""The orchestrator's exchange with the agents: commands out, results in, and who is still there."""

import logging
import math
import time
from typing import Literal, NamedTuple

from drivers.mqtt.link import Link
from orchestrator.model.names import is_command_of
from orchestrator.runtime.cell_proofs import SameCellCheck
from orchestrator.runtime.resuming import PendingResumes
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.state import RunningStep
from tasks.protocol.messages import DEAD_AFTER_WALL_S, RESEND_WALL_S, Abort, Heartbeat, Order, Receipt, Reply, Result
from tasks.protocol.topics import Topics

log = logging.getLogger(__name__)

_MOVED_RAD = 0.01  # An idle arm that is further than this from where it was believed to be has been moved.


class _Delivery(NamedTuple):
    """A message that is sent again and again, until the agent has acted on it."""

    kind: Literal["command", "abort"]
    command: str
    robot: str


class Dispatcher:
    """Turns the scheduler's decisions into messages, and the agents' messages into the scheduler's events."""

    def __init__(self, scheduler: Scheduler, link: Link, proofs: SameCellCheck) -> None:
        self._scheduler = scheduler
        self._agents = scheduler.agents
        self._link = link
        self._proofs = proofs
        self._topics = Topics(scheduler.cell.name)
        self._heartbeats: dict[str, Heartbeat] = {}  # The latest of each agent that is online.
        # By when each agent must be heard again. It is infinite until the broker is reached, and lacks lost agents.
        self._deadline_wall_s = dict.fromkeys(scheduler.cell.robots, math.inf)
        self._latest_commands: dict[str, str] = {}  # The id of the last that each robot was sent.
        self._sent_wall_s: dict[_Delivery, float] = {}
        # These two have pairs of a command's id and a robot.
        self._accepted: set[tuple[str, str]] = set()
        self._receipts_due: set[tuple[str, str]] = set()
        self._resumes = PendingResumes(self._heartbeats)

    def extend_deadlines(self, wall_s: float = DEAD_AFTER_WALL_S) -> None:
        """Give every agent this long to be heard. Silence says nothing while this process itself could not listen."""
        until_wall_s = time.monotonic() + wall_s
        for robot, deadline_wall_s in self._deadline_wall_s.items():
            if deadline_wall_s == math.inf or deadline_wall_s < until_wall_s:
                self._deadline_wall_s[robot] = until_wall_s

    def watch(self) -> None:
        """Take silent agents for lost, and repeat pending resumes. This is to be called many times a second."""
        now_wall_s = time.monotonic()
        for robot in self._scheduler.cell.robots:
            if now_wall_s > self._deadline_wall_s.get(robot, math.inf):
                if robot in self._agents.sessions:
                    log.warning("%s's agent has gone silent", robot)
                self._lose(robot)
        self._proofs.forget_silent()
        self._send_releases()

    def on_heartbeat(self, heartbeat: Heartbeat) -> bool:
        """Take in a heartbeat, and return whether it has changed the scheduler's state."""
        scheduler = self._scheduler
        robot = heartbeat.robot
        if robot not in scheduler.cell.robots:
            self._proofs.on_heartbeat(heartbeat)
            return False
        revision = scheduler.state.revision
        same_session = self._agents.sessions.get(robot) == heartbeat.session
        if heartbeat.online:
            self._heartbeats[robot] = heartbeat
            self._deadline_wall_s[robot] = time.monotonic() + heartbeat.patience_wall_s
            self._follow_idle_arm(heartbeat)
            if not same_session:
                log.info("%s is online", robot)
            in_orphaned_step = self._is_in_orphaned_step(heartbeat, same_session)
            # Each of these may start a step. So a mismatch is noted before the new session, and ended only after it.
            agrees = self._proofs.agrees(heartbeat)
            if not agrees:
                self._proofs.on_heartbeat(heartbeat)
            scheduler.set_stopped(robot, heartbeat.held)
            scheduler.set_online(robot, heartbeat.session, in_orphaned_step)
            if agrees:
                self._proofs.on_heartbeat(heartbeat)
        elif same_session:
            self._lose(robot)
        return scheduler.state.revision != revision

    def on_reply(self, reply: Reply) -> None:
        """Take in an agent's acceptance, progress, refusal or result."""
        scheduler = self._scheduler
        if reply.robot not in scheduler.cell.robots:
            return
        command_and_robot = (reply.id, reply.robot)
        if reply.result:
            scheduler.take_result(reply.id, reply.robot, reply.result)
            self._receipts_due.add(command_and_robot)
        elif reply.refusal is None:
            self._accepted.add(command_and_robot)
            if reply.progress:
                scheduler.take_progress(reply.id, reply.robot, reply.progress)
        elif reply.epoch == scheduler.state.epoch and command_and_robot not in self._accepted:
            running = scheduler.state.running.get(reply.id)
            # Only the agent that a command was for can know that it has not run.
            if running and running.command.sessions.get(reply.robot) == reply.session:
                refused = Result(outcome="FAULT", reason=f"the agent refused the step, as {reply.refusal}")
                scheduler.take_result(reply.id, reply.robot, refused)

    def resume(self, job: str | None) -> None:
        """End the controlled stops of the arms that work on this job, or with None, of all arms."""
        steps = self._scheduler.state.running.values()
        groups = [running.awaited for running in steps if job in (None, running.command.job) and not running.uncertain]
        if job is None:
            working = {robot for running in steps for robot in running.awaited}
            groups += [[robot] for robot in self._agents.stopped if robot not in working]
        self._resumes.add(groups)
        self._send_releases()

    def forget_resumes(self) -> None:
        """Stop sending earlier resumes, so that none of them can undo a new stop."""
        self._resumes.clear()

    def send(self) -> None:
        """Send whatever the scheduler has decided, all of which is in the journal by then."""
        commands = self._unaccepted_commands()
        due = commands | self._aborts()
        now_wall_s = time.monotonic()
        self._sent_wall_s = {delivery: sent_s for delivery, sent_s in self._sent_wall_s.items() if delivery in due}
        for delivery in sorted(due, reverse=True):  # That puts commands before their aborts.
            if now_wall_s - self._sent_wall_s.get(delivery, -math.inf) >= RESEND_WALL_S:
                self._sent_wall_s[delivery] = now_wall_s
                self._deliver(delivery)
        # A simulated agent pauses the world until it has its receipt. Sending that only once the next steps are under
        # way keeps the time that messages take out of cell time.
        if not any(delivery.robot in self._agents.sessions for delivery in commands):
            while self._receipts_due:
                command, robot = self._receipts_due.pop()
                self._send_to(robot, Receipt(id=command))

    def _lose(self, robot: str) -> None:
        self._heartbeats.pop(robot, None)
        self._scheduler.set_online(robot, None)
        self._proofs.forget(robot)
        self._deadline_wall_s.pop(robot, None)

    def _follow_idle_arm(self, heartbeat: Heartbeat) -> None:
        """Believe an idle arm about where it is. A heartbeat from before its latest command is too old for that."""
        scheduler = self._scheduler
        robot = heartbeat.robot
        latest_command = self._latest_commands.get(robot, heartbeat.command)
        if heartbeat.activity is not None or heartbeat.command not in (None, latest_command):
            return
        believed = scheduler.state.moved.joints.get(robot) or scheduler.cell.robots[robot].home_q
        if len(heartbeat.joints) == len(believed) and math.dist(believed, heartbeat.joints) > _MOVED_RAD:
            scheduler.set_joints(robot, heartbeat.joints)

    def _is_in_orphaned_step(self, heartbeat: Heartbeat, same_session: bool) -> bool:
        """Whether an agent is busy with a command that the scheduler is not waiting for."""
        robot = heartbeat.robot
        if not heartbeat.activity or heartbeat.command in self._scheduler.state.running:
            return False
        # A heartbeat may be a little older than the result that ended its step.
        just_concluded = (
            same_session
            and robot not in self._agents.in_orphaned_step
            and heartbeat.command == self._latest_commands.get(robot)
        )
        return not just_concluded

    def _unaccepted_commands(self) -> set[_Delivery]:
        steps = self._scheduler.state.running
        awaited = {(command, robot) for command, running in steps.items() for robot in running.awaited}
        self._accepted &= awaited
        unaccepted = awaited - self._accepted
        return {_Delivery("command", command, robot) for command, robot in unaccepted if self._may_send(steps[command])}

    def _may_send(self, running: RunningStep) -> bool:
        """A command from before a restart waits until its agents have been heard, since they may have another cell."""
        agents = self._agents
        agreed = all(robot in agents.sessions and robot not in agents.mismatches for robot in running.awaited)
        return agreed and not running.uncertain

    def _aborts(self) -> set[_Delivery]:
        aborts = {_Delivery("abort", command, robot) for command, robot in self._scheduler.to_abort()}
        for robot in self._agents.in_orphaned_step & self._heartbeats.keys():
            command = self._heartbeats[robot].command
            # A command from another journal is left alone. It may be that of an orchestrator which is only slow.
            if command and is_command_of(self._scheduler.state.journal, command):
                aborts.add(_Delivery("abort", command, robot))
        return aborts

    def _deliver(self, delivery: _Delivery) -> None:
        if delivery.kind == "abort":
            self._send_to(delivery.robot, Abort(id=delivery.command))
            return
        state = self._scheduler.state
        self._latest_commands[delivery.robot] = delivery.command
        # The command may be from before a restart, and agents refuse an old epoch.
        command = state.running[delivery.command].command
        self._send_to(delivery.robot, command.model_copy(update={"epoch": state.epoch}))

    def _send_releases(self) -> None:
        for robot, release in self._resumes.due_releases():
            self._send_to(robot, release)

    def _send_to(self, robot: str, order: Order) -> None:
        self._link.send(self._topics.robot(robot, "command"), order)
