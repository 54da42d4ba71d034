"""Carries out `Comply` and `Support`, which have no trajectory: all their motion comes from the admittance law."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.activities.progress import Progress
from agents.control.arm.admittance_controller import AdmittanceController
from agents.control.arm.servo import Servo
from agents.control.coordination.lease import Lease
from agents.control.primitives import Comply, Ending, Support
from tasks.core.errors import ControlledStop, MatingFailure
from tasks.core.poses import Pose

_LEAST_ADVANCE_M = 1e-4  # Less travel than this does not end a stall.
# A support is lost if the tool moves this far, or has under half of its push for this long.
_SLIP_M = 1.5e-3
_SLACK_S = 0.05


def comply(primitive: Comply, servo: Servo, progress: Progress) -> Generator[None, None, Ending]:
    """Run the admittance law until one of the primitive's bounds is reached, and return which."""
    law = primitive.compliance
    admittance = AdmittanceController(servo, law, pushing=True)
    tool_from_task = law.tool_from_task
    world_from_start = servo.chain.pose(servo.q)
    started_s = servo.now_s
    start_sag_m = servo.sag.apply(tool_from_task.position_m)
    # A stall counts only once most of the push has built up.
    stall_push_n = 0.5 * law.push.item(2)
    advanced_s = started_s
    advanced_m = 0.0
    turning = primitive.turn_rad < math.inf
    turn_sign = math.copysign(1.0, law.push[5])
    # While it turns, `world_from_start` moves along with the tool. These say how far it has moved.
    shifted_m = 0.0
    turned_rad = 0.0
    if turning:  # It starts from rest, so there is no lead to take back.
        admittance.state.offset[5] = 0.0
    while True:
        wrench_task = admittance.wrench_task(servo.wrench.filtered).tolist()
        push_n = -wrench_task[2]
        travel_m = shifted_m + admittance.state.offset[2]
        if servo.robot.wrist:  # What only squeezes the wrist's rubber is no travel.
            travel_m += (servo.sag.apply(tool_from_task.position_m) - start_sag_m).dot(tool_from_task.rotation[:, 2])
        if travel_m > advanced_m + _LEAST_ADVANCE_M or push_n < stall_push_n:
            advanced_m = travel_m
            advanced_s = servo.now_s

        if servo.wrench.force_n >= primitive.overload_n or servo.wrench.torque_nm >= primitive.overload_nm:
            return "overload"
        if travel_m >= primitive.travel_m or turned_rad >= primitive.turn_rad:
            return "travel"
        if push_n >= primitive.push_n:
            return "force"
        if -wrench_task[5] * turn_sign >= primitive.twist_nm:
            return "torque"
        if servo.now_s - advanced_s >= primitive.stall_s:
            return "stall"
        if servo.now_s - started_s >= primitive.time_s:
            return "time"

        if turning:
            admittance.limit_turning(primitive.turn_rad - turned_rad)
        servo.write(admittance.next_target(world_from_start))
        if turning:  # Offsets add up only while they are small, so each tick's goes into the pose.
            state = admittance.state
            world_from_start = world_from_start @ tool_from_task @ Pose.moved(state.offset) @ tool_from_task.inverse()
            shifted_m += state.offset[2]
            turned_rad += state.offset[5] * turn_sign
            state.command = np.subtract(state.command, state.offset).tolist()
            state.offset = [0.0] * 6
        try:
            yield
        except ControlledStop:
            progress.remainder = replace(
                primitive,
                time_s=primitive.time_s - (servo.now_s - started_s),
                travel_m=primitive.travel_m - shifted_m - admittance.state.command[2],
                turn_rad=primitive.turn_rad - turned_rad,
            )
            raise


def support(primitive: Support, servo: Servo, lease: Lease) -> Generator[None, None, None]:
    """Keep pressing on a part until a partner waits at the next barrier."""
    admittance = AdmittanceController(servo, primitive.compliance, pushing=True)
    world_from_start = servo.chain.pose(servo.q)
    pressed_s = servo.now_s
    gripper = servo.devices.gripper
    while not lease.partner_waits:
        push_n = -admittance.wrench_task(servo.wrench.filtered)[2]
        if push_n > primitive.compliance.push[2] / 2:
            pressed_s = servo.now_s
        if gripper and not gripper.read().holding:
            raise MatingFailure(f"the support of {primitive.part} was lost, as it left the gripper; check the grasp")
        if servo.now_s - pressed_s > _SLACK_S or abs(admittance.state.offset[2]) > _SLIP_M:
            raise MatingFailure(
                f"the support of {primitive.part} was lost, as it moved; check its fixture, or press harder"
            )
        servo.write(admittance.next_target(world_from_start))
        yield
