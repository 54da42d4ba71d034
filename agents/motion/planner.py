"""Turns goals into checked, timed motion for the arms of one step."""

import itertools
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.inverse import solve, unlimited_solutions
from agents.motion.collisions import Clearance, CollisionScene, spaced
from agents.motion.detour import Budget, FreeSpace, rounded, search
from agents.motion.joint_path import MAX_RESIDUAL_RAD, Holder, JointPath, columns_of, fit, show_point
from agents.motion.limits import MotionLimits, ToolLimits
from agents.motion.profiles import shaped
from agents.motion.sweep import Sweep
from agents.motion.timing import fastest
from agents.motion.tool_path import FULL_PACE, Pace, Waypoint, tool_path
from agents.motion.trajectory import Trajectory
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose, norm
from tasks.world.cell import Cell
from tasks.world.scene import Scene

DEFAULT_TOLERANCE_M = 2e-5
DEFAULT_PLANNING_WALL_S = 20.0
P = ParamSpec("P")
T = TypeVar("T")

_INTERVALS = 120  # A finer grid saves under 1% of a move's time.
_JUST_BEYOND_RAD = np.pi / 4
_LONG_WAY_RAD = np.pi / 2


class JointStyle(NamedTuple):
    """How to make a joint move. See `tasks.jobs.skill.Move`."""

    pace: Pace = FULL_PACE
    profile: Literal["fastest", "trapezoid", "cubic", "quintic"] = "fastest"
    duration_s: float | None = None
    planner: Literal["rrt_connect", "prm", "none"] = "rrt_connect"
    planning_wall_s: float = DEFAULT_PLANNING_WALL_S


class Arms:
    """The cell's kinematics and collision models, which are slow to build and so are kept."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.chains = {name: Chain.of(robot) for name, robot in cell.robots.items()}
        self._surroundings: dict[object, CollisionScene] = {}

    def collision_scene(self, scene: Scene, movers: Sequence[str]) -> CollisionScene:
        parked = tuple(q for name, q in scene.joints.items() if name not in movers)
        key = (tuple(movers), tuple(scene.parts.values()), parked)
        if key not in self._surroundings:
            if len(self._surroundings) >= 8:
                del self._surroundings[next(iter(self._surroundings))]
            self._surroundings[key] = CollisionScene(self.cell, scene, movers)
        return self._surroundings[key]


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
    warnings: list[str] = field(default_factory=list)
    _plans: dict[object, Any] = field(default_factory=dict)

    @_remembered
    def reach(self, scene: Scene, robot: str, goal: Pose) -> list[Array]:
        """Return the joint values that put the tool at `goal` and touch nothing, nearest first."""
        chain = self.arms.chains[robot]
        q = np.array(scene.joints[robot])
        solutions = list(solve(chain, goal, q))
        where = show_point(goal.position_m)
        if not solutions:
            away_m = norm(goal.position_m - self.arms.cell.robots[robot].base.pose.position_m)
            unturned = np.allclose(goal.rotation, np.eye(3))
            raise PlanningError(
                f"{robot} cannot reach {where}, {away_m * 1e3:.0f} mm from its base, in that orientation "
                "within its joint limits; move the goal or the base"
                + ". With no orientation the tool points up; 'rpy: [180 deg, 0 deg, 0 deg]' points it down"
                * unturned
            )
        if (residual_rad := solutions[0].residual_rad) > MAX_RESIDUAL_RAD:
            raise _wrong_orientation(robot, chain, goal, residual_rad)
        _refuse_unwinding(robot, chain, goal, q, solutions[0].q)
        breaches = [self._rule(scene, [robot], q, each.q).breach(each.q) for each in solutions]
        if all(breaches):
            raise PlanningError(f"at {where}, {breaches[0]}; move the goal, or what is in its way")
        return [each.q for each, breach in zip(solutions, breaches, strict=True) if not breach]

    @_remembered
    def joint_move(self, scene: Scene, robot: str, goals_q: Sequence[Array], style: JointStyle) -> Trajectory:
        """Go to the first of `goals_q`: straight in joint space, or else round whatever blocks that."""
        start_q = np.array(scene.joints[robot])
        goal_q = goals_q[0]
        limits = self._limits([robot])
        line = JointPath.line(start_q, goal_q, style.pace)
        rule = self._rule(scene, [robot], start_q, goal_q)
        if norm(goal_q - start_q) < 1e-9:
            return self._checked(scene, [robot], Trajectory.still(start_q))
        if breach := rule.breach(goal_q):
            raise PlanningError(f"at the goal, {breach}; move the goal, or what is in its way")
        if style.profile == "fastest" and style.duration_s is None:
            trajectory = fastest(line, limits, _INTERVALS)
        else:
            trajectory = shaped(
                line, limits, "trapezoid" if style.profile == "fastest" else style.profile, style.duration_s
            )
        try:
            return self._checked(scene, [robot], trajectory, away_from_ends=True)
        except PlanningError as error:
            direct = str(error).partition(";")[0]
            if style.planner == "none":
                raise
        # Another branch may be open where the nearest is not, so they take turns, with more effort each round.
        deadline_wall_s = time.monotonic() + style.planning_wall_s
        for effort, goal_q in ((effort, each) for effort in itertools.count() for each in goals_q[:4]):
            if (left_wall_s := deadline_wall_s - time.monotonic()) <= 0:
                break
            if detour := self._detour(scene, robot, goal_q, style, Budget(effort, left_wall_s)):
                return detour
        where = show_point(self.arms.chains[robot].pose(goals_q[0]).position_m)
        raise PlanningError(
            f"found no way for {robot} to {where} in {style.planning_wall_s:g} s, so the goal may be enclosed "
            f"(going straight, {direct}); move it or what surrounds it, or raise 'planning_time'"
        )

    def _detour(self, scene: Scene, robot: str, goal_q: Array, style: JointStyle, budget: Budget) -> Trajectory | None:
        start_q = np.array(scene.joints[robot])
        model = self.arms.chains[robot].model
        rule = self._rule(scene, [robot], start_q, goal_q, minds_belts=True)
        around = rule.collision_scene
        limits = self._limits([robot])
        free = FreeSpace(
            lambda q: (
                not rule.breach(q, away_from_ends=True) and (not model.coupled_limits or not model.limit_passed(q))
            ),
            around.levers_m,
            rule.spacing_m,
        )
        corners = search(free, start_q, goal_q, (model.lower, model.upper), style.planner == "prm", budget)
        if corners is None:
            return None
        trajectory = Trajectory.joined(
            [fastest(path, limits, 2 * _INTERVALS) for path in rounded(corners, free, style.pace)]
        )
        # A lagging servo cuts corners by about lag² × acceleration, which must stay well within the clearance.
        sharpest_mps2 = (np.abs(trajectory.sample(trajectory.breaks_s, 2)) @ around.levers_m).max()
        cut_m = self.arms.cell.robots[robot].servo_lag_s ** 2 * sharpest_mps2
        slowing = max(1.0, np.sqrt(cut_m / (around.clearance_m / 2)), (style.duration_s or 0.0) / trajectory.duration_s)
        if style.duration_s and trajectory.duration_s * slowing > style.duration_s * (1 + 1e-9):
            raise PlanningError(f"the way round takes {trajectory.duration_s * slowing:.2f} s; raise 'duration'")
        self.sweep.motions.append((around, trajectory.sample(trajectory.breaks_s)))
        return trajectory.slowed(slowing)

    @_remembered
    def lines(
        self,
        scene: Scene,
        grasps: dict[str, Pose],
        waypoints: Sequence[Waypoint],
        tolerance_m: float = DEFAULT_TOLERANCE_M,
        seeks_contact: bool = False,
    ) -> Trajectory:
        """Move a frame through `waypoints`, with each robot's tool fixed at its `frame_from_tool`."""
        holders = [Holder(name, self.arms.chains[name], grasp) for name, grasp in grasps.items()]
        leader = holders[0]
        start = leader.chain.pose(np.array(scene.joints[leader.name])) @ leader.frame_from_tool.inverse()
        parts = [Trajectory.still(np.concatenate([scene.joints[name] for name in grasps]))]
        for section in tool_path(start, waypoints):
            path = fit(section, holders, parts[-1].end_q, tolerance_m)
            parts.append(fastest(path, self._limits(list(grasps)), _INTERVALS * len(section)))
        end = leader.chain.pose(parts[-1].end_q[: len(leader.chain.model.joints)])
        if (residual_rad := end.distance_to(waypoints[-1].pose @ leader.frame_from_tool)[1]) > MAX_RESIDUAL_RAD:
            raise _wrong_orientation(leader.name, leader.chain, end, residual_rad)
        return self._checked(scene, list(grasps), Trajectory.joined(parts), seeks_contact)

    def _rule(
        self,
        scene: Scene,
        robots: Sequence[str],
        start_q: Array,
        end_q: Array,
        seeks_contact: bool = False,
        minds_belts: bool = False,
    ) -> Clearance:
        """A joint move `minds_belts`: it keeps above their parts, unless it starts or ends among them."""
        around = self.arms.collision_scene(scene, robots)
        closed = set(self.closed_zones)
        if minds_belts and around.traffic:
            closed |= set(around.traffic) - around.zones_near(np.array([start_q, end_q]), around.traffic)
        return Clearance.between(around, closed, (start_q, end_q), seeks_contact)

    def _limits(self, robots: Sequence[str]) -> MotionLimits:
        chains = [self.arms.chains[name] for name in robots]
        limits = [self.arms.cell.robots[name].tool_limits for name in robots]
        return MotionLimits(
            np.concatenate([chain.model.max_speed for chain in chains]),
            np.concatenate([chain.model.max_acceleration for chain in chains]),
            tuple(map(ToolLimits, chains, columns_of(chains), limits)),
        )

    def _checked(
        self,
        scene: Scene,
        robots: Sequence[str],
        trajectory: Trajectory,
        seeks_contact: bool = False,
        away_from_ends: bool = False,
    ) -> Trajectory:
        postures = trajectory.sample(trajectory.breaks_s)
        rule = self._rule(scene, robots, postures[0], postures[-1], seeks_contact, minds_belts=away_from_ends)
        around = rule.collision_scene
        for q in spaced(postures, around.levers_m, rule.spacing_m):
            if breach := rule.breach(q, away_from_ends):
                chain = self.arms.chains[robots[0]]
                where = show_point(chain.pose(q[: len(chain.model.joints)]).position_m)
                raise PlanningError(f"with the tool at {where}, {breach}; go another way, or move the goal")
        self.sweep.motions.append((around, postures))
        return trajectory


def _wrong_orientation(robot: str, chain: Chain, goal: Pose, residual_rad: float) -> PlanningError:
    return PlanningError(
        f"with {len(chain.model.joints)} joints, {robot} reaches {show_point(goal.position_m)} only "
        f"{np.degrees(residual_rad):.1f}° off the orientation asked for; give one that it can take"
    )


def _refuse_unwinding(robot: str, chain: Chain, goal: Pose, q: Array, best_q: Array) -> None:
    """A goal just beyond a limit must not send the arm the long way round unasked."""
    if np.abs(best_q - q).max() > _LONG_WAY_RAD:
        for beside_q in unlimited_solutions(chain, goal, q):
            if np.abs(beside_q - q).max() < _JUST_BEYOND_RAD and (passed := chain.model.limit_passed(beside_q)):
                raise PlanningError(
                    f"for {robot} to reach {show_point(goal.position_m)} from here, {passed}; "
                    "to go the long way round, move by 'joints' first"
                )
