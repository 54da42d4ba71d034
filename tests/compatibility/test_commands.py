"""Every command still takes its flags, and those that need no running cell still print their keys."""

import csv
import json
import re

import pytest
from mcap.reader import make_reader

from tests.compatibility.support import (
    EXAMPLES,
    RELEASE,
    assert_fields_kept,
    assert_values_kept,
    cellwright,
    cellwright_json,
    released,
)

COMMANDS = released("commands")
STARTER = ("examples/starter/cell.yaml", "examples/starter/job.yaml")
PLAIN_HELP = {"COLUMNS": "400", "TERMINAL_WIDTH": "400", "TERM": "dumb", "NO_COLOR": "1"}


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_takes_its_flags_with_their_defaults(command):
    words = []
    for option in COMMANDS[command]:
        for flag in option["flags"]:
            words += [flag, "1"] if option["takes_value"] else [flag]
    # An unknown flag is refused before `--help` is heeded, and with that nothing is run.
    text = cellwright(*command.split(), *words, "--help", env=PLAIN_HELP)
    for option in COMMANDS[command]:
        if "default" in option:
            flag = re.escape(option["flags"][0])
            default = re.escape(option["default"])
            assert re.search(rf"{flag}\s.*default: {default}[\];]", text), f"{option} has another default"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("robot_ik", "robot ik ur5e --position=0.4,0.1,300mm --rpy=180deg,0,0 --near=0,-1,1,0,0,0"),
        ("calibrate_payload", "calibrate payload inputs/still.csv"),
        ("identify", "identify inputs/probe.csv --method rls"),
        ("net_analyze", "net analyze inputs/cell.pnml"),
        ("net_analyze_rates", "net analyze inputs/loop.pnml --rates inputs/rates.json"),
        pytest.param("check", f"check {' '.join(STARTER)}", marks=pytest.mark.long),
        pytest.param("trial", f"trial {' '.join(STARTER)} -n 1 --seed 3", marks=pytest.mark.long),
        pytest.param("predict", "predict live/cell.yaml live/home.yaml", marks=pytest.mark.long),
    ],
)
def test_a_command_prints_its_keys(name, words):
    assert_fields_kept(f"json/{name}", cellwright_json(*words.split()))


@pytest.mark.long
def test_a_failed_trial_exits_with_1_and_prints_its_keys():
    failed = cellwright_json("trial", "recording/cell.yaml", "inputs/failing.yaml", "-n", 1, code=1)
    assert len(failed["failures"]) == 1
    assert_fields_kept("json/trial_failed", failed)


@pytest.mark.long
def test_run_prints_its_keys_and_keeps_a_journal_and_a_recording(tmp_path):
    files = (RELEASE / "recording/cell.yaml", RELEASE / "recording/job.yaml", EXAMPLES / "starter/job.yaml")
    ran = cellwright_json("run", *files, "--speed", "max", "--state", "state", "--record", "run", cwd=tmp_path)
    assert ran["outcome"] == "done"
    assert ran["left_out"]
    assert ran["steps"]
    assert_fields_kept("json/run", ran)
    assert (tmp_path / "state/journal.sqlite").is_file()
    assert list((tmp_path / "run").glob("*-failure-*.mcap"))
    assert_fields_kept("recorded_topics", first_of_each_topic(tmp_path / "run"))


def first_of_each_topic(recording):
    """Read a recording as any MCAP tool would."""
    found = {}
    for path in sorted(recording.glob("*.mcap")):
        with path.open("rb") as file:
            for _, channel, message in make_reader(file).iter_messages():
                found.setdefault(channel.topic.replace("/", " ").strip(), json.loads(message.data))
    return found


def test_bad_input_exits_with_2_and_says_where_it_is(tmp_path):
    (tmp_path / "cell.yaml").write_text("format: 1\nname: broken\nno_such_key: 1\n")
    refused = cellwright_json("check", "cell.yaml", cwd=tmp_path, code=2)
    assert_fields_kept("json/error", refused)
    assert refused["ok"] is False
    assert refused["outcome"] == "failed"
    assert ("cell.yaml", 3) in [(error["file"], error["line"]) for error in refused["errors"]]


def test_retime_writes_its_columns(tmp_path):
    (tmp_path / "in.csv").write_text("q1,q2\n0,0\n1,0.5\n")
    timed = cellwright_json("retime", "in.csv", "--vmax", 1, "--amax", 2, "--rate", 10, "-o", "out.csv", cwd=tmp_path)
    assert_values_kept("json/retime", timed)
    with (tmp_path / "out.csv").open(newline="") as file:
        assert next(csv.reader(file))[:3] == ["t", "q1", "q2"]


@pytest.mark.long
def test_commands_write_their_files(tmp_path):
    cellwright("init", "new", cwd=tmp_path)
    cellwright("net", "export", "new/cell.yaml", "new/job.yaml", "-o", "n.pnml", "-o", "n.dot", cwd=tmp_path)
    cellwright("broker-config", "new/cell.yaml", "-o", "broker", cwd=tmp_path)
    for name in ("new/test_cell.py", "n.pnml", "n.dot", "broker/mosquitto.conf", "broker/acl", "broker/passwords"):
        assert (tmp_path / name).stat().st_size
    for login in ("orchestrator", "operator", "viewer", "agent.arm"):
        assert (tmp_path / f"broker/secrets/my-cell.{login}").stat().st_size
