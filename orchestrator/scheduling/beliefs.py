"""Where the orchestrator believes the parts and arms to be. Every change to that belief goes through here."""

from orchestrator.scheduling.cell_edits import LostBelief, lost_beliefs, reassigned_names, stated_places
from orchestrator.storage.state import State
from tasks.world.cell import Cell
from tasks.world.scene import Scene

_EXPLAINED_LOSSES = 5


class Beliefs:
    """The cell file's scene, with what has moved since. Only the latter is stored, in `State.moved`.

    A belief about a part is never dropped because the cell file has changed. It stays in the journal, and is `trouble`
    until the old names are back or a person has reset the parts.
    """

    def __init__(self, cell: Cell, state: State) -> None:
        self._cell = cell
        self._state = state
        self._initial = Scene.initial(cell)
        self._stated_places = stated_places(cell)
        self._reassigned = reassigned_names(state.stated_places, self._stated_places)
        self._lost = self._lost_among(state.moved)

    @property
    def scene(self) -> Scene:
        moved = self._state.moved
        if lost := {belief.subject for belief in self._lost}:
            parts = {part: placement for part, placement in moved.parts.items() if part not in lost}
            worked = tuple(side for side in moved.worked if side not in lost)
            moved = moved.model_copy(update={"parts": parts, "worked": worked})
        return self._initial.updated(moved)

    @property
    def trouble(self) -> str | None:
        """Why the scene cannot be relied on, with the remedy. Nothing may start until this is None."""
        if not self._lost:
            return None
        explanations = [belief.explanation for belief in self._lost[:_EXPLAINED_LOSSES]]
        if len(self._lost) > _EXPLAINED_LOSSES:
            explanations.append(f"and likewise {len(self._lost) - _EXPLAINED_LOSSES} more")
        return (
            f"{'; '.join(explanations)}. Restore the cell file and start the orchestrator again; or see that every "
            "part is where the cell file has it, and run `cellwright reset --parts`"
        )

    def fit_to_cell(self) -> None:
        """Follow an edit to the cell file, as far as that is safe without a person."""
        self._state.moved = self._without_stray_measurements(self._state.moved)
        if not self._lost:
            self._adopt_names()

    def take_report(self, changes: Scene) -> None:
        """Believe an agent. One with another cell file must not leave parts in the journal that this cell lacks."""
        parts = {part: placement for part, placement in changes.parts.items() if part in self._cell.part_names}
        worked = tuple(side for side in changes.worked if side in self._cell.sides)
        self.assume(self._without_stray_measurements(changes.model_copy(update={"parts": parts, "worked": worked})))

    def assume(self, changes: Scene) -> None:
        """Believe changes that come from a checked plan. That may have been checked before the cell file's edit."""
        self._state.moved = self._state.moved.updated(changes)
        if self._lost or self._lost_among(changes):
            self._lost = self._lost_among(self._state.moved)

    def set_joints(self, robot: str, joints: tuple[float, ...]) -> None:
        self._state.moved = self._state.moved.with_joints(robot, joints)

    def reset_parts(self) -> None:
        """Believe that every part is as the cell file has it. The arms stay where they are."""
        self._state.moved = Scene(parts={}, joints=self._state.moved.joints)
        self._lost = []
        self._adopt_names()

    def _adopt_names(self) -> None:
        """Take each name in the journal to mean what this cell file means by it."""
        self._state.stated_places = self._stated_places
        self._reassigned = set()

    def _lost_among(self, changes: Scene) -> list[LostBelief]:
        return list(lost_beliefs(self._cell, changes, self._reassigned))

    def _without_stray_measurements(self, changes: Scene) -> Scene:
        """Leave out the joints and stiffnesses that make no sense in this cell. They can be measured again."""
        joints = {robot: q for robot, q in changes.joints.items() if self._fits_arm(robot, q)}
        stiffness_n_per_m = {
            side: stiffness
            for side, stiffness in changes.stiffness_n_per_m.items()
            if side in self._cell.sides and stiffness > 0
        }
        return changes.model_copy(update={"joints": joints, "stiffness_n_per_m": stiffness_n_per_m})

    def _fits_arm(self, robot: str, q: tuple[float, ...]) -> bool:
        return bool(q) and len(q) == len(self._initial.joints.get(robot, ()))
