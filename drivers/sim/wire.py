"""What passes between the simulator and a simulated robot's drivers: two arrays of floats."""

import hashlib
import os
import tempfile
from pathlib import Path

import numpy as np

from tasks.core.errors import DeviceFault
from tasks.core.poses import Array

# The first float of a request says what it is.
TICK = 0.0
IDLE = 1.0
PAUSE = 2.0
KEEP_ALIVE_WALL_S = 0.2
_LONGEST_TMPDIR = 60

# Indices into a command, then into a reading. Joint values fill the rest of each.
# GRIP counts the gripper's orders, and is negative to open. GRIPPED is the last one that is complete.
REQUEST, ENABLED, GRIP, OUTPUTS, PACE, BY_TORQUE, TARGET = range(7)
TIME, WIDTH, GRIPPED, HOLDING, SIGNALS, PROTECTED, WRENCH_TIME, WRENCH = range(8)
JOINTS = WRENCH + 6


class Port:
    """One robot's side of the simulated world. It holds only what real devices would give."""

    def __init__(self, joint_count: int) -> None:
        self.command = np.zeros(TARGET + joint_count)
        self.reading = np.zeros(JOINTS + joint_count)


def send(descriptor: int, frame: Array) -> None:
    """Both ends know a frame's length, and one this short passes whole. So each takes one system call."""
    os.write(descriptor, frame.data)


def receive(descriptor: int, frame: Array) -> None:
    if os.readv(descriptor, [frame.data]) != frame.nbytes:
        raise EOFError


def socket_path(cell: str, broker_port: int) -> Path:
    """Where the simulator of this cell listens. The broker's port tells two copies of a cell apart."""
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
