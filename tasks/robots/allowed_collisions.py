"""The pairs of an arm's own links that may touch, as a cell file or MoveIt's SRDF file names them."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from xml.parsers import expat

from tasks.core.errors import InputError, Problem, suggest
from tasks.loading.documents import read_text
from tasks.robots.model import RobotModel

_MAX_BYTES = 4_000_000


def named_pair(model: RobotModel, names: Sequence[str]) -> tuple[int, int]:
    """Return the bodies of two links. A link stands for all that is rigid with it."""
    bodies = {name: body for body, name in enumerate(model.body_names)} | dict(model.body_of_link)
    for name in names:
        if name not in bodies:
            raise InputError(f"in 'allowed_collisions', the arm has no link '{name}'; {suggest(name, bodies)}")
    first, second = sorted(bodies[name] for name in names)
    return first, second


def srdf_pairs(model: RobotModel, path: Path) -> set[tuple[int, int]]:
    """Return the pairs of bodies for which an SRDF file disables collisions.

    Links that are fixed to each other are one body here. A pair of bodies is allowed only if all their links are.
    """
    disabled = _disabled_pairs(path)
    # A link that has only a stand-in capsule goes by its own name.
    described = {0, model.tool_body, *model.body_of_link.values()}
    body_of_link = {name: body for body, name in enumerate(model.body_names) if body not in described}
    body_of_link |= model.body_of_link
    if disabled and not any(name in body_of_link for pair in disabled for name in pair):
        raise InputError(Problem("it names none of this arm's links; give the SRDF file of this arm", str(path)))
    allowed = set()
    checked = set()
    for first, second in itertools.combinations(sorted(body_of_link, key=body_of_link.__getitem__), 2):
        bodies = (body_of_link[first], body_of_link[second])
        if frozenset((first, second)) in disabled:
            allowed.add(bodies)
        else:
            checked.add(bodies)
    return allowed - checked


def _disabled_pairs(path: Path) -> set[frozenset[str]]:
    """Return the two names of each <disable_collisions> that no later <enable_collisions> takes back."""
    parser = expat.ParserCreate()
    pairs: set[frozenset[str]] = set()
    tags = []

    def refusal(message: str) -> InputError:
        return InputError(Problem(message, str(path), parser.CurrentLineNumber))

    def start(tag: str, attributes: dict[str, str]) -> None:
        tags.append(tag)
        if tags[0] != "robot":
            raise refusal("this is no SRDF file, which starts with <robot>")
        if tag == "link" and "group" not in tags:
            raise refusal("this is a URDF file; give the SRDF file that goes with it")
        if tag.startswith("xacro:"):
            raise refusal("this file has xacro macros; expand it with `xacro` first")
        if tag not in ("disable_collisions", "enable_collisions"):
            return
        if not {"link1", "link2"} <= attributes.keys():
            raise refusal(f"<{tag}> needs both 'link1' and 'link2'")
        pair = frozenset((attributes["link1"], attributes["link2"]))
        if tag == "disable_collisions":
            pairs.add(pair)
        else:
            pairs.discard(pair)

    def entity(*_: object) -> None:
        raise refusal("XML entities are not supported; write their values out")

    parser.StartElementHandler = start
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(read_text(path, _MAX_BYTES).lstrip(), True)
    except expat.ExpatError as error:
        raise refusal(f"this is not well-formed XML: {expat.ErrorString(error.code)}") from None
    return pairs
