"""Keeps what lies behind a seam from leaking out. import-linter checks the layers; this checks what it cannot see."""

import ast
from functools import cache

from tasks.jobs.registry import built_in
from tests.manual import ROOT

PACKAGES = ("cellwright", "orchestrator", "simulator", "agents", "drivers", "tasks")


@cache
def sources():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text()) for path in paths}


def uses(matches, allowed_in):
    """Return the file and line of each syntax node that matches, outside the allowed paths."""
    return [
        f"{path}:{node.lineno}"
        for path, tree in sources().items()
        if not path.startswith(allowed_in)
        for node in ast.walk(tree)
        if matches(node)
    ]


def test_no_skills_parameters_are_imported_outside_the_skills():
    def imports_specs(node):
        module = node.module if isinstance(node, ast.ImportFrom) else None
        return bool(module) and module.startswith("agents.skills.") and module.endswith(".specs")

    assert uses(imports_specs, allowed_in=())
    assert uses(imports_specs, allowed_in=("agents/skills/",)) == []


def test_no_step_is_told_apart_by_its_skills_name():
    def compares_keyword(node):
        if not isinstance(node, ast.Compare):
            return False
        inside = list(ast.walk(node))
        about_a_step = any(isinstance(part, ast.Attribute) and part.attr in ("keyword", "skill") for part in inside)
        return about_a_step and any(isinstance(part, ast.Constant) and part.value in built_in() for part in inside)

    assert compares_keyword(ast.parse("step.keyword in ('carry', 'place')", mode="eval").body)
    assert uses(compares_keyword, allowed_in=("agents/skills/",)) == []


def test_only_the_file_models_ask_which_shape_a_solid_has():
    def reads_shape_key(node):
        return isinstance(node, ast.Attribute) and node.attr in ("box", "cylinder", "sphere", "capsule")

    assert uses(reads_shape_key, allowed_in=())
    assert uses(reads_shape_key, allowed_in=("tasks/loading/shape_specs.py", "tasks/world/")) == []


def test_only_the_world_model_reads_the_cell_files_parts():
    def reads_parts(node):
        return isinstance(node, ast.Attribute) and node.attr == "parts" and ast.unparse(node.value).endswith("cell")

    assert uses(reads_parts, allowed_in=())
    assert uses(reads_parts, allowed_in=("tasks/world/",)) == []
