"""Fingers and clamps. Each holds a part by a constraint, made only if the part is really there."""

import math
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from tasks.core.poses import Pose
from tasks.robots.devices import Gripper

PART_GROUP = 1
_OFF_CENTRE_M = 0.005  # Further off than this, one finger would shove the part away before the other came.
_PARTS_ONLY = np.array([group == PART_GROUP for group in range(6)], dtype=np.uint8)


def body_pose(data: Any, name: str) -> Pose:
    body = data.body(name)
    return Pose(body.xpos.copy(), body.xmat.reshape(3, 3).copy())


class Attachment:
    """Fixes a part to a body, just as the two stand."""

    def __init__(self, mj: Any, data: Any, holder: str) -> None:
        self._mj = mj
        self._data = data
        self._holder = holder
        self.part: str | None = None

    def take(self, part: str) -> None:
        weld = self._mj.equality(f"{self._holder}+{part}")
        holder_from_part = body_pose(self._data, self._holder).inverse() @ body_pose(self._data, part)
        # Anchored at the holder's origin, where the grip really acts.
        anchor_m = holder_from_part.inverse().position_m
        weld.data[:] = (*anchor_m, 0.0, 0.0, 0.0, *holder_from_part.quaternion, 1.0, 1.0)
        self._data.eq_active[weld.id] = True
        self.part = part

    def release(self) -> None:
        if self.part:
            self._data.eq_active[self._mj.equality(f"{self._holder}+{self.part}").id] = False
            # It has long been still, so it would otherwise fall asleep in mid-air.
            tree = self._mj.body_treeid[self._mj.body(self.part).id]
            if self._data.tree_asleep[tree] < 0:
                self._data.tree_asleep[tree] = -1 - mujoco.mjMINAWAKE
            self.part = None


class Fingers(Attachment):
    def __init__(self, mj: Any, data: Any, robot: str, gripper: Gripper, slips: Callable[[], bool]) -> None:
        super().__init__(mj, data, f"{robot}/pad")
        self._opening_m = self.width_m = gripper.opening
        self._speed_mps = gripper.speed
        self._slips = slips
        self.closing = False
        self.moving = False

    def advance(self, dt_s: float) -> None:
        if not self.closing:
            self.release()
            self.width_m = min(self.width_m + self._speed_mps * dt_s, self._opening_m)
            self.moving = self.width_m < self._opening_m
        elif self.part is None and self.width_m > 0:
            found = self._between()
            last_m = self.width_m
            self.width_m = max(self.width_m - self._speed_mps * dt_s, 0.0)
            if found and self.width_m <= found[1] <= last_m and not self._slips():
                self.take(found[0])
                self.width_m = found[1]
        if self.closing:
            self.moving = self.part is None and self.width_m > 0

    def start_with(self, part: str) -> None:
        self.take(part)
        self.width_m = found[1] if (found := self._between()) else self.width_m / 2

    def spring_open(self) -> None:
        self.closing = False
        self.advance(math.inf)

    def _between(self) -> tuple[str, float] | None:
        """Return the part that both fingers would meet, and its width there."""
        pad = body_pose(self._data, self._holder)
        hits = []
        for inward in (pad.rotation[:, 1].copy(), -pad.rotation[:, 1]):
            geom = np.zeros(1, dtype=np.int32)
            start_m = pad.position_m - inward * self._opening_m / 2
            gap_m = mujoco.mj_ray(self._mj, self._data, start_m, inward, _PARTS_ONLY, True, -1, geom)
            if not 0 <= gap_m < self._opening_m:
                return None
            hits.append((self._mj.geom_bodyid[geom[0]], gap_m))
        (first, first_m), (second, second_m) = hits
        if first != second or abs(first_m - second_m) > 2 * _OFF_CENTRE_M:
            return None
        return self._mj.body(first).name, self._opening_m - first_m - second_m


class Clamp(Attachment):
    """Holds whichever part touches the fixture when it closes."""

    def switch(self, on: bool) -> None:
        if not on:
            self.release()
        elif self.part is None:
            fixture = self._mj.body(self._holder).id
            for pair in self._data.contact.geom:
                for own, other in (pair, pair[::-1]):
                    if self._mj.geom_bodyid[own] == fixture and self._mj.geom_group[other] == PART_GROUP:
                        self.take(self._mj.body(self._mj.geom_bodyid[other]).name)
                        return
