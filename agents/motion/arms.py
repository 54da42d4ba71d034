"""The owner of a cell's kinematic and collision models."""

from collections.abc import Sequence
from functools import cached_property

from agents.kinematics.chain import Chain
from agents.motion.collision_scene import CollisionScene
from agents.motion.collisions import BodyPairs, always_touching
from tasks.world.cell import Cell
from tasks.world.scene import Scene

_KEPT_SCENES = 8


class Arms:
    """Keeps the models of a cell's arms, which are slow to build. Make one for a cell, and use it for every plan."""

    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.chains = {name: Chain.of(robot) for name, robot in cell.robots.items()}
        self._collision_scenes: dict[object, CollisionScene] = {}  # The oldest first.

    def collision_scene(self, scene: Scene, movers: Sequence[str]) -> CollisionScene:
        """Return the collision scene in which these robots move. It is shared with whoever else asks for the same."""
        parked = tuple(q for name, q in scene.joints.items() if name not in movers)
        key = (tuple(movers), tuple(scene.parts.values()), parked)
        if key not in self._collision_scenes:
            if len(self._collision_scenes) >= _KEPT_SCENES:
                del self._collision_scenes[next(iter(self._collision_scenes))]
            self._collision_scenes[key] = self.new_collision_scene(scene, movers)
        return self._collision_scenes[key]

    def new_collision_scene(self, scene: Scene, movers: Sequence[str], range_m: float | None = None) -> CollisionScene:
        """Return a collision scene for the caller alone, which sees as far as `range_m` or else the clearance."""
        return CollisionScene(self.cell, scene, movers, self._ignored_pairs, range_m)

    @cached_property
    def _ignored_pairs(self) -> dict[str, BodyPairs]:
        return {name: always_touching(robot) for name, robot in self.cell.robots.items()}
