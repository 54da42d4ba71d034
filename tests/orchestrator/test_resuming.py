"""How an operator's `resume` reaches the arms of a step."""

from orchestrator.runtime.resuming import PendingResumes
from tasks.protocol.messages import Heartbeat


def beat(robot, stop_number, at_rest=True):
    return Heartbeat(robot=robot, session="s", hold=stop_number, held="it was told to" if at_rest else None)


def released(resumes):
    return [(robot, release.hold) for robot, release in resumes.due_releases()]


def test_the_arms_of_a_step_go_on_only_once_all_are_at_rest():
    heartbeats = {"left": beat("left", 3), "right": beat("right", 0, at_rest=False)}
    resumes = PendingResumes(heartbeats)
    resumes.add([["left", "right"]])
    assert released(resumes) == []
    heartbeats["right"] = beat("right", 1)
    assert released(resumes) == [("left", 3), ("right", 1)]


def test_a_resume_does_not_end_a_later_stop():
    heartbeats = {"left": beat("left", 1), "right": beat("right", 0, at_rest=False)}
    resumes = PendingResumes(heartbeats)
    resumes.add([["left"], ["right"]])
    heartbeats |= {"left": beat("left", 2), "right": beat("right", 1)}
    assert released(resumes) == []
