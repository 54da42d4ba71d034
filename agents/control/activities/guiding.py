"""Lets a person lead the tool by hand, and records where they rest."""

import math
from collections.abc import Generator
from dataclasses import replace

from agents.control.activities.steering import Steering, led_by, wrench_world
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.primitives import Guide
from tasks.core.errors import StepFailure
from tasks.core.poses import Pose

_MOVED_M = 0.002
_MOVED_RAD = math.radians(1)


def guide(order: Guide, servo: Servo) -> Generator[None, None, None]:
    steering = Steering(order.workspace, servo)
    failure = None
    started_s = rested_s = servo.now_s
    recorded = resting = servo.chain.pose(servo.q)
    try:
        # What was recorded before a hold is still among the measurements.
        while servo.now_s - started_s < order.time_s and len(servo.measured) < order.poses:
            steering.toward(led_by(wrench_world(servo)))
            yield
            pose = servo.chain.pose(servo.q)
            if _apart(pose, resting, 0.1):
                resting = pose
                rested_s = servo.now_s
            elif servo.now_s - rested_s >= order.dwell_s and _apart(pose, recorded, 1.0):
                recorded = pose
                servo.measured[f"pose_{len(servo.measured) + 1}"] = [*pose.position_m.tolist(), *pose.quaternion]
    except GuardStop:
        raise
    except StepFailure as error:
        failure = error
        servo.remainder = replace(order, time_s=order.time_s - (servo.now_s - started_s))
    yield from steering.brake(failure)


def _apart(first: Pose, second: Pose, share: float) -> bool:
    distance_m, angle_rad = first.distance_to(second)
    return distance_m > share * _MOVED_M or angle_rad > share * _MOVED_RAD
