"""Random jobs with every kind of step, reservation and failure policy."""

from orchestrator.analysis.proofs import deadlock_alone
from tests.fake_plans import group, plan, step

ZONES = ["zone.left_side", "zone.middle", "zone.right_side"]
THINGS = ["fixture.stand", "fixture.fixture", "part.RAIL"]


def random_node(draw, depth):
    hold = tuple(draw.sample([*ZONES, *THINGS, "robot.left", "robot.right"], draw.choice([0, 0, 0, 1, 2])))
    kind = draw.choice(["skill"] * 3 + ["sequence", "parallel", "parallel", "repeat", "wait"] * (depth > 0))
    if kind == "wait":
        return group("wait", signal="door", hold=hold)
    if kind != "skill":
        children = [random_node(draw, depth - 1) for _ in range(draw.randint(1, 3))]
        return group(kind, *children, times=draw.randint(1, 3) if kind == "repeat" else 1, hold=hold)
    robots = draw.choice(["left", "right", "left|right", "left+right"])
    uses = draw.sample(ZONES + THINGS, draw.randint(0, 2))
    policy = draw.choice(
        [{}, {}, {"asks_person": True}, {"recovery": [step(robots, *uses)]} if "|" not in robots else {}]
    )
    tries = {"retries": draw.randint(0, 2), "reschedules": draw.randint(0, 2), "rolls_back": "+" not in robots}
    return step(robots, *uses, hold=hold, **tries, **policy)


def with_afters(node, draw):
    """Make some parallel branches wait for earlier ones."""
    children = [with_afters(child, draw) for child in node.children]
    for index in range(1, len(children)):
        if node.kind == "parallel" and draw.random() < 0.3:
            children[index] = children[index].model_copy(update={"after": (draw.choice(children[:index]).number,)})
    return node.model_copy(update={"children": tuple(children)})


def random_plan(draw, cell, depth=3):
    """Return a job for the demo cell that the check would take. `draw` is a `random.Random`."""
    while True:
        made = plan(
            *(random_node(draw, depth) for _ in range(2)),
            priority=draw.randint(-1, 1),
            alters=tuple(draw.sample(THINGS, draw.choice([0, 0, 1]))),
        )
        made = made.model_copy(update={"steps": tuple(with_afters(node, draw) for node in made.steps)})
        if deadlock_alone(cell, made) is None:
            return made
