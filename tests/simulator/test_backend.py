"""What every physics backend must do, shown on worlds of two or three bodies."""

import numpy as np
import pytest

from simulator.backends.mujoco.physics import MujocoPhysics
from simulator.description.elements import (
    MASSLESS,
    Body,
    ContactSensor,
    Coupling,
    Drive,
    Hardness,
    Joint,
    JointKind,
    Weld,
    WorldDescription,
    WrenchSensor,
)
from tasks.core.errors import CellError
from tasks.core.poses import GRAVITY_MPS2, X_AXIS, Z_AXIS, Pose
from tasks.core.shapes import Box
from tasks.robots.model import Inertial

STEP_S = 0.0005
ONE_KG = Inertial(1.0, np.zeros(3), np.eye(3) * 1e-3)
SERVO = Drive("slide", stiffness=1e5, damping=600, lag_s=0.01)
CUBE = Box((0.02, 0.02, 0.02))


@pytest.fixture(params=[MujocoPhysics])
def simulate(request):
    """Return a function that starts a backend on these bodies, and on any other lists of a description."""

    def start(*bodies, **lists):
        physics = request.param(WorldDescription(STEP_S, friction=0.5, bodies=list(bodies), **lists))
        physics.update_poses()
        return physics

    return start


def table(**options):
    return Body("table", Pose.at(z_m=-0.01), shapes=[Box((1.0, 1.0, 0.01))], passive=True, **options)


def cube(z_m=0.02):
    return Body(
        "cube", Pose.at(z_m=z_m), shapes=[CUBE], joints=[Joint(JointKind.FREE)], inertial=ONE_KG, graspable=True
    )


def slider(**joint_options):
    joint = Joint(JointKind.SLIDE, "slide", **joint_options)
    return Body("slider", Pose(), joints=[joint], inertial=ONE_KG, weight_compensated=True)


def run(physics, time_s):
    physics.step(round(time_s / STEP_S))


def test_a_part_rests_on_a_fixture_with_its_weight_and_sinks_in_by_microns(simulate):
    physics = simulate(table(), cube(), sensors=[ContactSensor("touch", "cube")])
    force_n = physics.sensor("touch")
    physics.step(4)
    physics.step(4)
    assert force_n == pytest.approx([0, 0, -GRAVITY_MPS2], abs=0.2)
    assert {frozenset(pair) for pair in physics.contacts()} == {frozenset(("table", "cube"))}
    assert 0 < physics.max_penetration_m < 1e-5


def test_a_pair_that_never_collides_passes_through(simulate):
    physics = simulate(table(), cube(), never_colliding=[("table", "cube")])
    run(physics, 0.1)
    assert physics.body("cube").position_m[2] == pytest.approx(0.02 - GRAVITY_MPS2 * 0.1**2 / 2, abs=1e-3)


def test_a_moving_surface_carries_a_part(simulate):
    physics = simulate(table(surface_speed_mps=0.1), cube())
    run(physics, 0.5)
    assert physics.body("cube").position_m[0] == pytest.approx(0.05, abs=2e-3)


def test_a_weld_keeps_a_part_as_it_stands_until_it_is_released(simulate):
    physics = simulate(slider(), cube(z_m=0.1), drives=[SERVO], constraints=[Weld("slider", "cube")])
    part = physics.body("cube")
    placed = Pose.at(0.2, 0.0, 0.3) @ Pose.turned(X_AXIS, 0.4)
    part.place(placed)
    physics.weld("slider", "cube").engage()
    run(physics, 0.1)
    sagged = placed.shifted((0.0, 0.0, -GRAVITY_MPS2 / SERVO.stiffness))
    assert part.pose().distance_to(sagged) == pytest.approx((0, 0), abs=1e-5)

    physics.weld("slider", "cube").release()
    run(physics, 0.1)
    assert part.position_m[2] < 0.26
    assert part.described_pose().position_m == pytest.approx([0, 0, 0.1])


def test_a_coupling_makes_a_helix(simulate):
    joints = [Joint(JointKind.SLIDE, "slide", armature=0.1), Joint(JointKind.HINGE, "turn", armature=1e-4)]
    screw = Body("screw", Pose(), joints=joints, inertial=MASSLESS)
    physics = simulate(screw, constraints=[Coupling("helix", follower="slide", leader="turn", ratio=1e-3)])
    physics.coupling("helix").engage()
    physics.joint("turn").applied_force[:] = 0.01
    run(physics, 0.2)
    advance_m, turn_rad = physics.joints_of("screw").position
    assert turn_rad > 1
    assert advance_m == pytest.approx(1e-3 * turn_rad, rel=1e-3)


def test_friction_and_limits_can_be_changed_while_it_runs(simulate):
    physics = simulate(slider(limits=(-1, 1), limit_hardness=Hardness.RIGID, friction_hardness=Hardness.RIGID))
    joint = physics.joint("slide")
    joint.applied_force[:] = 5.0
    joint.friction[:] = 6.0
    run(physics, 0.1)
    assert joint.position[0] == pytest.approx(0, abs=1e-6)

    joint.friction[:] = 0.0
    joint.limits[0] = (-1, 0.002)
    run(physics, 0.1)
    assert joint.position[0] == pytest.approx(0.002, abs=1e-5)


def test_drives_follow_targets_or_apply_torques(simulate):
    physics = simulate(slider(), drives=[SERVO])
    drives = physics.drives(["slide"])
    drives.start_at(np.array([0.1]))
    drives.targets[:] = 0.11
    run(physics, 0.01)
    assert drives.lagged_targets == pytest.approx([0.11 - 0.01 / np.e], abs=2e-4)
    run(physics, 0.2)
    assert drives.positions() == pytest.approx([0.11], abs=1e-6)

    drives.apply_torques(np.array([2.0]))
    run(physics, 0.1)
    assert physics.drive_speeds == pytest.approx([0.2], rel=0.02)

    drives.control_positions()
    stopped_m = drives.positions()
    run(physics, 0.2)
    assert drives.positions() == pytest.approx(stopped_m, abs=1e-6)


def test_a_wrench_sensor_gives_what_the_parent_exerts_in_its_own_frame(simulate):
    upside_down = Pose.turned(X_AXIS, np.pi)
    tool = Body("tool", Pose(), parent="slider", inertial=ONE_KG, weight_compensated=True)
    physics = simulate(slider(axis=X_AXIS), tool, sensors=[WrenchSensor("wrist", "tool", upside_down)])
    physics.body("tool").applied_wrench[:] = (0, 0, 0, 0, 0, 0.5)
    physics.step(4)
    assert physics.sensor("wrist") == pytest.approx([0, 0, -GRAVITY_MPS2, 0, 0, 0.5], abs=1e-6)


def test_a_ray_meets_only_graspable_bodies(simulate):
    physics = simulate(table(), cube())
    up = np.array(Z_AXIS)
    assert physics.cast_ray(np.array([0, 0, -0.1]), up) == ("cube", pytest.approx(0.1))
    assert physics.cast_ray(np.array([0.5, 0, -0.1]), up) is None


def test_a_state_that_is_not_finite_is_an_error(simulate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # An engine may write a log of its warning.
    physics = simulate(slider(), sensors=[WrenchSensor("wrist", "slider", Pose())])
    physics.joint("slide").applied_force[:] = np.nan
    with pytest.raises(CellError, match="blown up"):
        physics.step(4)
