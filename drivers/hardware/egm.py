"""ABB arms, over Externally Guided Motion (EGM). The robot's side is configs/robot_side/Cellwright.mod.

The controller speaks first. It sends its state over UDP every 4 ms, and the driver answers each with a joint target.
"""

import contextlib
import errno
import ipaddress
import socket
from typing import Any, ClassVar, NamedTuple

import numpy as np

from drivers.devices import Capability, JointReading
from drivers.driver import Driver
from drivers.hardware.lines import check_host, datagrams, host_and_port
from drivers.hardware.protobuf import field, fields
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.fields import Spec

# The states of the motors, of the motion interface (MCI), and of the RAPID program.
MOTORS_ON = 1
MCI_ERROR = 1
MCI_RUNNING = 3
RAPID_RUNNING = 2

# Field numbers in egm.proto.
_HEADER = 1
_FEEDBACK = 2  # From the robot, as are the three states.
_MOTOR_STATE = 4
_MCI_STATE = 5
_RAPID_STATE = 8
_PLANNED = 2  # To the robot.
_SEQUENCE_NUMBER = 1  # In a header, as are the next two.
_TIME_MS = 2
_MESSAGE_TYPE = 3
_JOINTS = 1

_TYPE_CORRECTION = 3
_USUAL_PORT = 6510
_RATE_HZ = 250
_START_WITHIN_S = 3.0
_REORDERED_WITHIN_S = 0.04  # After a longer silence, a message with an older number is not a straggler.
_SESSION_TIMEOUT_S = 0.25  # After this much silence, the controller has ended its session.


class _RobotState(NamedTuple):
    """What one message from the controller says."""

    sequence_number: int
    q: Array
    motors: int
    mci: int
    rapid: int

    @property
    def running(self) -> bool:
        return self.mci == MCI_RUNNING and self.rapid == RAPID_RUNNING


def joints_message(q: Array) -> bytes:
    """Return the message that carries joint values. On the wire they are in degrees."""
    return field(_JOINTS, b"".join(field(_JOINTS, angle_deg) for angle_deg in np.degrees(q).tolist()))


def joints_in(message: bytes) -> Array:
    """Return the joint values in such a message, in radians."""
    angles_deg = fields(fields(message)[_JOINTS][0])[_JOINTS]
    q: Array = np.radians(np.array(angles_deg, dtype=float))
    if not np.isfinite(q).all():
        raise ValueError("not numbers")
    return q


def _state_in(datagram: bytes) -> _RobotState:
    """Read a message from the controller. Junk raises ValueError, KeyError or TypeError."""
    message = fields(datagram)
    return _RobotState(
        sequence_number=_first_field(message[_HEADER]),
        q=joints_in(message[_FEEDBACK][0]),
        motors=_first_field(message.get(_MOTOR_STATE)),
        mci=_first_field(message.get(_MCI_STATE)),
        rapid=_first_field(message.get(_RAPID_STATE)),
    )


def _first_field(inner_messages: list[bytes] | None) -> Any:
    """Return field 1 of a message within another. What is left out counts as zero."""
    return fields(inner_messages[0]).get(1, [0])[0] if inner_messages else 0


class Egm(Driver):
    """Streams joint targets to an ABB arm. The address is this host's own, to which the controller sends."""

    slots: ClassVar = {"arm": Capability.STREAMED_POSITIONS}
    _socket: socket.socket | None = None

    class Options(Spec):
        controller: str | None = None  # Its IP address. Without it, the first to send is taken for it.

    def check(self) -> None:
        check_host(self.address)
        try:
            ipaddress.IPv4Address(self.options.controller or 0)
        except ValueError:
            raise ValueError("'controller' is compared with each sender's address; give it in numbers") from None
        if self.robot and self.robot.rate > _RATE_HZ:
            raise ValueError(f"EGM takes a target every 4 ms; give the robot 'rate: {_RATE_HZ} Hz'")

    def connect(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._controller = self.options.controller
        self._target_q: Array | None = None  # It stays None in a probe, so that the controller gets no answers.
        self._enabled = False
        self._enabled_s = 0.0
        self._sent_number = 0
        self._received_number = -1
        try:
            self._socket.bind(host_and_port(self.address, _USUAL_PORT))
        except OSError as error:
            in_use = error.errno == errno.EADDRINUSE
            remedy = "end the program that has it" if in_use else "give an address of this host"
            raise DeviceFault(f"cannot listen for EGM on {self.address} ({error.strerror}); {remedy}") from None
        self._socket.setblocking(False)
        self.await_reading(
            lambda: f"no EGM messages come to {self.address}; run Cellwright.mod, with its device set to that"
        )

    def poll(self) -> None:
        assert self._socket
        newest = None
        for datagram, sender in datagrams(self._socket):
            host, _ = sender
            with contextlib.suppress(ValueError, KeyError, TypeError):
                state = _state_in(datagram)
                if self._is_fresh(state) and self._controller in (None, host):
                    self._controller = host
                    self._received_number = state.sequence_number
                    newest = (state, sender)
        if newest:
            state, sender = newest
            self._take(state)
            self._answer(sender)
            if self._enabled and not self.protective_stop:
                self._check_following(state)

    def enable(self) -> None:
        self._target_q = self.joints.q
        self._enabled = True
        self._enabled_s = self.now()
        self.ready = False

    def move_to(self, q: Array) -> None:
        if self._enabled:
            self._target_q = q

    def stop(self) -> None:
        if self._enabled:  # The arm lags its target, and would go on pressing if it were left to reach that.
            self._target_q = self.joints.q
        self._enabled = False
        self.ready = True

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _is_fresh(self, state: _RobotState) -> bool:
        """Return False for a message that a later one has overtaken."""
        # A new session counts from zero again, and its first message may have been lost.
        number = state.sequence_number
        return number > self._received_number or number == 0 or self.now() - self.heard_s > _REORDERED_WITHIN_S

    def _take(self, state: _RobotState) -> None:
        if self.robot and len(state.q) != len(self.robot.home):
            raise DeviceFault(
                f"the ABB arm reports {len(state.q)} joints, and its model has {len(self.robot.home)}; check that"
            )
        new_session = self.now() - self.heard_s > _SESSION_TIMEOUT_S
        self.joints = JointReading(state.q, self.heard())
        self.protective_stop = state.motors != MOTORS_ON
        # Unanswered, the module would start again and again. So an idle arm is told to stay wherever it was found.
        may_have_been_moved = not self._enabled and (new_session or not state.running)
        if self.robot and (self.protective_stop or may_have_been_moved):
            self._target_q = state.q

    def _answer(self, controller: tuple[str, int]) -> None:
        """Send the target. No speed reference goes with it, as that would still be followed if this process died."""
        assert self._socket
        if self._target_q is None:
            return
        self._sent_number = (self._sent_number + 1) % 2**32
        header = (
            field(_SEQUENCE_NUMBER, self._sent_number)
            + field(_TIME_MS, int(self.now() * 1e3) % 2**32)
            + field(_MESSAGE_TYPE, _TYPE_CORRECTION)
        )
        with contextlib.suppress(OSError):
            self._socket.sendto(field(_HEADER, header) + field(_PLANNED, joints_message(self._target_q)), controller)

    def _check_following(self, state: _RobotState) -> None:
        """Note when an enabled arm starts to follow. It is a fault if it stops again, or never starts."""
        if not state.running:
            was_following = self.ready
            if was_following or state.mci == MCI_ERROR or self.now() - self._enabled_s > _START_WITHIN_S:
                raise DeviceFault(
                    "EGM is not running on the ABB controller; see its log, and start Cellwright.mod again"
                )
        self.ready = state.running
