"""A program that speaks the released protocol still works with a whole cell.

It sends payloads that were captured from the release, and expects their fields in what it hears.
"""

import pytest

from tests.compatibility.mqtt import wire_to
from tests.compatibility.support import (
    RELEASE,
    assert_fields_kept,
    cell_up,
    free_port,
    released,
    wait_until,
)

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def port():
    """The broker's port, with a cell running on it at real speed."""
    port = free_port()
    with cell_up(RELEASE / "live/cell.yaml", "live", port):
        yield port


@pytest.fixture
def wire(port):
    with wire_to(port, "live") as connected:
        connected.wait_for("robots/arm/heartbeat")
        yield connected


def request(wire, name, **changes):
    """Send a released request, and return the answer, which must not be a refusal."""
    payload = released(f"messages/{name}") | changes
    if "seen" in payload:
        payload["seen"] = wire.ask({"v": 1, "kind": "query"})["stamp"]
    answer = wire.ask(payload)
    assert answer["errors"] == []
    return answer


def submit(wire, step):
    """Queue a job of one step with no more than the manual's PLC sends, and return its id."""
    answer = wire.ask({"v": 1, "kind": "submit", "text": f"{{format: 1, name: one, steps: [{step}]}}"})
    assert answer["errors"] == []
    return answer["report"]["job"]


def ended(wire, job):
    return wire.latest(f"jobs/{job}", lambda report: report["outcome"] in ("done", "failed", "cancelled"))


def outcome_of(wire, job):
    return wait_until(lambda: ended(wire, job), f"the end of {job}")["outcome"]


def test_a_job_is_submitted_and_told_of_on_every_topic(wire):
    # The released job allows too little time for a way home from where another test may have left the arm.
    assert outcome_of(wire, submit(wire, "{move: {to: home}}")) == "done"
    answer = request(wire, "submit")
    assert_fields_kept("messages/answer_to_submit", answer)
    job = answer["report"]["job"]
    assert outcome_of(wire, job) == "done"

    assert_fields_kept("messages/job_report", ended(wire, job))
    assert_fields_kept("messages/status", wire.wait_for("status", lambda status: status["jobs"]))
    assert_fields_kept("messages/state", wire.wait_for("robots/arm/state", lambda state: state["state"] == "ASMBUSY"))
    assert_fields_kept("messages/heartbeat", wire.wait_for("robots/arm/heartbeat"))
    assert_fields_kept("messages/trace", wire.wait_for("robots/arm/trace", lambda trace: trace["samples"]))
    assert_fields_kept("messages/alive", wire.wait_for("feeders/tray/alive"))
    assert {each.payload["v"] for each in list(wire.heard)} == {1}

    query = released("messages/query") | {"job": job, "layout": True, "net": True}
    answer = wire.ask(query, topic="queries")
    assert answer["report"]["outcome"] == "done"
    assert answer["layout"]
    assert "<svg" in answer.pop("net_svg")
    assert_fields_kept("messages/answer_to_query", answer)


def test_the_status_and_the_robots_states_are_retained(wire):
    def retained():
        return {each.topic for each in list(wire.heard) if each.retained}

    wait_until(lambda: {"status", "robots/arm/state"} <= retained(), "the retained messages")


def test_a_refusal_has_errors(wire):
    answer = wire.ask(released("messages/submit") | {"text": "format: 1", "seen": None})
    assert answer["errors"]
    assert answer["bad_input"] is True
    assert_fields_kept("messages/answer_with_errors", answer)


def test_every_request_is_carried_out(wire):
    assert request(wire, "pause")["status"]["paused"] is True
    assert request(wire, "resume")["status"]["paused"] is False
    assert request(wire, "reset")["status"]["robots"]["arm"]["state"] == "ASMFREE"

    job = submit(wire, "{wait: {signal: go}}")
    request(wire, "signal")
    assert outcome_of(wire, job) == "done"


def test_a_moving_arm_is_stopped_resumed_and_cancelled(wire):
    slow = "{move: {joints: [20 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg], profile: quintic, duration: 300 s}}"
    job = submit(wire, slow)
    wire.wait_for("robots/arm/trace", lambda trace: trace["job"] == job)

    stop = released("messages/stop")
    wire.send_until("stop/cell", stop, lambda: stop["id"] in wire.latest("robots/arm/heartbeat")["stops"])
    wait_until(lambda: wire.latest("robots/arm/state")["held"], "the arm to hold")
    request(wire, "resume")
    wait_until(lambda: not wire.latest("robots/arm/state")["held"], "the arm to go on")

    stop = stop | {"id": "for-one-job", "job": job}
    wire.send_until(f"stop/{job}", stop, lambda: stop["id"] in wire.latest("robots/arm/heartbeat")["stops"])
    request(wire, "cancel", job=job)
    assert outcome_of(wire, job) == "cancelled"

    orders = {order["kind"]: order for order in wire.on("robots/arm/command")}
    assert_fields_kept("messages/release", orders["release"])
    assert_fields_kept("messages/abort", orders["abort"])


def test_the_built_in_presenter_answers(wire):
    asked = released("messages/req") | {"id": "released", "cell_time_s": 0.0}

    def granted():
        return wire.latest("feeders/tray/gnt", lambda grant: grant["id"] == "released" and grant["position_m"])

    assert_fields_kept("messages/gnt", wire.send_until("feeders/tray/req/arm", asked, granted))


def test_a_presenter_of_ones_own_is_asked_and_believed(wire):
    job = submit(wire, "{place: {part: OWN_PEG, to: own_tray}}")
    asked = wire.wait_for("feeders/own_tray/req/arm")
    assert_fields_kept("messages/req", asked)
    here = {"id": asked["id"], "position_m": [0.45, 0.05, 0.15], "cell_time_s": asked["cell_time_s"]}
    grant = released("messages/gnt") | here
    assert wire.send_until("feeders/own_tray/gnt", grant, lambda: ended(wire, job))["outcome"] == "done"


def test_a_stream_leads_an_arm(wire):
    job = submit(wire, "{teleop: {stream: stick, duration: 600 s}}")
    sample = {"source": "stick", "position_m": [0, 0, 0], "quaternion": [1, 0, 0, 0], "clutch": False, "end": False}

    def lead(sample, condition):
        wire.send("streams/stick", sample)
        return condition()

    followed = wait_until(lambda: lead(sample, lambda: wire.latest("robots/arm/stream")), "the arm's stream")
    assert_fields_kept("messages/stream", followed)
    report = wait_until(lambda: lead(sample | {"end": True}, lambda: ended(wire, job)), "the end of the step")
    assert report["outcome"] == "done"
    assert report["steps"][-1]["duration_s"] < 600
