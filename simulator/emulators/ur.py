"""Emulates a UR e-Series controller that runs configs/robot_side/cellwright.script.

It does not interpret URScript. It recognises that one program, and does what the program would.
"""

import math
from typing import Any

import numpy as np

from agents.kinematics.chain import Chain
from drivers.sim.wire import JOINTS, SIGNALS, WRENCH, Port
from simulator.emulators.emulator import RobotDeviceEmulator
from simulator.emulators.rtde import RtdeServer
from simulator.emulators.wires import HOST, Listener
from tasks.core.poses import GRAVITY_MPS2, Array, Pose, skew
from tasks.robots.robot import Robot

_OUTPUT_BANKS = ("standard_digital_output", "configurable_digital_output")  # Of eight channels each.
# The type of each RTDE field.
_INPUTS = {
    **{f"input_int_register_{number}": "INT32" for number in range(48)},
    **{f"input_double_register_{number}": "DOUBLE" for number in range(48)},
    **dict.fromkeys(_OUTPUT_BANKS, "UINT8"),
    **{f"{bank}_mask": "UINT8" for bank in _OUTPUT_BANKS},
}
_OUTPUTS = {
    **dict.fromkeys(("timestamp", "payload", "speed_scaling", "target_speed_fraction"), "DOUBLE"),
    **dict.fromkeys(("actual_q", "target_q", "actual_TCP_pose", "tcp_offset", "actual_TCP_force"), "VECTOR6D"),
    **dict.fromkeys(("robot_mode", "safety_mode", "output_int_register_24"), "INT32"),
    **dict.fromkeys(("runtime_state", "robot_status_bits"), "UINT32"),
    **dict.fromkeys(("actual_digital_input_bits", "actual_digital_output_bits"), "UINT64"),
    "payload_cog": "VECTOR3D",
}
# Values of those fields.
_ROBOT_RUNNING = 7
_SAFETY_NORMAL = 1
_SAFETY_PROTECTIVE_STOP = 3
_RUNTIME_STOPPED = 1
_RUNTIME_PLAYING = 2
_POWER_ON_BIT = 1
_PROGRAM_RUNNING_BIT = 2

# The program's registers and limits. The script's own comments explain them.
_HEARTBEAT = "input_int_register_24"
_SESSION = "input_int_register_25"
_TARGET = [f"input_double_register_{24 + joint}" for joint in range(6)]
_SILENT_S = 0.1
_WATCHDOG_S = 1.0
_FURTHEST_RAD = 0.25
_STARTS_WITHIN_RAD = 0.01
_COMPILE_S = 0.05


class UniversalRobot(RobotDeviceEmulator):
    """Its installation has the cell file's tool point and payload. Each input reads back the output of its number.

    `remote_control`, `slider` and `end_program` are what a person can do on the pendant.
    """

    def __init__(self, robot: Robot, port: Port, options: Any, rtde_port: int = 0) -> None:
        super().__init__(robot, port, options)
        self._rtde = RtdeServer(_INPUTS, _OUTPUTS, rtde_port)
        self._scripts = Listener()
        self.where = {"address": f"{HOST}:{self._rtde.port}", "script_port": self._scripts.port}
        self._chain = Chain(robot.arm_model)
        self._inputs: dict[str, Any] = dict.fromkeys(_INPUTS, 0)
        self.remote_control = True
        self.slider = 1.0

        # The state of the program.
        self.plays_from_s = math.inf  # Infinite while there is none.
        self._heartbeat = 0
        self._heartbeat_s = 0.0
        self._session = 0
        self._following = False

    def serve(self, now_s: float) -> None:
        if self.plugged:
            self._receive_program(now_s)
            for values in self._rtde.receive():
                self._inputs |= values
                self._switch_outputs(values)
        self._run_program(now_s)
        if self.plugged:
            self._rtde.send(now_s, self._outputs)

    def close(self) -> None:
        self._rtde.close()
        self._scripts.close()

    def end_program(self) -> None:
        """End the program and stop the arm, as the pendant's Stop button does."""
        self.plays_from_s = math.inf
        self._following = False
        self.devices.arm.stop()

    def _receive_program(self, now_s: float) -> None:
        for peer in self._scripts.peers():
            whole_program = peer.buffer.startswith(b"def cellwright():") and peer.buffer.endswith(b"\nend\n")
            if whole_program and self.remote_control:
                self.end_program()
                self.plays_from_s = now_s + _COMPILE_S
                self._heartbeat_s = now_s
                self._session = 0
                peer.buffer.clear()

    def _switch_outputs(self, values: dict[str, Any]) -> None:
        """Set the digital outputs whose bits are in the masks of one package."""
        if not self.devices.io:
            return
        for index, bank in enumerate(_OUTPUT_BANKS):
            mask = values.get(f"{bank}_mask", 0)
            for bit in range(8):
                if mask >> bit & 1:
                    self.devices.io.write(8 * index + bit, bool(self._inputs[bank] >> bit & 1))

    def _run_program(self, now_s: float) -> None:
        """Do what the controller's watchdog and one round of the script's loop would."""
        arm = self.devices.arm
        if self._inputs[_HEARTBEAT] != self._heartbeat:
            self._heartbeat = self._inputs[_HEARTBEAT]
            self._heartbeat_s = now_s
        silent_s = now_s - self._heartbeat_s
        if arm.protective_stop() or silent_s > _WATCHDOG_S:
            self.end_program()
        if now_s < self.plays_from_s:
            return

        wanted = self._inputs[_SESSION]
        target_q = np.array([self._inputs[name] for name in _TARGET])
        off_rad = np.abs(target_q - arm.read().q).max()
        if wanted < 0:
            self.end_program()
        elif self._following:
            if wanted != self._session or silent_s > _SILENT_S or not off_rad <= _FURTHEST_RAD:  # NaN stops it too.
                self._following = False
                arm.stop()
        elif wanted not in (0, self._session) and silent_s == 0 and off_rad < _STARTS_WITHIN_RAD:
            self._session = wanted
            self._following = True
            arm.enable()
        if self._following:
            arm.write(target_q)

    def _outputs(self, now_s: float) -> dict[str, Any]:
        robot = self.robot
        arm = self.devices.arm
        q = arm.read().q
        base_from_flange = self._chain.pose(q)
        playing = now_s >= self.plays_from_s
        signals = int(self.port.reading[SIGNALS]) if self.devices.io else 0
        return {
            "timestamp": now_s,
            "actual_q": q,
            "target_q": q,
            "actual_TCP_pose": (base_from_flange @ robot.flange_from_tool).motion,
            "tcp_offset": robot.flange_from_tool.motion,
            "actual_TCP_force": self._tcp_force(base_from_flange),
            "payload": robot.tool.mass,
            "payload_cog": robot.tool.com,
            "speed_scaling": float(playing),
            "target_speed_fraction": self.slider,
            "robot_mode": _ROBOT_RUNNING,
            "safety_mode": _SAFETY_PROTECTIVE_STOP if arm.protective_stop() else _SAFETY_NORMAL,
            "runtime_state": _RUNTIME_PLAYING if playing else _RUNTIME_STOPPED,
            "robot_status_bits": _POWER_ON_BIT | _PROGRAM_RUNNING_BIT if playing else _POWER_ON_BIT,
            "actual_digital_input_bits": signals,
            "actual_digital_output_bits": signals,
            "output_int_register_24": self._session if self._following else -self._session,
        }

    def _tcp_force(self, base_from_flange: Pose) -> Array:
        """Return the built-in sensor's wrench less the payload's weight, in the base's axes and about the flange."""
        robot = self.robot
        sensor = robot.wrist_sensor
        if not (sensor and sensor.driver == "ur-rtde"):
            return np.zeros(6)
        on_flange = sensor.mount.pose.wrench_map() @ self.port.reading[WRENCH:JOINTS]
        force_n, torque_nm = on_flange.reshape(2, 3) @ base_from_flange.rotation.T
        weight_n = -robot.tool.mass * GRAVITY_MPS2 * robot.base.pose.rotation[2]
        weight_nm = skew(base_from_flange.rotation @ robot.tool.com) @ weight_n
        return np.concatenate((force_n - weight_n, torque_nm - weight_nm))
