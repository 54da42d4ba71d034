"""Skills that use what the manual's clicker leaves out, with every argument given by its released name."""

from cellwright.skills import (
    Angle,
    Duration,
    FeatureName,
    Felt,
    FixtureName,
    Hand,
    MatingFailure,
    ObjectFailure,
    PartName,
    PlanningError,
    Pose,
    Script,
    SetOutput,
    Skill,
    Waypoint,
    come_over,
    draw_back,
    fetch,
    holds,
    let_go,
    push,
    relax,
    turn,
)


class Tour(Skill):
    part: PartName
    over: FeatureName
    back_to: FixtureName
    angle: Angle
    rest: Duration = 0.1

    @property
    def summary(self) -> str:
        return f"{self.part} over {self.over}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.over, self.back_to)


def tour(hand: Hand, spec: Tour) -> Script[None]:
    """Take a part, move it about in free air, and put it back."""
    world_from_part = hand.locate(name=spec.part)
    yield from fetch(hand=hand, part=spec.part)
    part_from_tool = hand.locate(spec.part).inverse() @ hand.world_from_tool
    hand.measured["was_holding"] = float(hand.holding == spec.part)
    yield SetOutput(channel=3, on=True)
    yield from hand.pause(time_s=spec.rest)
    yield SetOutput(3, False)

    yield from come_over(hand=hand, feature=spec.over, height_m=0.03)
    nothing = Felt(stopped=False, travel_m=0.002, force_n=0.0)
    pushed = yield from push(hand=hand, distance_m=0.002, force_n=10.0, expect=nothing, speed_mps=0.01, guided=False)
    hand.measured["pushed"] = [float(pushed.stopped), pushed.travel_m]
    freely = Felt(stopped=False, travel_m=0.0, force_n=0.0, turn_rad=spec.angle, torque_nm=0.0)
    turned = yield from turn(
        hand=hand, angle_rad=spec.angle, torque_nm=1.0, expect=freely, push_n=0.0, speed_rad_per_s=0.5
    )
    hand.measured["turned"] = [float(turned.stopped), turned.turn_rad]
    yield from relax(hand=hand)
    hand.measured["stays_put"] = float((yield from holds(hand=hand, pull_n=5.0)))
    yield from draw_back(hand=hand)

    grasp = world_from_part @ part_from_tool
    yield from hand.go_to(goal=grasp.shifted(shift_m=(0.0, 0.0, 0.08)))
    yield from hand.go_straight(Waypoint(pose=Pose.at(z_m=0.0005) @ grasp, blend_m=0.0))
    at_from_part = hand.locate(spec.back_to).inverse() @ world_from_part
    yield from let_go(hand=hand, part=spec.part, at=spec.back_to, at_from_part=at_from_part)
    hand.measured["is_holding"] = float(hand.holding is not None)


class GiveUp(Skill):
    error: str


def give_up(hand: Hand, spec: GiveUp) -> Script[None]:
    """Fail, but only for real: a rehearsal takes it that the push meets something."""
    if spec.error == "planning":
        raise PlanningError("the plug-in refuses")
    felt = yield from push(hand, 0.001, 10.0, expect=Felt(True, 0.001, 10.0))
    if not felt.stopped:
        raise {"mating": MatingFailure, "object": ObjectFailure}[spec.error]("the plug-in gives up")
