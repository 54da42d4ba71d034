"""`assemble`: fetch a part and mate it."""

from agents.motion.tool_path import Waypoint
from agents.skills import handling
from agents.skills.hand import Hand, Script
from agents.skills.insertion import Insertion
from drivers.devices import Capability
from tasks.errors import MatingFailure, PlanningError
from tasks.geometry import Z_AXIS, Pose, rotation_z_to
from tasks.job import Assemble

DEFAULT_TIMEOUT_S = 15.0


def assemble(hand: Hand, spec: Assemble, timeout_s: float | None) -> Script[None]:
    hand.needs(Capability.FORCE_SENSING, Capability.STREAMED_POSITIONS)
    hole = hand.cell.holes[spec.into][1]
    hand.require_within_limit("max_force", spec.max_force)
    _require_fit(hand, spec)
    handling.require_vacant(hand, spec.into, spec.part)
    yield from handling.fetch(hand, spec.part)

    tool_from_tip, mouth = hand.scene.parts[spec.part].pose, hand.locate(spec.into)
    # A round peg may keep whatever turn about its axis it has, so it is only tipped into line.
    turn = mouth.rotation.T @ hand.locate(spec.part).rotation
    hole_from_tip = Pose(rotation=rotation_z_to(turn @ Z_AXIS).T @ turn)

    def tool_at(height_m: float) -> Pose:
        return mouth @ Pose.at(z_m=height_m) @ hole_from_tip @ tool_from_tip.inverse()

    if hand.world_from_tool.distance_to(tool_at(handling.HOVER_M))[0] > 1e-4:
        yield from hand.go_to(tool_at(handling.STANDOFF_M / 2))
    yield from hand.go_straight(Waypoint(tool_at(handling.HOVER_M)))
    yield from hand.tare(in_free_space=True)

    insertion = Insertion(hand, spec, timeout_s or DEFAULT_TIMEOUT_S)
    try:
        yield from insertion.insert()
    except MatingFailure:
        yield from insertion.withdraw()
        yield from hand.go_straight(Waypoint(hand.world_from_tool.shifted(mouth.rotation[:, 2] * 0.02)))
        raise
    yield from handling.let_go(hand, spec.part, spec.into, Pose.at(z_m=-hole.depth) @ hole_from_tip)


def _require_fit(hand: Hand, spec: Assemble) -> None:
    cylinder, (owner, hole) = hand.cell.parts[spec.part].cylinder, hand.cell.holes[spec.into]
    if cylinder is None:
        raise PlanningError(f"{spec.part} is not a cylinder, so it is no peg; name the peg as 'part'")
    if cylinder.diameter >= hole.diameter:
        raise PlanningError(
            f"{spec.part} ({cylinder.diameter * 1e3:g} mm) does not fit {spec.into} ({hole.diameter * 1e3:g} mm); "
            "check the two diameters"
        )
    if carrier := hand.scene.locate(hand.cell, spec.into)[0]:
        raise PlanningError(f"{carrier} is holding {owner}; put it on a fixture first")
