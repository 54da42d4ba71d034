import io
import json
import re

import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader

from cellwright.recording.export import write_csv
from cellwright.recording.files import Recording, messages_in
from cellwright.recording.run import Run, Samples, SamplesKey, read_run
from tasks.core.errors import InputError
from tasks.protocol.reports import RobotState
from tests.support import STARTER_CELL, cli, cli_json, job_text

STATE = RobotState(robot="arm", state="FAULT", online=True, reason="x" * 400)


def recorded(folder, cell, *steps, code=0):
    (folder / "job.yaml").write_text(job_text(*steps))
    return cli_json("run", cell, folder / "job.yaml", "--speed", "max", "--record", folder / "run", code=code)


@pytest.mark.long
def test_a_failed_run_is_read_back_whole_and_reported(tmp_path):
    slow = "move: {joints: [10 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg], speed: 50 mm/s}"
    moved, failed = recorded(tmp_path, STARTER_CELL, slow, "{assemble: {part: PEG, into: HOLE}, timeout: 1 s}", code=1)[
        "steps"
    ]
    topics = set()
    for path in (tmp_path / "run").iterdir():
        with path.open("rb") as stream:
            reader = make_reader(stream, validate_crcs=True)
            found = list(reader.iter_messages())
            assert len(found) == reader.get_summary().statistics.message_count
        for schema, channel, message in {each[1].topic: each for each in found}.values():
            jsonschema.validate(json.loads(message.data), json.loads(schema.data))
            topics.add(channel.topic)
    assert topics == {"/jobs", "/robots/arm/state", "/robots/arm/samples"}

    thinned, whole = read_run(tmp_path / "run").samples.values()
    assert np.diff(thinned.times_s) == pytest.approx(0.02, abs=1e-5)
    assert len(thinned.times_s) == pytest.approx(50 * moved["duration_s"], abs=3)
    last_s = whole.times_s[whole.times_s > whole.times_s[-1] - 10]
    assert (np.diff(last_s).max(), len(last_s)) == (
        pytest.approx(0.002, abs=1e-5),
        pytest.approx(500 * min(failed["duration_s"], 10), abs=20),
    )
    assert whole.forces_n.max() == pytest.approx(failed["peak_force_n"], abs=0.01)

    assert cli("report", tmp_path / "run").returncode == 0
    html = (tmp_path / "run/report.html").read_text()
    assert ("MATFAIL" in html, failed["reason"][:20] in html, html.count("<polyline")) == (True, True, 3)
    assert not re.search("src=|href=|url\\(", html)


def test_text_that_a_spreadsheet_would_run_is_exported_as_text(tmp_path):
    samples = Samples(*(np.ones((2, *width)) for width in ((), (3,), (4,), (6,), (), (4,), (6,))))
    write_csv(Run({}, {}, {(key := SamplesKey("-A1", 1, "arm")): samples}), [key], False, file := io.StringIO())
    assert file.getvalue().splitlines()[1].startswith("'-A1,")


def test_a_recording_that_was_cut_short_gives_what_it_has(tmp_path):
    recording = Recording(tmp_path, 10**8)
    for _ in range(20):
        recording.add("/state", STATE)
    recording.flush()
    (path,) = tmp_path.iterdir()
    unfinished = path.read_bytes()
    counts = []
    recording.close()
    for length in (*range(0, len(unfinished), 97), len(unfinished)):
        path.write_bytes(unfinished[:length])
        counts.append(len(list(messages_in(tmp_path))))
    assert (counts == sorted(counts), set(counts)) == (True, set(range(21)))


def test_the_cap_takes_the_oldest_and_spares_failures(tmp_path):
    recording = Recording(tmp_path, 400_000)
    recording.add("/failure", STATE, failure="7")
    for count in range(5000):
        recording.add(f"/{count // 2500}", STATE)
        if count % 50 == 0:
            recording.flush()
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 402_000
    recording.close()
    assert {topic for topic, _ in messages_in(tmp_path)} == {"/failure", "/1"}
    with pytest.raises(InputError, match="a recording here already"):
        Recording(tmp_path, 400_000)


@pytest.mark.parametrize("name", ["absent", "junk.mcap", ""])
def test_what_is_no_recording_is_refused(tmp_path, name):
    (tmp_path / "junk.mcap").write_text("not a recording")
    done = cli("report", tmp_path / name)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
