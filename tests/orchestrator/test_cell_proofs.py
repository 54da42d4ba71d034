"""Daemons prove that they have the orchestrator's cell, by its meaning. One that has another gets no step."""

import itertools
from types import SimpleNamespace

import pytest
import trimesh

from agents.runtime.feeder_server import FeederServer
from orchestrator.runtime.cell_proofs import SameCellCheck
from orchestrator.runtime.dispatch import Dispatcher
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.core.bundled import CONFIGS
from tasks.protocol.messages import Command, Heartbeat, PresenterAlive, Req
from tasks.protocol.proofs import proof_of, repeated
from tasks.world.cell_file import load_cell
from tasks.world.digest import cell_digests
from tests.fake_plans import plan, running, step
from tests.support import DEMO_CELL, STARTER_CELL, edited

HARDWARE = CONFIGS / "demo/hardware.yaml"
CONVEYOR = CONFIGS / "conveyor/cell.yaml"
POST = {"position": ["470 mm", "1900 mm", "70 mm"], "box": ["100 mm", "20 mm", "140 mm"]}
URDF = """<robot name="{name}"><link name="base"/>
<link name="bar"><collision><geometry><mesh filename="{name}.stl"/></geometry></collision></link>
<joint name="j" type="revolute"><parent link="base"/><child link="bar"/><axis xyz="0 0 1"/>
<limit lower="-1" upper="1" velocity="{velocity}" effort="1"/></joint></robot>"""


def differences(first, second):
    ours, theirs = (cell_digests(load_cell(path).cell) for path in (first, second))
    return sorted(place for place in ours | theirs if ours.get(place) != theirs.get(place))


@pytest.mark.parametrize(
    ("path", "changes", "expected"),
    [
        (STARTER_CELL, {"obstacles.post": POST}, ["obstacles.post"]),
        (STARTER_CELL, {"robots.arm.limits": {"speed": "100 mm/s"}}, ["robots.arm.limits"]),
        (STARTER_CELL, {"robots.arm.arm.speed_factor": 0.5}, ["robots.arm.arm", "robots.arm.model"]),
        (STARTER_CELL, {"parts.PEG.mass": "123 g", "clearance": "11 mm"}, ["clearance", "parts.PEG"]),
        (STARTER_CELL, {"robots.arm.arm.speed_factor": 1, "clearance": "1 cm", "simulation": None}, []),
        (HARDWARE, {"robots.left.arm.address": "192.0.2.99", "robots.left.arm.options": {"script_port": 3}}, []),
        (HARDWARE, {"robots.left.gripper.options": {"effort": 0.9}}, ["robots.left.gripper"]),
    ],
)
def test_each_difference_is_found_by_its_place_in_the_file(path, changes, expected, tmp_path):
    assert differences(path, edited(path, tmp_path, changes)) == expected


def test_units_notations_and_order_do_not_count(tmp_path):
    written = {
        "first": {"a": POST | {"rpy": ["0 deg", "0 deg", "90 deg"]}, "b": POST},
        "second": {
            "b": POST,
            "a": POST | {"position": ["0.47 m", "190 cm", "0.07 m"], "quaternion": [0.707, 0, 0, 0.707]},
        },
    }
    paths = []
    for name, obstacles in written.items():
        (tmp_path / name).mkdir()
        paths.append(edited(STARTER_CELL, tmp_path / name, {"obstacles": obstacles}))
    assert differences(*paths) == []


def test_a_model_and_its_meshes_count_by_their_contents(tmp_path):
    def cell_with(name, length_m=0.5, velocity=1, reverse=False):
        mesh = trimesh.creation.box((length_m, 0.1, 0.1))
        trimesh.Trimesh(mesh.vertices, mesh.faces[::-1] if reverse else mesh.faces).export(tmp_path / f"{name}.stl")
        (tmp_path / f"{name}.urdf").write_text(URDF.format(name=name, velocity=velocity))
        (tmp_path / f"{name}.srdf").write_text('<robot name="arm"/>')
        robot = f"{{model: {name}.urdf, srdf: {name}.srdf, home: [0 deg], arm: {{driver: sim}}}}"
        (tmp_path / f"{name}.yaml").write_text(f"{{format: 1, name: c, robots: {{arm: {robot}}}}}")
        return tmp_path / f"{name}.yaml"

    first = cell_with("first")
    assert differences(first, cell_with("copy", reverse=True)) == []
    assert differences(first, cell_with("longer", length_m=0.501)) == ["robots.arm.model"]
    assert differences(first, cell_with("faster", velocity=2)) == ["robots.arm.model"]


class Listener:
    """An orchestrator with no broker. It keeps the commands that it would send."""

    def __init__(self, cell, journal=None):
        self.scheduler = Scheduler(cell, journal or Journal(None))
        self.proofs = SameCellCheck(self.scheduler, on_change=lambda: None)
        self._sent = []
        link = SimpleNamespace(send=lambda topic, message: self._sent.append(message))
        self.dispatcher = Dispatcher(self.scheduler, link, self.proofs)

    def hear(self, robot, session="first", **fields):
        self.dispatcher.on_heartbeat(Heartbeat(robot=robot, session=session, **fields))

    def commanded_sessions(self):
        self.dispatcher.send()
        return [message.sessions for message in self._sent if isinstance(message, Command)]


@pytest.fixture
def with_post(tmp_path):
    return load_cell(edited(DEMO_CELL, tmp_path, {"obstacles.post": POST})).cell


@pytest.mark.parametrize(("field", "daemon"), [("proof", "left's agent"), ("simulator_proof", "the simulator")])
def test_a_daemon_that_differs_gets_no_step_until_it_is_restarted(field, daemon, demo_cell, with_post):
    cell = Listener(with_post)
    cell.scheduler.submit("a", plan(step("left")))
    right = {"proof": proof_of(with_post), "simulator_proof": proof_of(with_post)}
    # The orchestrator may first hear messages that have no details.
    for proof in itertools.islice(repeated(proof_of(demo_cell)), 1, 12):
        cell.hear("left", **right | {field: proof})
        assert cell.commanded_sessions() == []
    status = cell.scheduler.status()
    assert f"{daemon} has a cell that differs from the orchestrator's in obstacles.post;" in status.mismatches["left"]
    assert "obstacles.post" in status.jobs[0].waiting_for
    cell.hear("left", "second", **right)
    assert (cell.commanded_sessions(), cell.scheduler.status().mismatches) == ([{"left": "second"}], {})


def test_a_command_from_before_an_edit_is_not_sent_to_an_agent_with_the_old_file(demo_cell, with_post):
    before = Listener(demo_cell)
    before.hear("left", proof=proof_of(demo_cell))
    before.scheduler.submit("a", plan(step("left")))
    after = Listener(with_post, before.scheduler.journal)
    assert after.commanded_sessions() == []
    after.hear("left", proof=proof_of(demo_cell))
    assert after.commanded_sessions() == []


def test_an_agent_with_no_proof_works_and_gets_a_warning(demo_cell):
    cell = Listener(demo_cell)
    cell.scheduler.submit("a", plan(step("left")))
    cell.hear("left")
    (warning,) = cell.proofs.warnings
    assert (running(cell.scheduler), "left's agent does not prove" in warning) == ({"left": "j-1"}, True)
    cell.hear("left", online=False)
    assert cell.proofs.warnings == ()


def test_the_agent_of_a_robot_that_the_cell_lacks_is_named(demo_cell):
    cell = Listener(demo_cell)
    cell.hear("arm", proof=proof_of(load_cell(STARTER_CELL).cell))
    assert list(cell.scheduler.status().mismatches) == ["arm"]


def test_a_presenter_that_differs_serves_no_step(tmp_path):
    conveyor = load_cell(CONVEYOR).cell
    outdated = load_cell(edited(CONVEYOR, tmp_path, {"clearance": "11 mm"})).cell
    cell = Listener(conveyor)
    cell.proofs.on_presenter("belt", PresenterAlive(proof=proof_of(outdated)))
    for robot in ("left", "right"):
        cell.hear(robot, proof=proof_of(conveyor))
    cell.scheduler.submit("a", plan(step("left", "feeder.belt")))
    cell.scheduler.submit("b", plan(step("right")))
    assert running(cell.scheduler) == {"right": "j-2"}
    assert "belt's presenter" in cell.scheduler.report("j-1").waiting_for
    cell.proofs.on_presenter("belt", PresenterAlive(proof=proof_of(conveyor)))
    assert running(cell.scheduler)["left"] == "j-1"

    digest = proof_of(conveyor).digest
    request = Req(id="1", feeder="belt", robot="left", part="PEG1", cell_time_s=0.0, cell_digest=digest)
    assert "another cell file" in FeederServer(outdated, "belt", None).answer(request).refusal
