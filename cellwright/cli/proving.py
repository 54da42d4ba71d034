"""Commands that reason about jobs without running them."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.common import CellPath, JobPath, Json, Parameters, Seed, print_json, warn, writing_to
from cellwright.cli.files import checked
from tasks.core.errors import InputError, Problem

if TYPE_CHECKING:
    from orchestrator.analysis.proofs import Proof
    from orchestrator.planning.check import Checked
    from tasks.world.cell_file import LoadedCell

JobPaths = Annotated[list[Path] | None, typer.Argument(metavar="[JOB]...", help="As if submitted in this order.")]
_SHOWN_FITS = 4


def check(
    cell: CellPath,
    jobs: JobPaths = None,
    parameters: Parameters = None,
    limit: Annotated[
        int | None, typer.Option(min=1, max=10**8, metavar="N", help="The most states to explore.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Validate the files, rehearse the jobs for reach and collisions, and look for deadlock. Moves nothing."""
    loaded, results = checked(cell, jobs or [], parameters)  # Before the slow imports, so that a refusal is quick.

    from cellwright.cli.display import counting
    from orchestrator.analysis.proofs import DEFAULT_LIMIT, prove

    plans = [result.plan for result in results]
    fits = _fit_warnings(loaded, results)
    with counting("Exploring the net", limit or DEFAULT_LIMIT) as progress:
        proof = prove(loaded.cell, plans, limit or DEFAULT_LIMIT, progress) if plans else None
    dangers = _dangers(proof) if proof else []
    warn(
        [*fits[:_SHOWN_FITS], *[Problem(f"and {len(fits) - _SHOWN_FITS} more like these")] * (len(fits) > _SHOWN_FITS)]
    )
    warn(dangers)
    notes = [f"{name}: {note}" for name, robot in loaded.cell.robots.items() for note in robot.notes]
    if as_json:
        warnings = [dataclasses.asdict(each) for each in (*(w for r in results for w in r.warnings), *fits, *dangers)]
        print_json({"ok": True, "errors": [], "warnings": warnings, "notes": notes, "net": proof and proof._asdict()})
        return
    print(f"Cell {loaded.cell.name} is in order.", *(f"  note: {note}" for note in notes), sep="\n")
    for plan in plans:
        print(f"Job {plan.name} is in order.")
        recoveries = {
            each.number for node in plan.walk() for o in node.options for r in o.recovery for each in r.walk()
        }
        for node in (node for node in plan.walk() if node.options and node.number not in recoveries):
            steps = [option.assignment.step for option in node.options]
            who = (
                " and ".join(each.robots) + f", holding {', '.join(each.zones)}" * bool(each.zones) for each in steps
            )
            print(f"  {node.number:<9} {steps[0].keyword} {steps[0].summary}: {'; or '.join(who)}")
    if proof:
        print(*_verdict(proof), sep="\n")


def _fit_warnings(loaded: "LoadedCell", results: "list[Checked]") -> list[Problem]:
    from simulator.forecasts.fits import fit_warnings

    return list(
        dict.fromkeys(
            dataclasses.replace(result.lines[node.number], message=message)
            for result in results
            for node in result.plan.walk()
            for step in (option.assignment.step for option in node.options)
            for message in fit_warnings(loaded.cell, loaded.simulation, step)
        )
    )


def _dangers(proof: "Proof") -> list[Problem]:
    found = [Problem(f"{step} can never start; see what it waits for") for step in proof.dead_steps]
    if proof.story and proof.avoided:
        remedy = "The scheduler avoids this by making one job wait for the other; taking things in one order mends it"
        return [Problem(f"these jobs could deadlock: {proof.story}. {remedy}"), *found]
    if proof.story:
        return [
            Problem(f"these jobs can get stuck: {proof.story}. Only `cellwright signal` or `cancel` ends that"),
            *found,
        ]
    return found


def _verdict(proof: "Proof") -> list[str]:
    if not proof.complete:
        found = "A deadlock was found" if proof.deadlock else "Freedom from deadlock is not proved"
        lines = [f"The net has over {proof.states:,} states, which is the limit. {found}; --limit explores further."]
    else:
        lines = [
            f"The net has {proof.states:,} states, failures included.",
            f"  It is bounded: the most tokens in any place are {proof.bound:,}.",
            "  It has a deadlock; see the warning." if proof.deadlock else "  It cannot deadlock.",
            "  Every job can end, whatever happens." if proof.live else "  From some states, a job cannot end.",
            f"  {len(proof.dead_steps)} steps can never start." if proof.dead_steps else "  Every step can start.",
        ]
    if proof.conserved is None:
        return [*lines, "  Its place invariants are too many to list, so they are not proved."]
    return [*lines, f"  Place invariants keep {len(proof.conserved)} resources from being lost or held twice."]


def export(
    cell: CellPath,
    output: Annotated[list[Path], typer.Option("-o", "--output", metavar="FILE", help="A .pnml, .dot or .svg file.")],
    jobs: JobPaths = None,
    parameters: Parameters = None,
    failures: Annotated[bool, typer.Option(help="Include the ways in which steps fail.")] = True,
) -> None:
    """Write the net of a cell and its jobs."""
    from orchestrator.analysis.proofs import whole_net
    from orchestrator.nets.drawing import to_dot, to_svg
    from orchestrator.nets.pnml import to_pnml

    writers = {".pnml": to_pnml, ".dot": to_dot, ".svg": to_svg}
    if unknown := [path for path in output if path.suffix.lower() not in writers]:
        raise InputError(Problem("end this name with .pnml, .dot or .svg, to say what to write", str(unknown[0])))
    loaded, results = checked(cell, jobs or [], parameters)
    net = whole_net(loaded.cell, [result.plan for result in results], failures).net
    for path in output:
        with writing_to(path):
            path.write_text(writers[path.suffix.lower()](net), encoding="utf-8")
        print(f"Wrote {path}: {len(net.places)} places and {len(net.transitions)} transitions.")


def predict(
    cell: CellPath,
    job: JobPath,
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="Take times from this journal.")] = None,
    exponential: Annotated[bool, typer.Option("--exponential", help="Let each time vary that way.")] = False,
    parameters: Parameters = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Predict the throughput of a job that is run over and over."""
    import contextlib

    from cellwright.cli.display import show_prediction
    from orchestrator.analysis import prediction
    from orchestrator.analysis.outcomes import OutcomeModel, OutcomeSample, as_journaled, same_tries
    from orchestrator.model.plan import Node, Option
    from orchestrator.storage.journal import Journal
    from simulator.forecasts.outcomes import expected_outcomes

    loaded, (result,) = checked(cell, [job], parameters)

    def stated(node: Node, option: Option) -> list[OutcomeSample]:
        found = expected_outcomes(loaded.cell, loaded.simulation, option.assignment.step, **dict(option.timing))
        return [OutcomeSample(*each) for each in found]

    courses: OutcomeModel = stated
    tries = 0
    if state:
        with contextlib.closing(Journal(state, read_only=True)) as journal:
            courses, tries = as_journaled(result.plan, same_tries(journal, result.plan), stated)
        if not tries:
            warn([Problem(f"the journal has no step of job {result.plan.name} as it is now; times are the planner's")])
    found = prediction.predict(loaded.cell, result.plan, courses, exponential, seed)._asdict()
    if found.pop("rough"):
        warn([Problem("the job is so long that few runs of it were simulated, so the figures are rough; shorten it")])
    if as_json:
        print_json(found | {"journaled_tries": tries})
    else:
        show_prediction(found, tries)
