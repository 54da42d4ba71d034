"""The simulator's own account of the cell, by which runs are judged. No agent ever sees it."""

import numpy as np

from drivers.sim.devices import call_simulator
from drivers.sim.wire import socket_path
from simulator.judge.measures import SEATED_WITHIN_M, PartGauge
from tasks.core.poses import Pose, rotation_from_quaternion
from tasks.core.records import Record
from tasks.world.cell import Cell
from tasks.world.scene import Placement, Scene

_RESTING_S = 0.001  # Less than a tick: the arms are at rest if no joint moved in the last one.
_UNMOVED_WITHIN_M = 0.005
_SUPPORT_TOLERANCE = 0.2  # Of the force with which an arm is meant to press a part down.


class PartTruth(Record):
    """Where a part truly is, in the world's frame."""

    position_m: tuple[float, float, float]
    quaternion: tuple[float, float, float, float]
    held_by: tuple[str, ...]
    at: str | None = None  # The hole that it is in, or else the fixture that it is on.
    depth_m: float | None = None  # In a hole.
    error_m: float | None = None  # On a fixture: how far its worst corner is from its place there.

    @property
    def pose(self) -> Pose:
        return Pose(np.array(self.position_m), rotation_from_quaternion(self.quaternion))


class MatingTruth(Record, frozen=False):
    """One attempt to put a peg into a hole. The force is that of the peg's contacts, after a 30 Hz filter."""

    part: str
    hole: str
    duration_s: float | None = None  # From 2 mm above the hole to its bottom, if it got there.
    peak_force_n: float = 0.0


class Truth(Record):
    """The true state of the cell at one moment, and what has happened in it so far."""

    time_s: float
    moved_s: float  # When a joint last moved faster than a crawl.
    attached: tuple[str, ...] = ()  # The robots that have an agent.
    joints: dict[str, tuple[float, ...]]
    parts: dict[str, PartTruth]
    fixtures: dict[str, Placement]
    matings: tuple[MatingTruth, ...]
    flaws: dict[str, str]  # What is unfinished about each fastened hole, crimp and seam.
    grip_forces_n: dict[str, float]
    visits: tuple[tuple[str, str], ...]  # In order, each time that a tool has come to one of the cell's named poses.
    max_penetration_m: float
    link_contacts: tuple[tuple[str, str], ...]  # Whatever a link has touched, which is never meant.
    tool_contacts: tuple[tuple[str, str], ...]  # Whatever a tool's body has touched, as in a guarded move.

    @property
    def at_rest(self) -> bool:
        """Whether every arm stands still."""
        return self.time_s - self.moved_s > _RESTING_S

    def disagreements(self, cell: Cell, belief: Scene, placed_within_m: float) -> list[str]:
        """Return a sentence for each collision of a link, and for each untrue belief of the agents.

        A part that they have not moved need only be on its fixture, since the simulation may state an error for it.
        """
        untrue = [f"{first} touched {second}" for first, second in self.link_contacts]
        untrue += [f"{side} {self.flaws[side]}" for side in belief.worked if side in self.flaws]
        start = Scene.initial(cell)
        for name, believed in belief.parts.items():
            at_start = start.parts[name]
            still_in_feeder = believed.at == at_start.at and believed.at in cell.feeders
            if believed == at_start or still_in_feeder:
                fault = self._fault_of_unmoved_part(cell, name, believed)
            else:
                fault = self._fault_of_part(cell, name, believed, placed_within_m)
            if fault:
                untrue.append(f"{name} {fault}")
        return untrue

    def _fault_of_unmoved_part(self, cell: Cell, name: str, believed: Placement) -> str | None:
        """Say that a part has left the place where it started, if it has. One that never existed is not lost."""
        at = believed.at
        part = self.parts.get(name)
        if part is None or at in (part.at, *part.held_by):
            return None
        # A part that stands on another, or overhangs, is on no fixture and may still be where it is believed to be.
        on_a_surface = at not in cell.robots and at not in cell.holes
        if on_a_surface and not self._fault_on_surface(cell, name, believed, _UNMOVED_WITHIN_M):
            return None
        return f"is not at {at}"

    def _fault_of_part(self, cell: Cell, name: str, believed: Placement, placed_within_m: float) -> str | None:
        """Say how a part differs from its believed placement, if it does."""
        at = believed.at
        part = self.parts.get(name)
        if part is None:
            return f"is not at {at}"
        # A part is never found to be at a side, so there only its pose is checked.
        if at not in cell.sides and not {*believed.holders} <= {part.at, *part.held_by}:
            return f"is not at {at}"
        if believed.support_n:
            true_n = self.grip_forces_n[believed.helpers[0]]
            if abs(true_n / believed.support_n - 1) > _SUPPORT_TOLERANCE:
                return f"is held down with {true_n:.0f} N, not {believed.support_n:g} N"
        if at in cell.holes:
            return self._fault_in_hole(cell, name, believed, placed_within_m)
        if at in cell.robots:
            return None
        return self._fault_on_surface(cell, name, believed, placed_within_m)

    def _fault_in_hole(self, cell: Cell, name: str, believed: Placement, placed_within_m: float) -> str | None:
        at = believed.at
        hole = cell.holes[at]
        depth_m = self.parts[name].depth_m or 0.0
        meant_m = PartGauge(cell.part_type(name)).depth_m(believed.pose)
        meant_to_be_seated = meant_m > hole.depth - SEATED_WITHIN_M
        if meant_to_be_seated and at in self.flaws:
            return f"{self.flaws[at]} in {at}"
        tolerance_m = SEATED_WITHIN_M if meant_to_be_seated and not hole.kind else placed_within_m
        if abs(depth_m - meant_m) > tolerance_m:
            return f"is {depth_m * 1e3:.1f} mm into {at}, not {meant_m * 1e3:.1f} mm"
        return None

    def _fault_on_surface(self, cell: Cell, name: str, believed: Placement, placed_within_m: float) -> str | None:
        """The part's place goes with what it stands on, wherever that truly is."""
        owner, owner_from_place = cell.solid_at(believed.at)
        support = self.fixtures.get(owner) or self.parts.get(owner)
        world_from_owner = support.pose if support else Pose()
        world_from_meant = world_from_owner @ owner_from_place @ believed.pose
        error_m = PartGauge(cell.part_type(name)).error_m(world_from_meant.inverse() @ self.parts[name].pose)
        if error_m > placed_within_m:
            return f"is {error_m * 1e3:.1f} mm off its place on {believed.at}"
        return None


def ask_truth(cell: str, broker_port: int, restock: bool = False) -> Truth:
    """Ask a running simulator for the truth. With `restock`, it first puts every part back where it started."""
    connection, answer = call_simulator(socket_path(cell, broker_port), {"restock": restock})
    connection.close()
    return Truth.model_validate(answer)
