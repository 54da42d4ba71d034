"""Draws a recording as one HTML file that needs nothing else."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from cellwright.recording.run import Run, Samples, SamplesKey
from tasks.core.poses import Array
from tasks.protocol.reports import StepReport

_STYLE = (
    "body{font:16px/1.4 system-ui,sans-serif;max-width:1000px;margin:2em auto;padding:0 1em;color:#1b2430}"
    "svg{max-width:100%;font-size:12px}td,th{padding:.2em .8em;text-align:left}.failed{color:#b3261e}"
    "section{border-top:1px solid #ccd;margin-top:1.5em}"
)
_COLOURS = ("#1f6fb2", "#c2571a", "#3b8a3e", "#8250b5")
_FILLS = {"done": "#9cc9a0", "failed": "#eb9a94"}
# The margins of a plot, in pixels.
_LEFT = 70
_BOTTOM = 40
_MOST_POINTS = 1500
_MOST_PLOTS = 100
_TOUCHING_N = 2.0


def _ticks(low: float, high: float) -> Array:
    """Return about five round values between two bounds, for an axis."""
    rough = (high - low) / 5
    decade = 10 ** math.floor(math.log10(rough))
    step = min(factor * decade for factor in (1, 2, 5, 10) if factor * decade >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * float(step)


def _thinned(xs: Array, ys: Array) -> tuple[Array, Array]:
    """Return few enough points to draw. Each stretch keeps its least and its greatest, so that no peak is lost."""
    stretches = np.array_split(np.arange(len(xs)), min(len(xs), _MOST_POINTS // 2))
    kept = np.unique([each[pick(ys[each])] for each in stretches for pick in (np.argmin, np.argmax)])
    return xs[kept], ys[kept]


def _plot(lines: dict[str, tuple[Array, Array]], x_label: str, width: int = 490, height: int = 240) -> str:
    """Return an SVG plot of forces, with a line for each name."""
    xs, ys = (np.concatenate([line[axis] for line in lines.values()]) for axis in (0, 1))
    x0 = xs.min()
    x1 = max(xs.max(), xs.min() + 1e-3)
    y0 = min(ys.min(), 0.0)
    y1 = max(1.05 * ys.max(), 1.0)

    def across(x: Array) -> Array:
        return np.interp(x, (x0, x1), (_LEFT, width - 15))

    def up(y: Array) -> Array:
        return np.interp(y, (y0, y1), (height - _BOTTOM, 20))

    parts = [
        f'<text x="{(width + _LEFT) / 2}" y="{height - 5}" text-anchor="middle">{x_label}</text>'
        '<text x="0" y="12">force, N</text>'
    ]
    for value, y in zip(_ticks(y0, y1), up(_ticks(y0, y1)), strict=True):
        parts.append(
            f'<path d="M{_LEFT} {y:.0f}H{width - 15}" stroke="#dde"/>'
            f'<text x="{_LEFT - 6}" y="{y + 4:.0f}" text-anchor="end">{value:g}</text>'
        )
    for value, x in zip(_ticks(x0, x1), across(_ticks(x0, x1)), strict=True):
        parts.append(f'<text x="{x:.0f}" y="{height - _BOTTOM + 16}" text-anchor="middle">{value:.7g}</text>')
    for index, (name, line) in enumerate(lines.items()):
        line_xs, line_ys = _thinned(*line)
        colour = _COLOURS[index % len(_COLOURS)]
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across(line_xs), up(line_ys), strict=True))
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}"/>')
        parts.append(f'<text x="{_LEFT + 20 + 90 * index}" y="12" fill="{colour}">{escape(name)}</text>')
    return f'<svg width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">{"".join(parts)}</svg>'


def _timeline(steps: Sequence[StepReport], width: int = 990) -> str:
    """Return an SVG with a row for each robot, and a bar for each step."""
    robots = sorted({robot for step in steps for robot in step.robots})
    start_s = min(step.started_s for step in steps)
    end_s = max(step.started_s + step.duration_s for step in steps)
    scale = (width - _LEFT - 15) / (end_s - start_s)
    height = 34 * len(robots) + 24
    parts = [f'<text x="0" y="{34 * row + 20}">{escape(robot)}</text>' for row, robot in enumerate(robots)]
    for step, robot in [(each, name) for each in steps for name in each.robots]:
        x = _LEFT + (step.started_s - start_s) * scale
        y = 34 * robots.index(robot)
        length = step.duration_s * scale
        label = f"{step.step} {step.skill} {step.failure or ''}"
        parts.append(
            f'<rect x="{x:.1f}" y="{y}" width="{length:.1f}" height="30" '
            f'fill="{_FILLS.get(step.outcome, "#ccd")}" stroke="#fff"><title>{escape(label)}</title></rect>'
        )
        parts.append(f'<text x="{x + 4:.1f}" y="{y + 20}">{escape(label[: int(length / 7)])}</text>')
    parts += (
        f'<text x="{_LEFT + each * scale:.0f}" y="{height - 6}" text-anchor="middle">{each:g} s</text>'
        for each in _ticks(0, end_s - start_s)
    )
    return f'<svg width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img">{"".join(parts)}</svg>'


def _against_depth(samples: Samples) -> tuple[Array, Array] | None:
    """Return the depth in millimetres and the force, from the first touch to the last."""
    if not (touching := np.flatnonzero(samples.forces_n > _TOUCHING_N)).size:
        return None
    positions_m = samples.along_the_push()[0]
    span = slice(touching[0], touching[-1] + 1)
    return 1e3 * (positions_m[span] - positions_m[touching[0]]), samples.forces_n[span]


def _section(run: Run, job: str, step: StepReport) -> str:
    """Return the HTML for one attempt at a step."""
    keys = [SamplesKey(job, step.serial, robot) for robot in step.robots]
    own = {key.robot: run.samples[key] for key in keys if key in run.samples}
    html = f"<section><h3>{escape(f'{job}, step {step.step}: {step.skill} {step.summary}')}</h3>"
    if step.failure:
        html += f'<p class="failed"><b>{step.failure}</b>: {escape(step.reason or "")}</p>'
    if own:
        html += _plot(
            {robot: (each.times_s - each.times_s[0], each.forces_n) for robot, each in own.items()}, "time, s"
        )
    if depths := {robot: line for robot, each in own.items() if (line := _against_depth(each))}:
        html += _plot(depths, "depth along the tool from first touch, mm")
    return html + "</section>"


def report_of(run: Run) -> str:
    """Return the whole page."""
    steps = [(job, step) for (job, _serial), step in run.steps.items()]
    steps.sort(key=lambda pair: pair[1].serial)
    jobs = "".join(
        f'<tr class="{job.outcome}"><td>{escape(job.job)}<td>{job.outcome}<td>{job.cell_time_s:.1f} s'
        for job in run.jobs.values()
    )
    timed = [step for _, step in steps if step.duration_s > 0]
    # Failures come first, and are never left out.
    failed = [(job, step) for job, step in steps if step.failure]
    others = [(job, step) for job, step in steps if not step.failure]
    shown = failed + others[-_MOST_PLOTS:]
    footnote = f"<p>Only the last {_MOST_PLOTS} that went well are drawn." if len(shown) < len(steps) else ""
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>Cellwright report</title><style>{_STYLE}</style>'
        f"<h1>Cellwright report</h1><table><tr><th>job<th>outcome<th>cell time{jobs}</table>"
        f"<h2>Timeline</h2>{_timeline(timed) if timed else '<p>No step has ended.'}"
        f"<h2>Steps, failures first</h2>{''.join(_section(run, job, step) for job, step in shown)}"
        f"{footnote}</html>\n"
    )
