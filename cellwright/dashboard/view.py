"""What the dashboard knows of a cell, all of it heard on the broker."""

import asyncio
import contextlib
import time
from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np

from cellwright.cell_link import CellLink, new_id
from tasks.core.errors import CellError
from tasks.core.poses import Pose, rotation_from_vector
from tasks.protocol.layout import ArmLayout, Layout
from tasks.protocol.messages import ENDED, Heartbeat, Trace
from tasks.protocol.reports import JobReport, RobotState, Status, StepReport
from tasks.protocol.requests import Query
from tasks.protocol.topics import Topics
from tasks.world.scene import Scene

SHOWN_S = 60.0
_STALE_WALL_S = 2.0
_ASK_WALL_S = 0.4


class View:
    """Gathers a cell's status, forces and poses for the page.

    Make it before the client connects, since it adds to what the client listens for.
    """

    def __init__(self, client: CellLink) -> None:
        self.client = client
        self.net_svg = ""
        self.status: Status | None = None
        self.layout: Layout | None = None
        self.steps_ended: Counter[str] = Counter()
        self._scene = Scene.empty()
        self._answered_s = -np.inf
        self._looked_s = -np.inf  # When a page last asked for news.
        self._heard_s: dict[str, float] = {}
        self._forces: dict[str, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=1200))
        self._peaks_n: dict[str, float] = {}
        self._timeline: dict[str, deque[tuple[float, str, str]]] = defaultdict(lambda: deque(maxlen=300))
        self._faults: dict[str, str] = {}
        self._doing: dict[str, str] = {}
        self._ended: deque[int] = deque(maxlen=1000)
        client.on_message = self._hear
        client.link.listen(Topics(client.cell).robot("+", "trace"), Trace, self._hear, sender="robot")

    def _hear(self, message: object) -> None:
        """Take note of one message from the broker."""
        now_s = time.monotonic()
        match message:
            case Trace(robot=robot, before_failure=False):
                self._peaks_n[robot] = max(self._peaks_n.get(robot, 0.0), message.peak_force_n)
            case Heartbeat(robot=robot, online=True):
                self._heard_s[robot] = now_s
                # During a step, a missing trace does not mean that there was no force.
                if robot in self._peaks_n or message.activity is None:
                    self._forces[robot].append((now_s, self._peaks_n.pop(robot, 0.0)))
            case RobotState(robot=robot):
                word = "HELD" if message.held else message.state
                self._timeline[robot].append((now_s, word if message.online else "OFFLINE", message.step or ""))
                if message.reason:
                    self._faults[robot] = f"{message.state}: {message.reason}"
            case JobReport():
                for step in message.steps:
                    self._hear_step(step)

    def _hear_step(self, step: StepReport) -> None:
        self._doing |= dict.fromkeys(step.robots, f"{step.skill} {step.summary}")
        if step.outcome in ENDED and step.serial not in self._ended:
            self._ended.append(step.serial)
            self.steps_ended[step.failure or step.outcome] += 1
            if step.failure:
                self._faults |= dict.fromkeys(step.robots, f"{step.failure}: {step.reason}")

    async def keep_asking(self) -> None:
        """Poll the orchestrator until cancelled. However many pages are open, it is asked at the one rate."""
        drawn: object = None
        while True:
            watched = time.monotonic() - self._looked_s < _STALE_WALL_S
            # The net is drawn anew only while someone looks, and only when its marking has changed.
            marked = self.status and (self.status.epoch, self.status.marking)
            with contextlib.suppress(CellError):
                query = Query(id=new_id(), layout=self.layout is None, net=watched and drawn != marked)
                answer = await self.client.ask(query, _STALE_WALL_S)
                restarted = self.status and answer.status and answer.status.epoch != self.status.epoch
                self.status = answer.status
                self._scene = answer.scene or self._scene
                self._answered_s = time.monotonic()
                self.layout = answer.layout or (None if restarted else self.layout)
                if answer.net_svg is not None:
                    self.net_svg = answer.net_svg
                    drawn = answer.status and (answer.status.epoch, answer.status.marking)
            await asyncio.sleep(_ASK_WALL_S)

    @property
    def stale(self) -> str | None:
        """Why the page is out of date, if it is."""
        if not self.client.link.is_up:
            return "The broker does not answer."
        if time.monotonic() - self._answered_s > 1.5 * _STALE_WALL_S:
            return "The orchestrator does not answer."
        return None

    def live(self) -> dict[str, Any]:
        """Return all that the page draws."""
        now_s = time.monotonic()
        self._looked_s = now_s
        live: dict[str, Any] = {
            "cell": self.client.cell,
            "clock_s": now_s,
            "stale": self.stale,
            "laid_out": self.layout is not None,
            "poses": self._poses(),
            "net": hash(self.net_svg) % 2**31,
            "jobs": [],
            "robots": {},
            "signals": {},
            "warnings": [],
            "undecided": [],
        }
        if status := self.status:
            live |= status.model_dump(include={"jobs", "paused", "trouble", "queued", "epoch", "signals", "undecided"})
            mismatches = [f"{name} gets no step: {why}" for name, why in status.mismatches.items()]
            live["warnings"] = [*mismatches, *status.warnings]
            live["robots"] = {name: self._robot(name, state, now_s) for name, state in status.robots.items()}
        return live

    def _robot(self, name: str, state: RobotState, now_s: float) -> dict[str, Any]:
        """Return one robot's card. Times are from now, and so are negative."""
        recent_forces = [(at_s, force_n) for at_s, force_n in self._forces[name] if now_s - at_s < SHOWN_S / 2]
        return state.model_dump(exclude={"v", "robot"}) | {
            "stale": bool(self.stale) or now_s - self._heard_s.get(name, -np.inf) > _STALE_WALL_S,
            "doing": self._doing.get(name) if state.state == "ASMBUSY" else None,
            "last_fault": self._faults.get(name),
            "forces": [(round(at_s - now_s, 2), force_n) for at_s, force_n in recent_forces],
            "timeline": [(round(at_s - now_s, 1), word, step) for at_s, word, step in self._timeline[name]],
        }

    def _poses(self) -> dict[str, list[float]]:
        """Return the top three rows of each body's matrix in the world. Parts are where they are believed to be."""
        if (layout := self.layout) is None:
            return {}
        poses = {"world": Pose()}
        for name, arm in layout.arms.items():
            beat = self.client.heartbeats.get(name)
            joints = beat.joints if beat and beat.joints else self._scene.joints.get(name, ())
            if len(joints) == len(arm.links[0].weights):
                poses |= _arm_poses(name, arm, joints)
        placements = layout.places | {name: at for name, at in self._scene.parts.items() if at.at not in layout.belts}

        def placed(name: str) -> Pose | None:
            if name not in poses and name in placements:
                placement = placements.pop(name)
                if parent := placed(placement.at):
                    poses[name] = parent @ placement.pose
            return poses.get(name)

        bodies = [*poses, *filter(placed, layout.parts)]
        return {
            name: np.column_stack((poses[name].rotation, poses[name].position_m)).round(4).ravel().tolist()
            for name in bodies
        }


def _arm_poses(name: str, arm: ArmLayout, joints: tuple[float, ...]) -> dict[str, Pose]:
    """Return the pose in the world of an arm's base, of each link and of its tool."""
    pose = arm.base.pose
    poses = {f"{name}/base": pose}
    for index, link in enumerate(arm.links):
        motion = np.multiply(link.axis, np.dot(link.weights, joints))
        joint_motion = Pose(motion) if link.sliding else Pose(rotation=rotation_from_vector(motion))
        pose = pose @ link.origin.pose @ joint_motion
        poses[f"{name}/{index}"] = pose
    return poses | {name: pose @ arm.tool.pose}
