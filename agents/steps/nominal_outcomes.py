"""How each primitive ends when all goes well, and about how long it takes. Rehearsals run on this."""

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
from tasks.core.poses import Pose, norm
from tasks.protocol.messages import Gnt

# As the simulator has them, with the default servo.
_PAUSES_S: dict[type, float] = {
    primitives.Tare: 0.12,
    primitives.Settle: 0.06,
    primitives.Barrier: 0.25,
    primitives.Weigh: 0.5,
}
_FEEL_S = 0.1


class NominalOutcomeModel:
    def __init__(self, context: SkillContext) -> None:
        self._context = context
        self._grant: Gnt | None = None
        self._closed = bool(context.holding)

    def outcome(self, primitive: Primitive) -> Outcome:
        context = self._context
        q = context.q
        now_s = context.time_s
        if not isinstance(primitive, Primitive):
            raise PlanningError(
                "the skill yields something that is no primitive; see whether a `yield from` lacks its `from`"
            )
        match primitive:
            case primitives.Move(trajectory):
                guarded = primitive.until_force_n < math.inf and not primitive.shared
                self._closed |= primitive.close_after_s < math.inf
                end_s = (
                    (primitive.at_s or now_s) + trajectory.duration_s + _PAUSES_S[primitives.Barrier] * primitive.shared
                )
                return Outcome("force" if guarded else "done", trajectory.end_q[primitive.columns], end_s)
            case primitives.Jog(q, least_s, wrench_tool):
                return Outcome("done", q, now_s + least_s + _FEEL_S, wrench_tool)
            case primitives.Ask(expected=pose):
                position_m = pose.position_m.tolist()
                self._grant = self._grant or Gnt(id="ideal", position_m=position_m, cell_time_s=now_s)
                return Outcome("done", q, now_s, grant=self._grant)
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
                now_s += 0.6 * context.robot.gripper.opening / context.robot.gripper.speed
            case primitives.SetOutput(channel, settle_s=settle_s):
                context.needs(Capability.DIGITAL_IO)
                if channel not in range(16):
                    raise PlanningError(f"there is no output {channel}; choose one from 0 to 15")
                now_s += settle_s
        return Outcome("done", q, now_s + _PAUSES_S.get(type(primitive), 0.0))

    def _seek_s(self, axis: ForceAxis) -> float:
        context = self._context
        if not axis.seek_m:
            return 0.0
        usual_mps = APPROACH_MPS if context.can(Capability.TORQUE) else approach_mps(context.robot, axis)
        return axis.seek_m / 2 / (axis.approach_mps or usual_mps) + 4 * _FEEL_S

    def _comply(self, comply: primitives.Comply) -> Outcome:
        context = self._context
        law = comply.compliance
        ending, travel_m = comply.expected
        context.needs(Capability.STREAMED_POSITIONS)
        start = context.world_from_tool
        task = law.tool_from_task
        q = context.q
        turn_rad = comply.expected_turn_rad
        for share in np.linspace(0, 1, 2 + int(abs(turn_rad) / 0.5))[1:]:
            motion = Pose.moved(share * np.array([0, 0, travel_m, 0, 0, turn_rad]))
            q, error = refine(context.chain, start @ task @ motion @ task.inverse(), q)
        passed = context.chain.model.limit_passed(q)
        if passed or norm(error[:3]) > 1e-5:
            raise PlanningError(f"while {context.name} presses, {passed or 'it runs out of reach'}; move the goal")
        speed_mps = float(np.clip(law.feed[2] + law.mobility[2] * law.push[2], 1e-4, law.max_speed[2]))
        taken_s = comply.time_s if ending == "time" else min(abs(travel_m) / speed_mps + _FEEL_S, comply.time_s)
        if turn_rad:
            taken_s = abs(turn_rad / (law.feed[5] + law.mobility[5] * law.push[5])) + 2 * _FEEL_S
        return Outcome(ending, q, context.time_s + taken_s, task.wrench_map() @ comply.expected_wrench)
