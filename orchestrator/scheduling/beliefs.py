"""Where the orchestrator believes the parts and arms to be. Every change to that belief goes through here."""

from orchestrator.storage.state import State
from tasks.world.cell import Cell
from tasks.world.scene import Scene


class Beliefs:
    """The cell file's scene, with what has moved since. Only the latter is stored, in `State.moved`."""

    def __init__(self, cell: Cell, state: State) -> None:
        self._cell = cell
        self._state = state
        self._initial = Scene.initial(cell)

    @property
    def scene(self) -> Scene:
        return self._initial.updated(self._state.moved)

    def fit_to_cell(self) -> None:
        """Forget whatever the cell file has lost since the state was saved."""
        self._state.moved = self._known(self._state.moved)

    def take_report(self, changes: Scene) -> None:
        """Believe an agent. One with another cell file must not leave things in the journal that this cell lacks."""
        self.assume(self._known(changes))

    def assume(self, changes: Scene) -> None:
        """Believe changes that come from a checked plan."""
        self._state.moved = self._state.moved.updated(changes)

    def set_joints(self, robot: str, joints: tuple[float, ...]) -> None:
        self._state.moved = self._state.moved.with_joints(robot, joints)

    def reset_parts(self) -> None:
        """Believe that every part is as the cell file has it. The arms stay where they are."""
        self._state.moved = Scene(parts={}, joints=self._state.moved.joints)

    def _known(self, changes: Scene) -> Scene:
        """Return those of the changes that make sense in this cell."""
        cell = self._cell
        parts = {
            part: placement
            for part, placement in changes.parts.items()
            if part in cell.part_names and self._can_support_part(placement.at)
        }
        joints = {robot: q for robot, q in changes.joints.items() if self._fits_arm(robot, q)}
        stiffness_n_per_m = {
            side: stiffness
            for side, stiffness in changes.stiffness_n_per_m.items()
            if side in cell.sides and stiffness > 0
        }
        worked = tuple(side for side in changes.worked if side in cell.sides)
        return Scene(parts=parts, joints=joints, stiffness_n_per_m=stiffness_n_per_m, worked=worked)

    def _can_support_part(self, name: str) -> bool:
        return name in self._cell.fixtures or name in self._cell.features or name in self._cell.robots

    def _fits_arm(self, robot: str, q: tuple[float, ...]) -> bool:
        return bool(q) and len(q) == len(self._initial.joints.get(robot, ()))
