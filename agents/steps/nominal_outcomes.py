"""How each primitive ends when all goes well, and about how long it takes. Dry runs use this."""

import math

import numpy as np

from agents.control import primitives
from agents.control.activities.hybrid.position_drive import approach_mps
from agents.control.activities.hybrid.torque_drive import APPROACH_MPS
from agents.control.laws.force_axes import ForceAxis
from agents.control.primitives import Outcome, Primitive
from agents.kinematics.numeric import refine
from agents.skills.context import SkillContext
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, Pose, norm
from tasks.protocol.messages import Gnt

# As the simulator has them, with the default servo.
_FIXED_DURATIONS_S: dict[type, float] = {
    primitives.Tare: 0.12,
    primitives.Settle: 0.06,
    primitives.Barrier: 0.25,
    primitives.Weigh: 0.5,
}
_CONTACT_S = 0.1  # For a contact force to build up and be read.
_FINGER_TRAVEL_SHARE = 0.6  # Of the gripper's opening.
_OUTPUTS = 16
_TURN_STEP_RAD = 0.5  # A turn is followed in steps no longer than this, so that the arm stays on its branch.


class NominalOutcomeModel:
    """Stands in for the control loop during one robot's dry run."""

    def __init__(self, context: SkillContext) -> None:
        self._context = context
        self._grants: dict[int, Gnt] = {}  # By pick.
        self._closed = bool(context.holding)  # The gripper.

    def outcome(self, primitive: Primitive) -> Outcome:
        """Return a primitive's nominal outcome. One that the robot could not run raises `PlanningError`."""
        context = self._context
        q = context.q
        now_s = context.time_s
        if not isinstance(primitive, Primitive):
            raise PlanningError(
                "the skill yields something that is no primitive; see whether a `yield from` lacks its `from`"
            )
        match primitive:
            case primitives.Move():
                return self._move(primitive)
            case primitives.Jog(q, least_s, wrench_tool):
                return Outcome("done", q, now_s + least_s + _CONTACT_S, wrench_tool)
            case primitives.Ask(expected=pose, pick=pick):
                grant = Gnt(id="ideal", position_m=pose.position_m.tolist(), cell_time_s=now_s)
                return Outcome("done", q, now_s, grant=self._grants.setdefault(pick, grant))
            case primitives.SetPayload(payload):
                self._warn_of_overload(payload.mass_kg)
            case primitives.Comply():
                return self._comply(primitive)
            case primitives.Hybrid(trajectory):
                q = trajectory.end_q
                now_s = now_s + trajectory.duration_s + sum(map(self._seek_s, primitive.axes))
            case primitives.Guide(time_s=time_s):
                now_s += time_s
            case primitives.Steer(spec):
                context.needs(Capability.STREAMED_POSITIONS)
                now_s += spec.duration
            case primitives.Grip(closed) if closed != self._closed and context.robot.gripper:
                self._closed = closed
                now_s += _FINGER_TRAVEL_SHARE * context.robot.gripper.opening / context.robot.gripper.speed
            case primitives.SetOutput(channel, settle_s=settle_s):
                context.needs(Capability.DIGITAL_IO)
                if channel not in range(_OUTPUTS):
                    raise PlanningError(f"there is no output {channel}; choose one from 0 to {_OUTPUTS - 1}")
                now_s += settle_s
        return Outcome("done", q, now_s + _FIXED_DURATIONS_S.get(type(primitive), 0.0))

    def _warn_of_overload(self, carried_kg: float) -> None:
        context = self._context
        rated_kg = context.robot.rated_payload_kg
        total_kg = context.robot.tool.mass + carried_kg
        if not (carried_kg and rated_kg and total_kg > rated_kg):
            return
        warning = (
            f"{context.name} would carry {total_kg:.3g} kg with its tool, and is rated for {rated_kg:g} kg; "
            "check the masses, or use a stronger arm"
        )
        if warning not in context.planner.warnings:
            context.planner.warnings.append(warning)

    def _move(self, move: primitives.Move) -> Outcome:
        if move.close_after_s < math.inf:
            self._closed = True
        end_s = (move.at_s or self._context.time_s) + move.trajectory.duration_s
        if move.shared:
            end_s += _FIXED_DURATIONS_S[primitives.Barrier]
        # A lone arm's guarded move is meant to meet its force. In a shared move, that force is only a limit.
        guarded = move.until_force_n < math.inf and not move.shared
        return Outcome("force" if guarded else "done", move.trajectory.end_q[move.columns], end_s)

    def _seek_s(self, axis: ForceAxis) -> float:
        """Return how long an axis takes to find a surface that is where it is believed to be."""
        context = self._context
        if not axis.seek_m:
            return 0.0
        usual_mps = APPROACH_MPS if context.can(Capability.TORQUE) else approach_mps(context.robot, axis)
        return axis.seek_m / 2 / (axis.approach_mps or usual_mps) + 4 * _CONTACT_S

    def _comply(self, comply: primitives.Comply) -> Outcome:
        context = self._context
        context.needs(Capability.STREAMED_POSITIONS)
        law = comply.compliance
        ending, travel_m = comply.expected
        turn_rad = comply.expected_turn_rad
        q = self._posture_after(law.tool_from_task, travel_m, turn_rad)
        free_twist = law.feed + law.mobility * law.push  # How it moves while nothing pushes back.
        if turn_rad:
            duration_s = abs(turn_rad / free_twist[5]) + 2 * _CONTACT_S
        elif ending == "time":
            duration_s = comply.time_s
        else:
            speed_mps = float(np.clip(free_twist[2], 1e-4, law.max_speed[2]))
            duration_s = min(abs(travel_m) / speed_mps + _CONTACT_S, comply.time_s)
        return Outcome(ending, q, context.time_s + duration_s, law.tool_from_task.wrench_map() @ comply.expected_wrench)

    def _posture_after(self, tool_from_task: Pose, travel_m: float, turn_rad: float) -> Array:
        """Return the joints after the tool has moved along and about the task frame's z axis, if it can."""
        context = self._context
        world_from_task = context.world_from_tool @ tool_from_task
        q = context.q
        for share in np.linspace(0, 1, 2 + int(abs(turn_rad) / _TURN_STEP_RAD))[1:]:
            motion = Pose.moved(share * np.array([0, 0, travel_m, 0, 0, turn_rad]))
            q, error = refine(context.chain, world_from_task @ motion @ tool_from_task.inverse(), q)
        passed = context.chain.model.limit_passed(q)
        if passed or norm(error[:3]) > 1e-5:
            raise PlanningError(f"while {context.name} presses, {passed or 'it runs out of reach'}; move the goal")
        return q
