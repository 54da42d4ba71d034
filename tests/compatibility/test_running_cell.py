"""The commands and the HTTP routes that operate a running cell still work, and give their keys."""

import http.client
import json
import re

import pytest

from tests.compatibility.support import (
    PATIENCE_WALL_S,
    RELEASE,
    assert_fields_kept,
    broker_url,
    cell_up,
    cellwright_json,
    free_port,
    released,
    running,
    wait_for_listener,
    wait_until,
)

pytestmark = pytest.mark.long

LIVE = RELEASE / "live"


@pytest.fixture(scope="module")
def port():
    return free_port()


@pytest.fixture(scope="module")
def client(port):
    with cell_up(LIVE / "cell.yaml", "live", port) as connected:
        yield connected


@pytest.fixture(scope="module")
def web(client, port):
    """Makes a request of a dashboard, checks the status code, and returns the body."""
    web_port = free_port()

    def request(method, path, body=None, code=200):
        connection = http.client.HTTPConnection("127.0.0.1", web_port, timeout=PATIENCE_WALL_S)
        headers = {"Content-Type": "application/json" if isinstance(body, dict) else "application/yaml"}
        try:
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        assert response.status == code, f"{method} {path}: {text}"
        return json.loads(text) if "json" in response.getheader("Content-Type") else text

    with running("dashboard", "--port", web_port, "--cell", "live", "--broker", broker_url(port)) as process:
        wait_for_listener(web_port, process)
        yield request


def test_the_commands_operate_a_cell(client, port):
    def command(name, *words, code=0):
        printed = cellwright_json(*words, "--broker", broker_url(port), code=code)
        assert_fields_kept(f"json/{name}", printed)
        return printed

    report = command("submit_wait", "submit", "live/home.yaml", "--wait", "--set", "time=0.2 s", "--priority", 3)
    assert report["outcome"] == "done"
    assert command("status", "status", "--cell", "live")["robots"]["arm"]["state"] == "ASMFREE"

    assert command("status", "pause")["paused"] is True
    assert command("stop", "stop")["held"] == ["arm"]
    assert command("status", "resume")["paused"] is False
    command("status", "reset", "arm")

    signalled = command("submit", "submit", "live/waiting.yaml")["job"]
    command("status", "signal", "go")
    assert client.wait(signalled, PATIENCE_WALL_S).outcome == "done"

    cancelled = client.submit(LIVE / "waiting.yaml")
    command("status", "cancel", cancelled)
    assert client.wait(cancelled, PATIENCE_WALL_S).outcome == "cancelled"


def test_a_job_runs_over_http(client, web):
    queued = web("POST", "/api/jobs", (LIVE / "home.yaml").read_text(), code=201)
    assert_fields_kept("http/queued", queued)
    client.wait(queued["job"], PATIENCE_WALL_S)
    report = web("GET", f"/api/jobs/{queued['job']}")
    assert report["outcome"] == "done"
    assert_fields_kept("http/report", report)
    assert_fields_kept("http/status", web("GET", "/api/status"))


def test_a_cell_is_operated_over_http(client, web):
    for action in ("pause", "stop"):
        assert_fields_kept("http/control", web("POST", f"/api/control/{action}"))
        assert client.status().paused
        web("POST", "/api/control/resume")
        assert not client.status().paused
    wait_until(lambda: not client.status().robots["arm"].held, "the arm to be released")
    web("POST", "/api/control/reset")

    job = client.submit(LIVE / "waiting.yaml")
    assert web("POST", "/api/control/cancel", {"job": job})["job"] == job
    assert client.wait(job, PATIENCE_WALL_S).outcome == "cancelled"


def test_refusals_keep_their_codes(web):
    assert_fields_kept("http/refused", web("POST", "/api/jobs", "format: 1\nname: bad\nsteps: [{no: 1}]", code=400))
    too_far = "format: 1\nname: far\nsteps: [{move: {to: {position: [9 m, 0 m, 0 m]}}}]"
    assert_fields_kept("http/refused", web("POST", "/api/jobs", too_far, code=409))
    web("POST", "/api/control/no-such-action", code=422)


def test_the_routes_are_described_and_the_page_is_served(web):
    paths = web("GET", "/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert set(released("http/routes")) <= routes
    assert "<html" in web("GET", "/").lower()


def test_the_metrics_keep_their_names_and_labels(web):
    def series():
        found = re.findall(r"^(cellwright_\w+)(\S*) ", web("GET", "/metrics"), re.MULTILINE)
        return {f"{name} {label}".strip() for name, labels in found for label in ["", *re.findall(r"(\w+)=", labels)]}

    # The robots' series come once the dashboard has heard from the cell.
    wait_until(lambda: "cellwright_robot_force_newtons" in series(), "the robots' metrics")
    assert set(released("http/metrics")) <= series()
