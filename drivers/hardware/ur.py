"""Universal Robots e-Series arms, with their built-in force sensor and I/O, over RTDE.

The driver sends the controller a program, configs/robot_side/cellwright.script, and talks to it through registers: a
heartbeat, a session number and the joint target. Each `enable` starts a new session. The program follows only a
session that is new to it, so nothing moves by itself after a stop. It reports the session that it is following, or
minus the last one.
"""

import contextlib
import math
from typing import Any, ClassVar

import numpy as np

from drivers.devices import Capability, JointReading, WrenchReading
from drivers.driver import Driver
from drivers.hardware.lines import TcpLine, check_host
from drivers.hardware.rtde import Recipe, RtdeClient
from tasks.core.bundled import CONFIGS
from tasks.core.errors import DeviceFault
from tasks.core.poses import GRAVITY_MPS2, Array, Pose
from tasks.loading.devices import Port
from tasks.loading.fields import Spec

# The RTDE recipes. `_take` unpacks the outputs in this order.
_OUTPUTS = {
    "actual_q": "VECTOR6D",
    "actual_TCP_pose": "VECTOR6D",
    "tcp_offset": "VECTOR6D",
    "actual_TCP_force": "VECTOR6D",
    "payload": "DOUBLE",
    "payload_cog": "VECTOR3D",
    "speed_scaling": "DOUBLE",
    "target_speed_fraction": "DOUBLE",
    "robot_mode": "INT32",
    "safety_mode": "INT32",
    "runtime_state": "UINT32",
    "actual_digital_input_bits": "UINT64",
    "output_int_register_24": "INT32",
}
# The heartbeat, the session and the target. Registers under 24 are the fieldbuses'.
_ARM_INPUTS = {
    "input_int_register_24": "INT32",
    "input_int_register_25": "INT32",
    **{f"input_double_register_{24 + joint}": "DOUBLE" for joint in range(6)},
}
_IO_INPUTS = {
    "standard_digital_output_mask": "UINT8",
    "standard_digital_output": "UINT8",
    "configurable_digital_output_mask": "UINT8",
    "configurable_digital_output": "UINT8",
}
# Values of the outputs.
_ROBOT_RUNNING = 7
_RUNTIME_PLAYING = 2
_SAFETY_STOPS = (3, 4, 5, 6, 7)  # Protective, safeguard and emergency stops, and recovery from one.
_SAFETY_FAULTS = (8, 9)
# In place of a session, these have the program keep the arm still, or end.
_NO_SESSION = 0
_END_PROGRAM = -1

_COUNTER_WRAP = 2**30
_TOP_RATE_HZ = 500.0
_FULL_SPEED = 0.99
_START_WITHIN_S = 3.0
_ADOPT_WITHIN_S = 0.2  # A program that is playing and has not taken up a session by then is not this driver's.
_SCRIPT_CONNECT_WALL_S = 0.05
# An arm is at rest at its target if that has not changed for so long, and the arm is so near to it.
_RESTED_S = 0.5
_AT_TARGET_RAD = 1e-3


def on_the_flange(tcp_force: Array, base_from_tcp: Pose, flange_from_tcp: Pose) -> tuple[Array, Pose]:
    """Return `actual_TCP_force` in the flange's frame, and base_from_flange.

    Despite its name, that field has the base's axes, and its moments are about the flange.
    """
    base_from_flange = base_from_tcp @ flange_from_tcp.inverse()
    return tcp_force.reshape(2, 3).dot(base_from_flange.rotation).ravel(), base_from_flange


class UniversalRobot(Driver):
    """Streams joint targets to the arm, and reads its joints, force sensor and inputs."""

    slots: ClassVar = {
        "arm": Capability.STREAMED_POSITIONS,
        "sensor": Capability.FORCE_SENSING,
        "io": Capability.DIGITAL_IO,
    }
    _rtde: RtdeClient | None = None

    class Options(Spec):
        script_port: Port = 30002

    def check(self) -> None:
        check_host(self.address)

    def connect(self) -> None:
        self._reset()
        rtde = self._rtde = RtdeClient(self.address)
        rtde.require_e_series()
        rate_hz = min(self.robot.rate, _TOP_RATE_HZ) if self.robot else _TOP_RATE_HZ
        self._outputs = rtde.set_up_outputs(_OUTPUTS, rate_hz)
        for slot, fields in (("arm", _ARM_INPUTS), ("io", _IO_INPUTS)):
            device = self.robot.devices.get(slot) if self.robot else None
            if device and device.driver == "ur-rtde":
                self._input_recipes[slot] = rtde.set_up_inputs(fields)
        rtde.start()
        self.await_reading(lambda: f"no data comes from the UR controller at {self.address}; restart it")
        self._target_q = self.joints.q
        self._session = abs(self._reported_session)  # Go on from an earlier agent's number, so that the next is new.

    def _reset(self) -> None:
        self._input_recipes: dict[str, Recipe] = {}  # By slot.
        self._enabled = False
        self._ever_enabled = False
        self._enabled_s = 0.0
        self._session = 0
        self._heartbeat = 0
        self._target_changed_s = -math.inf

        # What the program is doing.
        self._playing = False
        self._reported_session: int = 0
        self._followed_s = -math.inf  # When it was last seen to follow.
        self._program_ended = False

        # Sending the program.
        self._may_send_program = False
        self._program_sent_s = -math.inf
        self._script_line: TcpLine | None = None  # It stays open until the program follows.

    def poll(self) -> None:
        assert self._rtde
        if values := self._rtde.newest(self._outputs):
            self._take(values)
        if self._ever_enabled and "arm" in self._input_recipes:
            self._send_target()  # Also at rest, since the program's watchdog goes by the heartbeat.
        if self._enabled and not self.protective_stop:
            self._supervise_program()

    def enable(self) -> None:
        self._session = self._session % _COUNTER_WRAP + 1
        self._target_q = self.joints.q
        self._enabled = True
        self._ever_enabled = True
        self._enabled_s = self.now()
        self._may_send_program = True
        self.ready = False

    def move_to(self, q: Array) -> None:
        if self._enabled and self.ready:
            if (q != self._target_q).any():
                self._target_changed_s = self.now()
            self._target_q = q
            self._send_target()

    def stop(self) -> None:
        was_enabled = self._enabled
        self._enabled = False
        self.ready = True
        self._program_ended = False
        if was_enabled:
            self._send_target()

    def set_output(self, channel: int, on: bool) -> None:
        """Switch an output. Channels 0 to 7 are the standard ones, and 8 to 15 the configurable ones."""
        configurable_mask, standard_mask = divmod(1 << channel, 0x100)
        configurable, standard = divmod(on << channel, 0x100)
        self._send("io", standard_mask, standard, configurable_mask, configurable)

    def close(self) -> None:
        if self._rtde:
            with contextlib.closing(self._rtde), contextlib.suppress(DeviceFault):
                self.stop()
                if self._ever_enabled:  # Left to its watchdog, the program might end in a protective stop.
                    self._send("arm", self._heartbeat, _END_PROGRAM, *self._target_q)
            if self._script_line:
                self._script_line.close()

    def _send(self, slot: str, *values: Any) -> None:
        assert self._rtde
        self._rtde.send(self._input_recipes[slot], *values)

    def _send_target(self) -> None:
        self._heartbeat = (self._heartbeat + 1) % _COUNTER_WRAP
        self._send("arm", self._heartbeat, self._session if self._enabled else _NO_SESSION, *self._target_q)

    def _take(self, values: tuple[Any, ...]) -> None:
        """Keep the values of the output recipe: four vectors of six, the payload, and seven single numbers."""
        q, tcp_pose, tcp_offset, tcp_force = np.reshape(values[:24], (4, 6))
        payload_kg, *payload_centre_m = values[24:28]
        speed_scaling, slider, robot_mode, safety_mode, runtime_state, input_bits, session = values[28:]

        wrench, base_from_flange = on_the_flange(tcp_force, Pose.moved(tcp_pose), Pose.moved(tcp_offset))
        if self.robot and self.robot.sensor:
            # The controller has taken its own idea of the payload's weight out. Put that back, since the agent takes
            # out the cell file's.
            weight_n = -payload_kg * GRAVITY_MPS2 * (self.robot.base.pose @ base_from_flange).rotation[2]
            wrench += Pose(np.array(payload_centre_m)).wrench_map()[:, :3].dot(weight_n)
            wrench = self.robot.sensor.mount.pose.inverse().wrench_map().dot(wrench)
        time_s = self.heard()
        self.joints = JointReading(q, time_s)
        self.wrench = WrenchReading(wrench, time_s)
        self.inputs = input_bits & 0xFFFF

        self._powered = robot_mode == _ROBOT_RUNNING
        self._playing = runtime_state == _RUNTIME_PLAYING
        self._reported_session = session
        self._speed_fraction = speed_scaling * slider
        self.protective_stop = safety_mode in _SAFETY_STOPS or self._program_ended
        if safety_mode in _SAFETY_FAULTS and self.robot:
            raise DeviceFault("the UR controller has a safety violation or fault; see its log on the pendant")

    @property
    def _following(self) -> bool:
        return self._playing and self._reported_session == self._session

    def _supervise_program(self) -> None:
        """Get the program of an enabled arm to follow, and deal with one that has ceased to."""
        if not self._powered:
            raise DeviceFault("the UR arm is not running; power it on and release its brakes, on the pendant")
        was_following = self.ready
        if not self._playing and (was_following or not self._may_send_program):
            # Someone may have pressed Stop on the pendant. As after a protective stop, only `resume` may undo that.
            self._program_ended = True
            self.protective_stop = True
        elif not self._following and was_following:
            self._renew_session()
        elif not self._following:
            self._start_program()
        elif self._speed_fraction < _FULL_SPEED:
            raise DeviceFault(
                "the UR controller is slowing the arm; set its speed slider to 100%, and use 'speed_factor'"
            )
        elif self._script_line:
            self._script_line.close()
            self._script_line = None
        self.ready = self._following
        if self.ready:
            self._followed_s = self.heard_s

    def _renew_session(self) -> None:
        """Go on after a short silence has made the program drop the session.

        Only an arm that was resting at its target has lost nothing by that. For any other it is a fault.
        """
        target_q = self._target_q
        was_moving = self._followed_s - self._target_changed_s < _RESTED_S
        if was_moving or np.abs(self.joints.q - target_q).max() > _AT_TARGET_RAD:
            raise DeviceFault("the UR program stopped following; see its log, and the network and this host's load")
        self.enable()
        self._target_q = target_q
        self._may_send_program = False

    def _start_program(self) -> None:
        """Send the program once after each `enable`, unless the one that is playing takes up the session."""
        assert self._rtde
        waited_s = self.now() - self._enabled_s
        if waited_s > _START_WITHIN_S:
            raise DeviceFault("the UR controller does not run the program; put it in Remote Control mode")
        already_sent = self._program_sent_s >= self._enabled_s
        needed = not self._playing or waited_s > _ADOPT_WITHIN_S
        if self._may_send_program and needed and not already_sent:
            # This is the one wait after connecting. The arm is at rest, and no name is looked up.
            self._program_sent_s = self.now()
            script_port = (self._rtde.controller_ip, self.options.script_port)
            self._script_line = TcpLine("the UR controller", script_port, _SCRIPT_CONNECT_WALL_S)
            self._script_line.write((CONFIGS / "robot_side/cellwright.script").read_bytes())
