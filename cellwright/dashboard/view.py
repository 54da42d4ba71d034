"""What the dashboard knows of a cell, all of it heard on the broker."""

import asyncio
import contextlib
import time
from collections import Counter, defaultdict, deque
from typing import Any

import numpy as np

from cellwright.cell_link import CellLink, new_id
from tasks.core.errors import CellError
from tasks.core.poses import Pose
from tasks.protocol.layout import ArmLayout, Layout
from tasks.protocol.messages import Heartbeat, JobReport, Query, RobotState, Status, Topics, Trace
from tasks.world.scene import Scene

SHOWN_S = 60.0
_STALE_WALL_S = 2.0
_ASK_WALL_S = 0.4


class View:
    """Make it before the client connects, since it adds to what that listens for."""

    def __init__(self, client: CellLink) -> None:
        self.client = client
        self.net_svg = ""
        self.status: Status | None = None
        self.layout: Layout | None = None
        self.steps_ended: Counter[str] = Counter()
        self._scene = Scene.empty()
        self._answered_s = self._looked_s = -np.inf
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
        now_s = time.monotonic()
        match message:
            case Trace(robot=robot, before_failure=False):
                self._peaks_n[robot] = max(self._peaks_n.get(robot, 0.0), message.peak_force_n)
            case Heartbeat(robot=robot, online=True):
                self._heard_s[robot] = now_s
                if robot in self._peaks_n or message.activity is None:  # In a step, no trace is not no force.
                    self._forces[robot].append((now_s, self._peaks_n.pop(robot, 0.0)))
            case RobotState(robot=robot):
                word = "HELD" if message.held else message.state
                self._timeline[robot].append((now_s, word if message.online else "OFFLINE", message.step or ""))
                if message.reason:
                    self._faults[robot] = f"{message.state}: {message.reason}"
            case JobReport():
                for step in message.steps:
                    self._doing |= dict.fromkeys(step.robots, f"{step.skill} {step.summary}")
                    if step.outcome in ("done", "failed", "cancelled") and step.serial not in self._ended:
                        self._ended.append(step.serial)
                        self.steps_ended[step.failure or step.outcome] += 1
                        self._faults |= dict.fromkeys(
                            step.robots if step.failure else (), f"{step.failure}: {step.reason}"
                        )

    async def keep_asking(self) -> None:
        """However many pages are open, the orchestrator is asked at the one rate."""
        drawn: object = None
        while True:
            watched = time.monotonic() - self._looked_s < _STALE_WALL_S
            shape = self.status and (self.status.epoch, self.status.marking)
            with contextlib.suppress(CellError):
                query = Query(id=new_id(), layout=self.layout is None, net=watched and drawn != shape)
                answer = await self.client.ask(query, _STALE_WALL_S)
                restarted = self.status and answer.status and answer.status.epoch != self.status.epoch
                self.status, self._scene, self._answered_s = (
                    answer.status,
                    answer.scene or self._scene,
                    time.monotonic(),
                )
                self.layout = answer.layout or (None if restarted else self.layout)
                if answer.net_svg is not None:
                    self.net_svg = answer.net_svg
                    drawn = answer.status and (answer.status.epoch, answer.status.marking)
            await asyncio.sleep(_ASK_WALL_S)

    @property
    def stale(self) -> str | None:
        if not self.client.link.is_up:
            return "The broker does not answer."
        return (
            "The orchestrator does not answer." if time.monotonic() - self._answered_s > 1.5 * _STALE_WALL_S else None
        )

    def live(self) -> dict[str, Any]:
        """All that the page draws."""
        now_s = self._looked_s = time.monotonic()
        status = self.status
        robots = {
            name: state.model_dump(exclude={"v", "robot"})
            | {
                "stale": bool(self.stale) or now_s - self._heard_s.get(name, -np.inf) > _STALE_WALL_S,
                "doing": self._doing.get(name) if state.state == "ASMBUSY" else None,
                "last_fault": self._faults.get(name),
                "forces": [(round(at_s - now_s, 2), n) for at_s, n in self._forces[name] if now_s - at_s < SHOWN_S / 2],
                "timeline": [(round(at_s - now_s, 1), *rest) for at_s, *rest in self._timeline[name]],
            }
            for name, state in (status.robots if status else {}).items()
        }
        shown = status.model_dump(include={"jobs", "paused", "trouble", "queued", "epoch"}) if status else {"jobs": []}
        undecided = bool(status and any(place.endswith(".undecided") for place in status.marking))
        own = {"stale": self.stale, "robots": robots, "poses": self._poses(), "net": hash(self.net_svg) % 2**31}
        return {"cell": self.client.cell, "undecided": undecided, "laid_out": self.layout is not None} | shown | own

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
            if name not in poses and (at := placements.pop(name, None)) and (parent := placed(at.at)):
                poses[name] = parent @ at.pose
            return poses.get(name)

        bodies = [*poses, *filter(placed, layout.parts)]
        return {
            name: np.column_stack((poses[name].rotation, poses[name].position_m)).round(4).ravel().tolist()
            for name in bodies
        }


def _arm_poses(name: str, arm: ArmLayout, joints: tuple[float, ...]) -> dict[str, Pose]:
    pose = arm.base.pose
    poses = {f"{name}/base": pose}
    for index, link in enumerate(arm.links):
        motion = np.multiply(link.axis, np.dot(link.weights, joints))
        pose = poses[f"{name}/{index}"] = (
            pose @ link.origin.pose @ Pose.moved(np.roll(np.append(motion, np.zeros(3)), 3 * (not link.sliding)))
        )
    return poses | {name: pose @ arm.tool.pose}
