# clicker.py
from cellwright.skills import FeatureName, Felt, ForceLimit, Hand, MatingFailure, Script, Size, Skill
from cellwright.skills import come_over, draw_back, push

GAP_M = 0.004


class Click(Skill):
    button: FeatureName
    travel: Size
    force: ForceLimit = 30.0

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.button,)


def click(hand: Hand, spec: Click) -> Script[None]:
    yield from come_over(hand, spec.button, spec.travel + GAP_M)
    met = yield from push(hand, GAP_M + spec.travel / 2, 3.0, expect=Felt(True, GAP_M, 3.0))
    if met.stopped:
        felt = yield from push(hand, 2 * spec.travel, spec.force, expect=Felt(True, spec.travel, spec.force))
        hand.measured["travel_m"] = felt.travel_m
    yield from draw_back(hand)
    if not met.stopped or felt.travel_m < 0.8 * spec.travel:
        raise MatingFailure(f"{spec.button} did not click; see whether it is there, and free")
