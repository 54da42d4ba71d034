"""The simulated devices, against closed forms and the figures that they are meant to have."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.kinematics.chain import Chain
from drivers.sim.devices import devices_on
from simulator.backends.mujoco.physics import MujocoPhysics
from simulator.description import names
from simulator.description.holes import convex_pieces
from simulator.world import World
from tasks.core.poses import GRAVITY_MPS2, skew
from tasks.core.shapes import ConvexMesh
from tasks.world.cell_file import load_cell
from tests.support import DEMO_CELL, DEMO_JOB, STARTER_CELL, Bench, edited


def world_of(path, seed=0, **options):
    cell, simulation, _ = load_cell(path)
    return World(cell, simulation, seed, **options)


def without_shapes(description):
    """A backend in which nothing can touch anything."""
    return MujocoPhysics(replace(description, bodies=[replace(body, shapes=()) for body in description.bodies]))


def settle(world, ticks=200):
    for _ in range(ticks):
        world.advance(4)


@pytest.mark.long
def test_arms_are_at_least_50_n_per_mm_and_500_nm_per_rad_wherever_the_demo_takes_them():
    bench = Bench(DEMO_CELL)
    postures = []
    bench.do(DEMO_JOB, on_tick=lambda: postures.append(bench.controllers["left"].servo.q))
    for q in postures[::1000]:
        # With nothing to touch, all the give that is measured is the arm's own.
        world = world_of(DEMO_CELL, backend=without_shapes)
        arm = devices_on(world.robots["left"].port, world.cell.robots["left"]).arm
        arm.enable()
        arm.write(q)
        world.robots["left"].latch()
        settle(world)
        unloaded = world.pose("left")
        pad = world.physics.body(names.pad("left"))
        columns = []
        for load in np.diag([10, 10, 10, 1, 1, 1]):
            pad.applied_wrench[:] = load
            settle(world, 100)
            columns.append(unloaded.error_to(world.pose("left")) / load.max())
        compliance = np.array(columns)
        assert 50e3 <= 1 / np.linalg.norm(compliance[:3, :3], 2) < 150e3
        assert 500 <= 1 / np.linalg.norm(compliance[3:, 3:], 2) < 650


def test_a_servo_trails_a_ramp_by_its_lag():
    world = world_of(DEMO_CELL)
    robot = world.robots["left"]
    arm = devices_on(robot.port, world.cell.robots["left"]).arm
    arm.enable()
    q = arm.read().q
    for _ in range(200):
        q[0] += 0.5 * 0.002
        arm.write(q)
        robot.latch()
        world.advance(4)
    # A target that is held for a tick is on average half a tick ahead of the ramp.
    assert (q[0] - arm.read().q[0]) / 0.5 == pytest.approx(0.020 - 0.001, abs=0.001)


def test_the_sensor_reads_the_weight_of_tool_and_part_with_bias_and_noise(tmp_path):
    home = ["0 deg", "-100 deg", "105 deg", "-60 deg", "-50 deg", "20 deg"]
    world = world_of(edited(STARTER_CELL, tmp_path, {"parts.PEG.at": "arm", "robots.arm.home": home}))
    robot = world.cell.robots["arm"]
    samples = []
    sensor = devices_on(world.robots["arm"].port, robot).sensor
    settle(world)
    for _ in range(3000):
        world.advance(4)
        samples.append(sensor.read().wrench)
    gravity = Chain.of(robot).pose(robot.home_q).rotation.T @ [0, 0, -GRAVITY_MPS2]
    # The peg is held 40 mm from its tip, so its centre is 15 mm beyond the tool point.
    moment_kgm = np.array([0, 0, 0.9 * 0.058 + 0.12 * 0.165])
    bias = np.mean(samples, axis=0) - np.concatenate((1.02 * gravity, skew(moment_kgm) @ gravity))
    assert np.linalg.norm(bias[:3]) == pytest.approx(3.0, abs=0.02)
    assert np.linalg.norm(bias[3:]) == pytest.approx(0.1, abs=0.001)
    assert_allclose(np.std(samples, axis=0), [0.1] * 3 + [0.002] * 3, rtol=0.06)


def test_errors_have_the_stated_size_and_a_direction_from_the_seed(demo_cell):
    offsets = []
    for seed in (0, 0, 1):
        error = demo_cell.fixtures["left_tray"].pose.error_to(world_of(DEMO_CELL, seed).pose("left_tray"))
        assert 1.1e-3 <= np.linalg.norm(error[:3]) <= 1.3e-3
        assert 1.1 <= np.degrees(np.linalg.norm(error[3:])) <= 1.5
        offsets.append(error)
    assert_allclose(offsets[0], offsets[1])
    assert np.linalg.norm(offsets[0][:3] - offsets[2][:3]) > 1e-4


def test_the_pieces_of_a_drilled_box_add_up_to_it(demo_cell):
    from scipy.spatial import ConvexHull

    pieces = convex_pieces(demo_cell.part_type("RAIL"))
    volume = sum(
        ConvexHull(p.vertices_m).volume if isinstance(p, ConvexMesh) else 8 * np.prod(p.half_extents_m) for p in pieces
    )
    area = 16 * np.tan(np.pi / 16)  # Of a 16-gon round a unit circle.
    r = 0.01273
    mouth = 0.01373
    hole = area * (r**2 * 0.019 + (r**2 + r * mouth + mouth**2) * 0.001 / 3)
    assert volume == pytest.approx(0.05 * 0.7 * 0.03 - 2 * hole, rel=1e-9)


@pytest.mark.parametrize(("shift", "outcome"), [("3 mm", None), ("8 mm", "OBJFAIL"), ("-20 mm", "OBJFAIL")])
def test_a_grasp_is_made_only_if_the_fingers_close_on_the_part(shift, outcome, tmp_path):
    changes = {"simulation.parts.PEG.error.position": [shift, "0 mm", "0 mm"]}
    if shift == "8 mm":  # Along the closing direction, where one finger would get there long before the other.
        changes = {"simulation.parts.PEG.error.position": ["0 mm", shift, "0 mm"]}
    bench = Bench(edited(STARTER_CELL, tmp_path, changes))
    assert bench.do("grip: {part: PEG}").steps[0].failure == outcome
    assert bench.world.truth().parts["PEG"].held_by == (() if outcome else ("arm",))


def test_restocking_shows_in_the_readings_though_no_time_passes():
    bench = Bench(STARTER_CELL)
    bench.do("grip: {part: PEG}")
    bench.world.restock()
    assert not bench.controllers["arm"].servo.devices.gripper.read().holding


def test_the_judge_does_not_take_the_agents_word():
    bench = Bench(STARTER_CELL)
    bench.do("assemble: {part: PEG, into: HOLE}")
    assert bench.disagreements() == []
    bench.world.restock()
    assert bench.disagreements() == ["PEG is not at HOLE"]
