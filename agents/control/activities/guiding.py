"""Carries out `Guide`: a person leads the tool by hand, and the poses at which it rests are recorded."""

import math
from collections.abc import Generator
from dataclasses import replace

from agents.control.activities.progress import Progress
from agents.control.activities.steering import Steering, hand_guiding_twist
from agents.control.arm.guard import GuardStop
from agents.control.arm.servo import Servo
from agents.control.primitives import Guide
from agents.control.results import GuideResult
from tasks.core.errors import StepFailure
from tasks.core.poses import Pose

# A pose is recorded only if it is this far from the last one.
_MOVED_M = 0.002
_MOVED_RAD = math.radians(1)
_RESTING_SHARE = 0.1  # The tool rests while it stays within this share of those distances.


def guide(primitive: Guide, servo: Servo, progress: Progress) -> Generator[None, None, None]:
    """Give way to the hand until the time is up or there are enough poses. However it ends, the arm brakes first."""
    steering = Steering(primitive.workspace, servo)
    failure = None
    started_s = resting_since_s = servo.now_s
    last_taught = resting_at = servo.chain.pose(servo.q)
    # Those from before a controlled stop still count.
    poses = progress.result.poses if isinstance(progress.result, GuideResult) else ()
    try:
        while servo.now_s - started_s < primitive.time_s and len(poses) < primitive.poses:
            steering.toward(hand_guiding_twist(servo.wrench_world()))
            yield
            pose = servo.chain.pose(servo.q)
            if _apart(pose, resting_at, _RESTING_SHARE):
                resting_at = pose
                resting_since_s = servo.now_s
            elif servo.now_s - resting_since_s >= primitive.dwell_s and _apart(pose, last_taught):
                last_taught = pose
                poses = (*poses, pose)
                progress.result = GuideResult(poses)
    except GuardStop:
        raise
    except StepFailure as error:
        failure = error
        progress.remainder = replace(primitive, time_s=primitive.time_s - (servo.now_s - started_s))
    yield from steering.brake(failure)


def _apart(first: Pose, second: Pose, share: float = 1.0) -> bool:
    distance_m, angle_rad = first.distance_to(second)
    return distance_m > share * _MOVED_M or angle_rad > share * _MOVED_RAD
