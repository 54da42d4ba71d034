"""A real Mosquitto, set up by `broker-config`."""

import asyncio
import contextlib
import json
import os
import subprocess

import aiomqtt
import pytest
import trustme

from tests.support import (
    CELLWRIGHT,
    DEMO_CELL,
    PATIENCE_S,
    STARTER_CELL,
    background,
    cli,
    free_port,
    job_text,
    mosquitto_from,
    wait_until,
)


@contextlib.contextmanager
def guarded_broker(folder, *options):
    port = free_port()
    done = cli("broker-config", DEMO_CELL, STARTER_CELL, "-o", folder / "broker", "--port", port, *options)
    assert done.returncode == 0, done.stderr
    with mosquitto_from(folder / "broker/mosquitto.conf", port):
        yield port


def login(folder, user, **more):
    secret = {"CELLWRIGHT_USERNAME": user, "CELLWRIGHT_PASSWORD_FILE": str(folder / "broker/secrets" / user)}
    return os.environ | secret | {f"CELLWRIGHT_{name}": str(value) for name, value in more.items()}


def test_each_user_can_do_its_own_work_and_nothing_else(tmp_path):
    def client(port, user):
        password = (tmp_path / "broker/secrets" / user).read_text().strip()
        return aiomqtt.Client("127.0.0.1", port, username=user, password=password)

    # Who sends, on what topic of the cell `demo`, who listens, and whether it arrives.
    cases = [
        ("demo.orchestrator", "robots/left/command", "demo.agent.left", True),
        ("demo.orchestrator", "robots/left/command", "demo.agent.right", False),
        ("demo.operator", "requests", "demo.orchestrator", True),
        ("demo.operator", "stop/cell", "demo.agent.left", True),
        ("demo.operator", "robots/left/command", "demo.agent.left", False),
        ("demo.viewer", "queries", "demo.orchestrator", True),
        ("demo.viewer", "requests", "demo.orchestrator", False),
        ("demo.viewer", "stop/cell", "demo.agent.left", False),
        ("demo.viewer", "robots/left/command", "demo.agent.left", False),
        ("demo.viewer", "streams/stick", "demo.agent.left", False),
        ("demo.viewer", "status", "demo.operator", False),
        ("demo.agent.right", "robots/right/lease", "demo.agent.left", True),
        ("demo.agent.right", "robots/left/command", "demo.agent.left", False),
        ("demo.agent.right", "robots/left/reply", "demo.orchestrator", False),
        ("demo.agent.right", "robots/left/heartbeat", "demo.orchestrator", False),
        ("demo.agent.right", "robots/left/lease", "demo.agent.left", False),
        ("demo.agent.right", "requests", "demo.orchestrator", False),
        ("my-cell.orchestrator", "robots/left/command", "demo.agent.left", False),
        ("my-cell.operator", "requests", "demo.orchestrator", False),
        ("demo.orchestrator", "status", "my-cell.viewer", False),
        ("demo.orchestrator", "status", "demo.viewer", True),
    ]

    async def arrives(port, sender, topic, listener):
        async with client(port, listener) as hearing, client(port, sender) as sending:
            await hearing.subscribe("#")
            await sending.publish(f"cellwright/demo/{topic}", "probe", qos=1)
            # The broker has dealt with the probe by now, so a message that is surely let through comes after it.
            cell = listener.partition(".")[0]
            async with client(port, f"{cell}.orchestrator") as trusted:
                for end in ("stop/cell", "status"):
                    await trusted.publish(f"cellwright/{cell}/{end}", "end", qos=1)
            async with asyncio.timeout(PATIENCE_S):
                return (await anext(aiter(hearing.messages))).payload == b"probe"

    async def stranger(port, **given):
        with pytest.raises(aiomqtt.MqttError, match="ot authorized"):
            async with aiomqtt.Client("127.0.0.1", port, **given):
                pass

    with guarded_broker(tmp_path) as port:
        assert [(*case[:3], asyncio.run(arrives(port, *case[:3]))) for case in cases] == cases
        asyncio.run(stranger(port))
        asyncio.run(stranger(port, username="demo.operator", password="guess"))


def certificates(folder):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "broker.pem")
    own = authority.issue_cert("client.example", common_name="my-cell.orchestrator")
    own.private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    return ["--cert", folder / "broker.pem", "--key", folder / "broker.pem"]


@pytest.mark.long
def test_a_cell_runs_over_tls_with_a_password_for_each_daemon(tmp_path):
    with guarded_broker(tmp_path, *certificates(tmp_path)) as port, contextlib.ExitStack() as running:
        url = f"mqtts://127.0.0.1:{port}"
        log = running.enter_context((tmp_path / "log").open("w"))
        said = []

        def as_user(user, *arguments, broker=url, **more):
            environment = login(tmp_path, user, **{"CA_FILE": tmp_path / "ca.pem"} | more)
            said.append(cli(*arguments, "--broker", broker, env=environment))
            return said[-1]

        for user, *arguments in (
            ("demo.viewer", "sim", DEMO_CELL, "--speed", "max"),
            ("demo.orchestrator", "orchestrator", DEMO_CELL, "--state", tmp_path / "state"),
            ("demo.agent.left", "agent", DEMO_CELL, "left"),
            ("demo.agent.right", "agent", DEMO_CELL, "right"),
        ):
            environment = login(tmp_path, user, CA_FILE=tmp_path / "ca.pem")
            running.enter_context(background(*CELLWRIGHT, *arguments, "--broker", url, env=environment, stderr=log))
        wait_until(lambda: as_user("demo.viewer", "status").returncode == 0, "the cell")
        (tmp_path / "job.yaml").write_text(
            job_text("carry: {part: RAIL, leader: left, followers: [right], to: fixture}")
        )
        assert as_user("demo.operator", "submit", tmp_path / "job.yaml", "--wait").returncode == 0
        assert "only to demo.operator" in as_user("demo.viewer", "pause").stderr
        assert json.loads(as_user("demo.viewer", "status", "--json").stdout)["paused"] is False
        assert "cannot be trusted" in as_user("demo.viewer", "status", CA_FILE=tmp_path / "other-ca.pem").stderr
        assert "cannot be trusted" in as_user("demo.viewer", "status", broker=f"mqtts://localhost:{port}").stderr
        assert "refuses this login" in as_user("demo.viewer", "status", USERNAME="demo.operator").stderr
        assert "wants a login" in as_user("demo.viewer", "status", USERNAME="", PASSWORD_FILE="").stderr
        assert "takes no login" in as_user("demo.viewer", "status", broker="mqtts://me:hunter2@127.0.0.1").stderr
    shown = [(tmp_path / "log").read_bytes(), *(each.read_bytes() for each in (tmp_path / "state").iterdir())]
    shown += [(each.stdout + each.stderr).encode() for each in said]
    for secret in (b"hunter2", *(each.read_bytes().strip() for each in (tmp_path / "broker/secrets").iterdir())):
        assert not any(secret in text for text in shown)


@pytest.mark.long
def test_a_daemon_says_when_it_is_ready_and_when_its_login_is_in_the_way(tmp_path):
    with guarded_broker(tmp_path) as port, contextlib.ExitStack() as running:
        log = running.enter_context((tmp_path / "log").open("w"))
        for user, *arguments in (
            ("demo.viewer", "sim", DEMO_CELL),
            ("demo.operator", "orchestrator", DEMO_CELL, "--state", tmp_path / "state"),
            ("demo.agent.left", "agent", DEMO_CELL, "left"),
            ("demo.agent.left", "agent", DEMO_CELL, "right"),
        ):
            command = (*CELLWRIGHT, *arguments, "--broker", f"mqtt://127.0.0.1:{port}")
            running.enter_context(background(*command, env=login(tmp_path, user), stderr=log))
        expected = ("left: ready on", "only to demo.agent.right", "only to demo.orchestrator")
        wait_until(lambda: all(words in (tmp_path / "log").read_text() for words in expected), "their logs")
    assert (tmp_path / "log").read_text().count("ready on") == 1


@pytest.mark.long
def test_a_client_certificate_is_the_login(tmp_path):
    with guarded_broker(tmp_path, *certificates(tmp_path), "--client-ca", tmp_path / "ca.pem") as port:
        trusting = os.environ | {"CELLWRIGHT_CA_FILE": str(tmp_path / "ca.pem")}
        own = trusting | {"CELLWRIGHT_CERT_FILE": str(tmp_path / "client.pem")}
        broker = f"mqtts://127.0.0.1:{port}"
        command = [*CELLWRIGHT, "orchestrator", STARTER_CELL, "--state", tmp_path / "state", "--broker", broker]
        with background(*command, env=own, stderr=subprocess.DEVNULL):
            wait_until(lambda: cli("status", "--cell", "my-cell", "--broker", broker, env=own).returncode == 0, "it")
            refused = cli("status", "--cell", "my-cell", "--broker", broker, env=trusting)
            assert (refused.returncode, "CELLWRIGHT_CERT_FILE" in refused.stderr) == (1, True)


def test_the_configuration_is_for_loopback_unless_there_is_tls_and_keeps_its_passwords(tmp_path):
    assert "in the clear" in cli("broker-config", DEMO_CELL, "-o", tmp_path, "--listen", "192.0.2.10").stderr
    passwords = []
    for cells in ([DEMO_CELL], [DEMO_CELL, STARTER_CELL]):
        assert cli("broker-config", *cells, "-o", tmp_path).returncode == 0
        passwords.append((tmp_path / "secrets/demo.operator").read_text())
    assert "would lock out cell my-cell" in cli("broker-config", DEMO_CELL, "-o", tmp_path).stderr
    assert passwords[0] == passwords[1]
    both = ("broker-config", DEMO_CELL, STARTER_CELL, "-o", tmp_path)
    assert "mqtt://127.0.0.1:1884" in cli(*both, "--port", 1884).stdout
    assert "options:\n  listener 1884 127.0.0.1\n" in cli(*both).stdout
    assert "listener 1883 127.0.0.1\n" in (tmp_path / "mosquitto.conf").read_text()
    assert not any(path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))
    (tmp_path / "mosquitto.conf").write_text("my own\n")
    assert cli("broker-config", DEMO_CELL, "-o", tmp_path).returncode == 2
