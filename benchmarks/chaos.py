"""300 faults at random while two arms carry a beam, judged by what the simulator saw."""

import difflib
import random
import sys
import tempfile
import traceback
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.chaos import FAULTS, Chaos

KINDS = ("embedded", "mosquitto")
EACH = 150


def run(kind, seed):
    with tempfile.TemporaryDirectory() as folder:
        chaos = Chaos(Path(folder), kind, seed)
        try:
            return chaos.run(random.Random(seed).choices(FAULTS, k=EACH))
        except Exception:
            print(kind, chaos.faults, traceback.format_exc(), chaos.live.log[-3000:], file=sys.stderr, flush=True)
            raise


def measure():
    with ThreadPoolExecutor() as side_by_side:
        runs = list(side_by_side.map(run, KINDS, (100, 101)))
    for kind, (due, touched, outcomes) in zip(KINDS, runs, strict=True):
        matched = sum(block.size for block in difflib.SequenceMatcher(None, due, touched, False).get_matching_blocks())
        if touched != due:
            print(kind, "touched", *touched, file=sys.stderr)
        yield f"{kind}: faults", EACH
        yield f"{kind}: steps", len(due)
        yield f"{kind}: steps that ran twice, or out of turn", len(touched) - matched
        yield f"{kind}: steps lost", len(due) - matched
        yield f"{kind}: jobs not done, of {len(outcomes)}", sum(outcome != "done" for outcome in outcomes)
