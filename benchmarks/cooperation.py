"""The follower laws in configs/beam, and the three arms of configs/trio. Redraws the plot in docs/."""

import tempfile
from pathlib import Path

import matplotlib
import numpy as np

from tests.cooperation_cases import LAWS, REFERENCE, beam_run, disturbance, peak_and_settled_n, trio_figures

PLOT = Path(__file__).parents[1] / "docs/beam.png"
EXACT = {"simulation.robots.follower.error": {}}
WAVE = {"force": REFERENCE["force"], "frequency": "0.5 Hz"}
WANTED_N = np.array([1.0, 2.0, 3.0])
# The shared move is called this long before it starts: the arms meet first.
MEETING_S = 0.25


def measure():
    matplotlib.use("Agg")
    from matplotlib import pyplot

    figure, axes = pyplot.subplots(2, 2, figsize=(11, 6.5), sharex=True, layout="constrained")
    titles = (
        "Reference zero, base 5 mm and 1° off: force",
        "Reference (1, 2, 3) N, arms still: force along z",
        "The same reference as a 0.5 Hz sine: force along z",
        "10 N on the tool for 50 ms, arms still: force",
    )
    for panel, title in zip(axes.flat, titles, strict=True):
        panel.set(title=title, ylabel="N")
        panel.grid(alpha=0.3)
    with tempfile.TemporaryDirectory() as scratch:
        for colour, law in enumerate(LAWS):
            yield from one_law(law, Path(scratch), axes.flat, {"label": law, "color": f"C{colour}", "linewidth": 1.2})
    axes[0, 0].legend()
    for panel in axes[1]:
        panel.set_xlabel("s")
    figure.savefig(PLOT, dpi=90)

    _, steps, internal_n, share_errors = zip(*map(trio_figures, range(10, 20)), strict=True)
    yield "trio: done, of 10", sum(step.outcome == "done" for step in steps)
    yield "trio: peak internal force, N", max(internal_n)
    yield "trio: worst error of a share, %", 100 * max(share_errors)


def one_law(law, folder, panels, style):
    runs = [beam_run(law, folder, seed) for seed in range(10, 15)]
    peaks_n, settled_n = zip(*(peak_and_settled_n(wrench) for _, _, wrench in runs), strict=True)
    yield f"{law}: peak force, least, N", min(peaks_n)
    yield f"{law}: peak force, most, N", max(peaks_n)
    yield f"{law}: settled force, most, N", max(settled_n)
    panels[0].plot(runs[0][1], np.linalg.norm(runs[0][2][:, :3], axis=1), **style)
    if law == "position":
        return

    _, times_s, wrench = beam_run(law, folder, cell=EXACT, follow={"push": REFERENCE}, still=True)
    error_n = np.linalg.norm(wrench[:, :3] - WANTED_N, axis=1)
    yield f"{law}: constant reference, settled error, N", error_n[-250:].mean()
    yield f"{law}: constant reference, within 10% after, s", times_s[error_n > 0.1 * 14**0.5][-1] - MEETING_S
    panels[1].plot(times_s, wrench[:, 2], **style)

    _, times_s, wrench = beam_run(law, folder, cell=EXACT, follow={"wave": WAVE}, still=True)
    error_n = wrench[:, :3] - np.sin(np.pi * (times_s - MEETING_S))[:, None] * WANTED_N
    yield f"{law}: sine reference, RMS error, N", np.sqrt(np.mean(np.sum(error_n[times_s > 2] ** 2, axis=1)))
    panels[2].plot(times_s, wrench[:, 2], **style)

    _, times_s, wrench = beam_run(law, folder, cell=EXACT | disturbance(2.5), still=True)
    force_n = np.linalg.norm(wrench[:, :3], axis=1)
    yield f"{law}: disturbance, peak in the beam, N", force_n.max()
    yield f"{law}: disturbance, under 0.5 N after, s", np.ptp(times_s[force_n > 0.5])
    panels[3].plot(times_s, force_n, **style)
