"""The simulator's own account of the cell, by which runs are judged. No agent ever sees it."""

from typing import Any

import numpy as np

from drivers.sim.devices import call_simulator
from drivers.sim.wire import socket_path
from tasks.core.poses import Pose, norm, rotation_from_quaternion
from tasks.core.records import Record
from tasks.world.cell import Cell
from tasks.world.scene import Placement, Scene

SEATED_WITHIN_M = 1e-4
_RESTING_S = 0.001


class PartTruth(Record):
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
    """One try of a peg at a hole. The force is that of its contacts, after a 30 Hz filter."""

    part: str
    hole: str
    duration_s: float | None = None  # From 2 mm above the hole to its bottom, if it got there.
    peak_force_n: float = 0.0


class Truth(Record):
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
        return self.time_s - self.moved_s > _RESTING_S

    def disagreements(self, cell: Cell, belief: Scene, placed_within_m: float) -> list[str]:
        """Return what is untrue in the agents' belief about the parts that they have moved."""
        found = [f"{first} touched {second}" for first, second in self.link_contacts]
        start = Scene.initial(cell)
        found += [f"{side} {self.flaws[side]}" for side in belief.worked if side in self.flaws]
        for name, placement in belief.parts.items():
            part = self.parts.get(name)
            at = placement.at
            if placement == start.parts[name] or (at == start.parts[name].at and at in cell.feeders):
                continue
            if part is None or (at not in cell.sides and not {*placement.holders} <= {part.at, *part.held_by}):
                found.append(f"{name} is not at {at}")
            elif (
                placement.support_n
                and abs((true_n := self.grip_forces_n[placement.helpers[0]]) / placement.support_n - 1) > 0.2
            ):
                found.append(f"{name} is held down with {true_n:.0f} N, not {placement.support_n:g} N")
            elif at in cell.holes:
                depth_m = part.depth_m or 0.0
                meant_m = _depth_m(cell, name, placement.pose)
                bottoms = meant_m > cell.holes[at].depth - SEATED_WITHIN_M
                if bottoms and at in self.flaws:
                    found.append(f"{name} {self.flaws[at]} in {at}")
                elif abs(depth_m - meant_m) > (
                    SEATED_WITHIN_M if bottoms and not cell.holes[at].kind else placed_within_m
                ):
                    found.append(f"{name} is {depth_m * 1e3:.1f} mm into {at}, not {meant_m * 1e3:.1f} mm")
            elif at not in cell.robots:
                owner, owner_from_place = cell.solid_at(at)
                under = self.fixtures.get(owner) or self.parts.get(owner)
                meant = (under.pose if under else Pose()) @ owner_from_place @ placement.pose
                if (error_m := _error_m(cell, name, meant.inverse() @ part.pose)) > placed_within_m:
                    found.append(f"{name} is {error_m * 1e3:.1f} mm off its place on {at}")
        return found


def ask_truth(cell: str, broker_port: int, restock: bool = False) -> Truth:
    """Ask a running simulator. With `restock`, it first puts every part back where it started."""
    connection, answer = call_simulator(socket_path(cell, broker_port), {"restock": restock})
    connection.close()
    return Truth.model_validate(answer)


def _depth_m(cell: Cell, name: str, hole_from_part: Pose) -> float:
    """Return how deep the part's lower end is."""
    top_m = hole_from_part.apply((0.0, 0.0, cell.part_type(name).shape.height_m))
    return -float(min(hole_from_part.position_m[2], top_m[2]))


def depth_in_m(cell: Cell, name: str, hole: str, hole_from_part: Pose) -> float | None:
    """Return how deep a peg, or a part's first pin, is in a hole, if it is in it."""
    peg = cell.part_type(name).peg
    spec = cell.holes[hole]
    depth_m = _depth_m(cell, name, hole_from_part)
    tip_m = hole_from_part.apply(peg.tip_m if peg else (0.0, 0.0, 0.0))
    return depth_m if spec.surrounds(tip_m) and 0 < depth_m < spec.depth + 1e-3 else None


def _error_m(cell: Cell, name: str, meant_from_part: Pose) -> float:
    """Return how far the worst corner is off. A cylinder is the same however it is turned, so its axis counts."""
    size_m = cell.part_type(name).shape.half_extents_m
    corners = [(a * size_m[0], b * size_m[1], 0.0) for a in (-1, 1) for b in (-1, 1)]
    points = [(0.0, 0.0, 0.0)] if cell.part_type(name).is_round else corners
    return max(norm(meant_from_part.apply(point) - point) for point in points)


def resting_place(cell: Cell, name: str, world_from_part: Pose, places: dict[str, Pose]) -> dict[str, Any]:
    """Return the fields of `PartTruth` that say where a part is, given the true poses of the places."""
    start = cell.start_of(name)
    for place in sorted(places, key=lambda place: place not in cell.holes):
        offset = places[place].inverse() @ world_from_part
        x_m, y_m, z_m = offset.position_m.tolist()
        if place in cell.holes:
            if depth_m := depth_in_m(cell, name, place, offset):
                return {"at": place, "depth_m": depth_m}
            continue
        fixture = cell.fixtures[place]
        top_m = fixture.shape.half_extents_m
        if abs(z_m) < 2e-3 and abs(x_m) < top_m[0] and abs(y_m) < top_m[1]:
            slots = [*fixture.slot_poses, *[start.at_from_part] * (start.at == place)]
            return {"at": place, "error_m": min(_error_m(cell, name, slot.inverse() @ offset) for slot in slots)}
    return {}
