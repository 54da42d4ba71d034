"""The simulator's own account of the cell, by which runs are judged. No agent ever sees it."""

import math
from typing import Any

from drivers.sim import call_simulator
from drivers.sim_wire import socket_path
from tasks.cell import Cell
from tasks.geometry import Pose, norm
from tasks.scene import Record, Scene

SEATED_WITHIN_M = 1e-4


class PartTruth(Record):
    position_m: tuple[float, float, float]
    quaternion: tuple[float, float, float, float]
    held_by: tuple[str, ...]
    at: str | None = None  # The hole that it is in, or else the fixture that it is on.
    depth_m: float | None = None  # In a hole.
    error_m: float | None = None  # On a fixture: how far its worst corner is from its place there.


class Truth(Record):
    parts: dict[str, PartTruth]
    max_penetration_m: float
    link_contacts: tuple[tuple[str, str], ...]  # Whatever a link has touched, which is never meant.
    tool_contacts: tuple[tuple[str, str], ...]  # Whatever a tool's body has touched, as in a guarded move.

    def disagreements(self, cell: Cell, belief: Scene, placed_within_m: float) -> list[str]:
        """Return what is untrue in the agents' belief about the parts that they have moved."""
        found = [f"{first} touched {second}" for first, second in self.link_contacts]
        start = Scene.initial(cell)
        for name, placement in belief.parts.items():
            part, at = self.parts.get(name), placement.at
            if placement == start.parts[name]:
                continue
            if part is None or not {*placement.holders} <= {part.at, *part.held_by}:
                found.append(f"{name} is not at {at}")
            elif at in cell.holes and (part.depth_m or 0.0) < cell.holes[at][1].depth - SEATED_WITHIN_M:
                found.append(f"{name} is only {(part.depth_m or 0.0) * 1e3:.1f} mm into {at}")
            elif at in cell.fixtures and (part.error_m or 0.0) > placed_within_m:
                found.append(f"{name} is {(part.error_m or 0.0) * 1e3:.1f} mm off its place on {at}")
        return found


def ask_truth(cell: str, broker_port: int, restock: bool = False) -> Truth:
    """Ask a running simulator. With `restock`, it first puts every part back where it started."""
    connection, answer = call_simulator(socket_path(cell, broker_port), {"restock": restock})
    connection.close()
    return Truth.model_validate(answer)


def resting_place(cell: Cell, name: str, world_from_part: Pose, places: dict[str, Pose]) -> dict[str, Any]:
    """Return the fields of `PartTruth` that say where a part is, given the true poses of the places."""
    size_m = cell.parts[name].shape.size_m
    for place in sorted(places, key=lambda place: place not in cell.holes):
        offset = places[place].inverse() @ world_from_part
        x_m, y_m, z_m = offset.position_m.tolist()
        if place in cell.holes:
            hole = cell.holes[place][1]
            if math.hypot(x_m, y_m) < hole.diameter / 2 and -hole.depth - 1e-3 < z_m < 0:
                return {"at": place, "depth_m": -z_m}
            continue
        top_m = cell.fixtures[place].shape.size_m
        half_y_m = top_m[1] if cell.fixtures[place].box else top_m[0]
        if abs(z_m) < 2e-3 and abs(x_m) < top_m[0] and abs(y_m) < half_y_m:
            # A cylinder is the same however it is turned, so only its centre counts.
            half_m = size_m[:2] if cell.parts[name].box else (0.0, 0.0)
            corners = [(a * half_m[0], b * half_m[1], 0.0) for a in (-1, 1) for b in (-1, 1)]
            return {"at": place, "error_m": max(norm(offset.apply(corner) - corner) for corner in corners)}
    return {}
