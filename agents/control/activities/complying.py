"""Runs the primitives that only yield to forces: until something is felt, or until a partner has finished."""

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from agents.control.arm.servo import AdmittanceController, Servo
from agents.control.coordination.lease import Lease
from agents.control.primitives import Comply, Ending, Support
from tasks.core.errors import ControlledStop, MatingFailure
from tasks.core.poses import Pose

_PROGRESS_M = 1e-4
_SLIP_M = 1.5e-3
_SLACK_S = 0.05


def comply(order: Comply, servo: Servo) -> Generator[None, None, Ending]:
    yielding = AdmittanceController(servo, order.compliance, pushing=True)
    start = servo.chain.pose(servo.q)
    started_s = progress_s = servo.now_s
    progress_m = 0.0
    gone_m = 0.0
    turned_rad = 0.0
    # A stall counts only once most of the push has built up.
    pushing_n = 0.5 * order.compliance.push.item(2)
    tip = order.compliance.tool_from_task
    twisting = math.copysign(1.0, order.compliance.push[5])
    sagged_m = servo.sag.apply(tip.position_m)
    turning = order.turn_rad < math.inf
    if turning:  # It starts from rest, so there is no lead to take back.
        yielding.state.offset[5] = 0.0
    while True:
        wrench = yielding.wrench_task(servo.wrench.filtered).tolist()
        travel_m = gone_m + yielding.state.offset[2]
        push_n = -wrench[2]
        if servo.robot.wrist:  # What only squeezes the rubber is no travel.
            travel_m += (servo.sag.apply(tip.position_m) - sagged_m).dot(tip.rotation[:, 2])
        if travel_m > progress_m + _PROGRESS_M or push_n < pushing_n:
            progress_m = travel_m
            progress_s = servo.now_s
        if servo.wrench.force_n >= order.overload_n or servo.wrench.torque_nm >= order.overload_nm:
            return "overload"
        if travel_m >= order.travel_m or turned_rad >= order.turn_rad:
            return "travel"
        if push_n >= order.push_n:
            return "force"
        if -wrench[5] * twisting >= order.twist_nm:
            return "torque"
        if servo.now_s - progress_s >= order.stall_s:
            return "stall"
        if servo.now_s - started_s >= order.time_s:
            return "time"
        if turning:
            yielding.limit_turning(order.turn_rad - turned_rad)
        servo.write(yielding.joints(start))
        if turning:  # Offsets add up only while they are small, so each tick's goes into the pose.
            offset = yielding.state.offset
            start = start @ tip @ Pose.moved(offset) @ tip.inverse()
            gone_m = gone_m + offset[2]
            turned_rad = turned_rad + offset[5] * twisting
            state = yielding.state
            state.offset, state.command = [0.0] * 6, np.subtract(state.command, offset).tolist()
        try:
            yield
        except ControlledStop:
            left_s = order.time_s - (servo.now_s - started_s)
            left_m = order.travel_m - gone_m - yielding.state.command[2]
            servo.remainder = replace(order, time_s=left_s, travel_m=left_m, turn_rad=order.turn_rad - turned_rad)
            raise


def support(order: Support, servo: Servo, lease: Lease) -> Generator[None, None, None]:
    yielding = AdmittanceController(servo, order.compliance, pushing=True)
    start = servo.chain.pose(servo.q)
    pressed_s = servo.now_s
    gripper = servo.devices.gripper
    while not lease.partner_waits:
        if -yielding.wrench_task(servo.wrench.filtered)[2] > order.compliance.push[2] / 2:
            pressed_s = servo.now_s
        if gripper and not gripper.read().holding:
            raise MatingFailure(f"the support of {order.part} was lost, as it left the gripper; check the grasp")
        if servo.now_s - pressed_s > _SLACK_S or abs(yielding.state.offset[2]) > _SLIP_M:
            raise MatingFailure(
                f"the support of {order.part} was lost, as it moved; check its fixture, or press harder"
            )
        servo.write(yielding.joints(start))
        yield
