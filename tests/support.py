"""Helpers shared by the tests and the benchmarks."""

import contextlib
import json
import os
import pwd
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from agents.motion.arms import Arms
from cellwright.testing.local_cell import LocalCell
from orchestrator.planning.check import check_job
from tasks.core.bundled import CONFIGS
from tasks.loading.documents import Document
from tasks.world.cell_file import load_cell
from tests.forked import forked

DEMO_CELL = CONFIGS / "demo/cell.yaml"
DEMO_JOB = CONFIGS / "demo/job.yaml"
STARTER_CELL = CONFIGS / "starter/cell.yaml"
STARTER_JOB = CONFIGS / "starter/job.yaml"
SHARED_DATA = Path(__file__).resolve().parents[2] / "shared/data"
PATIENCE_S = 180
CELLWRIGHT = [sys.executable, "-P", "-m", "cellwright"]
PIP_INSTALL = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def first_then_long(first, *others):
    """Return parameters of which `make test` takes the first, and `make test-long` the others."""
    return [
        first,
        *(pytest.param(*(each if isinstance(each, tuple) else [each]), marks=pytest.mark.long) for each in others),
    ]


BROKERS = first_then_long("embedded", "mosquitto")


def shared(relative):
    if not (SHARED_DATA / relative).exists():
        pytest.skip(f"the public file ../shared/data/{relative} is not beside this checkout")
    return SHARED_DATA / relative


def edited(source, folder, changes):
    """Write a copy of a YAML file with values replaced, by dotted path. None removes one."""
    data = json.loads(json.dumps(YAML(typ="safe").load(source)))
    for path, value in changes.items():
        *parents, last = path.split(".")
        node = data
        for key in parents:
            node = node[int(key)] if isinstance(node, list) else node.setdefault(key, {})
        if value is None:
            del node[last]
        else:
            node[last] = value
    YAML().dump(data, folder / source.name)
    return folder / source.name


def job_text(*steps):
    """Return a job with one step on each line, starting at line 4."""
    return "format: 1\nname: test\nsteps:\n" + "".join(f"  - {step}\n" for step in steps)


class Bench(LocalCell):
    """An in-process cell that takes job files, or steps as text."""

    def __init__(self, cell_path, seed=0, journal=None):
        self.cell, simulation, _ = load_cell(cell_path)
        self.arms = Arms(self.cell)
        super().__init__(self.cell, simulation, seed, self.arms, journal)

    def plan(self, *steps):
        job = Document.read(steps[0]) if isinstance(steps[0], Path) else Document.parse(job_text(*steps), "job")
        return check_job(self.arms, job, self.scheduler.scene).plan

    def do(self, *steps, on_tick=lambda: None):
        return self.run(self.plan(*steps), on_tick=on_tick)


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def cli(*arguments, **options):
    """With any of `subprocess.run`'s options, it gets a new interpreter."""
    if options:
        command = [*CELLWRIGHT, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    with tempfile.NamedTemporaryFile("w+") as stdout, tempfile.NamedTemporaryFile("w+") as stderr:
        with forked(*arguments, stdout=stdout.name, stderr=stderr.name) as process:
            process.join(PATIENCE_S)
            assert process.exitcode is not None, f"gave up waiting for {arguments}"
        return subprocess.CompletedProcess(arguments, process.exitcode, stdout.read(), stderr.read())


def cli_json(*arguments, code=0):
    done = cli(*arguments, "--json")
    assert done.returncode == code, done.stderr + done.stdout
    return json.loads(done.stdout)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def listening(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


def program(name):
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed (Debian: mosquitto, mosquitto-clients, iproute2 and chromium)")
    return path


@contextlib.contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()


@contextlib.contextmanager
def mosquitto_from(config, port):
    # Started by root it would change user, and could no longer read the test's private folder.
    own = config.with_name("as-this-user.conf")
    own.write_text(f"user {pwd.getpwuid(os.getuid()).pw_name}\nlog_dest none\n{config.read_text()}")
    with background(program("mosquitto"), "-c", own):
        wait_until(lambda: listening(port), "the broker")
        yield


@contextlib.contextmanager
def broker_process(kind, folder, port):
    if kind == "mosquitto":
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n")
        command = [program("mosquitto"), "-c", config]
    else:
        command = [sys.executable, "-m", "cellwright.launch.broker", port]
    with background(*command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL):
        wait_until(lambda: listening(port), "the broker")
        yield f"mqtt://127.0.0.1:{port}"


def installed(folder, files):
    """Return an environment in which the package made of these files is installed."""
    (source := folder / "source").mkdir()
    for name, text in files.items():
        (source / name).write_text(text)
    subprocess.run([*PIP_INSTALL, "--target", folder / "site", source], check=True, capture_output=True)
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, (str(folder / "site"), os.getenv("PYTHONPATH"))))}
