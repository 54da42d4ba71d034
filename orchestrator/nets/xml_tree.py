"""Reads an XML file that anybody may have written, and keeps each element's line."""

import codecs
import contextlib
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from tasks.core.errors import InputError, Problem

MAX_FILE_BYTES = 30_000_000
MAX_ELEMENTS = 1_000_000
MAX_DEPTH = 100


@dataclass(slots=True)
class Element:
    tag: str  # Without its namespace.
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def child(self, *tags: str) -> "Element | None":
        return next((each for each in self.children if each.tag in tags), None)


def read_xml(path: Path) -> Element:
    """Return the root element. A DTD is refused, so no entity is ever expanded or fetched."""
    text = _decoded(path)
    parser = expat.ParserCreate()
    stack = [Element("", {}, 0)]
    count = 0
    pieces: list[list[str]] = [[]]

    def refusal(message: str) -> InputError:
        return InputError(Problem(message, str(path), parser.CurrentLineNumber))

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if len(stack) > MAX_DEPTH:
            raise refusal(f"nested deeper than {MAX_DEPTH} levels; flatten it")
        if (count := count + 1) > MAX_ELEMENTS:
            raise refusal(f"more than {MAX_ELEMENTS:,} elements; save it without its graphics")
        stack.append(Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber))
        stack[-2].children.append(stack[-1])
        pieces.append([])

    def end(_: str) -> None:
        stack.pop().text = "".join(pieces.pop()).strip()

    def doctype(*_: object) -> None:
        raise refusal("a DTD is not read, because its entities can expand without limit; remove the <!DOCTYPE>")

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.StartDoctypeDeclHandler = doctype
    parser.CharacterDataHandler = lambda piece: pieces[-1].append(piece)
    parser.buffer_text = True
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = f"not valid XML ({expat.ErrorString(error.code)}); save it again as PNML"
        raise InputError(Problem(message, str(path), error.lineno)) from None
    return stack[0].children[0]


def _decoded(path: Path) -> str:
    """Decode the file here: editors often declare one encoding and save another, and expat knows few of them."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(Problem(f"cannot read this file ({error.strerror}); check the path", str(path))) from None
    if len(raw) > MAX_FILE_BYTES:
        message = f"the file is over the limit of {MAX_FILE_BYTES:,} bytes; save it without its graphics"
        raise InputError(Problem(message, str(path)))
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        declared = re.findall(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", raw[:200])
        encodings = ["utf-8-sig", *(name.decode() for name in declared), "cp1252"]
    for encoding in encodings:
        with contextlib.suppress(UnicodeError, LookupError):
            text = raw.decode(encoding)
            text.encode()  # Some codecs let half a surrogate pair through.
            if text.lstrip().startswith("<") or encoding == encodings[-1]:
                return text
    raise InputError(Problem("this is not text in a known encoding; save it as UTF-8", str(path)))


def printable(text: str) -> str:
    """Replace the characters that XML cannot hold, even escaped."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
