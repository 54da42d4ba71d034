"""Planning lines, blends and joint moves, and refusing those that would collide or change branch."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents.motion.planner import Planner
from agents.motion.tool_path import Pace, Waypoint
from tasks.core.bundled import CONFIGS
from tasks.core.errors import PlanningError, Refusal
from tasks.core.poses import X_AXIS, Z_AXIS, Pose
from tests.motion_cases import CLUTTER, clutter_tour
from tests.support import DEMO_CELL, PATIENCE_S, STARTER_CELL, Bench, edited


def lone_arm(folder, model, degrees, extra=""):
    """Return a cell with one built-in arm at these joint values. `extra` is more YAML for its entry."""
    home = ", ".join(f"{value} deg" for value in degrees)
    robot = f"{{model: {model}, home: [{home}], arm: {{driver: sim}}{extra}}}"
    (folder / "cell.yaml").write_text(f"format: 1\nname: c\nrobots:\n  arm: {robot}")
    return Bench(folder / "cell.yaml")


def start_of(bench):
    return bench.arms.chains["arm"].pose(bench.cell.robots["arm"].home_q)


def line(bench, *waypoints, **options):
    """Plan straight lines from where the arm is."""
    return Planner(bench.arms).lines(bench.scheduler.scene, {"arm": Pose()}, waypoints, **options)


def tool_poses(bench, trajectory):
    return [bench.arms.chains["arm"].pose(q) for q in trajectory.sample(np.arange(0, trajectory.duration_s, 1e-3))]


def written(pose):
    """Return a pose as a job file has it."""
    return f"{{position: [{', '.join(f'{x} m' for x in pose.position_m)}], quaternion: {list(pose.quaternion)}}}"


@pytest.mark.parametrize("tolerance_m", [1e-3, 2e-5, 1e-6])
def test_a_turning_line_keeps_to_its_tolerance(tolerance_m):
    bench = Bench(STARTER_CELL)
    start = start_of(bench)
    goal = start.shifted([0.1, -0.5, 0.1]) @ Pose.turned(X_AXIS, 0.6)
    direction = goal.position_m - start.position_m
    for pose in tool_poses(bench, line(bench, Waypoint(goal), tolerance_m=tolerance_m)):
        fraction = (pose.position_m - start.position_m) @ direction / (direction @ direction)
        off_m, off_rad = pose.distance_to(start.shifted(fraction * direction) @ Pose.turned(X_AXIS, 0.6 * fraction))
        assert off_m <= tolerance_m
        assert off_rad <= 7 * tolerance_m


def test_a_blend_cuts_the_corner_without_stopping_and_each_stretch_keeps_its_limits():
    bench = Bench(STARTER_CELL)
    corner = start_of(bench).shifted([0.15, 0, 0]) @ Pose.turned(Z_AXIS, 0.2)
    goal = Waypoint(corner.shifted([0, -0.2, 0]) @ Pose.turned(X_AXIS, 0.2), pace=Pace(0.1, 0.5))
    blended = line(bench, Waypoint(corner, 0.04, Pace(0.25)), goal)
    points_m = np.array([pose.position_m for pose in tool_poses(bench, blended)])
    from_corner_m = np.linalg.norm(points_m - corner.position_m, axis=1)
    speeds = np.linalg.norm(np.diff(points_m, axis=0), axis=1) / 1e-3
    accelerations = np.linalg.norm(np.diff(points_m, 2, axis=0), axis=1) / 1e-6
    middle = from_corner_m.argmin()
    assert from_corner_m.min() == pytest.approx(0.04 * 2**0.5 / 4, abs=5e-5)
    assert speeds[middle] > 0.09
    assert [speeds[:middle].max(), speeds[middle:].max()] == pytest.approx([0.25, 0.1], rel=1e-3)
    assert accelerations.max() < 2.002
    assert accelerations[middle:].max() == pytest.approx(0.5, rel=2e-3)
    sharp = line(bench, Waypoint(corner, 0.0, Pace(0.25)), goal)
    assert min(pose.distance_to(corner)[0] for pose in tool_poses(bench, sharp)) < 1e-6
    assert sharp.duration_s > blended.duration_s


def test_degenerate_lines():
    bench = Bench(STARTER_CELL)
    start = start_of(bench)
    pace = Pace(0.1, 0.5)

    def duration_s(*shifts_m, blend_m=0.01):
        return line(bench, *(Waypoint(start.shifted([0, y, 0]), blend_m, pace) for y in shifts_m)).duration_s

    assert duration_s(0, 0) == 0
    assert duration_s(1e-7) == pytest.approx(2 * np.sqrt(1e-7 / 0.5), rel=1e-3)
    assert duration_s(0.05, 0.05, 0.1, blend_m=0) == pytest.approx(1.2, rel=1e-3)
    assert duration_s(0.1, 0) == pytest.approx(2.4, rel=1e-3)
    turn_only = line(bench, Waypoint(start @ Pose.turned(Z_AXIS, 1.0)))
    assert max(pose.distance_to(start)[0] for pose in tool_poses(bench, turn_only)) < 2e-5


@pytest.mark.parametrize("path", ["joint", "line"])
def test_at_179_degrees_a_goal_at_minus_179_is_181_or_refused(path, tmp_path):
    home = [0, -100, 105, -95, -90, 179]
    bench = lone_arm(tmp_path, "ur5e", home)
    step = f"move: {{to: {written(bench.arms.chains['arm'].pose(np.radians([*home[:5], -179])))}, path: {path}}}"
    bench.do(step)
    assert np.degrees(bench.scheduler.scene.joints["arm"]) == pytest.approx([*home[:5], 181], abs=1e-6)
    limited = lone_arm(tmp_path, "ur5e", home, ", joint_limits: {wrist3: {range: [-180 deg, 180 deg]}}")
    with pytest.raises(Refusal, match=r"joint wrist3 would be at 18[01]\.\d°"):
        limited.plan(step)


def test_a_wide_swing_within_the_range_is_not_mistaken_for_unwinding(tmp_path):
    bench = lone_arm(tmp_path, "irb6", [100, 0, 0, 0, 0])
    bench.do(f"move: {{to: {written(bench.arms.chains['arm'].pose(np.radians([-100, 0, 0, 0, 0])))}}}")
    assert np.degrees(bench.scheduler.scene.joints["arm"][0]) == pytest.approx(-100)


@pytest.mark.parametrize(
    ("model", "degrees", "shift_m", "joints"),
    [
        ("irb2000", [0.3, 0, 0, 90, 0.5, 0], [0, 0, 0.02], "j4|j6"),  # Past a wrist singularity.
        ("puma560", [0, -30, 0, 265.5, 30, 0], [0.014, 0, -0.014], "j4"),  # Beyond a limit, unless the wrist flips.
        ("ur5e", [0, -100, 105, -95, 0.2, 0], [0, 0, -0.02], "wrist1|wrist3"),
    ],
)
def test_a_20_mm_line_that_needs_another_branch_is_refused_naming_the_joint(model, degrees, shift_m, joints, tmp_path):
    bench = lone_arm(tmp_path, model, degrees)
    start = start_of(bench)
    refusals = []
    for shift in (shift_m, [0, 0.02, 0], [0.02, 0, 0]):
        for goal in (start.shifted(shift), start.shifted(np.negative(shift))):
            try:
                trajectory = line(bench, Waypoint(goal))
            except PlanningError as error:
                refusals.append(str(error))
                with pytest.raises(PlanningError, match=f"joint ({joints}) "):
                    raise
            else:
                assert np.abs(trajectory.end_q - np.radians(degrees)).max() < 1.2
    assert refusals


def test_a_line_to_joint_values_on_another_branch_is_refused(tmp_path):
    bench = lone_arm(tmp_path, "irb2000", [0, 0, 0, 0, 30, 0])
    with pytest.raises(Refusal, match=r"joint j[46] .* another branch"):
        bench.plan("move: {joints: [0 deg, 1 deg, 0 deg, 180 deg, -30 deg, 180 deg], path: line}")


def test_a_five_joint_arm_follows_a_line_only_if_it_can_keep_the_orientation(tmp_path):
    bench = lone_arm(tmp_path, "irb6", [0, 0, 0, 0, 0])
    start = start_of(bench)
    assert_allclose(
        tool_poses(bench, line(bench, Waypoint(start.shifted([0.1, 0, -0.1]))))[-1].rotation, np.eye(3), atol=1e-6
    )
    with pytest.raises(PlanningError, match="with 5 joints"):
        line(bench, Waypoint(start.shifted([0, 0.1, 0])))


def test_job_files_reach_the_profiles_and_blends():
    bench = Bench(STARTER_CELL)
    start = start_of(bench)
    via = f"[{{to: {written(start.shifted([0.1, 0, 0]))}, blend: 20 mm, speed: 50 mm/s}}]"
    report = bench.do(
        f"move: {{to: {written(start.shifted([0.1, -0.1, 0]))}, path: line, via: {via}, speed: 100 mm/s}}",
        "move: {to: home, profile: quintic, duration: 2 s}",
    )
    assert report.steps[0].duration_s == pytest.approx(0.08 / 0.05 + 0.0325 / 0.05 + 0.08 / 0.1, abs=0.2)
    assert report.steps[1].duration_s == pytest.approx(2, abs=0.2)


def test_a_roadmap_finds_the_way_over_the_wall():
    bench = Bench(CLUTTER)
    with pytest.raises(Refusal, match="of wall"):
        bench.plan("move: {to: left_of_wall}", "move: {to: right_of_wall, planner: none}")
    report = bench.do("move: {to: left_of_wall}", "move: {to: right_of_wall, planner: prm, planning_time: 2 min}")
    assert report.outcome == "done"
    assert bench.world.truth().link_contacts == bench.world.truth().tool_contacts == ()


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.long
def test_seeded_moves_among_clutter_arrive_with_no_contact(seed):
    good, blocked = zip(*clutter_tour(seed, 5, PATIENCE_S), strict=True)
    assert all(good)
    assert any(blocked)


@pytest.mark.long
def test_the_clutter_example():
    bench = Bench(CLUTTER)
    assert bench.do(CONFIGS / "clutter/job.yaml").outcome == "done"
    assert bench.world.truth().link_contacts == bench.world.truth().tool_contacts == ()


def test_an_enclosed_goal_fails_in_its_time_with_a_clear_message(tmp_path):
    # The planar arm fits behind the post, but is too long to fold past it, and cannot go the other way round.
    (tmp_path / "cell.yaml").write_text(
        "format: 1\nname: c\nrobots:\n  arm: {model: planar, home: [-60 deg, 0 deg, 0 deg], arm: {driver: sim}}\n"
        "obstacles:\n  post: {position: [150 mm, 0 mm, 0 mm], sphere: {diameter: 30 mm}}"
    )
    for planner in ("rrt_connect", "prm"):
        started_s = time.monotonic()
        with pytest.raises(Refusal, match=r"job:4: found no way .* in 0\.5 s, so the goal may be enclosed"):
            Bench(tmp_path / "cell.yaml").plan(
                f"move: {{joints: [60 deg, 0 deg, 0 deg], planning_time: 0.5 s, planner: {planner}}}"
            )
        assert time.monotonic() - started_s < PATIENCE_S


def test_the_held_part_and_the_arm_itself_count(tmp_path):
    bar = {"obstacles.bar": {"position": ["300 mm", "-300 mm", "100 mm"], "box": ["20 mm", "20 mm", "20 mm"]}}
    bench = Bench(edited(STARTER_CELL, tmp_path, bar))
    over = "move: {to: {position: [300 mm, -300 mm, 140 mm], rpy: [180 deg, 0 deg, 0 deg]}}"
    bench.plan(over)
    with pytest.raises(Refusal, match="PEG would hit bar"):
        bench.plan("grip: {part: PEG}", over)
    with pytest.raises(Refusal, match=r"arm's \w+ would hit arm's"):
        bench.plan("move: {joints: [0 deg, -90 deg, 170 deg, 0 deg, 0 deg, 0 deg]}")


def test_a_parked_arm_and_a_zone_that_is_not_reserved_are_kept_clear_of():
    bench = Bench(DEMO_CELL)
    scene = bench.scheduler.scene
    middle = Pose.at(0.45, 0, 0.3) @ Pose.turned(X_AXIS, np.pi)
    with pytest.raises(PlanningError, match="would enter zone middle"):
        Planner(bench.arms, closed_zones={"middle"}).reach(scene, "left", middle)
    with pytest.raises(Refusal, match=r"job:5: .*right's \w+ would hit left's"):
        bench.plan(*(f"{{move: {{to: {written(middle)}}}, robot: {robot}}}" for robot in ("left", "right")))


def test_the_tool_counts_against_the_link_before_the_last(tmp_path):
    wide = ", tool: {shapes: [{box: [40 mm, 40 mm, 40 mm], position: [-100 mm, 60 mm, 0 mm]}]}"
    with pytest.raises(Refusal, match="link2 would hit arm's tool"):
        lone_arm(tmp_path, "planar", [0, 0, 0], wide).plan("move: {joints: [0 deg, 0 deg, 135 deg]}")


def test_a_tool_with_no_shapes_still_counts(tmp_path):
    wall = "}\nobstacles:\n  wall: {position: [1200 mm, 300 mm, 1585 mm], box: [200 mm, 10 mm, 200 mm]"
    with pytest.raises(Refusal, match=r"arm's tool would .* wall"):
        lone_arm(tmp_path, "irb2000", [0] * 6, wall).plan(
            "move: {joints: [30 deg, 0 deg, 0 deg, 0 deg, 0 deg, 0 deg], planner: none}"
        )


def test_a_wrist_sweeps_its_range_though_its_links_are_just_the_clearance_apart(tmp_path):
    bench = lone_arm(tmp_path, "irb2000", [0, 0, 0, 0, 45, 0])
    for degrees in (65, 75, 90, 105, -115):
        assert bench.plan(f"move: {{joints: [0 deg, 0 deg, 0 deg, 0 deg, {degrees} deg, 0 deg], planner: none}}")


@pytest.mark.long
def test_a_joint_move_does_not_drag_along_what_both_its_ends_are_near():
    bench = Bench(STARTER_CELL)
    low = "{position: [300 mm, %d mm, 7 mm], rpy: [180 deg, 0 deg, 0 deg]}"
    bench.do(f"move: {{to: {low % 200}}}")
    with pytest.raises(Refusal, match="table"):
        bench.plan(f"move: {{to: {low % -200}, planner: none}}")
    assert bench.do(f"move: {{to: {low % -200}}}").outcome == "done"
    assert bench.world.truth().tool_contacts == ()
