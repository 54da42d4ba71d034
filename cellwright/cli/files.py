"""The `init` command, and the checking of files that other commands begin with."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.common import parse_parameters, warn, writing_to
from tasks.core.bundled import CONFIGS
from tasks.core.errors import InputError, Problem, Refusal

if TYPE_CHECKING:
    from orchestrator.planning.check import Checked
    from tasks.loading.documents import Document
    from tasks.world.cell_file import LoadedCell


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Made if it is not there.")]) -> None:
    """Write a commented cell, a job and a test to start from."""
    sources = [CONFIGS / "starter" / name for name in ("cell.yaml", "job.yaml", "test_cell.py")]
    if taken := [folder / source.name for source in sources if (folder / source.name).exists()]:
        raise InputError(*(Problem("exists already; choose another folder", str(path)) for path in taken))
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            (folder / source.name).write_bytes(source.read_bytes())
    print("Wrote a cell, a job and a test. Try them with:")
    print(f"  cellwright run {folder / 'cell.yaml'} {folder / 'job.yaml'}\n  pytest {folder}")


def checked(cell: Path, jobs: list[Path], settings: list[str] | None = None) -> "tuple[LoadedCell, list[Checked]]":
    """Return the cell and the checked jobs, and print the warnings. Or raise with every problem in them."""
    from tasks.world.cell_file import load_cell
    from tasks.world.scene import Scene

    loaded = load_cell(cell)
    warn(loaded.warnings())
    parameters = parse_parameters(settings)
    documents = _read_jobs(jobs, parameters)  # First, so that a file which cannot be read is refused at once.

    from agents.motion.arms import Arms
    from orchestrator.planning.check import check_cell, check_job

    arms = Arms(loaded.cell)
    scene = Scene.initial(loaded.cell)
    check_cell(arms, loaded.document)
    results = []
    errors = []
    for document in documents:
        try:
            results.append(check_job(arms, document, scene, parameters))
            scene = results[-1].scene
        except InputError as error:
            errors.append(error)
    if errors:
        kind = Refusal if all(isinstance(error, Refusal) for error in errors) else InputError
        raise kind(*(problem for error in errors for problem in error.problems))
    warn(warning for result in results for warning in result.warnings)
    return loaded, results


def _read_jobs(paths: list[Path], parameters: dict[str, str]) -> "list[Document]":
    """Read and expand each job file, and raise with the problems of all of them."""
    from tasks.jobs.expansion import expanded
    from tasks.loading.documents import Document

    documents = []
    problems = []
    for path in paths:
        try:
            documents.append(Document.read(path))
            expanded(documents[-1], parameters)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return documents
