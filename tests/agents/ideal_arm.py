"""A controller on devices that are plain attributes, for tests that need no simulator."""

import numpy as np

from agents.control.kernel.controller import Controller
from agents.control.kernel.instructions import Begin
from agents.control.primitives import Outcome, Tare
from drivers.devices import Devices, JointReading, WrenchReading

_MAX_TICKS = 5000


class _Sensor:
    def __init__(self, arm):
        self._arm = arm
        self._random = np.random.default_rng(0)

    def read(self):
        noise = 1e-4 * self._random.normal(size=6)  # Or it would be taken for frozen.
        return WrenchReading(self._arm.wrench_at(self._arm.q) + noise, self._arm.now_s)


class IdealArm:
    """An arm that is wherever it was last sent, at the start of a step. Its sensor reads `wrench_at(q)`."""

    def __init__(self, robot):
        # The tool has no mass, so the sensor need not read its weight or inertia.
        robot = robot.model_copy(update={"tool": robot.tool.model_copy(update={"mass": 0.0})})
        self.q = robot.home_q
        self.now_s = 0.0
        self.wrench_at = lambda q: np.zeros(6)
        self.controller = Controller("arm", robot, Devices(self, _Sensor(self), None, None, shared_clock=True))
        self.run(Begin("step", ("arm",)))
        self.run(Tare(in_free_space=False))

    def tick(self, count=1):
        for _ in range(count):
            self.now_s += self.controller.servo.dt_s
            self.controller.tick(self.now_s)

    def run(self, instruction):
        """Give an instruction, tick until there is an outcome, and return that."""
        self.controller.receive(instruction)
        for _ in range(_MAX_TICKS):
            self.tick()
            if self.controller.outbox:
                outcome = self.controller.outbox.pop()
                assert isinstance(outcome, Outcome)
                return outcome
        raise AssertionError(f"{instruction} did not end")

    # The rest is what the controller asks of an arm's driver.

    def read(self):
        return JointReading(self.q, self.now_s)

    def write(self, q):
        self.q = q

    def protective_stop(self):
        return False

    def ready(self):
        return True

    def enable(self):
        pass

    def stop(self):
        pass
