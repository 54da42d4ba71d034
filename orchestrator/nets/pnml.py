"""Reads place/transition nets from PNML (ISO/IEC 15909-2), and from the dialects of common editors."""

import re
from collections.abc import Iterator
from pathlib import Path

from orchestrator.nets.net import Marking, Net, Transition
from orchestrator.nets.xml_tree import Element, read_xml
from tasks.core.errors import InputError, Problem, suggest

# The tag of each node, and what it is or refers to. A reference stands for a node on another page.
_KINDS = {"place": "place", "referencePlace": "place", "transition": "transition", "referenceTransition": "transition"}
_HIGH_LEVEL_TYPES = re.compile(r"symmetric|high-?level|hlpn|hlcore|colou?r|snnet", re.IGNORECASE)
_HIGH_LEVEL_LABELS = ("hlinitialMarking", "hlinscription", "condition")
_COLOURED = "this is a coloured or high-level net; unfold it, and save it as a place/transition net"
_MAX_PROBLEMS = 20


def read_pnml(path: Path) -> Net[str]:
    """Return the file's net, with its places and transitions named by their ids."""
    return _Reader(str(path)).read(read_xml(path))


class _Reader:
    """Reads one file, and gathers its mistakes so that they can be told at once."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._problems: list[Problem] = []
        self._nodes: dict[str, Element] = {}  # By id.
        self._originals: dict[str, str | None] = {}  # The id of the place or transition that each node stands for.
        self._colours: set[str] = set()  # Of the tokens seen so far. A second one makes it a coloured net.

    def read(self, root: Element) -> Net[str]:
        net = self._only_net(root)
        elements = list(self._contents(net))
        for element in elements:
            if element.tag in _KINDS:
                self._add_node(element)
        for name in self._nodes:
            self._resolve(name)
        places = {name: node for name, node in self._nodes.items() if node.tag == "place"}
        transitions = {
            name: Transition[str](name, {}, {}) for name, node in self._nodes.items() if node.tag == "transition"
        }
        initial = self._initial_marking(places)
        for element in elements:
            if element.tag == "arc":
                self._add_arc(element, transitions)
        if not self._nodes:
            self._complain(net, "the net has no places or transitions; save it as a place/transition net")
        if self._problems:
            raise InputError(*sorted(self._problems, key=lambda problem: problem.line or 0))
        name = _label(net, "name") or net.attributes.get("id") or Path(self._file).stem
        return Net(name, tuple(places), tuple(transitions.values()), initial)

    def _initial_marking(self, places: dict[str, Element]) -> Marking[str]:
        initial = {}
        for name, place in places.items():
            if count := self._count(place, "initialMarking", 0):
                initial[name] = count
            if self._count(place, "capacity", 0):
                self._complain(place, f"'{name}' has a capacity; model it as a second place that holds the free room")
        return initial

    def _refusal(self, element: Element, message: str) -> InputError:
        """Return the error for a mistake after which reading on makes no sense."""
        return InputError(Problem(message, self._file, element.line))

    def _complain(self, element: Element, message: str) -> None:
        """Note a mistake, and go on unless there are many."""
        self._problems.append(Problem(message, self._file, element.line))
        if len(self._problems) == _MAX_PROBLEMS:
            raise InputError(*self._problems, Problem("there may be more mistakes; correct these first", self._file))

    def _only_net(self, root: Element) -> Element:
        if root.child("cpnet"):
            raise self._refusal(root, _COLOURED)
        nets = [root] if root.tag == "net" else [child for child in root.children if child.tag == "net"]
        if not nets:
            raise self._refusal(root, f"there is no <net> in <{root.tag}>; save the file as PNML")
        if len(nets) > 1:
            raise self._refusal(nets[1], f"the file has {len(nets)} nets; save each in a file of its own")
        if _HIGH_LEVEL_TYPES.search(nets[0].attributes.get("type", "")):
            raise self._refusal(nets[0], _COLOURED)
        return nets[0]

    def _contents(self, page: Element) -> Iterator[Element]:
        """Yield the elements of a net or a page, with those of the pages inside it."""
        for element in page.children:
            if element.tag == "page":
                yield from self._contents(element)
            elif element.tag == "net":
                raise self._refusal(element, "a net inside a net, such as a subprocess, is not read; flatten it")
            elif element.tag.endswith("Arc"):
                raise self._refusal(element, f"<{element.tag}> is not read; export a plain place/transition net")
            elif label := element.child(*_HIGH_LEVEL_LABELS):
                raise self._refusal(label, _COLOURED)
            else:
                yield element

    def _add_node(self, node: Element) -> None:
        name = node.attributes.get("id")
        if not name:
            self._complain(node, f"this <{node.tag}> has no id; give it one")
        elif name in self._nodes:
            self._complain(node, f"the id '{name}' is already used on line {self._nodes[name].line}; change one")
        else:
            self._nodes[name] = node

    def _resolve(self, name: str) -> None:
        """Follow a chain of references to the node that they stand for. It is None if the chain is broken."""
        chain: dict[str, None] = {}
        while name not in self._originals:
            node = self._nodes[name]
            chain[name] = None
            target = node.attributes.get("ref", "")
            kind = _KINDS[node.tag]
            if node.tag == kind:
                self._originals[name] = name
            elif target in chain or target not in self._nodes or _KINDS[self._nodes[target].tag] != kind:
                self._complain(node, f"the reference '{name}' leads to no {kind}; correct its ref, '{target}'")
                self._originals[name] = None
            else:
                name = target
        self._originals.update(dict.fromkeys(chain, self._originals[name]))

    def _add_arc(self, arc: Element, transitions: dict[str, Transition[str]]) -> None:
        kind = _label(arc, "type") or _label(arc, "arctype") or "normal"
        if kind.lower() not in ("normal", "regular"):
            self._complain(arc, f"this arc is of type '{kind}'; only ordinary arcs are read, so model it with those")
            return
        ends = []
        for end in ("source", "target"):
            name = arc.attributes.get(end, "")
            if name not in self._nodes:
                self._complain(arc, f"the arc's {end} '{name}' is no place or transition; {suggest(name, self._nodes)}")
            ends.append(self._originals.get(name))
        source, target = ends
        weight = self._count(arc, "inscription", 1)
        if source is None or target is None:
            return
        if (source in transitions) == (target in transitions):
            self._complain(arc, f"the arc joins two {self._nodes[source].tag}s; join a place and a transition")
        elif weight and source in transitions:
            gives = transitions[source].gives
            gives[target] = gives.get(target, 0) + weight
        elif weight:
            takes = transitions[target].takes
            takes[source] = takes.get(source, 0) + weight

    def _count(self, element: Element, tag: str, default: int) -> int:
        """Return the number in a label, or `default` if it is absent or wrong."""
        text = _label(element, tag)
        if not text:
            return default
        # PIPE names each count's colour, as in "Default,3", even where only one is used.
        words = [word.strip() for word in text.split(",")]
        if len(words) == 1:
            words.insert(0, "Default")
        colours = words[::2]
        counts = words[1::2]
        numbers = all(re.fullmatch(r"\+?[0-9]{1,18}", count) for count in counts)
        if not numbers or len(colours) != len(counts) or any(colour.isdigit() for colour in colours):
            self._complain(element, f"the {tag} '{text[:40]}' is not a count; give a whole number of up to 18 digits")
            return default
        if tag != "capacity":
            self._colours.update(colour for colour, count in zip(colours, counts, strict=True) if int(count))
        if len(self._colours) > 1:
            raise self._refusal(element, _COLOURED)
        return sum(map(int, counts))


def _label(element: Element, tag: str) -> str:
    """Return a label's text. The standard has it in <text>, PIPE in <value>, and others in attributes."""
    label = element.child(tag)
    if label is None:
        return element.attributes.get(tag, "")
    wrapper = label.child("token") or label
    return (wrapper.child("text", "value") or wrapper).text or label.attributes.get("value", "")
