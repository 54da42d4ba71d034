"""The lease's handshake and grants, between two `Lease` objects with no arms."""

import pytest

from agents.control.coordination.lease import ANNOUNCE_S, GRANT_S, START_LEAD_S, Lease
from tasks.core.errors import ControlledStop, StepFailure

ROBOTS = ("leader", "follower")
DT_S = 0.002


def at_barrier(leaders_plan_s=2.0, followers_plan_s=2.0):
    leader, follower = (Lease(name, "c1", ROBOTS, 0.0, shared_clock=True) for name in ROBOTS)
    leader.arrive(0.0, leaders_plan_s)
    follower.arrive(0.0, followers_plan_s)
    return leader, follower


def exchange(leader, follower, now_s):
    for sender, receiver in ((leader, follower), (follower, leader)):
        if beat := sender.beat(now_s):
            receiver.hear(beat, now_s)


def start(leader, follower):
    """Run the handshake, and return when both start. They must do so on the same tick."""
    for tick in range(500):
        now_s = tick * DT_S
        exchange(leader, follower, now_s)
        late_s = leader.started(now_s)
        assert follower.started(now_s) == late_s
        if late_s is not None:
            return now_s
    raise AssertionError("they did not start")


def test_both_start_at_the_time_that_the_leader_names():
    assert start(*at_barrier()) == pytest.approx(START_LEAD_S)


def test_arms_with_different_plans_do_not_start():
    with pytest.raises(StepFailure, match="plans differ"):
        start(*at_barrier(followers_plan_s=2.1))


def test_an_arm_that_hears_nothing_more_brakes_at_its_last_grant():
    leader, follower = at_barrier()
    now_s = start(leader, follower)
    exchange(leader, follower, now_s + 0.02)
    assert leader.moved_to(GRANT_S - ANNOUNCE_S - DT_S) is None
    brake_at_s, why = leader.moved_to(GRANT_S - ANNOUNCE_S + DT_S)
    assert brake_at_s == GRANT_S
    assert isinstance(why, ControlledStop)


def test_a_partner_brakes_where_an_arm_that_fails_says_it_will():
    leader, follower = at_barrier()
    now_s = start(leader, follower)
    brake_at_s = follower.fail("MATFAIL")
    exchange(leader, follower, now_s + DT_S)
    leaders_brake_at_s, why = leader.moved_to(DT_S)
    assert leaders_brake_at_s == brake_at_s
    assert why.kind == "MATFAIL"
