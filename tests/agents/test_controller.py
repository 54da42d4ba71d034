"""The control kernel on an ideal arm: controlled stops, and the typed results of primitives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.control import primitives
from agents.control.kernel.instructions import Halt, Resume, StopAndWait
from agents.control.laws.force_axes import ForceAxis
from agents.control.results import GuideResult, HybridResult, NudgeResult, WeighResult
from agents.motion.arms import Arms
from agents.motion.limits import MotionLimits
from agents.motion.profiles import through
from agents.motion.trajectory import Trajectory
from agents.skills.contact.force_control import report_figures
from tasks.core.errors import Cancelled, ControlledStop
from tasks.core.poses import Pose
from tasks.world.scene import Scene
from tests.agents.ideal_arm import IdealArm

STOP = StopAndWait(ControlledStop("it was told to stop"))
ALONG_Z = np.eye(6)[2]


@pytest.fixture
def arm(demo_cell):
    return IdealArm(demo_cell.robots["left"])


def put_surface_ahead(arm, distance_m, stiffness_n_per_m):
    """Have a spring push back on the tool, once that has gone this far along its own z axis."""
    chain = arm.controller.servo.chain
    start_from_world = chain.pose(arm.q).inverse()

    def wrench_at(q):
        _, _, travel_m = start_from_world.apply(chain.pose(q).position_m)
        return -ALONG_Z * stiffness_n_per_m * max(travel_m - distance_m, 0.0)

    arm.wrench_at = wrench_at


def press_10_n(arm):
    axis = ForceAxis(2, (10.0,), stiffest_n_per_m=2e4, leeway_m=0.002, seek_m=0.001)
    return primitives.Hybrid(Trajectory.still(arm.q, 0.1), Pose(), (axis,), overload_n=40.0, settles=True)


def test_a_controlled_stop_waits_for_the_resume_that_names_it_and_then_finishes_the_move(arm):
    controller = arm.controller
    goal_q = arm.q + 0.1 * np.eye(6)[0]
    controller.receive(primitives.Move(through(np.array([arm.q, goal_q]), MotionLimits(np.ones(6), np.full(6, 5.0)))))
    arm.tick(30)
    controller.receive(STOP)
    assert controller.stop_reason is None  # It has yet to brake.
    arm.tick(100)
    assert controller.stop_reason == "it was told to stop"
    assert arm.q[0] < goal_q[0] - 0.05

    earlier_count = controller.stop_count
    controller.receive(STOP)
    controller.receive(Resume(earlier_count, 1))
    assert controller.stop_reason == "it was told to stop"
    outcome = arm.run(Resume(controller.stop_count, 1))
    assert_allclose(outcome.q, goal_q, atol=1e-9)
    assert outcome.stopped_s == pytest.approx(0.14, abs=0.01)


def test_weigh_gives_the_raw_wrench_and_the_next_primitive_has_no_result(arm):
    arm.wrench_at = lambda q: np.arange(6.0)
    weighed = arm.run(primitives.Weigh()).result_as(WeighResult)
    assert_allclose(weighed.raw_wrench_sensor, np.arange(6.0), atol=1e-4)
    assert arm.run(primitives.Settle()).result is None


def test_nudge_gives_the_change_in_the_wrench_and_goes_back(arm):
    start_q = arm.q
    arm.wrench_at = lambda q: ALONG_Z * 1e3 * (q[0] - start_q[0])
    outcome = arm.run(primitives.Nudge(0.002 * np.eye(6)[0]))
    nudged = outcome.result_as(NudgeResult)
    assert_allclose(nudged.wrench_change_tool, 2 * ALONG_Z, atol=1e-3)
    assert nudged.servo_lag_s == pytest.approx(0.0, abs=1e-9)
    assert_allclose(outcome.q, start_q)


def test_hybrid_control_gives_the_surfaces_deflection_but_reports_only_its_force_error(arm):
    put_surface_ahead(arm, 0.0002, 1e4)
    outcome = arm.run(press_10_n(arm))
    result = outcome.result_as(HybridResult)
    assert outcome.ending == "done"
    assert result.failed_axis is None
    assert result.deflection_m == pytest.approx((0, 0, 10 / 1e4), rel=0.2)
    assert report_figures(result) == {"force_error_n": pytest.approx(0.0, abs=0.5)}


def test_hybrid_control_names_the_axis_that_found_no_surface(arm):
    outcome = arm.run(press_10_n(arm))
    assert outcome.ending == "travel"
    assert outcome.result_as(HybridResult).failed_axis == 2


def test_poses_taught_by_hand_outlast_a_controlled_stop_and_a_failure(arm, demo_cell):
    def teach_a_pose():
        arm.wrench_at = lambda q: -10 * ALONG_Z
        arm.tick(60)
        arm.wrench_at = lambda q: np.zeros(6)
        arm.tick(60)

    collision_scene = Arms(demo_cell).new_collision_scene(Scene.initial(demo_cell), ["left"])
    collision_scene.watch(zones=())
    workspace = primitives.WorkspaceLimits(collision_scene, field_s=0.25, speed_mps=0.1, turn_speed=1.0)
    controller = arm.controller
    controller.receive(primitives.Guide(workspace, time_s=9.0, poses=9, dwell_s=0.05))
    teach_a_pose()
    controller.receive(STOP)
    arm.tick(10)
    controller.receive(Resume(controller.stop_count, 1))
    teach_a_pose()
    outcome = arm.run(Halt(Cancelled()))
    first, second = outcome.result_as(GuideResult).poses
    assert isinstance(outcome.failure, Cancelled)
    assert (first.inverse() @ second).position_m == pytest.approx([0, 0, -0.0043], abs=5e-4)


@pytest.mark.parametrize("stop_after_ticks", [40, 200, 520])
def test_speed_after_a_resume_stays_within_the_plan(arm, stop_after_ticks):
    controller = arm.controller
    goal_q = arm.q + np.array([1.0, -0.5, 0.2, 0, 0, 0.8])
    trajectory = through(np.array([arm.q, goal_q]), MotionLimits(np.ones(6), np.full(6, 5.0)))
    planned_speeds = np.abs(trajectory.sample(np.linspace(0, trajectory.duration_s, 2000), 1)).max(axis=0)
    controller.receive(primitives.Move(trajectory))
    arm.tick(stop_after_ticks)
    controller.receive(STOP)
    arm.tick(1000)  # The plan would have ended long ago, so an arm that made up for lost time would race.
    controller.receive(Resume(controller.stop_count, 1))
    postures = [arm.q]
    while not controller.outbox:
        arm.tick()
        postures.append(arm.q)
    speeds = np.abs(np.diff(postures, axis=0)) / controller.servo.dt_s
    assert_allclose(arm.q, goal_q, atol=1e-9)
    assert (speeds <= planned_speeds + 1e-6).all()
    assert speeds[0].max() < 0.05  # It sets off from rest.


def test_the_peak_force_includes_the_tick_on_which_the_guard_stops_the_arm(arm):
    wall_q = arm.q[0] + 0.05
    arm.wrench_at = lambda q: 2000.0 * np.eye(6)[0] * (q[0] > wall_q)
    path = np.array([arm.q, arm.q + 0.1 * np.eye(6)[0]])
    outcome = arm.run(primitives.Move(through(path, MotionLimits(np.ones(6), np.full(6, 5.0)))))
    assert f"stopped at {outcome.peak_force_n:.0f} N" in str(outcome.failure)
