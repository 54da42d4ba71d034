from types import SimpleNamespace

import pytest

from agents.control.primitives import Comply, Grip
from agents.skills.timeout import within_timeout
from tasks.core.errors import Cancelled, MatingFailure, PlanningError
from tasks.jobs.skill import Traits


def context_with(usual_s, given_s=None):
    return SimpleNamespace(name="arm", working_s=100.0, timeout_s=given_s, traits=Traits(timeout_s=usual_s))


def two_pushes():
    try:
        yield Comply(None, time_s=60.0)
        yield Comply(None, time_s=60.0)
    except MatingFailure:
        yield Comply(None, time_s=7.0)
        raise
    return "arrived"


@pytest.mark.parametrize(("given_s", "first_s"), [(None, 10.0), (4.0, 4.0)])
def test_guarded_moves_get_the_time_that_is_left(given_s, first_s):
    context = context_with(10.0, given_s)
    script = within_timeout(context, two_pushes())
    assert next(script).time_s == first_s
    context.working_s += 3.0
    assert script.send(None).time_s == first_s - 3.0
    with pytest.raises(StopIteration, match="arrived"):
        script.send(None)


def test_after_the_time_out_the_script_may_clear_its_work_unhurried():
    context = context_with(10.0)
    script = within_timeout(context, two_pushes())
    next(script)
    context.working_s += 10.0
    assert script.send(None).time_s == 7.0
    with pytest.raises(MatingFailure, match="arm timed out after 10 s"):
        script.send(None)


def test_a_failure_from_the_control_loop_reaches_the_script():
    def opens_when_cancelled():
        try:
            yield Grip(closed=True)
        except Cancelled:
            yield Grip(closed=False)

    script = within_timeout(context_with(10.0), opens_when_cancelled())
    next(script)
    assert script.throw(Cancelled()) == Grip(closed=False)


def test_a_skill_with_no_time_out_is_told_to_declare_one():
    with pytest.raises(PlanningError, match="timeout_s"):
        next(within_timeout(context_with(None), two_pushes()))
