"""Turns goals into checked, timed motion for the arms of one step."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Concatenate, Literal, NamedTuple, ParamSpec, TypeVar

import numpy as np

from agents.motion.arms import Arms
from agents.motion.clearance import Clearance
from agents.motion.collision_scene import spaced
from agents.motion.detour import Budget, FreeSpace, rounded, search
from agents.motion.goals import goal_postures, wrong_orientation
from agents.motion.joint_path import JointPath, columns_of, show_point
from agents.motion.limits import MotionLimits, ToolLimits
from agents.motion.path_fitting import MAX_RESIDUAL_RAD, Holder, fit
from agents.motion.plan_key import plan_key
from agents.motion.profiles import shaped
from agents.motion.sweep import Sweep
from agents.motion.timing import fastest
from agents.motion.tool_path import FULL_PACE, Pace, Waypoint, tool_path
from agents.motion.trajectory import Trajectory
from tasks.core.errors import MoveCouldAvoid, PlanningError
from tasks.core.poses import Array, Pose, norm
from tasks.world.scene import Scene

DEFAULT_TOLERANCE_M = 2e-5  # How far the tool may be from a straight line.
DEFAULT_PLANNING_WALL_S = 20.0
P = ParamSpec("P")
T = TypeVar("T")

_INTERVALS = 120  # Of the grid on which a path is timed. A finer one saves under 1% of a move's time.
_DETOUR_GOALS = 4  # How many of a goal's branches are tried when the straight way is blocked.


class JointStyle(NamedTuple):
    """How to make a joint move. The fields are the `move` skill's options."""

    pace: Pace = FULL_PACE
    profile: Literal["fastest", "trapezoid", "cubic", "quintic"] = "fastest"
    duration_s: float | None = None
    planner: Literal["rrt_connect", "prm", "none"] = "rrt_connect"
    planning_wall_s: float = DEFAULT_PLANNING_WALL_S


def _remembered(method: "Callable[Concatenate[Planner, P], T]") -> "Callable[Concatenate[Planner, P], T]":
    """Make a method of `Planner` give its earlier plan when it is asked the same thing again."""

    def recall(planner: "Planner", /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = (method, plan_key((args, kwargs)))
        if key not in planner._plans:
            planner._plans[key] = method(planner, *args, **kwargs)
        plan: T = planner._plans[key]
        return plan

    return recall


@dataclass
class Planner:
    """Plans from the joints in a scene, and keeps out of `closed_zones`. What cannot be done raises `PlanningError`.

    A step is planned twice, in its dry run and as it runs, so plans are remembered.
    """

    arms: Arms
    closed_zones: Collection[str] = ()
    sweep: Sweep = field(default_factory=Sweep)  # Where its plans have gone.
    warnings: list[str] = field(default_factory=list)  # For the user, from the skills that plan with it.
    _plans: dict[object, Any] = field(default_factory=dict)

    @_remembered
    def reach(self, scene: Scene, robot: str, goal: Pose) -> list[Array]:
        """Return the joint values that put the tool at `goal` and touch nothing, nearest first."""
        start_q = np.array(scene.joints[robot])
        world_from_base = self.arms.cell.robots[robot].base.pose
        goals_q = goal_postures(robot, self.arms.chains[robot], world_from_base, goal, start_q)
        breaches = [self._clearance(scene, [robot], start_q, goal_q).breach(goal_q) for goal_q in goals_q]
        if all(breaches):
            where = show_point(goal.position_m)
            raise PlanningError(f"at {where}, {breaches[0]}; move the goal, or what is in its way")
        return [goal_q for goal_q, breach in zip(goals_q, breaches, strict=True) if not breach]

    @_remembered
    def joint_move(self, scene: Scene, robot: str, goals_q: Sequence[Array], style: JointStyle) -> Trajectory:
        """Go straight in joint space to the first of `goals_q`. If that is blocked, find a way round to any of them."""
        start_q = np.array(scene.joints[robot])
        goal_q = goals_q[0]
        if norm(goal_q - start_q) < 1e-9:
            return self._checked(scene, [robot], Trajectory.still(start_q))
        if breach := self._clearance(scene, [robot], start_q, goal_q).breach(goal_q):
            raise PlanningError(f"at the goal, {breach}; move the goal, or what is in its way")
        straight = self._timed_line(robot, JointPath.line(start_q, goal_q, style.pace), style)
        try:
            return self._checked(scene, [robot], straight, is_joint_move=True)
        except PlanningError as error:
            if style.planner == "none":
                raise
            why_blocked, _, _ = str(error).partition(";")
        if detour := self._first_detour(scene, robot, goals_q[:_DETOUR_GOALS], style):
            return detour
        where = show_point(self.arms.chains[robot].pose(goal_q).position_m)
        raise MoveCouldAvoid(
            f"found no way for {robot} to {where} in {style.planning_wall_s:g} s, so the goal may be enclosed "
            f"(going straight, {why_blocked}); move it or what surrounds it",
            "raise 'planning_time'",
        )

    @_remembered
    def lines(
        self,
        scene: Scene,
        grasps: dict[str, Pose],
        waypoints: Sequence[Waypoint],
        tolerance_m: float = DEFAULT_TOLERANCE_M,
        seeks_contact: bool = False,
    ) -> Trajectory:
        """Move a frame along straight lines through `waypoints`, with one arm or several.

        `grasps` has each robot's frame_from_tool, the leader's first. For a lone tool, that is the identity. A motion
        that `seeks_contact` may take the tool into whatever it is near at the end.
        """
        robots = list(grasps)
        holders = [Holder(name, self.arms.chains[name], grasp) for name, grasp in grasps.items()]
        leader = holders[0]
        world_from_start = leader.world_from_frame(np.array(scene.joints[leader.name]))
        stretches = [Trajectory.still(np.concatenate([scene.joints[name] for name in robots]))]
        for section in tool_path(world_from_start, waypoints):
            path = fit(section, holders, stretches[-1].end_q, tolerance_m)
            stretches.append(fastest(path, self._limits(robots), _INTERVALS * len(section)))
        world_from_end = leader.chain.pose(stretches[-1].end_q[: len(leader.chain.model.joints)])
        _, residual_rad = world_from_end.distance_to(waypoints[-1].pose @ leader.frame_from_tool)
        if residual_rad > MAX_RESIDUAL_RAD:
            raise wrong_orientation(leader.name, leader.chain, world_from_end, residual_rad)
        return self._checked(scene, robots, Trajectory.joined(stretches), seeks_contact)

    def _timed_line(self, robot: str, line: JointPath, style: JointStyle) -> Trajectory:
        limits = self._limits([robot])
        if style.profile != "fastest":
            return shaped(line, limits, style.profile, style.duration_s)
        if style.duration_s is not None:
            return shaped(line, limits, "trapezoid", style.duration_s)
        return fastest(line, limits, _INTERVALS)

    def _first_detour(self, scene: Scene, robot: str, goals_q: Sequence[Array], style: JointStyle) -> Trajectory | None:
        """Search for a way round until one is found or the planning time is up."""
        deadline_wall_s = time.monotonic() + style.planning_wall_s
        effort = 0
        # Another branch may be open where the nearest is not, so they take turns, with more effort each round.
        while True:
            for goal_q in goals_q:
                left_wall_s = deadline_wall_s - time.monotonic()
                if left_wall_s <= 0:
                    return None
                if detour := self._detour(scene, robot, goal_q, style, Budget(effort, left_wall_s)):
                    return detour
            effort += 1

    def _detour(self, scene: Scene, robot: str, goal_q: Array, style: JointStyle, budget: Budget) -> Trajectory | None:
        """Search once for a way round to one goal, and time it."""
        start_q = np.array(scene.joints[robot])
        model = self.arms.chains[robot].model
        clearance = self._clearance(scene, [robot], start_q, goal_q, avoids_belts=True)
        collision_scene = clearance.collision_scene

        def allowed(q: Array) -> bool:
            # The search keeps each joint in its own range, but knows nothing of limits that couple them.
            return not clearance.breach(q, away_from_ends=True) and not (model.coupled_limits and model.limit_passed(q))

        free = FreeSpace(allowed, collision_scene.levers_m, clearance.spacing_m)
        corners = search(free, start_q, goal_q, (model.lower, model.upper), style.planner == "prm", budget)
        if corners is None:
            return None
        limits = self._limits([robot])
        sections = rounded(corners, free, style.pace)
        trajectory = Trajectory.joined([fastest(section, limits, 2 * _INTERVALS) for section in sections])
        # A lagging servo cuts corners by about lag² × acceleration, which must stay well within the clearance.
        sharpest_mps2 = (np.abs(trajectory.sample(trajectory.breaks_s, 2)) @ collision_scene.levers_m).max()
        cut_m = self.arms.cell.robots[robot].servo_lag_s ** 2 * sharpest_mps2
        slowing_for_corners = np.sqrt(cut_m / (collision_scene.clearance_m / 2))
        slowing = max(1.0, slowing_for_corners, (style.duration_s or 0.0) / trajectory.duration_s)
        if style.duration_s and trajectory.duration_s * slowing > style.duration_s * (1 + 1e-9):
            raise PlanningError(f"the way round takes {trajectory.duration_s * slowing:.2f} s; raise 'duration'")
        self.sweep.motions.append((collision_scene, trajectory.sample(trajectory.breaks_s)))
        return trajectory.slowed(slowing)

    def _clearance(
        self,
        scene: Scene,
        robots: Sequence[str],
        start_q: Array,
        end_q: Array,
        seeks_contact: bool = False,
        avoids_belts: bool = False,
    ) -> Clearance:
        """Return a motion's rule. If it `avoids_belts`, it keeps above their parts, unless it starts or ends there."""
        collision_scene = self.arms.collision_scene(scene, robots)
        closed = set(self.closed_zones)
        belt_zones = collision_scene.belt_zones
        if avoids_belts and belt_zones:
            closed |= set(belt_zones) - collision_scene.zones_near(np.array([start_q, end_q]), belt_zones)
        return Clearance.between(collision_scene, closed, start_q, end_q, seeks_contact)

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
        is_joint_move: bool = False,
    ) -> Trajectory:
        """Return the trajectory, after checking its clearance all the way and adding it to the sweep."""
        postures = trajectory.sample(trajectory.breaks_s)
        clearance = self._clearance(scene, robots, postures[0], postures[-1], seeks_contact, avoids_belts=is_joint_move)
        collision_scene = clearance.collision_scene
        for q in spaced(postures, collision_scene.levers_m, clearance.spacing_m):
            if breach := clearance.breach(q, away_from_ends=is_joint_move):
                chain = self.arms.chains[robots[0]]
                where = show_point(chain.pose(q[: len(chain.model.joints)]).position_m)
                raise PlanningError(f"with the tool at {where}, {breach}; go another way, or move the goal")
        self.sweep.motions.append((collision_scene, postures))
        return trajectory
