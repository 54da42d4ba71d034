"""A whole cell in one process, with no broker: the same world, net, skills and control loop."""

import secrets
from collections.abc import Callable

from agents.control.coordination.lease import Beat
from agents.control.kernel.controller import Begin, Controller, End, Halt, Resume
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Outcome
from agents.motion.planner import Arms
from agents.runtime.feeder_server import FeederServer
from agents.steps.step_run import StepRun
from drivers.sim.devices import devices_on
from orchestrator.model.plan import Plan
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from simulator.world import World, steps_in
from tasks.core.errors import Cancelled
from tasks.protocol.messages import JobReport, Req, Result
from tasks.world.cell import Cell
from tasks.world.simulation import Simulation


class LocalCell:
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
        self._runs: dict[str, tuple[str, StepRun]] = {}
        self._wake_steps: dict[str, int] = {}
        self._rounds = 0
        self._aborting = (-1, list[str]())
        for name in cell.robots:
            self.scheduler.set_online(name, name)

    def run(self, *plans: Plan, on_tick: Callable[[], None] = lambda: None) -> JobReport:
        """Run checked jobs until they end, or can only wait for a person. Return the last one's report."""
        jobs = [self.scheduler.submit(secrets.token_hex(8), plan) for plan in plans]
        self.carry_on(on_tick)
        report = self.scheduler.report(jobs[-1])
        assert report is not None
        return report

    def carry_on(self, on_tick: Callable[[], None] = lambda: None) -> None:
        world = self.world
        self._dispatch()
        while self._breaking_off() or any(not self.controllers[name].held for name in self._runs):
            if steps := min(self._wake_steps[name] for name in self._runs) - world.steps:
                world.advance(steps)
                on_tick()
            for name in [name for name in self._runs if self._wake_steps[name] == world.steps]:
                self._tick(name)
        self.scheduler.state_changes.clear()

    def resume(self) -> None:
        self._rounds += 1
        for name, controller in self.controllers.items():
            controller.receive(Resume(controller.holds, self._rounds))
            self.scheduler.set_stopped(name, controller.held)

    def _breaking_off(self) -> bool:
        if self._aborting[0] != self.scheduler.state.revision:  # It is asked on every tick.
            self._aborting = self.scheduler.state.revision, [robot for _, robot in self.scheduler.to_abort()]
        robots = [robot for robot in self._aborting[1] if robot in self._runs]
        for robot in robots:
            self.controllers[robot].receive(Halt(Cancelled()))
        return bool(robots)

    def _tick(self, name: str) -> None:
        controller = self.controllers[name]
        self._wake_steps[name] += steps_in(controller.servo.dt_s)
        self.world.robots[name].latch()
        controller.tick(self.world.time_s)
        while controller.outbox:
            message = controller.outbox.pop(0)
            if isinstance(message, Beat | Sample):
                self.deliver(message)
            elif isinstance(message, Req):
                controller.receive(self._feeder_servers[message.feeder].answer(message))
            else:
                self._advance(name, message)
        self.scheduler.set_stopped(name, controller.held)

    def disagreements(self) -> list[str]:
        """Return what the simulator says is untrue in the agents' account."""
        return self.world.truth().disagreements(self.world.cell, self.scheduler.scene, self._tolerance_m)

    def deliver(self, message: Beat | Sample) -> None:
        for controller in self.controllers.values():
            controller.receive(message)

    def _dispatch(self) -> None:
        for running in self.scheduler.state.running.values():
            command = running.command
            for name in command.step.robots:
                if name not in self._runs and name not in running.results:
                    self._runs[name] = command.id, StepRun(self._arms, name, command, command.scene)
                    self._wake_steps[name] = max(self.world.steps, self._wake_steps.get(name, 0))
                    self.controllers[name].receive(Begin(command.id, command.step.robots))

    def _advance(self, name: str, outcome: Outcome) -> None:
        command, run = self._runs[name]
        next_up = run.advance(outcome)
        if not isinstance(next_up, Result):
            self.controllers[name].receive(next_up)
            return
        self.controllers[name].receive(End(None if next_up.outcome == "done" else next_up.outcome))
        self.world.robots[name].latch()
        del self._runs[name]
        self.scheduler.take_result(command, name, next_up)
        self._dispatch()
