import pytest

from tasks.core.errors import InputError
from tasks.jobs.expansion import expanded
from tasks.jobs.job import load_job
from tasks.loading.documents import Document

JOB = """format: 1
name: j
parameters: {force: 30 N, times: }
tasks:
  fit:
    parameters: {n: , tries: 2}
    steps:
      - assemble: {part: PEG$n, into: "RAIL_HOLE${n}", max_force: $force}
        retries: $tries
steps:
  - repeat: {for: {k: 1..2}, steps: [{do: fit, with: {n: $k}}]}
  - repeat: {times: $times, steps: [{move: {to: home}, robot: left}]}
    name: rest
  - {wait: {signal: door}, after: [rest]}
"""


def read(text, cell, **given):
    return load_job(expanded(Document.parse(text, "job"), {"times": "3"} | given), cell)


def test_parameters_tasks_and_loops_are_written_out(demo_cell):
    job = read(JOB, demo_cell, force="25 N")
    steps = [step for _, step, _ in job.walk() if step.keyword == "assemble"]
    assert [(s.part, s.skill.into, s.skill.max_force, s.retries) for s in steps] == [
        ("PEG1", "RAIL_HOLE1", 25, 2),
        ("PEG2", "RAIL_HOLE2", 25, 2),
    ]
    assert job.steps[1].repeat.times == 3


@pytest.mark.parametrize(
    ("right", "wrong", "line", "message"),
    [
        ("1..2", "[1, 9]", 8, "no part 'PEG9'"),
        ("do: fit", "do: fits", 11, "did you mean 'fit'"),
        ("with: {n: $k}", "with: {}", 11, "needs a value for 'n'"),
        ("with: {n: $k}", "with: {n: $k, try: 1}", 11, "no parameter 'try'"),
        ("$force}", "$forse}", 8, "did you mean 'force'"),
        ("retries: $tries", "retries: $tries\n      - do: fit", 10, "call itself"),
        ("{k: 1..2}", "{k: 1..2, m: [1]}", 11, "all of one length"),
        ("1..2", "1..999999999", None, "written out, the job is over"),
        ("after: [rest]", "after: [rests]", 14, "did you mean 'rest'"),
        ("robot: left}]}\n    name: rest", "robot: left, name: rest}]}", 13, "in another 'repeat'"),
        ("name: rest", "name: rest\n    retries: 1", 12, "goes with a skill"),
        ("retries: $tries", "on_failure: ignore", 9, "fail, skip, wait, {set_aside"),
    ],
)
def test_a_mistake_keeps_its_own_line(right, wrong, line, message, demo_cell):
    with pytest.raises(InputError) as caught:
        read(JOB.replace(right, wrong), demo_cell)
    assert any(message in each.message and line in (None, each.line) for each in caught.value.problems), caught.value


def test_a_value_is_text_and_never_more_yaml(demo_cell):
    with pytest.raises(InputError, match="not a unit"):
        read(JOB, demo_cell, force="1 N, robot: $times")
    with pytest.raises(InputError, match="no parameter 'forse'"):
        read(JOB, demo_cell, forse="1 N")


@pytest.mark.parametrize(
    ("values", "given", "names"),
    [
        ("08..10", {}, ["P08", "P09", "P10"]),
        ("[08, 09, 10]", {}, ["P08", "P09", "P10"]),
        ("0..1", {}, ["P0", "P1"]),
        ("9..10", {}, ["P9", "P10"]),
        ("[$first]", {"first": "007"}, ["P007"]),
    ],
)
def test_leading_zeros_are_kept_in_text_and_the_value_is_still_a_number(demo_cell, values, given, names):
    loop = f"{{repeat: {{for: {{k: {values}}}, steps: [{{grip: {{part: PEG1}}, name: P$k, retries: $k}}]}}}}"
    document = Document.parse(f"format: 1\nname: j\nparameters: {{first: 1}}\nsteps: [{loop}]", "job")
    steps = load_job(expanded(document, given), demo_cell).steps[0].sequence
    assert [(step.name, step.model_dump(mode="json")["retries"]) for step in steps] == [(n, int(n[1:])) for n in names]
