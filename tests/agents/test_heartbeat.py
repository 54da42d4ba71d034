"""What an agent's heartbeats say of it: its activity, its controlled stop, and the stops that it confirms."""

from typing import get_args

from agents.control.primitives import Primitive
from agents.runtime import activity_names
from agents.runtime.pipe_messages import Telemetry
from agents.runtime.stop_requests import StopRequests
from tasks.protocol.messages import Heartbeat

MOVING = Telemetry(1.0, (0.0,), 0.0, 0, 0.0, stop_reason=None, stop_count=3, patience_wall_s=1.0)
STOPPED = MOVING._replace(stop_reason="it was told to stop", stop_count=4)


def test_every_primitive_has_its_released_word():
    released = "ask bear comply grip guide hybrid jog meet move nudge setoutput settle steer support tare weigh"
    assert set(activity_names.OF_PRIMITIVE) == set(get_args(Primitive))
    assert set(activity_names.OF_PRIMITIVE.values()) >= set(released.split())


def test_a_controlled_stop_goes_out_under_the_protocols_names():
    heartbeat = Heartbeat(robot="arm", session="s", **STOPPED.heartbeat_fields())
    assert heartbeat.held == "it was told to stop"
    assert heartbeat.hold == 4


def test_a_stop_is_confirmed_only_once_the_arm_is_at_rest_for_it():
    stops = StopRequests()
    assert stops.admit("s1")
    assert not stops.admit("s1")
    stops.expect_rest(MOVING, is_for_job=False)
    stops.update(MOVING._replace(stop_reason="an earlier reason"), has_job=False)
    assert stops.confirmed() == ()
    stops.update(STOPPED, has_job=True)
    assert stops.confirmed() == ("s1",)


def test_a_stop_for_a_job_is_confirmed_when_its_step_has_ended():
    stops = StopRequests()
    stops.admit("s1")
    stops.expect_rest(MOVING, is_for_job=True)
    stops.update(MOVING, has_job=True)
    assert stops.job_stop_pending
    stops.update(MOVING, has_job=False)
    assert stops.confirmed() == ("s1",)
