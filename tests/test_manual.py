"""Runs the examples in the README and the docs, as they are written."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import trustme
import typer
from ruamel.yaml import YAML

from cellwright.cli.app import app
from tasks.protocol.messages import Req
from tasks.world.cell_file import load_cell
from tests.manual import PAGES, ROOT, examples
from tests.support import CONFIGS, DEMO_CELL, PATIENCE_S, STARTER_CELL, Bench, edited, job_text, program, shared

# How many examples each page has. Those of skills.md, and the driver in hardware.md, are run beside their like.
COUNTS = {
    "README": {"sh": 2, "yaml": 1},
    "CONTRIBUTING": {"sh": 1},
    "architecture": {"text": 2},
    "assembly": {"yaml": 2},
    "contact": {"yaml": 2},
    "cooperation": {"yaml": 1},
    "deployment": {"sh": 4},
    "hardware": {"yaml": 1, "python": 1, "toml": 1},
    "jobs": {"yaml": 2},
    "nets": {"sh": 1},
    "protocol": {"json": 1, "sh": 1},
    "python": {"python": 2},
    "robots": {"yaml": 1},
    "skills": {"python": 1, "toml": 1, "yaml": 1},
    "watching": {"sh": 1},
}
UP = "cellwright init . && cellwright up cell.yaml --speed max &\n"
ONLINE = "until cellwright status --json 2>&1 | grep -q ASMFREE; do sleep 0.2; done\n"


def test_no_example_is_left_out_here():
    fences = {page: re.findall(r"^ *```(.*)", path.read_text(), re.MULTILINE)[::2] for page, path in PAGES.items()}
    assert {page: Counter(found) for page, found in fences.items() if found} == COUNTS


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], target


def test_each_command_and_option_that_is_named_exists_and_each_command_is_listed():
    def leaves(group, words=()):
        for name, command in group.commands.items():
            yield from leaves(command, (*words, name)) if hasattr(command, "commands") else [((*words, name), command)]

    options = {
        " ".join(words): {"--help", *(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
        for words, command in leaves(typer.main.get_command(app))
    }
    for path in PAGES.values():
        for said in re.findall(r"(?:^|`)cellwright ([a-z][^`#\n]*)", path.read_text(), re.MULTILINE):
            (name,) = [each for each in options if f"{said} ".startswith(f"{each} ")]
            assert set(re.findall(r"(?<![\w-])--[a-z-]+", said)) <= options[name], said
    assert [name for name in options if not re.search(f"`{name}[ `]", PAGES["commands"].read_text())] == []


def shell(folder, script):
    """Run it with a loopback of its own, so that default ports reach nothing else. All that it starts ends with it."""
    alone = [program("unshare"), "--map-root-user", "--net", "--pid", "--fork", "--kill-child"]
    if subprocess.run([*alone, program("ip"), "link"], capture_output=True).returncode:
        pytest.skip("this user may not make a network namespace")
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    done = subprocess.run(
        [*alone, "bash", "-ec", f"ip link set lo up\n{script}"],
        cwd=folder,
        env=environment | {"PATH": path, "TMPDIR": str(folder)},
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE_S,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("page", ["README", "CONTRIBUTING"])
def test_the_make_targets_are_there(page):
    """What they call is run by other tests, or is this very run."""
    targets = re.findall(r"^make ([\w-]+)", examples(page, "sh")[0], re.MULTILINE)
    said = subprocess.check_output([program("make"), "--dry-run", *targets], cwd=ROOT, text=True)
    assert ("bin/pytest" in said, "cellwright demo" in said) == (True, page == "README")


@pytest.mark.long
def test_the_readmes_first_steps(tmp_path):
    said = shell(tmp_path, examples("README", "sh")[1])
    assert all(words in said for words in ("cannot deadlock", "mm into HOLE", "5 of 5 succeeded", "1 passed"))


@pytest.mark.long
def test_daemons_by_hand(tmp_path):
    (tmp_path / "configs").symlink_to(CONFIGS)
    *daemons, submit = examples("deployment", "sh")[0].splitlines(keepends=True)
    (tmp_path / "plain.conf").write_text("user root\nlistener 1883 127.0.0.1\nallow_anonymous true\n")
    broker = f"{program('mosquitto')} -c plain.conf &\nuntil mosquitto_pub -t up -n; do sleep 0.1; done\n"
    said = shell(tmp_path, broker + "".join(daemons) + ONLINE + submit)
    assert ("Job mount-rail-1 done" in said, '"state":"ASMBUSY"' in said) == (True, True)


def test_a_plants_broker(tmp_path):
    program("mosquitto")
    (tmp_path / "cell.yaml").write_text(DEMO_CELL.read_text())
    (tmp_path / "other-cell.yaml").write_text(STARTER_CELL.read_text())
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    (own := authority.issue_cert("192.0.2.10")).cert_chain_pems[0].write_to_path(tmp_path / "broker.pem")
    own.private_key_pem.write_to_path(tmp_path / "broker.key")
    configure, start = examples("deployment", "sh")[1].splitlines()
    login = '-h 192.0.2.10 --cafile ca.pem -u demo.viewer -P "$(cat broker/secrets/demo.viewer)"'
    lines = [
        "ip address add 192.0.2.10/32 dev lo",
        configure,
        "echo 'user root' >> broker/mosquitto.conf",
        f"{start} &",
    ]
    assert "demo.viewer" in shell(
        tmp_path, "\n".join([*lines, f"until mosquitto_pub {login} -t up -n; do sleep 0.1; done"])
    )


@pytest.mark.long
def test_daemons_with_logins(tmp_path):
    program("mosquitto")
    configure, broker, *daemons, submit = examples("deployment", "sh")[2].splitlines()
    listening = "until (: < /dev/tcp/127.0.0.1/1884); do sleep 0.1; done"
    online = "until as viewer cellwright status --json | grep -q ASMFREE; do sleep 0.2; done"
    start = ["cellwright init .", configure, "echo 'user root' >> broker/mosquitto.conf", broker, listening]
    assert "Job my-job-1 done" in shell(tmp_path, "\n".join([*start, *daemons, online, submit]))


def test_a_robot_from_a_urdf(tmp_path):
    (tmp_path / "abb_irb120.urdf").symlink_to(shared("urdf") / "abb_irb120.urdf")
    robot = YAML(typ="safe").load(examples("robots", "yaml")[0])
    bench = Bench(edited(STARTER_CELL, tmp_path, {"robots.arm": robot}))
    to = "{position: [350 mm, 0 mm, 200 mm], rpy: [180 deg, 0 deg, 0 deg]}"
    assert bench.do(f"move: {{to: {to}}}").outcome == "done"


def test_the_units_that_systemctl_is_given_are_there():
    units = re.findall(r"^systemctl enable --now (.*@)", examples("deployment", "sh")[3], re.MULTILINE)
    assert {f"{unit}.service" for unit in units} == {path.name for path in (CONFIGS / "systemd").iterdir()}


@pytest.mark.long
def test_a_plc_and_then_the_python_client(tmp_path):
    listen, publish = examples("protocol", "sh")[0].split("&\n")
    (tmp_path / "client.py").write_text(examples("python", "python")[0])
    program("mosquitto_pub")
    # Repeating a request is safe, and covers a listener that subscribed late.
    asking = f"until grep -q park-1 heard; do {publish} sleep 0.5; done\n"
    said = shell(
        tmp_path, f"{UP}{ONLINE}touch heard; {listen} >> heard &\n{asking}python client.py\ncellwright status --json"
    )
    printed, status = said.splitlines()[-2:]
    assert (printed[:6], [job["outcome"] for job in json.loads(status)["jobs"]]) == ("done [", ["done", "done"])


@pytest.mark.long
def test_the_test_in_the_manual_runs_beside_another(tmp_path):
    (tmp_path / "test_own.py").write_text(examples("python", "python")[1])
    assert "2 passed" in shell(tmp_path, "cellwright init .\npytest -n 2")


@pytest.mark.long
def test_recording_and_exporting(tmp_path):
    changes = {"fixtures.pad": {"position": ["450 mm", "0 mm", "200 mm"], "box": ["60 mm", "60 mm", "20 mm"]}}
    ball = {"sphere": {"diameter": "10 mm"}, "position": ["0 mm", "0 mm", "145 mm"]}
    changes |= {"robots.arm.tool.shapes": [ball], "simulation.fixtures.pad.stiffness": "7 kN/m"}
    edited(STARTER_CELL, tmp_path, changes)
    (tmp_path / "job.yaml").write_text(job_text("calibrate: {}", "probe_surface: {surface: pad, within: 2 mm}"))
    script = examples("watching", "sh")[0].replace("run1 ", "run1 --speed max ", 1)
    said = shell(tmp_path, script).partition("report.html")[2]
    assert float(re.search(r"mass_kg (.*)", said)[1]) == pytest.approx(0.9, abs=0.01)
    assert float(re.search(r"stiffness (.*) N/m", said)[1]) == pytest.approx(7000, rel=0.05)
    assert "probe_surface" in (tmp_path / "run1/report.html").read_text()


def test_exporting_and_analysing_a_net(tmp_path):
    (tmp_path / "configs").symlink_to(CONFIGS)
    assert re.search(r"bounded +yes", shell(tmp_path, examples("nets", "sh")[0]))


@pytest.mark.parametrize(
    ("page", "index", "example"),
    [
        ("README", 0, "demo"),
        ("jobs", 0, "starter"),
        ("jobs", 1, "demo"),
        pytest.param("contact", 0, "wrist", marks=pytest.mark.long),
    ],
)
def test_a_whole_job(tmp_path, page, index, example):
    (tmp_path / "job.yaml").write_text(examples(page, "yaml")[index])
    bench = Bench(CONFIGS / example / "cell.yaml")
    assert (bench.do(tmp_path / "job.yaml").outcome, bench.disagreements()) == ("done", [])


def test_the_two_forms_of_assemble_are_one_step():
    line, keys = (each.removeprefix("- ") for each in examples("assembly", "yaml")[0].splitlines())
    bench = Bench(DEMO_CELL)
    assert bench.plan(line).footprint == bench.plan(keys).footprint
    assert (bench.do(line).outcome, bench.disagreements()) == ("done", [])


def test_the_hybrid_step():
    over = "press: {surface: plate, duration: 0.1 s}"
    step = examples("contact", "yaml")[1].removeprefix("- ").strip()
    assert Bench(CONFIGS / "wrist/cell.yaml").do(over, step).outcome == "done"


def test_the_follower_law(tmp_path):
    job = edited(
        CONFIGS / "beam/job.yaml",
        tmp_path,
        {"steps.0.carry.follow": YAML().load(examples("cooperation", "yaml")[0])["follow"]},
    )
    assert Bench(CONFIGS / "beam/cell.yaml").do(job).outcome == "done"


def test_the_pieces_of_cell_files_and_messages(tmp_path):
    lines = {f"robots.arm.{slot}": line for slot, line in YAML().load(examples("hardware", "yaml")[0]).items()}
    assert load_cell(edited(STARTER_CELL, tmp_path, lines)).cell.on_hardware
    fixtures = {
        f"fixtures.{name}": each for name, each in YAML().load(examples("assembly", "yaml")[1])["fixtures"].items()
    }
    assert load_cell(edited(DEMO_CELL, tmp_path, fixtures)).cell.feeders.keys() == {"tray", "belt"}
    assert Req.model_validate_json(examples("protocol", "json")[0]).part == "PEG3"
