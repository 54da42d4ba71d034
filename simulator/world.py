"""The true cell, stepping through time."""

import math
from collections import deque

import mujoco
import numpy as np

from drivers.sim import wire as wire
from simulator.description.build import STEP_S, build
from simulator.devices.feeders import SimulatedFeeder
from simulator.devices.grasps import body_pose
from simulator.devices.robot import SimulatedRobot
from simulator.joints.processes import Processes
from simulator.joints.sockets import Socket, socketed
from simulator.judge.matings import MatingLog
from simulator.judge.truth import PartTruth, Truth, resting_place
from tasks.core.errors import CellError
from tasks.core.poses import Array, Pose, rotation_from_quaternion
from tasks.world.cell import Cell
from tasks.world.scene import Placement
from tasks.world.simulation import Simulation, TrueFeeder, TrueRobot

_SETTLE_TICKS = 50
_NEAR_M = 0.1  # No peg's origin is further than this from a hole that it is entering.
_CRAWL = 5e-3  # Radians or metres a second.
_VISIT_M = 0.01  # A tool must go twice as far off before it can come again.
_WATCH_STEPS = 20  # Between two looks at the feeders.


def steps_in(period_s: float) -> int:
    return max(round(period_s / STEP_S), 1)


class World:
    def __init__(self, cell: Cell, simulation: Simulation, seed: int) -> None:
        self.cell = cell
        self._substeps = simulation.substeps
        self.mj = build(cell, simulation, seed)
        self.data = mujoco.MjData(self.mj)
        self.robots = {
            name: SimulatedRobot(self.mj, self.data, cell, name, simulation.robots.get(name, TrueRobot()), seed)
            for name in cell.robots
        }
        self.parts = [
            name for name in cell.part_names if name not in simulation.parts or not simulation.parts[name].missing
        ]
        self.feeders = {
            name: SimulatedFeeder(
                self.data, cell, name, self.parts, simulation.feeders.get(name, TrueFeeder()), seed, self._put
            )
            for name in cell.feeders
        }
        self._holes = [name for name in cell.holes if cell.owner_of(name) in (*self.parts, *cell.fixtures)]
        self._mating_log = MatingLog(cell, self.pose, self._holes)
        self._sockets = {
            name: Socket(self.mj, self.data, cell, name, simulation, self.pose) for name in socketed(cell, simulation)
        }
        sides = [name for name in cell.declared_sides if not simulation.is_missing(cell.owner_of(name))]
        self._processes = Processes(self.data, cell, sides, self.pose)
        self._sensor_addresses = {self.mj.sensor(i).name: self.mj.sensor_adr[i] for i in range(self.mj.nsensor)}
        self._pads = [self.mj.body(f"{name}/pad").id for name in cell.robots]
        self._poses_m = np.array([each.position for each in cell.poses.values()])
        self._visiting = np.zeros((len(cell.robots), len(cell.poses)), dtype=bool)
        self._visits: deque[tuple[str, str]] = deque(maxlen=10_000)
        self._start_tools: dict[str, Pose] = {}
        self._sensordata = self.data.sensordata
        self.max_penetration_m = 0.0
        self._moved_s = -1.0
        self._arm_geoms = ["/" in self.mj.body(body).name for body in self.mj.geom_bodyid]
        self._arm_contacts: set[tuple[int, int]] = set()
        self.restock()
        self.steps = -4 * _SETTLE_TICKS
        for _ in range(_SETTLE_TICKS):
            self.advance(4)

    @property
    def time_s(self) -> float:
        return self.steps * STEP_S

    def advance(self, steps: int) -> None:
        mj = self.mj
        data = self.data
        contacts = self.data.contact
        dt_s = steps * STEP_S
        total = np.zeros(len(self._sensordata))
        for _ in range(steps * self._substeps):
            mujoco.mj_step(mj, data)
            total += self._sensordata
            if gaps_m := contacts.dist.tolist():
                self.max_penetration_m = max(self.max_penetration_m, -min(gaps_m))
        if not total.dot(total) < 1e30:
            raise CellError("the simulation has blown up; look for things that overlap, or for extreme masses")
        for first, second in contacts.geom.tolist():
            if self._arm_geoms[first] or self._arm_geoms[second]:
                self._arm_contacts.add((mj.geom_bodyid[first], mj.geom_bodyid[second]))
        self.steps += steps
        self._mean_sensordata = total = total / (steps * self._substeps)
        for robot in self.robots.values():
            robot.measure(self.time_s, dt_s, total)
        if self.steps % _WATCH_STEPS < steps:
            for feeder in self.feeders.values():
                feeder.watch(self.time_s)
        if max(map(abs, data.actuator_velocity.tolist())) > _CRAWL:
            self._moved_s = self.time_s
        if self.cell.poses:
            self._note_visits()
        held = {robot.fingers.part: robot for robot in self.robots.values() if robot.fingers and robot.fingers.part}
        for part, robot in held.items():
            if robot.powers(self.cell.part_type(part).output):
                self._processes.burn(part, dt_s)
        if self._sockets:
            self._watch_sockets([part for part in held if self.cell.part_type(part).is_round])
        self._mating_log.watch(self.time_s, dt_s, held, self.contact_force_n)

    def _watch_sockets(self, pegs: list[str]) -> None:
        places_m = {peg: self.data.body(peg).xpos for peg in pegs}
        for socket in self._sockets.values():
            socket.watch(peg for peg, place_m in places_m.items() if math.dist(place_m, socket.place_m) < _NEAR_M)

    def contact_force_n(self, name: str) -> Array:
        """Return the net force that a cylinder, or a fixture on a spring, put on what it touched in the last tick."""
        return self._mean_sensordata[self._sensor_addresses[name] :][:3]

    def _note_visits(self) -> None:
        near = np.abs(self.data.xpos[self._pads, None] - self._poses_m).max(axis=2) < _VISIT_M * (1 + self._visiting)
        for robot, pose in np.argwhere(near & ~self._visiting).tolist() if (near != self._visiting).any() else ():
            self._visits.append((list(self.robots)[robot], list(self.cell.poses)[pose]))
        self._visiting = near

    def pose(self, name: str) -> Pose:
        """Return the true pose of a part, fixture or hole, or of a robot's tool."""
        if name in self.cell.holes:
            owner, owner_from_hole = self.cell.solid_at(name)
            return self.pose(owner) @ owner_from_hole
        return body_pose(self.data, f"{name}/pad" if name in self.robots else name)

    def restock(self) -> None:
        """Put every part back where it started, as a person would."""
        for robot in self.robots.values():
            if robot.fingers:
                robot.fingers.spring_open()
            for _, clamp in robot.clamps:
                clamp.release()
        for socket in self._sockets.values():
            socket.release()
        self._processes.restock()
        mujoco.mj_kinematics(self.mj, self.data)
        for name in self.parts:
            self._put(name, None)
            for holder in (self.cell.start_of(name).at, *self.cell.start_of(name).also_held_by):
                if holder in self.robots and (fingers := self.robots[holder].fingers):
                    fingers.start_with(name)
        for socket in self._sockets.values():
            socket.watch(name for name in self.parts if self.cell.part_type(name).is_round)
        for robot in self.robots.values():
            robot.report_signals()
        for feeder in self.feeders.values():
            feeder.restock()

    def _put(self, part: str, pose: Pose | None) -> None:
        """With no pose, it goes where it started."""
        if pose is None:
            body = self.mj.body(part)
            at = self.cell.start_of(part).at
            pose = Pose(body.pos, rotation_from_quaternion(body.quat))
            if at in self.robots:
                pose = self.pose(at) @ self._start_tools.setdefault(at, self.pose(at)).inverse() @ pose
        joint = self.data.joint(part)
        joint.qpos[:] = (*pose.position_m, *pose.quaternion)
        joint.qvel[:] = 0.0
        mujoco.mj_kinematics(self.mj, self.data)

    def truth(self) -> Truth:
        holders = {name: robot.fingers.part for name, robot in self.robots.items() if robot.fingers}
        places = {name: self.pose(name) for name in (*self.cell.fixtures, *self._holes)}
        stocked = {part: {"at": name} for name, feeder in self.feeders.items() for part in feeder.stock}
        parts = {
            name: PartTruth(
                position_m=self.pose(name).position_m.tolist(),
                quaternion=self.pose(name).quaternion,
                held_by=tuple(robot for robot, part in holders.items() if part == name),
                **stocked.get(name) or resting_place(self.cell, name, self.pose(name), places),
            )
            for name in self.parts
        }
        flaws = {name: socket.flaw() for name, socket in self._sockets.items() if socket.part} | self._processes.flaws()
        pairs = sorted((self._label(a), self._label(b)) for a, b in self._arm_contacts)
        by_tool = [pair for pair in pairs if [name.split()[-1] for name in pair if "'s " in name] == ["tool"]]
        return Truth(
            time_s=self.time_s,
            moved_s=self._moved_s,
            joints={name: robot.port.reading[wire.JOINTS :].tolist() for name, robot in self.robots.items()},
            parts=parts,
            fixtures={name: Placement.of("world", places[name]) for name in self.cell.fixtures},
            matings=tuple(mating.model_copy() for mating in self._mating_log.matings),
            flaws={name: flaw for name, flaw in flaws.items() if flaw},
            grip_forces_n={name: robot.grip_force_n for name, robot in self.robots.items()},
            visits=tuple(self._visits),
            max_penetration_m=self.max_penetration_m,
            link_contacts=tuple(pair for pair in pairs if pair not in by_tool),
            tool_contacts=tuple(by_tool),
        )

    def _label(self, body: int) -> str:
        name, _, link = self.mj.body(body).name.partition("/")
        if link.isdigit():
            link = self.cell.robots[name].arm_model.links[int(link)].name
        return f"{name}'s {link.replace('flange', 'tool')}" if link else str(name)
