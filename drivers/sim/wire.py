"""What passes between the simulator and a simulated robot's drivers: a command one way, a reading the other."""

import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np

from tasks.core.errors import DeviceFault
from tasks.core.poses import Array

# A command is an array of floats, with these entries.
REQUEST = 0  # One of the requests below.
ENABLED = 1
GRIP = 2  # The number of the gripper's last order. It is negative for an order to open.
OUTPUTS = 3  # One bit for each digital output.
PACE = 4  # Of a point-to-point arm, as a fraction of its full speed.
BY_TORQUE = 5  # Whether the rest are torques rather than positions.
TARGET = 6  # One value for each joint, from here on.

# The requests.
TICK = 0.0  # The agent is working. The world must wait for it again one control period later.
IDLE = 1.0  # The agent has nothing to control. It is answered at once, and the world does not wait for it.
PAUSE = 2.0  # The agent is alive, but wants no time to pass yet. It gets no answer.
KEEP_ALIVE_WALL_S = 0.2  # How often it repeats that.

# A reading is an array of floats, with these entries.
TIME = 0
WIDTH = 1  # Between the gripper's fingers.
GRIPPED = 2  # The value of `GRIP` that the fingers have carried out, or zero while they move.
HOLDING = 3
SIGNALS = 4  # One bit for each digital input.
PROTECTED = 5  # Whether the arm is in a protective stop.
WRENCH_TIME = 6
WRENCH = 7  # The force sensor's six channels, in its own counts.
JOINTS = 13  # One value for each joint, from here on.

_LONGEST_TMPDIR = 60


class Port:
    """One robot's side of the simulated world. It has only what real devices would take and give."""

    def __init__(self, joint_count: int) -> None:
        self.command = np.zeros(TARGET + joint_count)
        self.reading = np.zeros(JOINTS + joint_count)


def send(descriptor: int, frame: Array) -> None:
    """Send a command or a reading. Both ends know its length, and one this short passes whole, in one system call."""
    os.write(descriptor, frame.data)


def receive(descriptor: int, frame: Array) -> None:
    """Wait for a frame, and read it into the array. Raise EOFError if the other end has gone."""
    if os.readv(descriptor, [frame.data]) != frame.nbytes:
        raise EOFError


def socket_path(cell: str, broker_port: int) -> Path:
    """Return where the simulator of this cell listens. The broker's port tells two copies of a cell apart."""
    temporary = tempfile.gettempdir()
    # A socket's path is limited to 107 bytes. So the name is hashed, and a long TMPDIR serves only in the hash.
    parent = temporary if len(os.fsencode(temporary)) <= _LONGEST_TMPDIR else "/tmp"
    folder = Path(parent) / f"cellwright-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise DeviceFault(f"{folder} is open to other users; remove it, or set TMPDIR to a private folder")
    name = hashlib.sha256(os.fsencode(f"{temporary}/{cell}")).hexdigest()[:12]
    return folder / f"{name}-{broker_port}.sock"
