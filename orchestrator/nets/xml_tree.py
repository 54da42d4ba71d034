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
    """An XML element, with the line on which it starts."""

    tag: str  # Without its namespace.
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["Element"] = field(default_factory=list)

    def child(self, *tags: str) -> "Element | None":
        """Return the first child that has one of these tags."""
        return next((child for child in self.children if child.tag in tags), None)


def read_xml(path: Path) -> Element:
    """Return the root element. A DTD is refused, so no entity is ever expanded or fetched."""
    return _TreeBuilder(str(path)).parse(_decoded(path))


class _TreeBuilder:
    """Builds elements from expat's events, within the limits on their number and depth."""

    def __init__(self, file: str) -> None:
        self._file = file
        self._document = Element("", {}, 0)  # Stands above the root.
        self._open_elements = [self._document]
        self._open_texts: list[list[str]] = [[]]  # The pieces of each open element's text so far.
        self._count = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._on_start
        self._parser.EndElementHandler = self._on_end
        self._parser.StartDoctypeDeclHandler = self._on_doctype
        self._parser.CharacterDataHandler = self._on_text
        self._parser.buffer_text = True

    def parse(self, text: str) -> Element:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            message = f"not valid XML ({expat.ErrorString(error.code)}); save it again as PNML"
            raise InputError(Problem(message, self._file, error.lineno)) from None
        return self._document.children[0]

    def _on_start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open_elements) > MAX_DEPTH:
            raise self._refusal(f"nested deeper than {MAX_DEPTH} levels; flatten it")
        self._count += 1
        if self._count > MAX_ELEMENTS:
            raise self._refusal(f"more than {MAX_ELEMENTS:,} elements; save it without its graphics")
        _namespace, _, local_tag = tag.rpartition(":")
        element = Element(local_tag, attributes, self._parser.CurrentLineNumber)
        self._open_elements[-1].children.append(element)
        self._open_elements.append(element)
        self._open_texts.append([])

    def _on_text(self, piece: str) -> None:
        self._open_texts[-1].append(piece)

    def _on_end(self, _tag: str) -> None:
        self._open_elements.pop().text = "".join(self._open_texts.pop()).strip()

    def _on_doctype(self, *_declaration: object) -> None:
        raise self._refusal("a DTD is not read, because its entities can expand without limit; remove the <!DOCTYPE>")

    def _refusal(self, message: str) -> InputError:
        return InputError(Problem(message, self._file, self._parser.CurrentLineNumber))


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
    encodings = _likely_encodings(raw)
    for encoding in encodings:
        with contextlib.suppress(UnicodeError, LookupError):
            text = raw.decode(encoding)
            text.encode()  # Some codecs let half a surrogate pair through.
            if text.lstrip().startswith("<") or encoding == encodings[-1]:
                return text
    raise InputError(Problem("this is not text in a known encoding; save it as UTF-8", str(path)))


def _likely_encodings(raw: bytes) -> list[str]:
    """Return the encodings to try, the likeliest first."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ["utf-16"]
    if 0 in raw[:2]:  # In UTF-16, half of the opening "<" is a zero byte.
        return ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    declared = re.findall(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", raw[:200])
    return ["utf-8-sig", *(name.decode() for name in declared), "cp1252"]


def printable(text: str) -> str:
    """Replace the characters that XML cannot contain, even escaped."""
    return re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", text)
