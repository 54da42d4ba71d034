"""Turns goals into checked, timed motion for the arms of one step."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import solve
from agents.motion.collisions import Clearance, Surroundings, spaced
from agents.motion.joint_path import MAX_RESIDUAL_RAD, Holder, JointPath, columns_of, fit, show_point
from agents.motion.limits import MotionLimits, ToolLimits
from agents.motion.timing import fastest
from agents.motion.tool_path import Waypoint, tool_path
from agents.motion.trajectory import Trajectory
from tasks.cell import Cell
from tasks.errors import PlanningError
from tasks.geometry import Array, Pose, norm
from tasks.scene import Scene

P = ParamSpec("P")
T = TypeVar("T")

_INTERVALS = 120  # A finer grid saves under 1% of a move's time.
_VOXEL_M = 0.05


class Arms:
    """The cell's kinematics and collision models, which are slow to build and so are kept."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.chains = {name: Chain.of(robot) for name, robot in cell.robots.items()}
        self._surroundings: dict[object, Surroundings] = {}

    def surroundings(self, scene: Scene, movers: Sequence[str]) -> Surroundings:
        parked = tuple(q for name, q in scene.joints.items() if name not in movers)
        key = (tuple(movers), tuple(scene.parts.values()), parked)
        if key not in self._surroundings:
            if len(self._surroundings) >= 8:
                del self._surroundings[next(iter(self._surroundings))]
            self._surroundings[key] = Surroundings(self.cell, scene, movers)
        return self._surroundings[key]


@dataclass
class Sweep:
    """The space that planned motions use."""

    motions: list[tuple[Surroundings, Array]] = field(default_factory=list)

    def zones(self, zones: Collection[str]) -> set[str]:
        """Return those of `zones` that the motions come near."""
        near: set[str] = set()
        for around, postures in self.motions:
            if unseen := set(zones) - near:
                near |= around.zones_near(spaced(postures, around.levers_m, around.clearance_m), unseen)
        return near

    def meets(self, other: "Sweep") -> str | None:
        """Return a point where the two come within about 10 cm of each other, if there is one."""
        shared = self._voxels & other._voxels
        return show_point((np.array(sorted(shared)[len(shared) // 2]) + 0.5) * _VOXEL_M) if shared else None

    @cached_property
    def _voxels(self) -> set[tuple[int, int, int]]:
        return {
            voxel
            for around, postures in self.motions
            for voxel in around.voxels(spaced(postures, around.levers_m, _VOXEL_M), _VOXEL_M)
        }


def _fingerprint(value: Any) -> object:
    """Return a key that is the same for arguments that differ only by rounding."""
    if isinstance(value, float):
        return round(value, 8)
    if isinstance(value, Scene):
        return _fingerprint((value.joints, [(p.at, p.position_m, p.quaternion) for p in value.parts.values()]))
    if isinstance(value, Pose):
        return _fingerprint((value.position_m, value.rotation))
    if isinstance(value, dict):
        return _fingerprint(list(value.items()))
    if isinstance(value, np.ndarray):
        return _fingerprint(value.ravel().tolist())
    return tuple(map(_fingerprint, value)) if isinstance(value, list | tuple) else value


def _remembered(method: "Callable[Concatenate[Planner, P], T]") -> "Callable[Concatenate[Planner, P], T]":
    def recall(planner: "Planner", /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (method, _fingerprint((args, kwargs)))
        if key not in planner._plans:
            planner._plans[key] = method(planner, *args, **kwargs)
        plan: T = planner._plans[key]
        return plan

    return recall


@dataclass
class Planner:
    """Plans from the joints in a scene. It keeps out of `closed_zones`, and `sweep` says where it went.

    A step is planned twice, in rehearsal and as it runs, so plans are remembered.
    """

    arms: Arms
    closed_zones: Collection[str] = ()
    sweep: Sweep = field(default_factory=Sweep)
    _plans: dict[object, Any] = field(default_factory=dict)

    @_remembered
    def reach(self, scene: Scene, robot: str, goal: Pose) -> Array:
        """Return the nearest joint values that put the tool at `goal` and touch nothing."""
        chain, q = self.arms.chains[robot], np.array(scene.joints[robot])
        solutions = solve(chain, goal, q)
        where = show_point(goal.position_m)
        if not solutions:
            away_m = norm(goal.position_m - self.arms.cell.robots[robot].base.pose.position_m)
            raise PlanningError(
                f"{robot} cannot reach {where}, {away_m * 1e3:.0f} mm from its base, in that orientation "
                "within its joint limits; move the goal or the base"
            )
        if solutions[0].residual_rad > MAX_RESIDUAL_RAD:
            raise PlanningError(
                f"with {len(q)} joints, {robot} reaches {where} only {np.degrees(solutions[0].residual_rad):.1f}° "
                "off the orientation asked for; give one that it can take"
            )
        around = self.arms.surroundings(scene, [robot])
        breaches = []
        for solution in solutions:
            breaches.append(Clearance.between(around, self.closed_zones, (q, solution.q)).breach(solution.q))
            if breaches[-1] is None:
                return solution.q
        raise PlanningError(f"at {where}, {breaches[0]}; move the goal, or what is in its way")

    @_remembered
    def joint_move(self, scene: Scene, robot: str, goal_q: Array, speed_mps: float | None = None) -> Trajectory:
        start_q = np.array(scene.joints[robot])
        if norm(goal_q - start_q) < 1e-9:
            trajectory = Trajectory.still(start_q)
        else:
            path = JointPath.line(start_q, goal_q, speed_mps or np.inf)
            trajectory = fastest(path, self._limits([robot]), _INTERVALS)
        return self._checked(scene, [robot], trajectory)

    @_remembered
    def lines(
        self,
        scene: Scene,
        grasps: dict[str, Pose],
        waypoints: Sequence[Waypoint],
        seeks_contact: bool = False,
    ) -> Trajectory:
        """Move a frame through `waypoints`, with each robot's tool fixed at its `frame_from_tool`."""
        holders = [Holder(name, self.arms.chains[name], grasp) for name, grasp in grasps.items()]
        leader = holders[0]
        start = leader.chain.pose(np.array(scene.joints[leader.name])) @ leader.frame_from_tool.inverse()
        parts = [Trajectory.still(np.concatenate([scene.joints[name] for name in grasps]))]
        for section in tool_path(start, waypoints):
            path = fit(section, holders, parts[-1].end_q)
            parts.append(fastest(path, self._limits(list(grasps)), _INTERVALS))
        return self._checked(scene, list(grasps), Trajectory.joined(parts), seeks_contact)

    def _limits(self, robots: Sequence[str]) -> MotionLimits:
        chains = [self.arms.chains[name] for name in robots]
        limits = [self.arms.cell.robots[name].limits for name in robots]
        return MotionLimits(
            np.concatenate([chain.model.max_speed for chain in chains]),
            np.concatenate([chain.model.max_acceleration for chain in chains]),
            tuple(map(ToolLimits, chains, columns_of(chains), limits)),
        )

    def _checked(
        self, scene: Scene, robots: Sequence[str], trajectory: Trajectory, seeks_contact: bool = False
    ) -> Trajectory:
        around = self.arms.surroundings(scene, robots)
        postures = trajectory.sample(trajectory.breaks_s)
        rule = Clearance.between(around, self.closed_zones, (postures[0], postures[-1]), seeks_contact)
        for q in spaced(postures, around.levers_m, rule.spacing_m):
            if breach := rule.breach(q):
                chain = self.arms.chains[robots[0]]
                where = show_point(chain.pose(q[: len(chain.model.joints)]).position_m)
                raise PlanningError(f"with the tool at {where}, {breach}; go another way, or move the goal")
        self.sweep.motions.append((around, postures))
        return trajectory
