"""The word by which a heartbeat says what an agent is doing. Clients see these words, so they do not change."""

from agents.control import primitives

PLANNING = "plan"  # The step has begun, and has not come to its first primitive.
OF_PRIMITIVE: dict[type, str] = {
    primitives.Ask: "ask",
    primitives.Barrier: "meet",
    primitives.Comply: "comply",
    primitives.Grip: "grip",
    primitives.Guide: "guide",
    primitives.Hybrid: "hybrid",
    primitives.Jog: "jog",
    primitives.Move: "move",
    primitives.Nudge: "nudge",
    primitives.SetOutput: "setoutput",
    primitives.SetPayload: "bear",
    primitives.Settle: "settle",
    primitives.Steer: "steer",
    primitives.Support: "support",
    primitives.Tare: "tare",
    primitives.Weigh: "weigh",
}


def activity_of(primitive: primitives.Primitive) -> str:
    """Return a primitive's word. A plug-in's subclass of one goes by its own name."""
    return OF_PRIMITIVE.get(type(primitive)) or type(primitive).__name__.lower()
