"""What a step may say, and who runs it, follows from its skill's traits."""

import pytest

from tasks.core.errors import InputError
from tasks.jobs.job import load_job
from tasks.loading.documents import Document
from tests.support import job_text

CARRY = "carry: {part: RAIL, leader: right, followers: [left], to: fixture}"


def step_of(cell, text):
    return load_job(Document.parse(job_text(f"{{{text}}}"), "job"), cell).steps[0]


@pytest.mark.parametrize(
    ("text", "robots"),
    [
        ("grip: {part: PEG1}", ()),
        ("grip: {part: PEG1}, robot: left", ("left",)),
        (CARRY, ("right", "left")),
        ("teleop: {leader: right, duration: 1 s}, robot: left", ("right", "left")),
        ("teleop: {stream: stick, duration: 1 s}, robot: left", ("left",)),
    ],
)
def test_the_robots_of_a_step_come_leader_first(demo_cell, text, robots):
    assert step_of(demo_cell, text).robots == robots


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grip: {part: PEG1}, timeout: 1 s", "'grip' has nothing that a 'timeout' could bound"),
        ("grip: {part: PEG1}, on_failure: {set_aside: stand}", "'set_aside' goes with a skill in which one arm"),
        (f"{CARRY}, on_failure: {{set_aside: stand}}", "'set_aside' goes with a skill in which one arm"),
        (f"{CARRY}, robot: left", "'carry' names its robots in its own keys"),
        ("teleop: {leader: left, duration: 1 s}, robot: left", "left cannot be its own partner"),
        ("move: {to: home}", "say which robot is to move"),
    ],
)
def test_a_key_that_the_traits_do_not_allow_is_refused(demo_cell, text, message):
    with pytest.raises(InputError, match=message):
        step_of(demo_cell, text)
