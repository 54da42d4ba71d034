"""The dispatch policy's interface: any policy runs the same net."""

import random

import pytest

from orchestrator.model.cell_net import initial_marking
from orchestrator.scheduling.first_come import FirstComePolicy
from orchestrator.scheduling.policy import Choice
from tests.fake_plans import end, group, plan, running, started, step
from tests.orchestrator.random_plans import random_plan


class NewestFirst:
    """The least that a policy must do: choose what is enabled and safe."""

    def choose(self, situation):
        for contender in sorted(situation.contenders, key=lambda contender: -contender.job_number):
            for transition in contender.transitions:
                if transition.is_enabled(situation.marking) and situation.is_safe(contender.job_net, transition):
                    return Choice(contender.job_net, transition)
        return None


@pytest.mark.parametrize(("policy", "next_job"), [(FirstComePolicy, "j-1"), (NewestFirst, "j-2")])
def test_the_policy_decides_who_goes_next(policy, next_job, demo_cell):
    scheduler = started(demo_cell, policy=policy())
    for request in "ab":
        scheduler.submit(request, plan(step("left"), step("left")))
    end(scheduler, "left")
    assert running(scheduler) == {"left": next_job}


@pytest.mark.parametrize("policy", [FirstComePolicy, NewestFirst])
def test_a_policy_is_told_which_reservations_could_deadlock(policy, demo_cell):
    scheduler = started(demo_cell, policy=policy())
    for robot, first, second in (("left", "stand", "fixture"), ("right", "fixture", "stand")):
        inner = step(robot, hold=[f"fixture.{second}"])
        scheduler.submit(robot, plan(group("sequence", step(robot), inner, hold=[f"fixture.{first}"])))
    assert running(scheduler) == {"left": "j-1"}


@pytest.mark.parametrize("policy", [FirstComePolicy, NewestFirst])
@pytest.mark.parametrize("seed", range(3))
def test_under_any_policy_every_job_ends_and_gives_all_back(policy, seed, demo_cell):
    draw = random.Random(seed)
    scheduler = started(demo_cell, policy=policy())
    jobs = [scheduler.submit(str(request), random_plan(draw, demo_cell, depth=2)) for request in range(4)]
    while scheduler.queue:
        if running(scheduler):
            end(scheduler, draw.choice(sorted(running(scheduler))))
        else:
            scheduler.signal("door")
    assert {scheduler.report(job).outcome for job in jobs} == {"done"}
    assert scheduler.state.marking == initial_marking(demo_cell)
