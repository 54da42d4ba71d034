"""The true cell as it runs: a physics backend, the device and joint models that act on it, and the judge's logs."""

import math

from drivers.sim import wire
from simulator.backends.interface import Backend
from simulator.backends.mujoco.physics import MujocoPhysics
from simulator.description import names
from simulator.description.build import STEP_S, describe
from simulator.description.fastenings import holes_with_sockets
from simulator.devices.feeders import SimulatedFeeder
from simulator.devices.robot import SimulatedRobot
from simulator.joints.crimps import Tab
from simulator.joints.seams import Beads
from simulator.joints.sockets import Socket
from simulator.judge.contacts import robot_contacts
from simulator.judge.matings import MatingLog
from simulator.judge.measures import PartGauge, RestingPlace, resting_place
from simulator.judge.truth import PartTruth, Truth
from simulator.judge.visits import VisitLog
from tasks.core.poses import Array, Pose
from tasks.world.cell import Cell
from tasks.world.scene import Placement
from tasks.world.simulation import Simulation, TrueFeeder, TrueRobot

TICK_STEPS = 4  # How far the world advances at once when no agent's control period decides it.
_SETTLE_TICKS = 50  # Before time zero, so that parts have come to rest by then.
_FEEDER_STEPS = 20  # Between two looks at the feeders.
_NEAR_SOCKET_M = 0.1  # No peg's origin is further than this from a hole that it is entering.
_CRAWL = 5e-3  # In radians or metres a second. A joint that is slower than this counts as still.


def steps_in(period_s: float) -> int:
    """Return how many of the world's steps come nearest to a period. It is at least one."""
    return max(round(period_s / STEP_S), 1)


class World:
    """One simulated cell. Agents act on it through the ports of `robots`, and tests judge it by `truth`."""

    def __init__(self, cell: Cell, simulation: Simulation, seed: int, backend: Backend = MujocoPhysics) -> None:
        self.cell = cell
        self.parts = [name for name in cell.part_names if not simulation.is_missing(name)]
        self._substeps = simulation.substeps

        description = describe(cell, simulation, seed)
        self.physics = backend(description)
        self._bodies = {body.name: self.physics.body(body.name) for body in description.bodies}
        self._bodies |= {robot: self._bodies[names.pad(robot)] for robot in cell.robots}
        self._sensors = {sensor.name: self.physics.sensor(sensor.name) for sensor in description.sensors}
        # Each hole that exists, with its owner and its pose on that.
        self._holes = {name: cell.solid_at(name) for name in cell.holes if cell.owner_of(name) in self._bodies}
        self._gauges = {part: PartGauge(cell.part_type(part)) for part in self.parts}

        self._add_devices(simulation, seed)
        self._add_joints(simulation)
        self._add_logs()

        self._first_tool_poses: dict[str, Pose] = {}  # Of the robots that start with a part in hand.
        self.restock()
        self.steps = -TICK_STEPS * _SETTLE_TICKS
        for _ in range(_SETTLE_TICKS):
            self.advance(TICK_STEPS)

    def _add_devices(self, simulation: Simulation, seed: int) -> None:
        cell = self.cell
        self.robots: dict[str, SimulatedRobot] = {}
        for name in cell.robots:
            self.robots[name] = SimulatedRobot(self.physics, cell, name, simulation.robots.get(name, TrueRobot()), seed)
        self.feeders: dict[str, SimulatedFeeder] = {}
        for name in cell.feeders:
            truth = simulation.feeders.get(name, TrueFeeder())
            self.feeders[name] = SimulatedFeeder(self.physics, cell, name, self.parts, truth, seed, self._put_back)

    def _add_joints(self, simulation: Simulation) -> None:
        cell = self.cell
        self._sockets = {
            name: Socket(self.physics, cell, name, simulation, self._gauges, self.pose)
            for name in holes_with_sockets(cell, simulation)
        }
        sides = {
            name: side for name, side in cell.declared_sides.items() if not simulation.is_missing(cell.owner_of(name))
        }
        self._tabs = {name: Tab(self.physics, name, side.crimp) for name, side in sides.items() if side.crimp}
        self._seams = {name: side.seam for name, side in sides.items() if side.seam}
        self._beads = Beads(cell, self._seams, self.pose)
        self._tool_outputs = {
            part: cell.part_type(part).output for part in self.parts
        }  # None unless it is a process tool.

    def _add_logs(self) -> None:
        holes = {name: self.cell.holes[name] for name in self._holes}
        self._mating_log = MatingLog(holes, self._gauges, self.pose, self._sensors)
        self._visit_log = VisitLog(self.cell)
        self._read_tool_positions_m = self.physics.position_reader([names.pad(robot) for robot in self.robots])
        self._touched: set[tuple[str, str]] = set()  # Every pair of bodies that has been in contact.
        self._moved_s = -1.0

    @property
    def time_s(self) -> float:
        """The cell time."""
        return self.steps * STEP_S

    @property
    def max_penetration_m(self) -> float:
        """The deepest that any two shapes have overlapped so far."""
        return self.physics.max_penetration_m

    def pose(self, name: str) -> Pose:
        """Return the true pose of a part, fixture or hole, or of a robot's tool."""
        if name in self._holes:
            owner, owner_from_hole = self._holes[name]
            return self._bodies[owner].pose() @ owner_from_hole
        return self._bodies[name].pose()

    def contact_force_n(self, name: str) -> Array:
        """Return the net force that a round part, or a fixture on a spring, put on what it touched in the last tick."""
        return self._sensors[name].copy()

    def advance(self, steps: int) -> None:
        """Let one tick of this many steps pass, under the commands that the robots have latched."""
        self.physics.step(steps * self._substeps)
        self.steps += steps
        time_s = self.time_s
        dt_s = steps * STEP_S

        for robot in self.robots.values():
            robot.advance(time_s, dt_s)
        if self.steps % _FEEDER_STEPS < steps:
            for feeder in self.feeders.values():
                feeder.watch(time_s)
        self._log_motion(time_s)

        holders = {robot.fingers.part: robot for robot in self.robots.values() if robot.fingers and robot.fingers.part}
        held_pegs = []
        for part, robot in holders.items():
            output = self._tool_outputs[part]
            if output is not None and robot.powers(output):
                self._beads.lay(part, dt_s)
            if self._gauges[part].is_round:
                held_pegs.append(part)
        for socket in self._sockets.values():
            socket.watch(peg for peg in held_pegs if self._is_near(peg, socket))
        self._mating_log.watch(time_s, dt_s, held_pegs)

    def _log_motion(self, time_s: float) -> None:
        self._touched.update(self.physics.contacts())
        if max(map(abs, self.physics.drive_speeds.tolist())) > _CRAWL:
            self._moved_s = time_s
        if self.cell.poses:
            self._visit_log.watch(self._read_tool_positions_m())

    def _is_near(self, peg: str, socket: Socket) -> bool:
        return math.dist(self._bodies[peg].position_m, socket.position_m) < _NEAR_SOCKET_M

    def restock(self) -> None:
        """Put every part back where it started and as it was, as a person would. No time passes."""
        self._undo_all_work()
        self.physics.update_poses()
        for part in self.parts:
            self._put_back(part)
            start = self.cell.start_of(part)
            for holder in (start.at, *start.also_held_by):
                if holder in self.robots and (fingers := self.robots[holder].fingers):
                    fingers.start_with(part)
        for socket in self._sockets.values():
            socket.watch(part for part in self.parts if self._gauges[part].is_round)
        for robot in self.robots.values():
            robot.report_signals()
        for feeder in self.feeders.values():
            feeder.restock()

    def _undo_all_work(self) -> None:
        for robot in self.robots.values():
            if robot.fingers:
                robot.fingers.spring_open()
            for clamp in robot.clamps:
                clamp.release()
        for socket in self._sockets.values():
            socket.release()
        for tab in self._tabs.values():
            tab.straighten()
        self._beads.clear()

    def _put_back(self, part: str) -> None:
        """Put a part where it started. One that started in hand goes to wherever that tool is."""
        body = self._bodies[part]
        pose = body.described_pose()
        at = self.cell.start_of(part).at
        if at in self.robots:
            tool = self.pose(at)
            first_tool = self._first_tool_poses.setdefault(at, tool)
            pose = tool @ first_tool.inverse() @ pose
        body.place(pose)

    def truth(self) -> Truth:
        """Return the simulator's account of the cell as it is, and of the run so far."""
        places = {name: self.pose(name) for name in (*self.cell.fixtures, *self._holes)}
        contacts = robot_contacts(self.cell, self._touched)
        return Truth(
            time_s=self.time_s,
            moved_s=self._moved_s,
            joints={name: robot.port.reading[wire.JOINTS :].tolist() for name, robot in self.robots.items()},
            parts={part: self._part_truth(part, places) for part in self.parts},
            fixtures={name: Placement.of("world", places[name]) for name in self.cell.fixtures},
            matings=tuple(mating.model_copy() for mating in self._mating_log.matings),
            flaws=self._flaws(),
            grip_forces_n={name: robot.grip_force_n for name, robot in self.robots.items()},
            visits=tuple(self._visit_log.visits),
            max_penetration_m=self.max_penetration_m,
            link_contacts=contacts.of_links,
            tool_contacts=contacts.of_tools,
        )

    def _part_truth(self, part: str, places: dict[str, Pose]) -> PartTruth:
        pose = self.pose(part)
        magazine = next((name for name, feeder in self.feeders.items() if part in feeder.stock), None)
        place = RestingPlace(magazine) if magazine else resting_place(self.cell, part, pose, places)
        return PartTruth(
            position_m=pose.position_m.tolist(),
            quaternion=pose.quaternion,
            held_by=tuple(name for name, robot in self.robots.items() if robot.fingers and robot.fingers.part == part),
            at=place.at,
            depth_m=place.depth_m,
            error_m=place.error_m,
        )

    def _flaws(self) -> dict[str, str]:
        flaws = {hole: socket.flaw() for hole, socket in self._sockets.items() if socket.part}
        flaws |= {side: tab.flaw() for side, tab in self._tabs.items()}
        flaws |= {side: self._beads.flaw(side) for side in self._seams}
        return {name: flaw for name, flaw in flaws.items() if flaw}
