"""The names by which the device models find what the description has made for them.

A part, a fixture or an obstacle is a body of its own name. No name in a cell file has a slash or a space, so none
can clash with these.
"""


def base(robot: str) -> str:
    """The body that an arm stands on."""
    return f"{robot}/base"


def link(robot: str, index: int) -> str:
    """A link's body, and also the driven joint that moves it."""
    return f"{robot}/{index}"


def side_link(robot: str, index: int) -> str:
    """The body and the driven joint of a link that moves beside the chain."""
    return f"{robot}/side{index}"


def backlash(robot: str, index: int) -> str:
    """The free joint that stands for the play in a link's gears."""
    return f"{robot}/{index}/play"


def flange(robot: str) -> str:
    """The body that carries the tool's shapes and mass. Its joints, if it has any, are a compliant wrist's."""
    return f"{robot}/flange"


def pad(robot: str) -> str:
    """The body at the tool point, to which a grasped part is welded. Its joints are the grip's springs."""
    return f"{robot}/pad"


def force_sensor(robot: str) -> str:
    """The wrench sensor behind a robot's force readings."""
    return f"{robot}/sensor"


def socket(hole: str) -> str:
    """The body in a fastening hole, to which a peg is welded as it enters."""
    return f"{hole} socket"


def helix(hole: str) -> str:
    """The coupling that makes a screw advance as it turns."""
    return f"{hole} helix"


def tab(side: str) -> str:
    """The body of a tab that is to be crimped."""
    return f"{side} tab"
