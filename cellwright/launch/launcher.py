"""Starts a whole cell as child processes, and leaves none behind."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Collection, Iterator
from pathlib import Path

from cellwright.launch.broker import HOST
from drivers.mqtt.broker import Broker
from tasks.core.errors import CellError
from tasks.world.cell import Cell

# Set for a daemon whose standard input is a pipe from the launcher. The daemon exits when the pipe closes.
SUPERVISED = "CELLWRIGHT_SUPERVISED"
START_WALL_S = 120.0
_STOP_WALL_S = 15.0
_RESTART_WALL_S = 5.0  # An agent that keeps dying is started again at most this often.
_AGENT_SUFFIX = "'s agent"  # Children with such a name, presenters too, are restarted if they exit.
_OBSERVERS = ("the dashboard", "the recorder")


class Processes:
    """The child processes of one cell, keyed by the names that error messages show."""

    def __init__(self) -> None:
        self.children: dict[str, subprocess.Popen[bytes]] = {}
        self._started_wall_s: dict[str, float] = {}

    def start(self, name: str, module: str, *arguments: object, stdout: int | None = None) -> subprocess.Popen[bytes]:
        """Start `python -m module` with these arguments."""
        # -P keeps a user's own tasks.py or agents/ from shadowing ours. A session of its own keeps Ctrl-C
        # from reaching a child before the launcher has stopped those that depend on it.
        self.children[name] = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=stdout or subprocess.DEVNULL,
            start_new_session=True,
            env=os.environ | {SUPERVISED: "1"},
        )
        self._started_wall_s[name] = time.monotonic()
        return self.children[name]

    def start_broker(self, port: int | None) -> Broker:
        """Start the embedded broker on this port, or on any free one."""
        try:
            with socket.create_server((HOST, port or 0)) as probe:
                port = int(probe.getsockname()[1])
        except OSError as error:
            raise CellError(
                f"cannot listen on port {port} ({os.strerror(error.errno or 0)}); choose another with --port"
            ) from None
        if not self.first_line_of("the broker", "cellwright.launch.broker", port):
            raise CellError(f"the embedded broker did not start on port {port}; try again, or use --broker")
        return Broker(HOST, port)

    def first_line_of(self, name: str, module: str, *arguments: object) -> str:
        """Start a child that prints one line once it is ready, and return that line. It is empty if none came."""
        output = self.start(name, module, *arguments, stdout=subprocess.PIPE).stdout
        assert output is not None
        with output:
            readable, _, _ = select.select([output], [], [], START_WALL_S)
            return output.readline().decode().strip() if readable else ""

    def restart(self, name: str) -> None:
        """Restart a child that has exited, with the same arguments."""
        ended = self.children[name]
        assert ended.stdin is not None and isinstance(ended.args, list)
        ended.stdin.close()
        _python, _safe_path, _m, module, *arguments = ended.args
        self.start(name, module, *arguments)

    def keep_agents_running(self) -> list[str]:
        """Restart each agent that has exited, and return their names. Raise if another daemon has exited."""
        agents = [name for name in self.children if name.endswith(_AGENT_SUFFIX)]
        self.raise_if_exited(ignoring=agents)
        ended = [name for name in agents if self.children[name].poll() is not None]
        due = [name for name in ended if time.monotonic() - self._started_wall_s[name] > _RESTART_WALL_S]
        for name in due:
            self.restart(name)
        return due

    def raise_if_exited(self, ignoring: Collection[str] = ()) -> None:
        """Raise if a child has exited, other than those named."""
        # An observer that ends has said why, and must not stop the cell.
        for name, child in self.children.items():
            if child.poll() is not None and name not in (*_OBSERVERS, *ignoring):
                raise CellError(f"{name} has ended unexpectedly, with code {child.returncode}")

    def stop(self) -> None:
        """End the children, the latest first. So agents brake while the simulator and the broker are still there."""
        for child in reversed(self.children.values()):
            assert child.stdin is not None
            child.stdin.close()
            try:
                child.wait(_STOP_WALL_S)
            except subprocess.TimeoutExpired:
                os.killpg(child.pid, signal.SIGKILL)
                child.wait()


@contextlib.contextmanager
def processes() -> Iterator[Processes]:
    """Yield an empty set of children, and end them all on leaving."""
    started = Processes()
    try:
        yield started
    finally:
        # A second Ctrl-C must not cut the clean-up short.
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
        started.stop()
        signal.signal(signal.SIGINT, before)


def start_cell(
    started: Processes,
    path: Path,
    cell: Cell,
    broker: Broker,
    state: Path,
    speed_and_seed: tuple[str, int] | None,
    quiet: bool,
) -> None:
    """Start a cell's simulator, orchestrator and agents.

    `speed_and_seed` are the simulator's. With None, no simulator is started, and the agents drive the hardware.
    """
    common = [path.resolve(), "--broker", broker, *(["--quiet"] if quiet else [])]
    if speed_and_seed:
        speed, seed = speed_and_seed
        started.start("the simulator", "cellwright", "sim", *common, "--speed", speed, "--seed", seed)
    started.start("the orchestrator", "cellwright", "orchestrator", *common, "--state", state.resolve())
    built_in_feeders = [name for name, feeder in cell.feeders.items() if feeder.driver != "external"]
    emulate = ["--emulate"] if speed_and_seed and cell.on_hardware else []
    for name in (*built_in_feeders, *cell.robots):
        started.start(name + _AGENT_SUFFIX, "cellwright", "agent", *common, name, *emulate)


def start_dashboard(started: Processes, cell: Cell, broker: Broker) -> str:
    """Start the dashboard, and return its address."""
    return _start_observer(started, "the dashboard", "dashboard", "--cell", cell.name, "--broker", broker).split()[-1]


def start_recorder(started: Processes, cell: Cell, broker: Broker, folder: Path, limit_mb: int) -> None:
    """Start recording the cell into a folder."""
    from cellwright.recording.files import require_unused

    require_unused(folder)
    options = ("--cell", cell.name, "--broker", broker, "--record-limit", limit_mb)
    _start_observer(started, "the recorder", "record", folder.resolve(), *options)


def _start_observer(started: Processes, name: str, *arguments: object) -> str:
    if not (line := started.first_line_of(name, "cellwright", *arguments)):
        raise CellError(f"{name} did not start; see its message above")
    return line
