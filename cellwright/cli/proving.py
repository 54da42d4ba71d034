"""The commands that reason about jobs without running them: `check`, `net export` and `predict`.

Each imports what it needs when it runs, so that the other commands start quickly.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.common import CellPath, JobPath, Json, Parameters, Seed, print_json, warn, writing_to
from cellwright.cli.files import checked
from tasks.core.errors import InputError, Problem

if TYPE_CHECKING:
    from orchestrator.analysis.proofs import Proof
    from orchestrator.model.plan import Option, Plan
    from orchestrator.planning.check import Checked
    from tasks.world.cell_file import LoadedCell

JobPaths = Annotated[list[Path] | None, typer.Argument(metavar="[JOB]...", help="As if submitted in this order.")]
_SHOWN_FIT_WARNINGS = 4


def check(
    cell: CellPath,
    jobs: JobPaths = None,
    parameters: Parameters = None,
    limit: Annotated[
        int | None, typer.Option(min=1, max=10**8, metavar="N", help="The most states to explore.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Validate the files, dry-run the jobs for reach and collisions, and look for deadlock. Moves nothing."""
    loaded, checked_jobs = checked(cell, jobs or [], parameters)  # Before the slow imports, so a refusal is quick.

    from cellwright.cli.display import counting
    from orchestrator.analysis.proofs import DEFAULT_LIMIT, prove

    limit = limit or DEFAULT_LIMIT
    plans = [job.plan for job in checked_jobs]
    fit_warnings = _fit_warnings(loaded, checked_jobs)
    with counting("Exploring the net", limit) as progress:
        proof = prove(loaded.cell, plans, limit, progress) if plans else None
    net_warnings = _net_warnings(proof) if proof else []
    warn(_first_few(fit_warnings))
    warn(net_warnings)
    notes = [f"{name}: {note}" for name, robot in loaded.cell.robots.items() for note in robot.notes]
    if as_json:
        job_warnings = [warning for job in checked_jobs for warning in job.warnings]
        warnings = [
            dataclasses.asdict(warning) for warning in (*loaded.warnings(), *job_warnings, *fit_warnings, *net_warnings)
        ]
        print_json({"ok": True, "errors": [], "warnings": warnings, "notes": notes, "net": proof and proof._asdict()})
        return
    print(f"Cell {loaded.cell.name} is in order.", *(f"  note: {note}" for note in notes), sep="\n")
    for plan in plans:
        print(*_plan_lines(plan), sep="\n")
    if proof:
        print(*_proof_lines(proof), sep="\n")


def _fit_warnings(loaded: "LoadedCell", checked_jobs: "list[Checked]") -> list[Problem]:
    """Return a warning for each mating that the errors stated under `simulation:` may defeat."""
    from simulator.forecasts.fits import fit_warnings

    warnings = []
    for job in checked_jobs:
        for node in job.plan.walk():
            for option in node.options:
                messages = fit_warnings(loaded.cell, loaded.simulation, option.step)
                warnings += [dataclasses.replace(job.lines[node.number], message=message) for message in messages]
    return list(dict.fromkeys(warnings))


def _first_few(warnings: list[Problem]) -> list[Problem]:
    hidden = len(warnings) - _SHOWN_FIT_WARNINGS
    if hidden <= 0:
        return warnings
    return [*warnings[:_SHOWN_FIT_WARNINGS], Problem(f"and {hidden} more like these")]


def _net_warnings(proof: "Proof") -> list[Problem]:
    """Return a warning for a deadlock, and one for each step that can never start."""
    messages = []
    if proof.story and proof.avoided:
        remedy = "The scheduler avoids this by making one job wait for the other; taking things in one order mends it"
        messages.append(f"these jobs could deadlock: {proof.story}. {remedy}")
    elif proof.story:
        messages.append(f"these jobs can get stuck: {proof.story}. Only `cellwright signal` or `cancel` ends that")
    messages += [f"{step} can never start; see what it waits for" for step in proof.dead_steps]
    return [Problem(message) for message in messages]


def _plan_lines(plan: "Plan") -> Iterator[str]:
    """List a job's skill steps with their robots and zones. Steps that run only after a failure are left out."""
    from orchestrator.model.names import step_text

    yield f"Job {plan.name} is in order."
    for node in plan.walk(recoveries=False):
        if node.options:
            step = node.options[0].step
            choices = "; or ".join(map(_robots_and_zones, node.options))
            yield f"  {step_text(node.number):<9} {step.keyword} {step.summary}: {choices}"


def _robots_and_zones(option: "Option") -> str:
    robots = " and ".join(option.robots)
    return f"{robots}, holding {', '.join(option.step.zones)}" if option.step.zones else robots


def _proof_lines(proof: "Proof") -> Iterator[str]:
    if proof.complete:
        yield f"The net has {proof.states:,} states, failures included."
        yield f"  It is bounded: the most tokens in any place are {proof.bound:,}."
        yield "  It has a deadlock; see the warning." if proof.deadlock else "  It cannot deadlock."
        yield "  Every job can end, whatever happens." if proof.live else "  From some states, a job cannot end."
        yield f"  {len(proof.dead_steps)} steps can never start." if proof.dead_steps else "  Every step can start."
    else:
        verdict = "A deadlock was found" if proof.deadlock else "Freedom from deadlock is not proved"
        yield f"The net has over {proof.states:,} states, which is the limit. {verdict}; --limit explores further."
    if proof.conserved is None:
        yield "  Its place invariants are too many to list, so they are not proved."
    else:
        yield f"  Place invariants keep {len(proof.conserved)} resources from being lost or held twice."


def export(
    cell: CellPath,
    output: Annotated[list[Path], typer.Option("-o", "--output", metavar="FILE", help="A .pnml, .dot or .svg file.")],
    jobs: JobPaths = None,
    parameters: Parameters = None,
    failures: Annotated[bool, typer.Option(help="Include the ways in which steps fail.")] = True,
) -> None:
    """Write the net of a cell and its jobs."""
    from orchestrator.analysis.whole_net import whole_net
    from orchestrator.model.names import net_text
    from orchestrator.nets.drawing import to_dot, to_svg
    from orchestrator.nets.pnml_writer import to_pnml

    writers = {".pnml": to_pnml, ".dot": to_dot, ".svg": to_svg}
    for path in output:
        if path.suffix.lower() not in writers:
            raise InputError(Problem("end this name with .pnml, .dot or .svg, to say what to write", str(path)))
    loaded, checked_jobs = checked(cell, jobs or [], parameters)
    net = net_text(whole_net(loaded.cell, [job.plan for job in checked_jobs], failures).net)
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
    from cellwright.cli.display import show_prediction
    from orchestrator.analysis import prediction
    from orchestrator.analysis.outcomes import JournaledOutcomes, OutcomeModel, OutcomeSample, journaled_attempts
    from orchestrator.model.plan import Node, Option
    from orchestrator.storage.journal import Journal
    from simulator.forecasts.outcomes import expected_outcomes

    loaded, (checked_job,) = checked(cell, [job], parameters)
    plan = checked_job.plan

    def stated_outcomes(node: Node, option: Option) -> list[OutcomeSample]:
        """The planner's times, with the faults that the cell file states under `simulation:`."""
        expected = expected_outcomes(loaded.cell, loaded.simulation, option.step, **dict(option.timing))
        return [OutcomeSample(*sample) for sample in expected]

    outcomes: OutcomeModel = stated_outcomes
    counted_attempts = 0
    if state:
        with contextlib.closing(Journal(state, read_only=True)) as journal:
            outcomes = JournaledOutcomes(plan, journaled_attempts(journal, plan), fallback=stated_outcomes)
        counted_attempts = outcomes.counted_attempts
        if not counted_attempts:
            warn([Problem(f"the journal has no step of job {plan.name} as it is now; times are the planner's")])
    figures = prediction.predict(loaded.cell, plan, outcomes, exponential, seed)._asdict()
    if figures.pop("rough"):
        warn([Problem("the job is so long that few runs of it were simulated, so the figures are rough; shorten it")])
    if as_json:
        print_json(figures | {"journaled_tries": counted_attempts})
    else:
        show_prediction(figures, counted_attempts)
