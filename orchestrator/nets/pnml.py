"""Reads and writes place/transition nets in PNML (ISO/IEC 15909-2), and reads the dialects of common editors."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from orchestrator.nets.net import Marking, Net, Transition
from orchestrator.nets.xml_tree import Element, printable, read_xml
from tasks.core.errors import InputError, Problem, suggest

_GRAMMAR = "http://www.pnml.org/version-2009/grammar"
_KINDS = {"place": "place", "referencePlace": "place", "transition": "transition", "referenceTransition": "transition"}
_HIGH_LEVEL_TYPES = re.compile(r"symmetric|high-?level|hlpn|hlcore|colou?r|snnet", re.IGNORECASE)
_HIGH_LEVEL_LABELS = ("hlinitialMarking", "hlinscription", "condition")
_COLOURED = "this is a coloured or high-level net; unfold it, and save it as a place/transition net"
_MAX_PROBLEMS = 20


def read_pnml(path: Path) -> Net:
    """Return the file's net, with its places and transitions named by their ids."""
    return _Reader(str(path)).read(read_xml(path))


class _Reader:
    def __init__(self, file: str) -> None:
        self._file = file
        self._problems: list[Problem] = []
        self._nodes: dict[str, Element] = {}
        self._originals: dict[str, str | None] = {}
        self._colours: set[str] = set()

    def read(self, root: Element) -> Net:
        net = self._only_net(root)
        elements = list(self._contents(net))
        for element in elements:
            if element.tag in _KINDS:
                self._add_node(element)
        for name in self._nodes:
            self._resolve(name)
        places = {name: node for name, node in self._nodes.items() if node.tag == "place"}
        transitions = {name: Transition(name, {}, {}) for name, node in self._nodes.items() if node.tag == "transition"}
        initial: Marking = {}
        for name, place in places.items():
            if count := self._count(place, "initialMarking", 0):
                initial[name] = count
            if self._count(place, "capacity", 0):
                self._complain(place, f"'{name}' has a capacity; model it as a second place that holds the free room")
        for element in elements:
            if element.tag == "arc":
                self._add_arc(element, transitions)
        if not self._nodes:
            self._complain(net, "the net has no places or transitions; save it as a place/transition net")
        if self._problems:
            raise InputError(*sorted(self._problems, key=lambda problem: problem.line or 0))
        name = _label(net, "name") or net.attributes.get("id") or Path(self._file).stem
        return Net(name, tuple(places), tuple(transitions.values()), initial)

    def _refusal(self, element: Element, message: str) -> InputError:
        return InputError(Problem(message, self._file, element.line))

    def _complain(self, element: Element, message: str) -> None:
        self._problems.append(Problem(message, self._file, element.line))
        if len(self._problems) == _MAX_PROBLEMS:
            raise InputError(*self._problems, Problem("there may be more mistakes; correct these first", self._file))

    def _only_net(self, root: Element) -> Element:
        if root.child("cpnet"):
            raise self._refusal(root, _COLOURED)
        nets = [root] if root.tag == "net" else [each for each in root.children if each.tag == "net"]
        if not nets:
            raise self._refusal(root, f"there is no <net> in <{root.tag}>; save the file as PNML")
        if len(nets) > 1:
            raise self._refusal(nets[1], f"the file has {len(nets)} nets; save each in a file of its own")
        if _HIGH_LEVEL_TYPES.search(nets[0].attributes.get("type", "")):
            raise self._refusal(nets[0], _COLOURED)
        return nets[0]

    def _contents(self, page: Element) -> Iterator[Element]:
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
        if not (name := node.attributes.get("id")):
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
            if node.tag == (kind := _KINDS[node.tag]):
                self._originals[name] = name
            elif target in chain or target not in self._nodes or _KINDS[self._nodes[target].tag] != kind:
                self._complain(node, f"the reference '{name}' leads to no {kind}; correct its ref, '{target}'")
                self._originals[name] = None
            else:
                name = target
        self._originals.update(dict.fromkeys(chain, self._originals[name]))

    def _add_arc(self, arc: Element, transitions: dict[str, Transition]) -> None:
        kind = _label(arc, "type") or _label(arc, "arctype") or "normal"
        if kind.lower() not in ("normal", "regular"):
            self._complain(arc, f"this arc is of type '{kind}'; only ordinary arcs are read, so model it with those")
            return
        ends = []
        for end in ("source", "target"):
            if (name := arc.attributes.get(end, "")) not in self._nodes:
                self._complain(arc, f"the arc's {end} '{name}' is no place or transition; {suggest(name, self._nodes)}")
            ends.append(self._originals.get(name))
        source, target = ends
        weight = self._count(arc, "inscription", 1)
        if source is None or target is None:
            return
        if (source in transitions) == (target in transitions):
            self._complain(arc, f"the arc joins two {self._nodes[source].tag}s; join a place and a transition")
        elif weight:
            outward = source in transitions
            side, place = (transitions[source].gives, target) if outward else (transitions[target].takes, source)
            side[place] = side.get(place, 0) + weight

    def _count(self, element: Element, tag: str, default: int) -> int:
        if not (text := _label(element, tag)):
            return default
        # PIPE names each count's colour, as in "Default,3", even where only one is used.
        words = [word.strip() for word in text.split(",")]
        colours, counts = (words[::2], words[1::2]) if len(words) > 1 else (["Default"], words)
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
    if (label := element.child(tag)) is None:
        return element.attributes.get(tag, "")
    holder = label.child("token") or label
    return (holder.child("text", "value") or holder).text or label.attributes.get("value", "")


def to_pnml(net: Net) -> str:
    """Return the net as a standard file. Each name is kept as a label, and as the id too if XML allows."""
    names = [*net.places, *(each.name for each in net.transitions)]
    arcs = sum(len(each.takes) + len(each.gives) for each in net.transitions)
    ids = iter(_ids([*names, net.name, "page", *(f"arc{number}" for number in range(arcs))]))
    place_ids = {place: next(ids) for place in net.places}
    transition_ids = [next(ids) for _ in net.transitions]

    def add(parent: ElementTree.Element, tag: str, labels: dict[str, object], **attributes: str) -> ElementTree.Element:
        element = ElementTree.SubElement(parent, tag, attributes)
        for label, value in labels.items():
            ElementTree.SubElement(ElementTree.SubElement(element, label), "text").text = printable(str(value))
        return element

    root = ElementTree.Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    page = add(add(root, "net", {"name": net.name}, id=next(ids), type=f"{_GRAMMAR}/ptnet"), "page", {}, id=next(ids))
    for place, own in place_ids.items():
        marked = {"initialMarking": net.initial[place]} if net.initial.get(place) else {}
        add(page, "place", {"name": place, **marked}, id=own)
    for transition, own in zip(net.transitions, transition_ids, strict=True):
        add(page, "transition", {"name": transition.name}, id=own)
    for transition, own in zip(net.transitions, transition_ids, strict=True):
        inward = [(place_ids[place], own, weight) for place, weight in transition.takes.items() if weight]
        outward = [(own, place_ids[place], weight) for place, weight in transition.gives.items() if weight]
        for source, target, weight in inward + outward:
            add(page, "arc", {"inscription": weight} if weight > 1 else {}, id=next(ids), source=source, target=target)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _ids(names: list[str]) -> list[str]:
    """Return distinct XML ids that look like the names. A name that is valid already has first claim on itself."""
    stems = [re.sub(r"^(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", name) for name in names]
    ids: dict[int, str] = {}
    uses: dict[str, int] = {}
    for index in sorted(range(len(names)), key=lambda index: stems[index] != names[index]):
        stem = candidate = stems[index]
        while candidate in uses:
            uses[stem] += 1
            candidate = f"{stem}_{uses[stem]}"
        ids[index] = candidate
        uses[candidate] = 1
    return [ids[index] for index in range(len(names))]
