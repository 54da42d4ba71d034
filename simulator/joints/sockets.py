"""Models threads, bayonets, press fits and retained or seized pegs. docs/operations.md gives the models.

Each such hole has a socket, which `simulator.description.fastenings` describes. This module welds it to a peg that
enters, and then sets the friction, the stops and the helix of its joints on every tick.
"""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from simulator.backends.interface import Physics
from simulator.description import names
from simulator.description.fastenings import AXIAL_SLIDE, AXIAL_TURN, OUT_OF_REACH
from simulator.devices.grasps import Attachment
from simulator.judge.measures import PartGauge
from tasks.core.poses import Pose
from tasks.world.cell import Cell
from tasks.world.features import Bayonet, Thread
from tasks.world.simulation import Simulation, TrueHole

_DISENGAGES_M = 1e-4  # A peg is let go this far above where it was caught.
_RUNNING_NM = 0.03  # The friction of a thread or a bayonet that turns freely.
# Sideways friction, so that a screw which is only started stands while the fingers are open.
_STANDING_N = 0.5
_STANDING_NM = 0.02

# Over a screw's last 0.2 mm, the torque rises to this many times the stated one.
_STRETCH_M = 2e-4
_PROOF_SHARE = 2.5
_CROSSED_NM_PER_M = 1500.0  # How fast the torque of a crossed thread rises with depth.
_TORQUE_TOLERANCE = 0.2  # Of the stated torque.

_PRESS_FRICTION = 0.2

# A bayonet's lugs have this play in their slots, and are under the ledge once they have turned so far.
_LUG_PLAY_M = 3e-4
_LUG_PLAY_RAD = math.radians(1)
_UNDER_LEDGE_RAD = math.radians(5)

_RETAINER_SHORT_M = 1e-3  # A retaining pin works even if it is this far from the floor of its own hole.


class Socket(Attachment):
    """What fastens a peg in one hole. `gauges` is by part, and `pose_of` gives the true pose of a part or a hole."""

    def __init__(
        self,
        physics: Physics,
        cell: Cell,
        name: str,
        simulation: Simulation,
        gauges: Mapping[str, PartGauge],
        pose_of: Callable[[str], Pose],
    ) -> None:
        super().__init__(physics, names.socket(name))
        self._cell = cell
        self._name = name
        self._hole = cell.holes[name]
        self._simulation = simulation
        self._truth = simulation.holes.get(name, TrueHole())
        self._gauges = gauges
        self._pose_of = pose_of

        self.position_m = physics.body(names.socket(name)).position_m  # Live.
        self._joints = physics.joints_of(names.socket(name))
        self._helix = physics.coupling(names.helix(name)) if self._hole.thread else None
        self._engages_m = self._hole.chamfer if self._hole.press_fit else self._hole.engages_m

        # Of the peg that is in it.
        self._caught_at_m = 0.0
        self._peg_diameter_m = 0.0
        self._crossed = False
        self._stripped = False

    def watch(self, candidates: Iterable[str]) -> None:
        """Catch one of these pegs if it is deep enough, or let go of one that has left. Then resist its motion."""
        if self.part is None:
            for part in candidates:
                depth_m = self._depth_in_m(part, self._name)
                if depth_m > self._engages_m:
                    self._catch(part, depth_m)
                    break
        elif self._depth_m < self._engages_m - _DISENGAGES_M:
            self.release()
        if self.part:
            self._resist()

    def release(self) -> None:
        super().release()
        self._stripped = False
        self._joints.friction[:] = 0.0
        for joint in (AXIAL_SLIDE, AXIAL_TURN):
            self._joints.limits[joint] = (-OUT_OF_REACH, OUT_OF_REACH)
        if self._helix:
            self._helix.release()

    def flaw(self) -> str | None:
        """Say what is unfinished about the joint, if anything."""
        hole = self._hole
        if hole.thread:
            if self._stripped:
                return "is stripped"
            torque_nm = self._thread_torque_nm(hole.thread)
            if self._crossed or abs(torque_nm / hole.thread.torque - 1) > _TORQUE_TOLERANCE:
                return f"is at {torque_nm:.2f} N·m"
        if hole.bayonet and abs(self._turn_rad - hole.bayonet.turn) > _UNDER_LEDGE_RAD:
            return f"is turned by {np.degrees(self._turn_rad):z.0f}°"
        if hole.press_fit:
            least_n, most_n = hole.press_fit.force
            friction_n = self._joints.friction[AXIAL_SLIDE]
            if not least_n <= friction_n <= most_n:
                return f"holds {friction_n:.0f} N"
        if hole.retainer and not self._is_retained():
            return "is not retained"
        return None

    @property
    def _depth_m(self) -> float:
        return self._caught_at_m + float(self._joints.position[AXIAL_SLIDE])

    @property
    def _turn_rad(self) -> float:
        return float(self._joints.position[AXIAL_TURN])

    def _depth_in_m(self, part: str, hole: str) -> float:
        """Return how deep a part is in any hole of the cell, or zero if it is not in it."""
        hole_from_part = self._pose_of(hole).inverse() @ self._pose_of(part)
        return self._gauges[part].depth_in_m(self._cell.holes[hole], hole_from_part) or 0.0

    def _catch(self, part: str, depth_m: float) -> None:
        """Put the socket back at the mouth of the hole, and weld it to the peg."""
        self._joints.position[:] = 0.0
        self._joints.velocity[:] = 0.0
        self._physics.update_poses()
        self.attach(part)
        self._caught_at_m = depth_m
        self._peg_diameter_m = self._simulation.diameter_m(self._cell, part)
        if self._hole.thread and self._helix:
            # Tilted by more than a pitch across its diameter, a screw meets the wrong turn of the thread.
            cosine = abs(float(self._pose_of(part).rotation[:, 2] @ self._pose_of(self._name).rotation[:, 2]))
            tilted = math.acos(min(cosine, 1.0)) > self._hole.thread.pitch / self._hole.diameter
            self._crossed = tilted or self._truth.cross_threaded
            self._helix.engage()

    def _resist(self) -> None:
        """Set the joints' friction and stops for where the peg is."""
        hole = self._hole
        seized_n = self._truth.holds or 0.0
        self._joints.friction[:AXIAL_TURN] = (_STANDING_N, _STANDING_N, seized_n, _STANDING_NM, _STANDING_NM)
        if hole.thread:
            self._resist_as_thread(hole.thread)
        elif hole.bayonet:
            self._resist_as_bayonet(hole.bayonet)
        elif hole.press_fit:
            self._resist_as_press_fit()
        elif hole.retainer:
            self._block_withdrawal(self._is_retained())

    def _resist_as_thread(self, thread: Thread) -> None:
        torque_nm = self._thread_torque_nm(thread)
        if self._helix and self._truth.strips_at and torque_nm > self._truth.strips_at:
            self._stripped = True
            self._helix.release()
        self._joints.friction[AXIAL_TURN] = _RUNNING_NM if self._stripped else torque_nm

    def _resist_as_bayonet(self, bayonet: Bayonet) -> None:
        """The peg can turn only once its lugs are through their slots, and cannot come out once it has turned."""
        locked = self._turn_rad > _UNDER_LEDGE_RAD
        through_at_m = self._truth.lugs_through_at or self._hole.depth - _LUG_PLAY_M
        can_turn = locked or self._depth_m > through_at_m
        self._joints.limits[AXIAL_TURN] = (-_LUG_PLAY_RAD, bayonet.turn if can_turn else _LUG_PLAY_RAD)
        self._joints.friction[AXIAL_TURN] = _RUNNING_NM
        self._block_withdrawal(locked)

    def _resist_as_press_fit(self) -> None:
        """Friction comes from Lamé's pressure, E δ ÷ 2d, over the length that is in the bore."""
        hole = self._hole
        friction = self._joints.friction
        interference_m = max(self._peg_diameter_m - hole.diameter, 0.0)
        length_m = max(self._depth_m - hole.chamfer, 0.0)
        friction[AXIAL_SLIDE] += _PRESS_FRICTION * math.pi * self._truth.modulus * interference_m * length_m / 2
        friction[AXIAL_TURN] = friction[AXIAL_SLIDE] * hole.diameter / 2

    def _block_withdrawal(self, blocked: bool) -> None:
        """Set or remove the stop that keeps the peg near the floor of the hole."""
        stop_m = self._hole.depth - 2 * _LUG_PLAY_M - self._caught_at_m
        self._joints.limits[AXIAL_SLIDE, 0] = stop_m if blocked else -OUT_OF_REACH

    def _thread_torque_nm(self, thread: Thread) -> float:
        """Return the torque that it takes to turn the screw at its present depth."""
        depth_m = self._depth_m
        stretched = max(depth_m - self._hole.depth + _STRETCH_M, 0.0) / _STRETCH_M
        torque_nm = _RUNNING_NM + _PROOF_SHARE * thread.torque * stretched
        if self._crossed:
            torque_nm += _CROSSED_NM_PER_M * max(depth_m - self._caught_at_m, 0.0)
        return torque_nm

    def _is_retained(self) -> bool:
        """Return whether the peg is down, and the pin that retains it is right through."""
        retainer = self._hole.retainer
        if retainer is None or self._simulation.is_missing(retainer.part) or self._truth.no_groove:
            return False
        through_at_m = self._cell.holes[retainer.into].depth - _RETAINER_SHORT_M
        pin_is_through = self._depth_in_m(retainer.part, retainer.into) > through_at_m
        return pin_is_through and self._depth_m > self._hole.depth - 3 * _LUG_PLAY_M
