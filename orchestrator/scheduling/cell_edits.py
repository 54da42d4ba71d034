"""Finds the beliefs that an edit to the cell file has left without a meaning, such as where a renamed part is."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from tasks.core.poses import Pose
from tasks.world.cell import Cell
from tasks.world.scene import Scene


class LostBelief(NamedTuple):
    """Something that the journal says, in a name that no longer stands for the same thing."""

    subject: str  # The part, or the side that was worked.
    explanation: str


def stated_places(cell: Cell) -> dict[str, str]:
    """Return where the file puts each robot, fixture and part. That tells things apart when their names change."""
    places = {name: _place_text("robot", robot.base.pose) for name, robot in cell.robots.items()}
    places |= {name: _place_text("fixture", fixture.pose) for name, fixture in cell.fixtures.items()}
    for name in cell.part_names:
        start = cell.start_of(name)
        places[name] = _place_text(f"part at {start.at}", start.at_from_part)
    return places


def reassigned_names(before: Mapping[str, str], after: Mapping[str, str]) -> set[str]:
    """Return the names that have passed to another thing, as when two are swapped. Both are `stated_places`.

    Such a name has left its place, and another has come to it. A thing that has merely been moved keeps its name.
    """
    newly_taken = {place for name, place in after.items() if before.get(name) != place}
    return {name for name, place in before.items() if after.get(name, place) != place and place in newly_taken}


def lost_beliefs(cell: Cell, moved: Scene, reassigned: Collection[str]) -> Iterator[LostBelief]:
    """Yield each belief about a part that cannot be applied to this cell."""

    def trouble_with(name: str, known: bool) -> str | None:
        if not known:
            return f"the cell file has no {name}"
        owner, _ = cell.solid_at(name)
        return f"the cell file seems to give the name {owner} to something else" if owner in reassigned else None

    for part, placement in moved.parts.items():
        troubles = [trouble_with(part, part in cell.part_names)]
        troubles += [trouble_with(holder, _can_support_part(cell, holder)) for holder in placement.holders]
        if trouble := next(filter(None, troubles), None):
            yield LostBelief(part, f"the journal has {part} at {' and '.join(placement.holders)}, but {trouble}")
    for side in moved.worked:
        if trouble := trouble_with(side, side in cell.sides):
            yield LostBelief(side, f"the journal has {side} crimped or welded, but {trouble}")


def _can_support_part(cell: Cell, name: str) -> bool:
    return name in cell.fixtures or name in cell.features or name in cell.robots


def _place_text(kind: str, pose: Pose) -> str:
    return " ".join([kind, *(f"{value_m:z.4f}" for value_m in pose.position_m)])
