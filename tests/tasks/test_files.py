import json
import re

import jsonschema
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from ruamel.yaml import YAML

from tasks.core.bundled import CONFIGS
from tasks.core.errors import InputError
from tasks.jobs.expansion import expanded
from tasks.jobs.job import Job, load_job
from tasks.loading.documents import Document
from tasks.schemas import FOLDER, schemas
from tasks.world.cell_file import load_cell
from tests.oversize_cases import OVERSIZE
from tests.support import DEMO_CELL, DEMO_JOB, STARTER_CELL, cli, edited, job_text


def problems(text, cell):
    with pytest.raises(InputError) as caught:
        load_job(Document.parse(text, "job.yaml"), cell)
    return [str(problem) for problem in caught.value.problems]


def test_all_mistakes_come_at_once_each_with_its_line_and_remedy(demo_cell):
    text = job_text(
        "carry: {part: RAIL, leeder: left, followers: [right], to: fixture, speed: 200}",
        "assemble: {part: PEG3, into: RAIL_HOLE1}",
        "{move: {to: {positon: [1 m, 0 m, 0 m]}}, robot: left}",
        "parallel: [{asemble: {}}]",
    )
    assert problems(text, demo_cell) == [
        "job.yaml:4: speed: 200 has no unit; write it as '200 mm/s', or in the unit meant",
        "job.yaml:4: unknown key 'leeder'; did you mean 'leader'?",
        "job.yaml:5: part: the cell has no part 'PEG3'; did you mean 'PEG2'?",
        "job.yaml:6: unknown key 'positon'; did you mean 'position'?",
        "job.yaml:7: unknown key 'asemble'; did you mean 'assemble'?",
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", "job.yaml:1: the file is empty"),
        ("format: 1\nname: a\nname: b\n", "job.yaml:3: 'name' is already given on line 2"),
        ("format: 1\nsteps:\n\t- a\n", "job.yaml:3: a tab"),
        ("format: 1\nname: [a\nsteps: 3\n", "job.yaml:3: not valid YAML"),
        ("format: 2\nname: a\nsteps: [{grip: {part: PEG1}}]", "job.yaml:1: format: this release reads format 1"),
        ("format: 1\nname: a/b\nsteps: [{grip: {part: PEG1}}]", "job.yaml:2: name: 'a/b' is not a usable name"),
        ("name: !!python/object/apply:os.getcwd []", "job.yaml:1: tags"),
        (
            job_text("move: {to: home, speed: '1,500 mm/s'}"),
            "job.yaml:4: speed: the comma in '1,500 mm/s' is ambiguous",
        ),
        (job_text("move: {to: home, joint_speed: .inf}"), "job.yaml:4: joint_speed: give a value that is a finite"),
        (job_text("move: {to: home, speed: nan mm/s}"), "job.yaml:4: speed: 'nan mm/s' is not a finite number"),
        ("format: 1\n---\nname: a", "job.yaml:3: a second document"),
        ("format: 1\nname: a\x00", "job.yaml:2: not valid YAML"),
        (job_text("{grip: {part: PEG1}, place: {part: PEG1, to: stand}}"), "exclude each other"),
        (job_text("move: {to: home, robot: left}"), "'robot' goes beside 'move'"),
        (job_text("move: {to: home}"), "say which robot"),
        (job_text("assemble: {part: PEG1, into: RAIL}"), "'RAIL'; that is a part, so choose from"),
        (job_text("draw: {}"), "write"),
        (DEMO_CELL.read_text(), "this is a cell file"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_jobs_are_refused_clearly(text, expected, demo_cell):
    assert expected in problems(text, demo_cell)[0]


@pytest.mark.parametrize("name", OVERSIZE)
def test_input_past_a_limit_is_refused(name, demo_cell, tmp_path):
    (tmp_path / "job.yaml").write_text(OVERSIZE[name][0])
    with pytest.raises(InputError, match=OVERSIZE[name][1]):
        load_job(expanded(Document.read(tmp_path / "job.yaml"), {}), demo_cell)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_examples_read_as_another_yaml_library_has_them(path):
    assert Document.read(path).data == YAML(typ="safe", pure=True).load(path)


def test_keywords_may_be_in_any_case_and_names_keep_theirs(demo_cell, tmp_path):
    shouted = DEMO_CELL.read_text()
    for word in ("format", "robots", "model", "position", "driver", "parts", "holes", "grasps", "simulation", "max"):
        shouted = re.sub(rf"\b{word}:", f"{word.upper()}:", shouted)
    (tmp_path / "cell.yaml").write_text(shouted.replace(": sim", ": Sim"))
    ours = load_cell(tmp_path / "cell.yaml")
    plain = load_cell(DEMO_CELL)
    assert (ours.cell.model_dump(), ours.simulation) == (plain.cell.model_dump(), plain.simulation)
    texts = ("{Move: {TO: Home, Path: LINE}, Robot: left}", "{move: {to: home, path: line}, robot: left}")
    first, second = (load_job(Document.parse(job_text(text), "job"), demo_cell) for text in texts)
    assert first == second


def test_words_stay_text_and_json_may_have_tabs(demo_cell):
    assert Document.parse("[off, no, 'true', TRUE, 5e-06, 010, 1:30, ~]", "").data == [
        "off",
        "no",
        "true",
        True,
        5e-6,
        10,
        "1:30",
        None,
    ]
    job = load_job(Document.read(DEMO_JOB), demo_cell)
    assert load_job(Document.parse(json.dumps(Document.read(DEMO_JOB).data, indent="\t"), "job.json"), demo_cell) == job


@seed(0)
@settings(max_examples=400, deadline=None, database=None)
@given(
    cut=st.integers(0, 600), length=st.integers(0, 30), junk=st.text(" \n\t-:,[]{}&*!|>'\"#$<?%@a1µ\x00", max_size=8)
)
def test_any_damage_to_a_job_gives_a_job_or_problems_with_lines(cut, length, junk, demo_cell):
    text = DEMO_JOB.read_text()
    try:
        assert load_job(expanded(Document.parse(text[:cut] + junk + text[cut + length :], "job"), {}), demo_cell).steps
    except InputError as error:
        assert all(problem.line >= 1 for problem in error.problems)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_cell_reads_the_same_as_windows_saves_it(encoding, tmp_path):
    text = DEMO_CELL.read_text().replace(" deg", "°").replace("\n", "\r\n")
    (tmp_path / "cell.yaml").write_bytes(text.encode(encoding))
    assert load_cell(tmp_path / "cell.yaml").cell.model_dump() == load_cell(DEMO_CELL).cell.model_dump()


def test_a_key_that_is_misspelt_inside_a_repeat_gets_its_remedy():
    """In a new process, where no model has been used yet."""
    job = "format: 1\nname: j\nsteps: [{repeat: {times: 2, steps: [{move: {to: home, sped: 1 m/s}}]}}]"
    assert "did you mean 'speed'" in cli("check", STARTER_CELL, "/dev/stdin", input=job).stderr


def test_a_job_survives_being_stored_exactly(demo_cell):
    job = load_job(Document.read(DEMO_JOB), demo_cell)
    assert Job.model_validate_json(job.model_dump_json()) == job
    assert load_job(Document.parse(job.model_dump_json(), "job.json"), demo_cell) == job


def test_the_cell_that_agents_get_has_no_truth_in_it(demo_cell):
    assert not hasattr(demo_cell, "simulation")
    assert "error" not in demo_cell.model_dump_json()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"robots.left.model": "ur5"}, "did you mean 'ur5e'"),
        ({"robots.left.home": ["0 deg"]}, "give one each for base, shoulder"),
        ({"robots.left.home": ["400 deg"] * 6}, "joint base would be at 400.0°"),
        ({"parts.PEG1.at": "tray"}, "the cell has no fixture or robot or hole 'tray'"),
        ({"poses.rail": {}}, "already names one of the parts"),
        ({"parts.RAIL.holes.RAIL_HOLE1.position": ["0 mm", "0 mm", "10 mm"]}, "does not start on a face"),
        ({"parts.RAIL.holes.RAIL_HOLE1.position": ["20 mm", "0 mm", "30 mm"]}, "too near an edge"),
        ({"robots.left.io": None}, "no outputs to work the clamp"),
        ({"simulation.parts.PEG9": {"missing": True}}, "no part 'PEG9'"),
        ({"simulation.robots.left.error.ofset": "1 mm"}, "did you mean 'offset'"),
    ],
)
def test_bad_cells_are_refused_clearly(changes, expected, tmp_path):
    with pytest.raises(InputError, match=expected) as caught:
        load_cell(edited(DEMO_CELL, tmp_path, changes))
    assert caught.value.problems[0].line > 1


def test_the_published_schemas_are_current():
    for name, schema in schemas().items():
        assert json.loads((FOLDER / name).read_text()) == schema, "run: python -m tasks.schemas"
        jsonschema.Draft202012Validator.check_schema(schema)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*/*.yaml")), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_example_fits_its_published_schema(path):
    kind = "robot" if path.parent.name == "robots" else "cell" if path.stem in ("cell", "hardware") else "job"
    schema = json.loads((FOLDER / f"{kind}.json").read_text())
    jsonschema.Draft202012Validator(schema).validate(YAML(typ="safe").load(path))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("model: ur5e", "model: ur5", "did you mean 'ur5e'"),
        ("home: [0 deg, ", "home: [", "has 5 values"),
        ("HOLE: {", "HOLE: {position: [5 mm, 0 mm, -20 mm], ", "such as [5 mm, 0 mm, 0 mm]"),
    ],
)
def test_a_mistake_that_takes_several_keys_to_see_is_told_at_its_own_line(old, new, words, tmp_path):
    text = STARTER_CELL.read_text()
    (tmp_path / "cell.yaml").write_text(text.replace(old, new))
    with pytest.raises(InputError) as caught:
        load_cell(tmp_path / "cell.yaml")
    (problem,) = caught.value.problems
    assert (problem.line, words in problem.message) == (text[: text.index(old)].count("\n") + 1, True)
