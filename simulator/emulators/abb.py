"""Emulates an ABB controller that runs configs/robot_side/Cellwright.mod, and so speaks Externally Guided Motion."""

import math
from typing import Any

import numpy as np

from drivers.sim.wire import Port
from simulator.emulators.emulator import RobotDeviceEmulator
from simulator.emulators.protobuf import decode, encode
from simulator.emulators.wires import HOST, udp_socket, waiting_datagrams
from tasks.core.poses import Array
from tasks.robots.robot import Robot

_PERIOD_S = 0.004032
_COMM_TIMEOUT_S = 0.25  # The module ends a session after this much silence.

# Field numbers in egm.proto: of EgmRobot, which the controller sends,
_HEADER = 1
_FEEDBACK = 2
_PLANNED = 3
_MOTOR_STATE = 4
_MCI_STATE = 5
_RAPID_STATE = 8
# of its header,
_SEQUENCE_NUMBER = 1
_TIME_MS = 2
_MESSAGE_TYPE = 3
# and of EgmSensor, which it receives. Joints and states are each the first field of their own message.
_TARGET = 2
_FIRST = 1

_TYPE_DATA = 2
# The motors, the motion interface and the RAPID program: all running, or all stopped.
_RUNNING = {_MOTOR_STATE: 1, _MCI_STATE: 3, _RAPID_STATE: 2}
_STOPPED = {_MOTOR_STATE: 2, _MCI_STATE: 2, _RAPID_STATE: 1}


class Abb(RobotDeviceEmulator):
    """The controller speaks first. It follows targets for as long as they keep coming."""

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        with udp_socket() as vacant:  # Find a free port, for the driver to listen on.
            _, driver_port = vacant.getsockname()
        self._driver_address = (HOST, driver_port)
        self._socket = udp_socket()
        self.where = {"address": f"{HOST}:{driver_port}", "controller": HOST}
        self._sequence_number = 0
        self._heard_s = -math.inf
        self._following = False

    def serve(self, now_s: float) -> None:
        arm = self.devices.arm
        if self.plugged:
            for message, _ in waiting_datagrams(self._socket):
                self._follow(message, now_s)
        if self._following and (now_s - self._heard_s > _COMM_TIMEOUT_S or arm.protective_stop()):
            self._following = False
            self._sequence_number = 0
            arm.stop()
        if self.plugged and self.due(now_s, _PERIOD_S):
            self._socket.sendto(self._state_message(now_s), self._driver_address)
            self._sequence_number += 1

    def close(self) -> None:
        self._socket.close()

    def _follow(self, message: bytes, now_s: float) -> None:
        """Give the arm the target in a message. Junk is ignored."""
        arm = self.devices.arm
        try:
            target_q = _target_in(message)[: len(self.robot.home)]
            if not self._following:
                arm.enable()
            arm.write(target_q)
        except (ValueError, KeyError, TypeError):
            return
        self._heard_s = now_s
        self._following = True

    def _state_message(self, now_s: float) -> bytes:
        arm = self.devices.arm
        header = encode(
            (_SEQUENCE_NUMBER, self._sequence_number), (_TIME_MS, int(now_s * 1e3)), (_MESSAGE_TYPE, _TYPE_DATA)
        )
        angles = encode(*((_FIRST, angle_deg) for angle_deg in np.degrees(arm.read().q).tolist()))
        joints = encode((_FIRST, angles))
        states = _STOPPED if arm.protective_stop() else _RUNNING
        state_fields = [(number, encode((_FIRST, state))) for number, state in states.items()]
        return encode((_HEADER, header), (_FEEDBACK, joints), (_PLANNED, joints), *state_fields)


def _target_in(message: bytes) -> Array:
    planned = decode(message)[_TARGET][0]
    joints = decode(planned)[_FIRST][0]
    q: Array = np.radians(np.array(decode(joints)[_FIRST], dtype=float))
    if not np.isfinite(q).all():
        raise ValueError("not numbers")
    return q
