"""Two cells on one Mosquitto, with each daemon in a network namespace that the test makes."""

import contextlib
import json
import os
import subprocess

import pytest

from simulator.judge.truth import ask_truth
from tests.chaos import marked_beam, trip
from tests.support import (
    CELLWRIGHT,
    PATIENCE_S,
    STARTER_CELL,
    STARTER_JOB,
    background,
    free_port,
    job_text,
    program,
    wait_until,
)

HOSTS = ("broker", "office", "leader", "follower", "arm")
BROKER = "192.0.2.1"  # It exists only on the bridge inside the broker's namespace.


class Hosts(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self._ip = program("ip")
        self._prefix = f"cellwright{os.getpid()}"

    def make(self):
        for host in HOSTS:
            made = subprocess.run([self._ip, "netns", "add", f"{self._prefix}-{host}"], capture_output=True, text=True)
            if made.returncode:
                pytest.skip(f"this user may not make network namespaces: {made.stderr.strip()}")
            self.callback(subprocess.run, [self._ip, "netns", "delete", f"{self._prefix}-{host}"])
        self.ip("broker", "link add switch type bridge", f"address add {BROKER}/24 dev switch", "link set switch up")
        for number, host in enumerate(HOSTS[1:], 2):
            cable = f"link add to-{host} type veth peer name cable netns {self._prefix}-{host}"
            self.ip("broker", cable, f"link set to-{host} master switch up")
            self.ip(host, f"address add 192.0.2.{number}/24 dev cable", "link set cable up")

    def ip(self, host, *commands):
        for command in commands:
            subprocess.run([self._ip, "-n", f"{self._prefix}-{host}", *command.split()], check=True)

    def on(self, host, *command):
        return [self._ip, "netns", "exec", f"{self._prefix}-{host}", *map(str, command)]


@pytest.mark.long
def test_a_cut_cable_stops_one_cell_and_leaves_the_other_alone(tmp_path):
    port = free_port()
    beam = marked_beam(tmp_path, 0.3)
    url = ["--broker", f"mqtt://{BROKER}:{port}"]
    (tmp_path / "mosquitto.conf").write_text(
        f"listener {port} {BROKER}\nallow_anonymous true\nset_tcp_nodelay true\nlog_dest none\n"
    )
    (tmp_path / "trip.yaml").write_text(job_text(trip(0, "100 mm/s")))
    with Hosts() as hosts:
        hosts.make()

        def ask(*arguments):
            command = hosts.on("office", *CELLWRIGHT, *arguments, *url, "--json")
            return json.loads(subprocess.run(command, capture_output=True, timeout=PATIENCE_S).stdout)

        def robots(cell):
            return ask("status", "--cell", cell).get("robots", {"": {"online": False}}).values()

        hosts.enter_context(background(*hosts.on("broker", program("mosquitto"), "-c", tmp_path / "mosquitto.conf")))
        probe = hosts.on("office", program("mosquitto_pub"), "-h", BROKER, "-p", port, "-t", "probe", "-n")
        wait_until(lambda: subprocess.run(probe, capture_output=True).returncode == 0, "the broker")
        for host, *arguments in (
            ("office", "sim", beam),
            ("office", "sim", STARTER_CELL, "--speed", "max"),
            ("office", "orchestrator", beam, "--state", tmp_path / "beam"),
            ("office", "orchestrator", STARTER_CELL, "--state", tmp_path / "starter"),
            ("leader", "agent", beam, "leader"),
            ("follower", "agent", beam, "follower"),
            ("arm", "agent", STARTER_CELL, "arm"),
        ):
            hosts.enter_context(background(*hosts.on(host, *CELLWRIGHT, *arguments, *url, "--quiet")))
        wait_until(lambda: all(robot["online"] for cell in ("beam", "my-cell") for robot in robots(cell)), "the cells")

        def height_m():
            return ask_truth("beam", port).parts["BEAM"].position_m[2]

        rest_m = height_m()
        ask("submit", tmp_path / "trip.yaml", "--cell", "beam")
        wait_until(lambda: height_m() > rest_m + 0.02, "the carry")
        hosts.ip("broker", "link set to-follower down")
        cut_s = ask_truth("beam", port).time_s
        assert ask("submit", STARTER_JOB, "--wait", "--cell", "my-cell")["outcome"] == "done"
        truth = wait_until(lambda: (truth := ask_truth("beam", port)).at_rest and truth, "the arms to rest")
        assert (truth.moved_s - cut_s < 1, truth.parts["BEAM"].held_by) == (True, ("leader", "follower"))

        hosts.ip("broker", "link set to-follower up")

        def resumed_to_its_end():
            # TCP backs off while a cable is out, so the connection may yet time out, and the arms hold again.
            status = ask("status", "--cell", "beam")
            if all(robot["online"] and robot["held"] for robot in status["robots"].values()):
                ask("resume", "--cell", "beam")
            return status["jobs"][0]["outcome"] == "done"

        wait_until(resumed_to_its_end, "the carry's end")
        assert [pose for _, pose in ask_truth("beam", port).visits] == ["rest", "m0", "rest"]
