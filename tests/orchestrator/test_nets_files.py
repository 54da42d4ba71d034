"""Reading, writing and drawing nets, and the command `net analyze`."""

import itertools
import json
import re
from xml.etree import ElementTree

import pytest

from orchestrator.nets import xml_tree
from orchestrator.nets.drawing import to_dot, to_svg
from orchestrator.nets.net import Net, Transition
from orchestrator.nets.pnml import read_pnml
from orchestrator.nets.pnml_writer import to_pnml
from tasks.core.errors import InputError
from tests.support import cli, cli_json, shared

NODES = '<place id="p"/><transition id="t"/>'
AWKWARD = Net.of(
    'a "net" <&>',
    [
        Transition.of("job-1:2.1.ready", {"job-1:2.1.ready": 2}, ["job-1_2.1.ready", "1 <ü>\\"]),
        Transition.of("page", ["1 <ü>\\"], {"job-1:2.1.ready": 3, "\x01": 1}),
    ],
    {"job-1:2.1.ready": 4000},
)


def pnml(body, kind="ptnet"):
    return f'<pnml><net id="n" type="{kind}"><page id="top">\n{body}\n</page></net></pnml>'


def saved(folder, text, encoding="utf-8"):
    (folder / "net.pnml").write_bytes(text.encode(encoding))
    return folder / "net.pnml"


def arc(inside):
    return f'{NODES}<arc id="a" source="p" target="t">{inside}</arc>'


def test_pages_references_prefixes_and_pipe_counts(tmp_path):
    body = """<place id="p"><initialMarking><value>Default,3,Red,0</value></initialMarking></place>
        <transition id="t"/><toolspecific><place id="private"/></toolspecific>
        <page id="inner">
          <referencePlace id="far" ref="near"/><referencePlace id="near" ref="p"/><referenceTransition id="u" ref="t"/>
          <arc source="far" target="u"><inscription><text> 2 </text></inscription><type value="normal"/></arc>
          <arc source="p" target="t"/><arc source="u" target="near"/>
        </page>"""
    text = re.sub(r"<(/?)", r"<\1x:", pnml(body)).replace("<x:pnml", '<x:pnml xmlns:x="urn:pnml"')
    assert read_pnml(saved(tmp_path, text)) == Net("n", ("p",), (Transition("t", {"p": 3}, {"p": 1}),), {"p": 3})


@pytest.mark.parametrize(
    ("declared", "actual", "name"),
    [
        ("UTF-8", "utf-8-sig", "größe"),
        ("UTF-8", "utf-16", "größe"),
        ("UTF-16", "utf-16-be", "größe"),
        ("UTF-16", "utf-8", "größe"),
        ("UTF-8", "cp1252", "größe"),
        ("ISO-8859-1", "latin-1", "größe"),
        ("Shift_JIS", "shift_jis", "部品"),
        ("no-such-thing", "cp1252", "größe"),
    ],
)
def test_encodings(tmp_path, declared, actual, name):
    text = f'<?xml version="1.0" encoding="{declared}"?>' + pnml(f'<place id="{name}"/>')
    assert read_pnml(saved(tmp_path, text, actual)).places == (name,)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (pnml(NODES, "grammar/symmetricnet"), 1, "coloured"),
        (pnml('<place id="p"><hlinitialMarking/></place>'), 2, "coloured"),
        (pnml(arc("<inscription><value>Default,1,Red,2</value></inscription>")), 2, "coloured"),
        (pnml(arc('<type value="inhibitor"/>')), 2, "inhibitor"),
        (pnml(arc("<arctype><text>reset</text></arctype>")), 2, "reset"),
        (pnml(arc("<inscription><text>-1</text></inscription>")), 2, "not a count"),
        (pnml(arc("<inscription><text>1,000</text></inscription>")), 2, "not a count"),
        (pnml('<place id="p"><capacity><value>2</value></capacity></place>'), 2, "capacity"),
        (pnml(NODES + '<arc source="p" target="tt"/>'), 2, "did you mean 't'"),
        (pnml(NODES + '<arc source="p" target="p"/>'), 2, "two places"),
        (pnml(NODES + '\n<transition id="p"/>'), 3, "already used on line 2"),
        (pnml('<referencePlace id="a" ref="b"/><referencePlace id="b" ref="a"/>'), 2, "leads to no place"),
        (pnml("<place/>" + NODES), 2, "no id"),
        (pnml("<page>" * 200), 2, "nested deeper"),
        ('<!DOCTYPE pnml [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + pnml("&b;"), 1, "DTD"),
        ("<pnml><net/>\n<net/></pnml>", 2, "2 nets"),
        ("<robot/>", 1, "no <net>"),
        (pnml("<place>"), 3, "not valid XML"),
        ("", 1, "not valid XML"),
    ],
)
def test_refusals_give_the_line(tmp_path, text, line, words):
    with pytest.raises(InputError, match=rf"net\.pnml:{line}: .*{words}"):
        read_pnml(saved(tmp_path, text))


def test_missing_and_oversize_files(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot read"):
        read_pnml(tmp_path / "absent.pnml")
    monkeypatch.setattr(xml_tree, "MAX_FILE_BYTES", 50)
    with pytest.raises(InputError, match="over the limit"):
        read_pnml(saved(tmp_path, pnml(NODES)))


def test_a_written_net_reads_back(tmp_path):
    text = to_pnml(AWKWARD)
    ids = re.findall(r' id="([^"]*)"', text)
    assert len(set(ids)) == len(ids) and all(re.fullmatch(r"[A-Za-z_][\w.-]*", xml_id) for xml_id in ids)
    assert "<text>job-1:2.1.ready</text>" in text
    back = read_pnml(saved(tmp_path, text))
    names = dict(zip(back.places, AWKWARD.places, strict=True))

    def renamed(counts):
        return {names[place]: count for place, count in counts.items()}

    assert (back.name, renamed(back.initial)) == (AWKWARD.name, AWKWARD.initial)
    assert [tuple(map(renamed, transition[1:])) for transition in back.transitions] == [
        transition[1:] for transition in AWKWARD.transitions
    ]


def test_drawings_escape_names_and_show_the_marking():
    texts = [text.text for text in ElementTree.fromstring(to_svg(AWKWARD)).findall(".//{*}text")]
    assert {AWKWARD.name, "1 <ü>\\", "job-1:2.1.ready (4,000)", "3"} <= set(texts)
    dot = to_dot(AWKWARD)
    assert 'xlabel="1 <ü>\\\\"' in dot and 'label="4000"' in dot and dot.count("->") == 6
    ElementTree.fromstring(to_svg(Net("empty", (), (), {})))


def test_a_drawing_has_every_arc_and_no_places_on_top_of_each_other():
    net = read_pnml(shared("pnml/ParamProductionCell-PT-1.pnml"))
    svg = ElementTree.fromstring(to_svg(net))
    assert len(svg.findall("{*}path")) == sum(
        len(transition.takes) + len(transition.gives) for transition in net.transitions
    )
    circles = [circle for circle in svg.findall(".//{*}circle") if circle.get("class") != "token"]
    centres = sorted((float(circle.get("cy")), float(circle.get("cx"))) for circle in circles)
    assert all(a[0] != b[0] or b[1] - a[1] > 28 for a, b in itertools.pairwise(centres))


@pytest.fixture
def queue(tmp_path):
    transitions = [Transition.of("arrive", ["room"], ["queue"]), Transition.of("serve", ["queue"], ["room"])]
    return saved(tmp_path, to_pnml(Net.of("mm1", transitions, {"room": 3})))


def test_analyze_with_rates(queue, tmp_path):
    (rates := tmp_path / "rates.json").write_text(json.dumps({"arrive": 1e-05, "serve": 1e-05}, indent="\t"))
    report = cli_json("net", "analyze", queue, "--rates", rates)
    keys = ("states", "edges", "max_tokens_in_place", "deadlock", "live", "bounded")
    assert [report[key] for key in keys] == [4, 6, 3, False, True, True]
    assert report["throughput"] == pytest.approx({"arrive": 0.75e-5, "serve": 0.75e-5})


def test_analyze_gives_every_mistake_in_the_rates(queue, tmp_path):
    (rates := tmp_path / "rates.json").write_text('{\n"arrive": -1,\n"serv": 2}')
    errors = cli_json("net", "analyze", queue, "--rates", rates, code=2)["errors"]
    assert [error["line"] for error in errors] == [2, 3, 1] and "did you mean 'serve'" in errors[1]["message"]


def test_analyze_says_not_proved_past_the_limit(queue):
    assert re.search(r"deadlock +not proved", cli("net", "analyze", queue, "--limit", 2).stdout)


def test_analyze_an_unbounded_net():
    expected = json.loads(shared("pnml/expected.json").read_text())["woped_mailbox_unbounded.pnml"]
    report = cli_json("net", "analyze", shared("pnml/woped_mailbox_unbounded.pnml"))
    for key in (
        "states",
        "edges",
        "max_tokens_in_place",
        "deadlock",
        "bounded",
        "unbounded_places",
        "pumping_sequence",
    ):
        assert report[key] == expected[key]
