"""Commands that only read or write files."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.common import CellPath, Json, print_json, warn
from tasks.bundled import CONFIGS
from tasks.errors import InputError, Problem, Refusal

if TYPE_CHECKING:
    from tasks.cell_file import LoadedCell
    from tasks.job import Job


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is not there.")]) -> None:
    """Write a commented cell and job to start from."""
    sources = sorted((CONFIGS / "starter").glob("*.yaml"))
    if taken := [folder / source.name for source in sources if (folder / source.name).exists()]:
        raise InputError(*(Problem("exists already; choose another folder", str(path)) for path in taken))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (folder / source.name).write_bytes(source.read_bytes())
    except OSError as error:
        raise InputError(Problem(f"cannot write here ({error.strerror}); choose another folder", str(folder))) from None
    print(f"Wrote a cell and a job. Try them with:\n  cellwright run {folder / 'cell.yaml'} {folder / 'job.yaml'}")


def check(
    cell: CellPath,
    jobs: Annotated[list[Path] | None, typer.Argument(metavar="[JOB]...", help="Run one after the other.")] = None,
    as_json: Json = False,
) -> None:
    """Validate the files and rehearse the jobs for reach, limits and collisions. Moves nothing."""
    loaded, plans, warnings = checked(cell, jobs or [])
    notes = [f"{name}: {note}" for name, robot in loaded.cell.robots.items() for note in robot.notes]
    if as_json:
        print_json({"ok": True, "errors": [], "warnings": list(map(dataclasses.asdict, warnings)), "notes": notes})
        return
    print(f"Cell {loaded.cell.name} is in order.", *(f"  note: {note}" for note in notes), sep="\n")
    for plan in plans:
        print(f"Job {plan.name} is in order.")
        for number, step in plan.skill_steps():
            zones = f", holding {', '.join(step.zones)}" if step.zones else ""
            print(f"  {number:<6}{step.keyword} {step.summary}: {' and '.join(step.robots)}{zones}")


def checked(cell: Path, jobs: list[Path]) -> "tuple[LoadedCell, list[Job], list[Problem]]":
    """Return the cell the jobs' plans and the warnings, which are also printed. Or raise with every problem in them."""
    from agents.motion.planner import Arms
    from orchestrator.check import check_cell, check_job
    from tasks.cell_file import load_cell
    from tasks.documents import Document
    from tasks.scene import Scene

    loaded = load_cell(cell)
    arms, scene = Arms(loaded.cell), Scene.initial(loaded.cell)
    check_cell(arms, loaded.document)
    plans, errors = [], []
    warnings: list[Problem] = []
    for path in jobs:
        try:
            plan, scene, found = check_job(arms, Document.read(path), scene)
            plans.append(plan)
            warnings += found
        except InputError as error:
            errors.append(error)
    if errors:
        kind = Refusal if all(isinstance(error, Refusal) for error in errors) else InputError
        raise kind(*(problem for error in errors for problem in error.problems))
    warn(warnings)
    return loaded, plans, warnings
