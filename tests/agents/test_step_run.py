"""How a step turns its primitives' results into the figures of its report, with outcomes that the test supplies."""

import pytest

from agents.control.primitives import Guide, Move, Outcome
from agents.control.results import GuideResult
from agents.motion.arms import Arms
from agents.steps.step_run import StepRun
from tasks.core.errors import Cancelled, PartLost
from tasks.core.poses import Pose
from tasks.jobs.step import Step
from tasks.protocol.messages import Result, StepAssignment
from tasks.world.scene import Scene


@pytest.mark.parametrize(("failure", "ending"), [(None, "done"), (Cancelled(), "CANCELLED")])
def test_taught_poses_are_reported_however_the_step_ends(failure, ending, demo_cell):
    assignment = StepAssignment(
        step=Step.model_validate({"guide": {}, "robot": "left", "zones": list(demo_cell.zones)})
    )
    run = StepRun(Arms(demo_cell), "left", assignment, Scene.initial(demo_cell))
    done = Outcome("done", demo_cell.robots["left"].home_q)
    taught = done._replace(result=GuideResult((Pose.at(1, 2, 3), Pose())), failure=failure)
    reply = run.advance(done)
    while not isinstance(reply, Result):
        reply = run.advance(taught if isinstance(reply, Guide) else done)
    assert reply.outcome == ending
    assert reply.measured == {"pose_1": [1, 2, 3, 1, 0, 0, 0], "pose_2": [0, 0, 0, 1, 0, 0, 0]}


def test_a_result_names_a_part_that_has_moved_and_come_back(demo_cell):
    """The news that it was grasped may have reached the orchestrator, and the news of its fall may not."""
    start = Scene.initial(demo_cell)
    step = Step.model_validate({"grip": {"part": "PEG1"}, "robot": "left", "zones": list(demo_cell.zones)})
    run = StepRun(Arms(demo_cell), "left", StepAssignment(step=step), start)
    outcome = Outcome("done", demo_cell.robots["left"].home_q)
    believed = start
    reply = run.advance(outcome)
    while not isinstance(reply, Result):
        lifting = believed.parts["PEG1"].at == "left" and isinstance(reply, Move)
        if isinstance(reply, Move):
            outcome = outcome._replace(q=reply.trajectory.end_q)
        reply = run.advance(outcome._replace(failure=PartLost("it fell") if lifting else None))
        if (progress := run.progress()) and progress.parts["PEG1"].at == "left":
            believed = believed.updated(progress)
    assert (reply.outcome, believed.parts["PEG1"].at) == ("OBJFAIL", "left")
    assert believed.updated(reply.changes).parts == start.parts
