"""A whole cell in one process, with no broker: the same world, net, skills and control loop as a real run has."""

import secrets
from collections.abc import Callable
from typing import NamedTuple

from agents.control.coordination.partners import Beat
from agents.control.kernel.controller import Controller
from agents.control.kernel.instructions import Begin, End, Halt, Resume
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Outcome
from agents.motion.arms import Arms
from agents.runtime.feeder_server import FeederServer
from agents.steps.step_run import StepRun
from drivers.sim.devices import devices_on
from orchestrator.model.plan import Plan
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from simulator.world import World, steps_in
from tasks.core.errors import Cancelled
from tasks.protocol.messages import Req, Result
from tasks.protocol.reports import JobReport
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation


class _ActiveStep(NamedTuple):
    """The step that a robot is on."""

    command_id: str
    run: StepRun


class LocalCell:
    """Plays the agents and the broker by direct calls, in lockstep with the simulator. Trials and tests run on this."""

    def __init__(
        self, cell: Cell, simulation: Simulation, seed: int, arms: Arms | None = None, journal: Journal | None = None
    ) -> None:
        self.world = World(cell, simulation, seed)
        self.scheduler = Scheduler(cell, journal or Journal(None))
        self.controllers = {
            name: Controller(name, robot, devices_on(self.world.robots[name].port, robot))
            for name, robot in cell.robots.items()
        }
        self._feeder_servers = {name: FeederServer(cell, name, feeder) for name, feeder in self.world.feeders.items()}
        self._arms = arms or Arms(cell)
        self._tolerance_m = simulation.tolerance
        self._active: dict[str, _ActiveStep] = {}  # By robot.
        self._wake_steps: dict[str, int] = {}  # The physics step at which each robot's controller next ticks.
        self._rounds = 0  # How often the arms have been resumed.
        # The scheduler's answer is kept for as long as its state stays the same, since it is needed on every tick.
        self._to_abort: list[str] = []
        self._to_abort_revision = -1
        for robot in cell.robots:
            self.scheduler.set_online(robot, session=robot)

    def run(self, *plans: Plan, on_tick: Callable[[], None] = lambda: None) -> JobReport:
        """Run checked jobs until they end, or can only wait for a person. Return the last one's report."""
        jobs = [self.scheduler.submit(secrets.token_hex(8), plan) for plan in plans]
        self.carry_on(on_tick)
        report = self.scheduler.report(jobs[-1])
        assert report is not None
        return report

    def carry_on(self, on_tick: Callable[[], None] = lambda: None) -> None:
        """Simulate until every arm is idle or in a controlled stop. `on_tick` is called whenever time has passed."""
        world = self.world
        self._begin_new_steps()
        while self._abort_steps() or any(not self.controllers[robot].stop_reason for robot in self._active):
            next_wake_step = min(self._wake_steps[robot] for robot in self._active)
            if next_wake_step != world.steps:
                world.advance(next_wake_step - world.steps)
                on_tick()
            due = [robot for robot in self._active if self._wake_steps[robot] == world.steps]
            for robot in due:
                self._tick(robot)
        self.scheduler.state_changes.clear()

    def resume(self) -> None:
        """End every arm's controlled stop, as `cellwright resume` does. They move once `carry_on` is called."""
        self._rounds += 1
        for robot, controller in self.controllers.items():
            controller.receive(Resume(controller.stop_count, self._rounds))
            self.scheduler.set_stopped(robot, controller.stop_reason)

    def disagreements(self) -> list[str]:
        """Return what the simulator says is untrue in the agents' account."""
        return self.world.truth().disagreements(self.world.cell, self.scheduler.scene, self._tolerance_m)

    def deliver(self, message: Beat | Sample) -> None:
        """Pass a message from one arm to all. A test overrides this to lose or delay messages."""
        for controller in self.controllers.values():
            controller.receive(message)

    def _begin_new_steps(self) -> None:
        """Hand the scheduler's commands to the robots that have not yet begun them."""
        for running in self.scheduler.state.running.values():
            command = running.command
            for robot in running.awaited:
                if robot not in self._active:
                    self._active[robot] = _ActiveStep(command.id, StepRun(self._arms, robot, command, command.scene))
                    self._wake_steps[robot] = max(self.world.steps, self._wake_steps.get(robot, 0))
                    self.controllers[robot].receive(Begin(command.id, tuple(running.robots)))

    def _abort_steps(self) -> bool:
        """Halt the arms whose steps the scheduler wants broken off. Return whether there are any."""
        if self._to_abort_revision != self.scheduler.state.revision:
            self._to_abort_revision = self.scheduler.state.revision
            self._to_abort = [robot for _, robot in self.scheduler.to_abort()]
        robots = [robot for robot in self._to_abort if robot in self._active]
        for robot in robots:
            self.controllers[robot].receive(Halt(Cancelled()))
        return bool(robots)

    def _tick(self, robot: str) -> None:
        """Run one control tick of an arm, and pass on whatever its controller has to say."""
        controller = self.controllers[robot]
        self._wake_steps[robot] += steps_in(controller.servo.dt_s)
        self.world.robots[robot].latch()
        controller.tick(self.world.time_s)
        while controller.outbox:
            message = controller.outbox.pop(0)
            if isinstance(message, Beat | Sample):
                self.deliver(message)
            elif isinstance(message, Req):
                controller.receive(self._feeder_servers[message.feeder].answer(message))
            else:
                self._advance_skill(robot, message)
        self.scheduler.set_stopped(robot, controller.stop_reason)

    def _advance_skill(self, robot: str, outcome: Outcome) -> None:
        """Give a skill the outcome of its last primitive. Then start its next one, or report the step's result."""
        command_id, run = self._active[robot]
        primitive_or_result = run.advance(outcome)
        if not isinstance(primitive_or_result, Result):
            self.controllers[robot].receive(primitive_or_result)
            return
        result = primitive_or_result
        self.controllers[robot].receive(End(None if result.outcome == "done" else result.outcome))
        self.world.robots[robot].latch()
        del self._active[robot]
        self.scheduler.take_result(command_id, robot, result)
        self._begin_new_steps()
