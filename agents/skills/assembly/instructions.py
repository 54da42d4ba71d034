"""The one-line form of an `assemble` step.

OPERATION PART PART_SIDE RELATION ASSEMBLY_SIDE [MODIFIER] [CONSTRAINT…]
"""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Literal, get_args

from tasks.core.errors import suggest

Operation = Literal[
    "simp_peg_in_hole",
    "push_twist",
    "mult_peg_in_hole",
    "peg_retain",
    "screw",
    "force_fit",
    "rmv_loc_pin",
    "flip_over",
    "prov_temp_sup",
    "rmv_temp_sup",
    "crip_sht",
    "weld_sold",
]
OPERATIONS = tuple(map(str.upper, get_args(Operation)))
_RELATIONS = ("AGAINST", "FIT", "COPLANAR")
_MODIFIERS = ("GUARDED", "FREE_MOVE")
_CONSTRAINTS = {"FORCETHR": ("max_force", "N"), "TORQTHR": ("max_torque", "N*m")}
_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_MAX_LENGTH = 1000


def parse_instruction(text: str, names: Mapping[str, list[str]] | None) -> dict[str, str]:
    """Return the step's YAML form. Given the cell's `names`, those in the instruction may be in any case."""
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"the instruction is over {_MAX_LENGTH} characters; write one for each step")
    words = _Words(text)

    def named(*kinds: str) -> list[str] | None:
        return None if names is None else [name for kind in kinds for name in names[kind]]

    step = {"operation": words.take("an operation", OPERATIONS), "part": words.take("a part", named("part"))}
    sides = named("side")
    own_sides = sides and [side for side in sides if side.startswith(f"{step['part']}_")]
    step["side"] = words.take(f"a side of {step['part']}", own_sides)
    step["relation"] = words.take("a relation", _RELATIONS)
    step["into"] = words.take("a hole or a side", named("hole", "side"))
    while word := words.next():
        key, value = _option(words, word)
        if key in step:
            raise words.error("this says again what was said before it; keep one of the two")
        step[key] = value
    return step


def _option(words: "_Words", word: str) -> tuple[str, str]:
    """Return the key and the value that a modifier or a constraint, such as FORCETHR.EQ.40, stands for."""
    name = word.partition(".")[0].upper()
    if word.upper() in _MODIFIERS:
        return "motion", word
    if name not in _CONSTRAINTS:
        raise words.error(f"expected a modifier or a constraint; {suggest(name, (*_MODIFIERS, *_CONSTRAINTS))}")
    key, unit = _CONSTRAINTS[name]
    if not word[len(name) :].upper().startswith(".EQ."):
        raise words.error(f"expected '.EQ.', as in {name}.EQ.5", len(name))
    number = word[len(name) + 4 :]
    if not _NUMBER.fullmatch(number) or not 0 < float(number) < math.inf:
        raise words.error(f"expected a number above zero, in {unit}, with no unit and no comma", len(name) + 4)
    return key, f"{number} {unit}"


class _Words:
    """Hands out the words of an instruction in turn, and points at the current one in errors."""

    def __init__(self, text: str) -> None:
        self._text = re.sub(r"\s", " ", text).rstrip()
        self._matches = re.finditer(r"\S+", self._text)
        self._start = 0

    def next(self) -> str | None:
        match = next(self._matches, None)
        self._start = match.start() if match else len(self._text) + bool(self._text)
        return match.group() if match else None

    def take(self, what: str, known: Iterable[str] | None) -> str:
        """Return the next word, in the spelling that it has among the `known` ones."""
        if (word := self.next()) is None:
            raise self.error(f"the instruction ends here; add {what}")
        if known is None:
            return word
        spellings = {name.casefold(): name for name in known}
        if word.casefold() not in spellings:
            raise self.error(f"expected {what}, not '{word}'; {suggest(word, spellings.values())}")
        return spellings[word.casefold()]

    def error(self, message: str, within: int = 0) -> ValueError:
        column = self._start + within
        return ValueError(f"at column {column + 1}, {message}\n    {self._text}\n    {' ' * column}^")
