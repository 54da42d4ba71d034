"""Writes a place/transition net as PNML (ISO/IEC 15909-2)."""

import re
from xml.etree import ElementTree

from orchestrator.nets.net import Net
from orchestrator.nets.xml_tree import printable

_GRAMMAR = "http://www.pnml.org/version-2009/grammar"


def to_pnml(net: Net[str]) -> str:
    """Return the net as a standard file. Each name is kept as a label, and as the id too if XML allows."""
    node_names = [*net.places, *(transition.name for transition in net.transitions)]
    arc_count = sum(len(transition.takes) + len(transition.gives) for transition in net.transitions)
    arc_names = [f"arc{number}" for number in range(arc_count)]
    ids = iter(_xml_ids([*node_names, net.name, "page", *arc_names]))
    place_ids = {place: next(ids) for place in net.places}
    transition_ids = [next(ids) for _ in net.transitions]

    root = ElementTree.Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    net_element = _add(root, "net", {"name": net.name}, id=next(ids), type=f"{_GRAMMAR}/ptnet")
    page = _add(net_element, "page", {}, id=next(ids))
    for place, place_id in place_ids.items():
        marked = {"initialMarking": net.initial[place]} if net.initial.get(place) else {}
        _add(page, "place", {"name": place, **marked}, id=place_id)
    for transition, transition_id in zip(net.transitions, transition_ids, strict=True):
        _add(page, "transition", {"name": transition.name}, id=transition_id)
    for transition, transition_id in zip(net.transitions, transition_ids, strict=True):
        inward = [(place_ids[place], transition_id, weight) for place, weight in transition.takes.items() if weight]
        outward = [(transition_id, place_ids[place], weight) for place, weight in transition.gives.items() if weight]
        for source, target, weight in inward + outward:
            _add(page, "arc", {"inscription": weight} if weight > 1 else {}, id=next(ids), source=source, target=target)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _add(parent: ElementTree.Element, tag: str, labels: dict[str, object], **attributes: str) -> ElementTree.Element:
    """Add an element with PNML's labels, each of which is a child that has its value in a <text>."""
    element = ElementTree.SubElement(parent, tag, attributes)
    for label, value in labels.items():
        label_element = ElementTree.SubElement(element, label)
        ElementTree.SubElement(label_element, "text").text = printable(str(value))
    return element


def _xml_ids(names: list[str]) -> list[str]:
    """Return distinct XML ids that look like the names. A name that is valid already has first claim on itself."""
    stems = [re.sub(r"^(?![A-Za-z_])|[^A-Za-z0-9_.-]", "_", name) for name in names]
    ids: dict[int, str] = {}
    uses: dict[str, int] = {}
    for index in sorted(range(len(names)), key=lambda index: stems[index] != names[index]):
        stem = stems[index]
        candidate = stem
        while candidate in uses:
            uses[stem] += 1
            candidate = f"{stem}_{uses[stem]}"
        ids[index] = candidate
        uses[candidate] = 1
    return [ids[index] for index in range(len(names))]
