import re

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from agents.skills.assembly.instructions import parse_instruction
from tasks.core.errors import InputError
from tasks.jobs.job import load_job
from tasks.loading.documents import Document
from tests.support import job_text

WHOLE = "SIMP_PEG_IN_HOLE PEG1 PEG1_TIP FIT RAIL_HOLE1 GUARDED FORCETHR.EQ.40 TORQTHR.EQ.2.5"


def read(instruction, cell):
    return load_job(Document.parse(job_text(f"assemble: {instruction}"), "job"), cell).steps[0].assemble


@pytest.mark.parametrize("spelling", [str.upper, str.lower, str.title, lambda text: text.replace(" ", "   ")])
def test_an_instruction_means_what_its_yaml_form_does(spelling, demo_cell):
    written_out = "{part: PEG1, side: PEG1_TIP, into: RAIL_HOLE1, max_force: 40 N, max_torque: 2.5 Nm}"
    assert read(spelling(WHOLE), demo_cell) == read(written_out, demo_cell)


@pytest.mark.parametrize(
    ("right", "wrong", "at", "remedy"),
    [
        ("SIMP_PEG", "SIMPLE_PEG", "SIMPLE", "did you mean 'SIMP_PEG_IN_HOLE'"),
        ("PEG1 ", "PEG9 ", "PEG9", "expected a part"),
        ("PEG1_TIP", "PEG2_TIP", "PEG2_TIP", "did you mean 'PEG1_TIP'"),
        ("FIT", "FITS", "FITS", "did you mean 'FIT'"),
        ("RAIL_HOLE1", "NOWHERE", "NOWHERE", "expected a hole or a side"),
        ("GUARDED", "GUARDED FREE_MOVE", "FREE_MOVE", "keep one"),
        ("GUARDED", "GARDED", "GARDED", "did you mean 'GUARDED'"),
        (".EQ.40", ".LT.40", ".LT", "expected '.EQ.'"),
        (".EQ.40", ".EQ.40N", "40N", "with no unit"),
        (".EQ.2.5", ".EQ.1e999", "1e999", "a number above zero"),
    ],
)
def test_a_mistake_is_pointed_at(right, wrong, at, remedy, demo_cell):
    text = WHOLE.replace(right, wrong)
    with pytest.raises(InputError) as caught:
        read(text, demo_cell)
    (problem,) = caught.value.problems
    first, shown, caret = problem.message.splitlines()
    assert (problem.line, f"column {text.index(at) + 1}," in first, remedy in first) == (4, True, True)
    assert shown[caret.index("^") :].startswith(at)


def test_an_instruction_that_ends_early_says_what_is_missing(demo_cell):
    with pytest.raises(InputError, match="column 32, the instruction ends here; add a relation"):
        read("SIMP_PEG_IN_HOLE PEG1 PEG1_TIP", demo_cell)


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(cut=st.integers(0, len(WHOLE)), length=st.integers(0, 20), junk=st.text(max_size=12))
def test_any_damage_gives_a_step_or_a_column_inside_the_line(cut, length, junk, demo_cell):
    text = WHOLE[:cut] + junk + WHOLE[cut + length :]
    try:
        step = parse_instruction(text, demo_cell.names)
    except ValueError as error:
        assert 1 <= int(re.match(r"at column (\d+),", str(error))[1]) <= len(text) + 2
    else:
        assert step["part"] in demo_cell.parts
        assert step["into"] in demo_cell.features
