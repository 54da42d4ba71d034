"""The control kernel is deterministic: a recorded step replays, with no simulator, to the very same commands."""

import copy
import pickle
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from agents.control.kernel.controller import Controller
from agents.control.primitives import Comply
from drivers.devices import Devices, WrenchReading
from tests.support import STARTER_CELL, Bench

DEVICES = ("arm", "sensor", "gripper")
QUERIES = {"read", "ready", "protective_stop"}  # Every other call on a device is a command.


class Recording(NamedTuple):
    robot: object
    inputs: list  # Each call of `receive` or `tick`, with its argument.
    readings: dict  # For each device and query, the answers in order.
    commands: list
    outbox: list


class Tap:
    """Stands in for a device. It logs each command, and gets each answer from `call(device, method, arguments)`."""

    def __init__(self, device, call, commands):
        self._device = device
        self._call = call
        self._commands = commands

    def __getattr__(self, method):
        def tapped(*arguments):
            if method not in QUERIES:
                self._commands.append((self._device, method, np.array(arguments).tolist()))
            return self._call(self._device, method, arguments)

        return tapped


def tapped_devices(call, commands):
    arm, sensor, gripper = (Tap(device, call, commands) for device in DEVICES)
    return Devices(arm, sensor, gripper, io=None, shared_clock=True)


class RecordingController(Controller):
    def __init__(self, robot, devices):
        self.recording = Recording(robot, [], {}, [], [])

        def call(device, method, arguments):
            answer = getattr(getattr(devices, device), method)(*arguments)
            if method in QUERIES:
                self.recording.readings.setdefault((device, method), []).append(copy.deepcopy(answer))
            return answer

        super().__init__("arm", robot, replace(tapped_devices(call, self.recording.commands), poll=devices.poll))

    def receive(self, instruction):
        # A copy, as the agent's pipe would make, so the replay shares no state with this run.
        self.recording.inputs.append(("receive", pickle.loads(pickle.dumps(instruction))))
        super().receive(instruction)

    def tick(self, now_s):
        self.recording.inputs.append(("tick", now_s))
        super().tick(now_s)
        self.recording.outbox.extend(self.outbox)


def replay(recording, alter=lambda reading: reading):
    """Give a new controller the recorded instructions and readings. Return its commands and its outbox."""
    readings = {key: deque(answers) for key, answers in recording.readings.items()}
    commands = []

    def call(device, method, arguments):
        return alter(readings[device, method].popleft()) if method in QUERIES else None

    controller = Controller("arm", recording.robot, tapped_devices(call, commands))
    for method, argument in recording.inputs:
        getattr(controller, method)(argument)
    return commands, controller.outbox


@pytest.fixture(scope="module")
def recording():
    """One step that fetches a peg and inserts it, with free moves, a grasp and force control."""
    bench = Bench(STARTER_CELL)
    controller = RecordingController(bench.cell.robots["arm"], bench.controllers["arm"].servo.devices)
    bench.controllers["arm"] = controller
    assert bench.do("assemble: {part: PEG, into: HOLE}").outcome == "done"
    assert any(isinstance(argument, Comply) for _, argument in controller.recording.inputs)
    return controller.recording


def test_a_recorded_step_replays_to_the_same_commands_and_outcomes(recording):
    commands, outbox = replay(recording)
    assert len(commands) > 1000
    assert commands == recording.commands
    np.testing.assert_equal(summaries(outbox), summaries(recording.outbox))


def test_with_other_force_readings_it_gives_other_commands(recording):
    def slightly_higher(reading):
        return reading._replace(wrench=reading.wrench * (1 + 1e-9)) if isinstance(reading, WrenchReading) else reading

    commands, _ = replay(recording, slightly_higher)
    assert commands != recording.commands


def summaries(outcomes):
    return [(outcome.ending, outcome.time_s, outcome.q, outcome.wrench_tool) for outcome in outcomes]
