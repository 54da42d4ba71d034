"""Commands that compute for one arm, with no cell."""

import contextlib
import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cellwright.cli.common import Json, parse_parameters, print_json, warn, writing_to
from tasks.core.errors import InputError, PlanningError, Problem, Refusal

if TYPE_CHECKING:
    from agents.kinematics.chain import Chain
    from tasks.core.poses import Array

Model = Annotated[str, typer.Argument(metavar="MODEL", help="A built-in name, a model file or a URDF.")]
Base = Annotated[str | None, typer.Option(metavar="LINK", help="In a URDF. Default: the root.")]
Tip = Annotated[str | None, typer.Option(metavar="LINK", help="In a URDF. Default: tool0, or the one last link.")]
Arguments = Annotated[list[str] | None, typer.Option("--arg", metavar="NAME=VALUE", help="For a xacro file.")]
Columns = Annotated[
    str | None, typer.Option(metavar="A,B,…", help="The columns to read, in order: by heading, or by number from 1.")
]
_FURTHEST_CENTRE_M = 1.0
_HEAVIEST_KG = 500.0
_LONGEST_PRESS_M = 0.5
_COLUMNS_SHOWN = 12
_MAX_ROWS = 20_000_000


def _values(option: str, text: str, units: list[str]) -> "Array":
    """Read the list of an option, with commas. A bare number is in SI, and any may carry a unit instead."""
    import numpy as np

    from tasks.core.units import parse_quantity

    words = text.split(",")
    if len(words) != len(units):
        raise InputError(f"{option} takes {len(units)} values with commas between them, not {len(words)}")
    values = []
    for word, unit in zip(words, units, strict=True):
        with contextlib.suppress(ValueError):
            if abs(float(word)) < 1e12:
                values.append(float(word))
                continue
        try:
            values.append(parse_quantity(word, unit, unit) if unit else math.nan)
        except ValueError as error:
            raise InputError(f"{option}: {error}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{option} takes plain numbers, not '{text}'")
    return np.array(values)


def _chain(model: str, base: str | None, tip: str | None, arguments: list[str] | None) -> "tuple[Chain, list[str]]":
    """Return the arm, and each joint's unit."""
    from agents.kinematics.chain import Chain
    from tasks.robots.catalog import load_model

    arm = load_model(model, base=base, tip=tip, xacro_args=parse_parameters(arguments, "--arg"))
    return Chain(arm, flange_from_tool=arm.default_tool), ["m" if joint.sliding else "rad" for joint in arm.joints]


def _row(values: "Array") -> str:
    return " ".join(f"{round(value, 6) + 0.0:10.6f}" for value in values)


def fk(
    model: Model,
    q: Annotated[str, typer.Option(metavar="A,B,…", help="Joint values: in radians and metres, or with units.")],
    base: Base = None,
    tip: Tip = None,
    arguments: Arguments = None,
    as_json: Json = False,
) -> None:
    """Where the tool is for these joint values."""
    from agents.kinematics.analysis import manipulability

    chain, units = _chain(model, base, tip, arguments)
    arm = chain.model
    joints = _values("--q", q, units)
    pose = chain.pose(joints)
    names = [joint.name for joint in arm.joints]
    if passed := arm.limit_passed(joints):
        print(f"warning: {passed}", file=sys.stderr)
    motors = dict(zip(arm.motors.names, arm.motors.from_joints(joints).tolist(), strict=True)) if arm.motors else None
    if as_json:
        kinematics = {"joints": names, "position": pose.position_m.tolist(), "rotation": pose.rotation.tolist()}
        extras = {"quaternion": pose.quaternion, "manipulability": manipulability(chain, joints), "motors": motors}
        print_json(kinematics | extras | {"notes": (*arm.notes, *arm.warnings)})
        return
    print(f"joints          {', '.join(names)}\nposition, m    {_row(pose.position_m)}")
    print("rotation       " + "\n               ".join(map(_row, pose.rotation)))
    print(f"manipulability  {manipulability(chain, joints):.4g}")
    if motors:
        print("motors          " + ", ".join(f"{name} {value:.6g}" for name, value in motors.items()))
    warn(map(Problem, arm.warnings))
    for note in arm.notes:
        print(f"note: {note}")


def ik(
    model: Model,
    position: Annotated[str, typer.Option(metavar="X,Y,Z", help="In metres, or with units.")],
    quaternion: Annotated[str | None, typer.Option(metavar="W,X,Y,Z")] = None,
    rpy: Annotated[str | None, typer.Option(metavar="R,P,Y", help="Instead of a quaternion.")] = None,
    near: Annotated[str | None, typer.Option(metavar="A,B,…", help="The present joint values. Default: zero.")] = None,
    base: Base = None,
    tip: Tip = None,
    arguments: Arguments = None,
    as_json: Json = False,
) -> None:
    """The joint values, within limits, that put the tool at a pose. The nearest come first."""
    import numpy as np

    from agents.kinematics.inverse import REACHED_RAD, solve
    from tasks.core.poses import Pose, norm, rotation_from_quaternion, rotation_from_rpy

    chain, units = _chain(model, base, tip, arguments)
    if quaternion and not rpy:
        values = _values("--quaternion", quaternion, [""] * 4)
        if abs(norm(values) - 1) > 0.01:
            raise InputError("--quaternion is not of unit length; give it as W,X,Y,Z")
        rotation = rotation_from_quaternion(values)
    elif rpy and not quaternion:
        rotation = rotation_from_rpy(*_values("--rpy", rpy, ["rad"] * 3))
    else:
        raise InputError("give the orientation with either --quaternion or --rpy")
    goal = Pose(_values("--position", position, ["m"] * 3), rotation)
    solutions = list(solve(chain, goal, _values("--near", near, units) if near else np.zeros(len(units))))
    names = [joint.name for joint in chain.model.joints]
    residual_rad = solutions[0].residual_rad if solutions else None
    if as_json:
        print_json(
            {"joints": names, "solutions": [each.q.tolist() for each in solutions], "residual_rad": residual_rad}
        )
    elif residual_rad is not None:
        print(f"{', '.join(names)} (radians and metres)", *(_row(each.q) for each in solutions), sep="\n")
        if residual_rad > REACHED_RAD:
            print(f"With {len(names)} joints, the nearest orientation is {math.degrees(residual_rad):.3f}° off.")
    if not solutions:
        print(f"error: {chain.model.name} cannot reach this pose within its limits; check the units", file=sys.stderr)
        raise typer.Exit(Refusal.exit_code)


def retime(
    source: Annotated[Path, typer.Argument(metavar="IN.csv", help="A row of joint values for each waypoint.")],
    vmax: Annotated[str, typer.Option(metavar="V", help="Top speed: one for all joints, or one each with commas.")],
    amax: Annotated[str, typer.Option(metavar="A", help="Top acceleration, likewise.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.csv", help="Gets t,q1,q2,…")],
    rate: Annotated[float, typer.Option(metavar="HZ", help="Rows a second.")] = 1000.0,
    tolerance: Annotated[float, typer.Option(help="Rows this near a straight line are on it.")] = 2e-6,
    columns: Columns = None,
    as_json: Json = False,
) -> None:
    """Time straight joint-space lines through the rows of a file, as fast as the limits allow."""
    import numpy as np

    from agents.motion.limits import MotionLimits
    from agents.motion.profiles import corners, through
    from tasks.loading.logs import read_waypoints

    names, points, renamed, left_out = read_waypoints(source, columns)
    if renamed:
        print(f"note: reading {', '.join(f'{old} as {new}' for old, new in renamed.items())}", file=sys.stderr)
    if left_out:
        shown = ", ".join(left_out[:_COLUMNS_SHOWN]) + (", …" if len(left_out) > _COLUMNS_SHOWN else "")
        warn([Problem(f"left out {shown}; if any is a joint, name all joints with --columns", str(source))])
    count = points.shape[1]
    speed, acceleration = (
        np.broadcast_to(_values(option, text, [""] * (count if "," in text else 1)), count)
        for option, text in (("--vmax", vmax), ("--amax", amax))
    )
    if not (min(speed.min(), acceleration.min()) > 0 and 0 < rate < math.inf and tolerance > 0):
        raise InputError("--vmax, --amax, --rate and --tolerance must be more than zero")
    if output.exists() and output.samefile(source):
        raise InputError(Problem("the output would overwrite the input; choose another name", str(output)))
    trajectory = through(points, MotionLimits(speed, acceleration), tolerance)
    if not trajectory.duration_s * rate < _MAX_ROWS:
        raise InputError(f"{trajectory.duration_s:.3g} s at {rate:g} Hz is over {_MAX_ROWS:,} rows; lower --rate")
    rows = math.ceil(trajectory.duration_s * rate * (1 - 1e-12)) + 1
    with writing_to(output), output.open("w") as file:
        file.write(",".join(["t", *names]) + "\n")
        for first in range(0, rows, 10_000):
            times_s = np.arange(first, min(first + 10_000, rows)) / rate
            np.savetxt(file, np.column_stack((times_s, trajectory.sample(times_s))), "%.15g", ",")
    if as_json:
        print_json({"duration_s": trajectory.duration_s})
    else:
        stops = max(len(corners(points, tolerance)) - 2, 0)
        print(f"Takes {trajectory.duration_s:.6g} s, with {stops} stop(s). Wrote {rows} rows to {output}.")


def payload(
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Columns qw,qx,qy,qz,fx,fy,fz,mx,my,mz.")],
    columns: Columns = None,
    as_json: Json = False,
) -> None:
    """Find a payload's mass and centre, and the sensor's bias, from still readings in several orientations."""
    import numpy as np

    from agents.estimation.payload_fit import fit_payload
    from cellwright.cli.display import figures
    from tasks.core.poses import rotation_from_quaternion
    from tasks.loading.columns import QUATERNION, WRENCH
    from tasks.loading.logs import read_log

    rows = read_log(log, (*QUATERNION, *WRENCH), columns)
    wrong = np.flatnonzero(np.abs(np.linalg.norm(rows[:, :4], axis=1) - 1) > 0.01)
    if wrong.size:
        raise InputError(Problem(f"the quaternion of reading {wrong[0] + 1} is not of unit length; check it", str(log)))
    try:
        fit = fit_payload(np.array([rotation_from_quaternion(row) for row in rows[:, :4]]), rows[:, 4:])._asdict()
    except PlanningError as error:
        raise Refusal(Problem(str(error), str(log))) from None
    if (centre_m := math.hypot(*fit["com_m"])) > _FURTHEST_CENTRE_M:
        remedy = "if the torques' unit is not N·m, give it in their headings, as in 'mx [N*mm]'"
        warn([Problem(f"the centre of mass comes out {centre_m:.3g} m from the sensor; {remedy}", str(log))])
    if fit["mass_kg"] > _HEAVIEST_KG:
        remedy = "if the forces' unit is not N, give it in their headings, as in 'fx [mN]'"
        warn([Problem(f"the mass comes out as {fit['mass_kg']:.3g} kg; {remedy}", str(log))])
    if as_json:
        print_json(fit)
    else:
        print(figures(fit, "\n"))


class _Method(StrEnum):
    rls = "rls"
    network = "network"


def identify(
    log: Annotated[Path, typer.Argument(metavar="LOG.csv", help="Columns t,x,f, in s, m and N.")],
    method: Annotated[_Method, typer.Option(case_sensitive=False, help="Least squares, or a network.")] = _Method.rls,
    memory: Annotated[str | None, typer.Option(metavar="TIME", help="Forget older samples at this rate.")] = None,
    columns: Columns = None,
    as_json: Json = False,
) -> None:
    """Find a surface's stiffness, damping and mass from a log of pressing on it."""
    from agents.estimation.contact_log import identify_log
    from tasks.loading.columns import FORCE, POSITION, TIME
    from tasks.loading.logs import read_log

    memory_s = None if memory is None else float(_values("--memory", memory, ["s"])[0])
    if memory_s is not None and memory_s <= 0:
        raise InputError("--memory must be more than zero")
    times_s, xs_m, forces_n = read_log(log, (TIME, POSITION, FORCE), columns).T
    if (travel_m := xs_m.max() - xs_m.min()) > _LONGEST_PRESS_M:
        warn([Problem(f"x spans {travel_m:.3g} m; if its unit is another, head the column 'x [mm]'", str(log))])
    try:
        found = identify_log(times_s, xs_m, forces_n, method.value, memory_s)
    except ValueError as error:
        raise InputError(Problem(str(error), str(log))) from None
    if found.stiffness_n_per_m is None:
        why = (
            "the stiffness is not identifiable: the motion in contact is too small, too uniform or too sparsely sampled"
        )
        raise Refusal(Problem(f"{why}; log a press that at least doubles the force, at 100 Hz or more", str(log)))
    if as_json:
        print_json(found._asdict())
        return
    labels = (("stiffness", "N/m"), ("damping", "N·s/m"), ("mass", "kg"), ("first contact at", "m"))
    for (label, unit), value in zip(labels, found, strict=True):
        print(
            label, "is not identifiable; press with a sweep of 1 to 20 Hz" if value is None else f"{value:.5g} {unit}"
        )
