"""What a skill works with: its robot, the believed scene, and the moves that every skill needs."""

import math
from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from agents.control import primitives
from agents.control.primitives import Outcome, Primitive
from agents.estimation.wrench import Payload
from agents.kinematics.bodies import span_along_y_m
from agents.motion.planner import JointStyle, Planner
from agents.motion.tool_path import Waypoint
from agents.motion.trajectory import Trajectory
from drivers.capabilities import capabilities
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose
from tasks.core.units import decimals_to_tell_apart
from tasks.jobs.skill import Traits
from tasks.protocol.messages import Measured
from tasks.robots.tool import fingers_can_touch
from tasks.world.model import WorldModel
from tasks.world.scene import Placement, Scene

T = TypeVar("T")
# A skill yields primitives, and is sent the outcome of each.
Script: TypeAlias = Generator[Primitive, Outcome, T]
_PLAIN = JointStyle()
_RINGING_S = 0.4  # A tool on a compliant wrist takes this long to come to rest.
_USABLE_SHARE = 0.85  # Of a step's 'max_force'. The rest is for overshoot and noise.
_GRASP_OFF_PART_M = 0.005  # How far outside its part a grasp may lie, along the way that the fingers close.
STANDOFF_M = 0.05  # The last stretch to a part or a place is a straight line of this length.


class SkillContext:
    """One robot, for the length of one step.

    A skill reads what it needs from here, and moves by yielding from the methods that return a `Script`. `scene` starts
    as the orchestrator sent it, and follows what the skill does.
    """

    def __init__(self, planner: Planner, name: str, scene: Scene) -> None:
        self.planner = planner
        self.name = name
        self.scene = scene
        self.cell = planner.arms.cell
        self.robot = self.cell.robots[name]
        self.chain = planner.arms.chains[name]
        self.time_s = 0.0
        self.held_s = 0.0  # How much of the step it has spent in controlled stops.
        self.measured: Measured = {}  # Figures for the step's report.
        self.robots: tuple[str, ...] = (name,)  # All arms of the step, the leader first.
        self.traits = Traits()
        self.timeout_s: float | None = None  # As the step gives it, in place of the skill's usual one.
        self.sag = Pose()  # How far a compliant wrist was last measured to deflect the tool.
        self.feeder_picks = 0  # How many parts it has asked feeders for.
        self._commanded = scene

    def as_commanded(self) -> "SkillContext":
        """Return a new context that starts from the scene sent with the step.

        Every arm of a carry plans from this one, so that all of them compute the same path.
        """
        return SkillContext(self.planner, self.name, self._commanded)

    @property
    def working_s(self) -> float:
        """Cell time, less what the arm has spent in controlled stops. Time-outs go by this."""
        return self.time_s - self.held_s

    @property
    def world(self) -> WorldModel:
        """The cell as this arm now believes it to be."""
        return WorldModel(self.cell, self.scene)

    @property
    def q(self) -> Array:
        """The arm's joint values, as last commanded."""
        return np.array(self.scene.joints[self.name])

    @property
    def world_from_tool(self) -> Pose:
        return self.chain.pose(self.q)

    @property
    def holding(self) -> str | None:
        """The part in its gripper, if any."""
        return self.scene.part_at(self.name)

    @property
    def engaged_in(self) -> str | None:
        """The hole that the part in hand is part-way into, as after a step that was cut short."""
        if (part := self.holding) is None or self.scene.parts[part].at != self.name:
            return None
        world_from_part = self.locate(part)
        part_type = self.cell.part_type(part)
        peg = part_type.peg
        # Pins go in from below only. Any other part may have gone in with either end first.
        ends_m = [peg.tip_m] if peg and peg.pins else [(0.0, 0.0, 0.0), (0.0, 0.0, part_type.shape.height_m)]
        carried = self.world.riding_on(part)
        for name, hole in self.cell.holes.items():
            if self.cell.owner_of(name) in carried:
                continue
            hole_from_world = self.locate(name).inverse()
            for end_m in ends_m:
                point_m = hole_from_world.apply(world_from_part.apply(end_m))
                if hole.surrounds(point_m) and -hole.depth - 0.002 < point_m[2] < -5e-4:
                    return name
        return None

    def can(self, *needed: Capability) -> bool:
        """Return whether the robot's drivers have all of these capabilities."""
        return set(needed) <= capabilities(self.robot)

    def needs(self, *needed: Capability) -> None:
        """Refuse the step unless the robot's drivers have all of these capabilities."""
        if missing := [capability for capability in needed if not self.can(capability)]:
            raise PlanningError(
                f"this step needs {' and '.join(missing)}, which {self.name} lacks; "
                "add the device to the cell, or use another robot"
            )

    def require_span(self, robot: str, part: str, part_from_tool: Pose) -> None:
        """Refuse a grasp at which the fingers would miss the part, or would not fit round it."""
        gripper = self.cell.robots[robot].gripper
        shape = self.cell.part_type(part).shape.placed(part_from_tool.inverse())
        span_m = span_along_y_m(shape)
        # With the part all on one side of the tool point, one finger would shove it away before the other came.
        to_one_side = (
            span_m and max(span_m[0], -span_m[1]) > _GRASP_OFF_PART_M and robot not in self.scene.parts[part].holders
        )
        if to_one_side or not fingers_can_touch(shape):
            raise PlanningError(
                f"the fingers would close beside {part}; give the grasp's position from the centre of its bottom face"
            )
        width_mm = (span_m[1] - span_m[0]) * 1e3 if span_m else 0.0
        if gripper and width_mm > gripper.opening * 1e3:
            decimals = decimals_to_tell_apart(width_mm, gripper.opening * 1e3, at_least=2)
            raise PlanningError(
                f"{part} is {round(width_mm, decimals):.15g} mm wide at its grasp, and {robot}'s gripper opens to "
                f"{round(gripper.opening * 1e3, decimals):.15g} mm; turn the grasp about z, or correct 'opening'"
            )

    def require_within_limit(self, key: str, force_n: float) -> None:
        """Refuse a force at which the guard would stop the arm. `key` is where the job gives it."""
        if force_n > self.robot.limits.force:
            raise PlanningError(
                f"'{key}' is {force_n:g} N, but {self.name}'s guard stops it at {self.robot.limits.force:g} N; "
                "lower it, or raise the robot's 'limits'"
            )

    def require_allowance(self, needed_n: float, max_force_n: float, reason: str) -> None:
        """Refuse a step whose 'max_force' leaves too little margin over the force that its work needs."""
        if needed_n <= _USABLE_SHARE * max_force_n:
            return
        least_n = math.ceil(needed_n / _USABLE_SHARE)
        keys = "'max_force'" if least_n <= self.robot.limits.force else f"'max_force' and {self.name}'s 'limits.force'"
        raise PlanningError(f"{reason}; raise {keys} to {least_n} N")

    def removal(self, hole: str) -> str:
        """Return the advice for getting a part out of a hole. An arm cannot undo a thread or a bayonet."""
        return "take it out by hand" if self.cell.holes[hole].must_be_turned else "`extract` it"

    def locate(self, name: str) -> Pose:
        """Return where a fixture, part, hole or robot's tool is believed to be in the world."""
        carrier, pose = self.world.locate(name)
        if carrier is None:
            return pose
        return self.planner.arms.chains[carrier].pose(np.array(self.scene.joints[carrier])) @ pose

    def believe_joints(self, robot: str, q: Array) -> None:
        """Record where an arm is."""
        self.scene = self.scene.with_joints(robot, q)

    def believe_part(self, part: str, at: str, at_from_part: Pose, helpers: tuple[str, ...] = ()) -> None:
        """Record where a part is. The orchestrator learns of it with the step's result."""
        self.scene = self.scene.updated(Scene(parts={part: Placement.of(at, at_from_part, helpers)}, joints={}))

    def believe_worked(self, side: str) -> None:
        """Record that a side has been crimped or welded."""
        self.scene = self.scene.updated(Scene(parts={}, joints={}, worked=(side,)))

    def load(self) -> Payload:
        """Return this tool's share of the part in hand, and of all that rides on that.

        Arms that hold a part together share its weight by the lever rule, and all bear any moment that is left over.
        """
        if (part := self.holding) is None or self.scene.parts[part].support_n:
            return Payload()
        riders = {name: self.cell.part_type(name) for name in self.world.riding_on(part)}
        masses_kg = [rider.mass for rider in riders.values()]
        centres_m = [(self.locate(name) @ rider.shape.pose).position_m for name, rider in riders.items()]
        holders = self.scene.parts[part].holders
        levers_m = np.array([self.locate(name).position_m for name in holders]) - np.average(centres_m, 0, masses_kg)
        # The shares add up to one exactly, and balance the moments as well as they can.
        spread_m = levers_m[:, :2] - levers_m[:, :2].mean(axis=0)
        shares = 1 / len(holders) - np.linalg.pinv(spread_m.T, rcond=0.02) @ levers_m[:, :2].mean(axis=0)
        share = max(float(shares[holders.index(self.name)]), 1e-6)
        return Payload(sum(masses_kg) * share, -(shares @ levers_m) @ self.world_from_tool.rotation)

    def go_to(self, goal: Pose | Array, style: JointStyle = _PLAIN) -> Script[None]:
        """Make a joint move, to a pose of the tool in the world or to joint values."""
        if hole := self.engaged_in:
            raise PlanningError(f"{self.holding} is part-way into {hole}; assemble it again, or {self.removal(hole)}")
        goals_q = self.planner.reach(self.scene, self.name, goal) if isinstance(goal, Pose) else [goal]
        yield primitives.Move(self.planner.joint_move(self.scene, self.name, goals_q, style))

    def go_straight(self, *waypoints: Waypoint) -> Script[None]:
        """Move the tool in straight lines through these poses."""
        yield primitives.Move(self.planner.lines(self.scene, {self.name: Pose()}, waypoints))

    def pause(self, time_s: float) -> Script[None]:
        """Stand still for this much cell time."""
        yield primitives.Move(Trajectory.still(self.q, time_s))

    def wait_for_partners(self) -> Script[None]:
        """Wait until every arm of the step has come this far. If one of them has failed, so does this one."""
        if len(self.robots) > 1:
            yield primitives.Barrier()

    def less_sag(self, world_from_tool: Pose) -> Script[Pose]:
        """Return where to send the arm so that its tool ends here, allowing for a compliant wrist's present sag."""
        if self.robot.wrist:
            yield from self.pause(_RINGING_S)
        return world_from_tool @ self.sag.inverse()

    def tare(self, *, in_free_space: bool) -> Script[None]:
        """Zero the sensor. Where the tool may be pressing on something, only slight drift is removed."""
        if self.robot.wrist:
            yield from self.pause(_RINGING_S)
        if self.robot.sensor:
            yield primitives.Tare(in_free_space)
