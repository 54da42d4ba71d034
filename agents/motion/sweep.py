"""The space that planned motions use, for finding their zones and comparing parallel steps."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from agents.motion.collisions import Surroundings, spaced
from agents.motion.joint_path import show_point
from tasks.geometry import Array

_VOXEL_M = 0.05


@dataclass
class Sweep:
    motions: list[tuple[Surroundings, Array]] = field(default_factory=list)

    def zones(self, zones: Collection[str]) -> set[str]:
        """Return those of `zones` that the motions come near."""
        near: set[str] = set()
        for around, postures in self.motions:
            if unseen := set(zones) - near:
                near |= around.zones_near(spaced(postures, around.levers_m, around.clearance_m), unseen)
        return near

    def meets(self, other: "Sweep") -> str | None:
        """Return a point where the two come within about 10 cm of each other, if there is one."""
        shared = self._voxels & other._voxels
        return show_point((np.array(sorted(shared)[len(shared) // 2]) + 0.5) * _VOXEL_M) if shared else None

    @cached_property
    def _voxels(self) -> set[tuple[int, int, int]]:
        return {
            voxel
            for around, postures in self.motions
            for voxel in around.voxels(spaced(postures, around.levers_m, _VOXEL_M), _VOXEL_M)
        }
