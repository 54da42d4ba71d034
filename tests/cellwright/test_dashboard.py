"""The page in a real browser, and the API beneath it."""

import http.client
import json
import re
import time
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from cellwright.dashboard.expiry import Expiry
from tasks.protocol.messages import STALE_AFTER_WALL_S
from tests.live_cell import LiveCell
from tests.support import PATIENCE_S, STARTER_CELL, cli, job_text, program, wait_until

LONG_MOVE = "move: {joints: [170 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg], speed: 10 mm/s}"
TOKEN = "a-token-for-this-test"


@pytest.fixture
def page():
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program("chromium"), args=["--enable-unsafe-swiftshader"])
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.set_default_timeout(1e3 * PATIENCE_S)
        expect.set_options(timeout=1e3 * PATIENCE_S)
        yield page
        browser.close()


@pytest.mark.long
def test_an_operator_runs_the_cell_from_the_page(tmp_path, page):
    errors = []
    asked = []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("request", lambda request: asked.append(request.url))

    def submit(step):
        page.fill("#text", job_text(step))
        page.click("#submit")

    with LiveCell(STARTER_CELL, tmp_path, "embedded", speed="3").up() as live:
        page.goto(address := live.dashboard())
        robot = page.locator(".robot")
        expect(robot).to_contain_text("Ready")

        submit("move: {to: '<b>there</b>'}")
        expect(page.locator("#answer")).to_contain_text(re.compile(r"Line \d+: .*<b>there</b>"))
        submit(LONG_MOVE)
        expect(robot).to_contain_text("Working")
        page.wait_for_function("() => document.querySelector('#net img').naturalHeight > 150")
        wait_until(lambda: not live.truth().at_rest, "the arm to move")
        page.mouse.wheel(0, 5000)
        expect(page.locator("#stop")).to_be_in_viewport()
        page.click("#stop")
        expect(robot).to_contain_text("Holding")
        wait_until(lambda: live.truth().at_rest, "the arm to rest")
        page.get_by_role("button", name="Resume").click()
        expect(robot).to_contain_text("Working")
        page.get_by_role("button", name="Cancel").click()
        expect(page.locator("#jobs")).to_contain_text("cancelled")

        submit(LONG_MOVE)
        expect(robot).to_contain_text("Working")
        wait_until(lambda: not live.truth().at_rest, "the arm to move")
        live.kill("arm")
        wait_until(lambda: not live.truth().attached, "the control loop to end")
        live.start("arm")
        expect(page.locator(".question")).to_contain_text(re.compile(r"arm: move.*step 1"))
        page.locator(".question").get_by_role("button", name="Abandon").click()
        expect(page.locator("#jobs")).to_contain_text("failed")

        for name in ("door", "ready"):
            cli("signal", name, "--broker", live.broker)
        page.locator("#signals .job", has_text="door").get_by_role("button", name="Clear").click()
        expect(page.locator("#signals")).to_have_text("readyClear")
        cli("signal", "--clear", "--broker", live.broker)
        expect(page.locator("#pending")).to_be_hidden()

        submit("{assemble: {part: PEG, into: HOLE}, timeout: 1 s}")
        expect(robot).to_contain_text(re.compile(r"MATFAIL.* 1 s"))
        page.wait_for_function("() => document.getElementById('forces').data[0].y.some((n) => n > 2)")
        assert page.evaluate("document.getElementById('scene').data.map((each) => each.x.length > 7)") == [True] * 4

        live.stop_broker()
        expect(page.locator("#stale")).to_contain_text("STALE")
        live.restart_broker()
        expect(page.locator("#stale")).to_be_hidden()
        expect(robot).not_to_contain_text("STALE")
        assert (errors, [url for url in asked if not url.startswith((address, "data:", "blob:"))]) == ([], [])


def call(address, path, body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE_S)
    headers = {key.replace("_", "-"): value for key, value in headers.items()}
    connection.request("GET" if body is None else "POST", path, body, headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def test_the_api_serves_its_own_users_and_no_other_page(tmp_path):
    job = job_text("move: {to: home}")
    key = {"Authorization": f"Bearer {TOKEN}"}
    with LiveCell(STARTER_CELL, tmp_path, "embedded").up() as live:
        plain = live.dashboard()
        locked = live.dashboard(CELLWRIGHT_DASHBOARD_TOKEN=TOKEN)
        for foreign, code in (
            ({"Origin": "http://elsewhere.example"}, 403),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://127.0.0.1:1"}, 403),
            ({"Sec_Fetch_Site": "cross-site"}, 403),
            ({"Host": "elsewhere.example"}, 421),
        ):
            assert call(plain, "/api/jobs", job, **foreign)[0] == code
            assert call(locked, "/api/jobs", job, **foreign, **key)[0] == code
        for path in ("/", "/api/status", "/metrics", "/page/layout", "/page/live", "/?token=wrong"):
            assert call(locked, path)[0] == 401
        assert call(locked, f"/?token={TOKEN}")[0] == 303
        assert json.loads(call(locked, "/api/status", **key)[1])["jobs"] == []

        code, text = call(plain, "/api/jobs", job_text("mvoe: {to: home}"))
        assert (code, json.loads(text)["errors"][0]["line"] > 1) == (400, True)
        assert call(plain, "/api/jobs", "#" * 3_000_000)[0] == 400
        assert call(plain, "/api/control/cancel", '{"job_id": "a-1"}', Content_Type="application/json")[0] == 422
        code, text = call(plain, "/api/jobs", job)
        assert (code, live.finished(name := json.loads(text)["job"]).outcome) == (201, "done")
        assert json.loads(call(plain, f"/api/jobs/{name}")[1])["outcome"] == "done"
        assert {"/api/status", "/api/jobs", "/metrics"} <= json.loads(call(plain, "/openapi.json")[1])["paths"].keys()

        def counted():
            families = text_string_to_metric_families(call(plain, "/metrics")[1])
            found = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
            return found["cellwright_steps_total", "done"] == found.get(("cellwright_robot_online", "arm")) == 1

        wait_until(counted, "the metrics")


def test_beyond_loopback_it_will_not_start_without_a_token():
    done = cli("dashboard", "--host", "192.0.2.1")
    assert (done.returncode, "needs a token" in done.stderr) == (2, True)


def test_a_request_expires_from_when_it_was_sent_or_else_from_the_start_of_a_hang(monkeypatch):
    now_s = 100.0
    monkeypatch.setattr("cellwright.dashboard.expiry.time", SimpleNamespace(monotonic=lambda: now_s))
    expiry = Expiry()
    assert [expiry.of_request(sent) for sent in (None, "85", "999", "soon")] == [104, 89, 104, 104]
    now_s = 115.0
    assert [expiry.of_request(sent) for sent in (None, "114.5")] == [104, 118.5]
    for _ in range(3):
        now_s += 0.5
        expires_s = expiry.of_request(None)
    assert expires_s == 120.5


@pytest.mark.long
def test_a_resume_that_waited_out_a_hang_of_the_dashboard_moves_nothing(tmp_path):
    with LiveCell(STARTER_CELL, tmp_path, "embedded", speed="3").up() as live:
        address = live.dashboard()
        live.submit(LONG_MOVE)
        wait_until(lambda: not live.truth().at_rest, "the arm to move")
        assert call(address, "/api/control/stop", "")[0] == 200
        with live.frozen("dashboard"):
            late = http.client.HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE_S)
            late.request("POST", "/api/control/resume", "")
            time.sleep(STALE_AFTER_WALL_S + 1)  # The hang itself is what is tested.
        answer = late.getresponse()
        assert (answer.status, "held up on its way" in answer.read().decode()) == (409, True)
        late.close()
        assert live.status().robots["arm"].held
        wait_until(lambda: call(address, "/api/control/resume", "")[0] == 200, "a fresh resume")
        wait_until(lambda: not live.truth().at_rest, "the arm to move again")
