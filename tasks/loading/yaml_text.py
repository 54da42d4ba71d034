"""Turns YAML or JSON text into plain data with line numbers. It builds no objects, so a file cannot run code."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import yaml

from tasks.core.errors import InputError, Problem

MAX_DEPTH = 60
MAX_VALUES = 100_000  # Counted after aliases are expanded.
_TOO_DEEP = f"nested deeper than {MAX_DEPTH} levels; flatten it"

# The keys and list indices that lead from the top of a file to a value.
Location: TypeAlias = tuple[str | int, ...]
Mistakes: TypeAlias = Iterator[tuple[Location, str]]  # Where in a file each is, and its message.

# PyYAML only parses. Scalars are read by YAML 1.2's rules, under which `off` and `no` are text and `5e-06` a number.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_OPENERS = (yaml.ScalarEvent, yaml.CollectionStartEvent)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_WHOLE = re.compile(r"[-+]?\d{1,30}", re.ASCII)
_REAL = re.compile(r"[-+]?(\.\d+|\d+\.?\d*)([eE][-+]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)

# Under these keywords, the keys are the user's own names.
_NAMING = {
    *("robots", "fixtures", "parts", "poses", "obstacles", "zones", "feeders", "holes", "sides", "grasps", "pick"),
    *("joints", "joint", "joint_limits", "motors", "backlash", "parameters", "tasks", "with", "for", "at", "bent_pins"),
    "xacro_args",
}


class _Node(NamedTuple):
    """A scalar, list or mapping as the parser reported it. The children of a mapping are keys and values in turn."""

    event: Any
    children: "list[_Node]"


def parse(text: str, file: str, all_names: bool = False) -> tuple[Any, dict[Location, int]]:
    """Return the data, and the line of each location in it.

    Keywords come out in lower case, while names that the user chose keep theirs. With `all_names`, every key is a name.
    """
    return _Reader(file, all_names).read(text)


class _Reader:
    """Reads in two passes: parser events into a tree of nodes, and that tree into plain data."""

    def __init__(self, file: str, all_names: bool) -> None:
        self._file = file
        self._all_names = all_names
        self._lines: dict[Location, int] = {}
        self._problems: list[Problem] = []

    def read(self, text: str) -> tuple[Any, dict[Location, int]]:
        try:
            roots = self._compose(text)
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(self._syntax_problem(text, error)) from None
        roots = [root for root in roots if getattr(root.event, "value", None) != ""]
        if not roots:
            raise self._refusal(1, "the file is empty; `cellwright init DIR` writes one to start from")
        if len(roots) > 1:
            raise self._refusal(_line(roots[1].event), "a second document starts here; put it in a file of its own")
        data = self._convert(roots[0], (), _line(roots[0].event))
        if self._problems:
            raise InputError(*dict.fromkeys(self._problems))
        return data, self._lines

    def _compose(self, text: str) -> list[_Node]:
        """Return the root of each document.

        Events come one at a time, so a file is refused as soon as it passes a limit.
        """
        open_nodes = [_Node(None, [])]
        count = 0
        anchors: dict[str, _Node] = {}
        for event in yaml.parse(text, _LOADER):
            if isinstance(event, yaml.CollectionEndEvent):
                open_nodes.pop()
            elif isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors:
                    raise self._refusal(_line(event), f"no '&{event.anchor}' comes before this alias; add it there")
                open_nodes[-1].children.append(anchors[event.anchor])
            elif isinstance(event, _OPENERS):
                if event.tag not in (None, "tag:yaml.org,2002:str"):
                    raise self._refusal(_line(event), "tags (words that start with '!') are not supported; remove it")
                node = _Node(event, [])
                parent = open_nodes[-1]
                is_key = isinstance(parent.event, yaml.MappingStartEvent) and len(parent.children) % 2 == 0
                if not is_key:
                    count += 1
                self._require_within_limits(_line(event), len(open_nodes) - 1, count)
                parent.children.append(node)
                if event.anchor:
                    anchors[event.anchor] = node
                if isinstance(event, yaml.CollectionStartEvent):
                    open_nodes.append(node)
        return open_nodes[0].children

    def _refusal(self, line: int, message: str) -> InputError:
        return InputError(Problem(message, self._file, line))

    def _require_within_limits(self, line: int, depth: int, values: int) -> None:
        if depth > MAX_DEPTH:
            raise self._refusal(line, _TOO_DEEP)
        if values > MAX_VALUES:
            raise self._refusal(line, f"more than {MAX_VALUES:,} values once aliases are expanded; split it")

    def _syntax_problem(self, text: str, error: Exception) -> Problem:
        """Reword the parser's error, and find its line."""
        mark = getattr(error, "problem_mark", None)
        before = text.encode(errors="replace")[: getattr(error, "position", 0)]
        line = mark.line + 1 if mark else before.count(b"\n") + 1
        cause = getattr(error, "problem", None) or getattr(error, "reason", "unreadable text")
        if "nesting" in cause:  # The parser looks ahead, and can meet its own limit first.
            return Problem(_TOO_DEEP, self._file, line)
        if re.match(r"[ -]*\t", [*text.split("\n"), ""][line - 1]):
            return Problem("a tab is used as space; use spaces only", self._file, line)
        if (opened := getattr(error, "context_mark", None)) and opened.line + 1 != line:
            cause += f", in what starts on line {opened.line + 1}"
        return Problem(f"not valid YAML ({cause}); check the indentation, colons and brackets", self._file, line)

    def _convert(self, node: _Node, location: Location, line: int, names: bool = False) -> Any:
        """Return a node as plain data. With `names`, the keys of a mapping are the user's own names."""
        self._lines[location] = line
        self._require_within_limits(line, len(location), len(self._lines))
        event = node.event
        if isinstance(event, yaml.MappingStartEvent):
            return self._mapping(node, location, names or self._all_names)
        if isinstance(event, yaml.SequenceStartEvent):
            return [
                self._convert(item, (*location, i), _line(item.event), names) for i, item in enumerate(node.children)
            ]
        quoted = event.style or event.tag
        return event.value if quoted else _plain_scalar(event.value)

    def _mapping(self, node: _Node, location: Location, names: bool) -> dict[str, Any]:
        """Return a mapping as a dictionary. Its own keys override those that it merges in with `<<`."""
        inherited: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key_node, value_node in zip(node.children[::2], node.children[1::2], strict=True):
            key = getattr(key_node.event, "value", None)
            line = _line(key_node.event)
            if key is None:
                raise self._refusal(line, "a key must be plain text")
            key = key if names else key.lower()
            if key in own:
                message = f"'{key}' is already given on line {self._lines[(*location, key)]}; keep one"
                self._problems.append(Problem(message, self._file, line))
                # The repeat still counts toward the limit on values.
                self._lines[(*location, f"{key}{len(self._lines)}")] = line
            elif key == "<<":
                merged = self._convert(value_node, (*location, f"<<{len(self._lines)}"), line, names)
                for source in merged if isinstance(merged, list) else [merged]:
                    if not isinstance(source, dict):
                        raise self._refusal(line, "'<<' takes an alias of a mapping")
                    inherited = source | inherited
            else:
                own[key] = self._convert(value_node, (*location, key), line, not names and key in _NAMING)
        return inherited | own


class _PaddedNumber(int):
    """A whole number that was written with leading zeros. As text, such as in a name, it keeps them."""

    written: str

    def __str__(self) -> str:
        return self.written


def whole_number(text: str) -> int:
    """Return the number that some digits stand for. `str` gives the same digits back."""
    if text == str(int(text)) or not text.isdigit():
        return int(text)
    number = _PaddedNumber(text)
    number.written = text
    return number


def _plain_scalar(text: str) -> Any:
    """Return what text without quotes stands for: nothing, a truth value, a number, or itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _WHOLE.fullmatch(text):
        return whole_number(text)
    if _REAL.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return text


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
