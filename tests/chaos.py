"""Faults at random while jobs run. Each step touches a marker and comes back, which the simulator notes.

Half-way through a step the arms are elsewhere than at its end, so one that ran twice, or not at all, would show.
"""

import contextlib
import math
import random
import time

from agents.kinematics.chain import Chain
from tasks.core.bundled import CONFIGS
from tasks.core.errors import CellError
from tasks.core.poses import norm
from tasks.protocol.messages import ENDED
from tasks.world.cell_file import load_cell
from tests.live_cell import LiveCell
from tests.support import PATIENCE_S, edited, wait_until

BEAM = CONFIGS / "beam/cell.yaml"
MARKERS = 5
FAULTS = ("kill orchestrator", "kill agent", "freeze agent", "restart broker", "cut link", "mistreat", "stop", "pause")


def marked_beam(folder, height_m=None):
    """Return the beam's cell, with markers in a ring round where the leader's tool starts, or in a row above it.

    In the ring, no way from one marker to the next leads through a third.
    """
    robot = load_cell(BEAM).cell.robots["leader"]
    start = Chain.of(robot).pose(robot.home_q)
    outward = start.position_m[:2] / norm(start.position_m[:2])  # With five joints, it cannot go sideways unturned.
    angles_rad = [math.tau * index / MARKERS for index in range(MARKERS)]
    ring = [(0.06 * math.sin(angle), 0.06 * math.cos(angle)) for angle in angles_rad]
    spots_m = [(0.045 * (index - 2), height_m) for index in range(MARKERS)] if height_m else ring
    shifts_m = {"rest": (0, 0, 0), **{f"m{i}": (*outward * out_m, up_m) for i, (out_m, up_m) in enumerate(spots_m)}}
    poses = {
        name: {
            "position": [f"{x} m" for x in start.shifted(shift).position_m],
            "quaternion": list(map(float, start.quaternion)),
        }
        for name, shift in shifts_m.items()
    }
    return edited(BEAM, folder, {"poses": poses})


def trip(index, speed="250 mm/s"):
    way = f"via: [{{to: m{index % MARKERS}}}], to: rest, speed: {speed}"
    return f"carry: {{part: BEAM, leader: leader, followers: [follower], path_of: leader, {way}}}"


class Chaos:
    def __init__(self, folder, kind, seed):
        self.live = LiveCell(marked_beam(folder), folder, kind, speed="4", seed=seed)
        self.draw = random.Random(seed)
        self.jobs = []
        self.steps = 0
        self.faults = []

    def run(self, faults):
        """Return the markers that were due, those that were touched, and each job's outcome."""
        with self.live.up() as live:
            for fault in faults:
                self.keep_busy()
                time.sleep(self.draw.uniform(0, 1.0))  # So that faults fall anywhere in a step.
                self.faults.append(fault)
                self.inflict(fault)
                self.attend(until_moving=True)
            self.attend(until_moving=False)
            outcomes = [live.report(job).outcome for job in self.jobs]
            return [f"m{index % MARKERS}" for index in range(self.steps)], self.touched(), outcomes

    def touched(self):
        return [pose for robot, pose in self.live.truth().visits if robot == "leader" and pose != "rest"]

    def keep_busy(self):
        while self.steps - len(self.touched()) < 3:
            # One lane of the queue keeps its order only between jobs that hold the arms throughout.
            steps = ", ".join(f"{{{trip(self.steps + index)}}}" for index in range(4))
            self.jobs.append(self.live.submit(f"{{sequence: [{steps}], hold: [leader]}}"))
            self.steps += 4

    def inflict(self, fault):
        live = self.live
        robot = self.draw.choice(list(self.live.cell.robots))
        if fault.startswith("kill"):
            name = robot if fault == "kill agent" else "orchestrator"
            live.kill(name)
            if name == robot:  # Its control loop brakes, and must be gone before another can have the arm.
                wait_until(lambda: robot not in live.truth().attached, "the control loop to end")
            live.start(name)
        elif fault == "freeze agent":
            with live.frozen(robot):
                time.sleep(self.draw.choice([0.5, 3.5]))
        elif fault == "restart broker":
            live.restart_broker()
        elif fault == "cut link":
            live.link.cut = {(robot, way) for way in self.draw.choice([["in"], ["out"], ["in", "out"]])}
            time.sleep(self.draw.choice([0.3, 3.5]))
            live.link.cut = set()
        elif fault == "mistreat":
            live.link.chances = (0.15, 0.15, 0.2)
            time.sleep(1.5)
            live.link.chances = (0.0, 0.0, 0.0)
        elif fault == "stop":
            live.ask(lambda client: client.stop(None))
        else:
            live.operate("pause")

    def attend(self, until_moving):
        """Do as a person would, who looks at the cell before saying what an uncertain step has done."""
        live = self.live
        deadline = time.monotonic() + PATIENCE_S
        while True:
            status = live.status()
            assert time.monotonic() < deadline, f"stuck: {status}"
            assert not any(job.outcome == "failed" for job in status.jobs), [
                live.report(job.job) for job in status.jobs
            ]
            if all(job.outcome in ENDED for job in status.jobs):
                return
            robots = status.robots.values()
            with contextlib.suppress(CellError):
                if not all(robot.online for robot in robots):
                    pass
                elif doubted := next((robot for robot in robots if robot.state == "FAULT"), None):
                    if live.truth().at_rest:
                        due = 4 * self.jobs.index(doubted.job) + int(doubted.step.rpartition(".")[2])
                        live.settle("done" if len(self.touched()) >= due else "retry")
                elif status.paused or any(robot.held for robot in robots):
                    live.operate("resume")
                elif until_moving and not live.truth().at_rest:
                    return
            time.sleep(0.2)
