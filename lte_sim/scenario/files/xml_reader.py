"""XML, an element at a time. Entities are refused, since a few can unpack to any size."""

import re
from xml.parsers import expat

from lte_sim.support.errors import InputError

_CHUNK_CHARACTERS, _DEEPEST = 1_000_000, 20
_ROOT = re.compile(r"(?>\s*<\?.*?\?>|\s*<!--.*?-->)*+\s*<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)


class XmlReader:
    """Subclasses hear of each element. `path` names the open ones, without their prefixes."""

    def __init__(self) -> None:
        self.path: list[str] = []
        self.parser = parser = expat.ParserCreate()
        parser.StartDoctypeDeclHandler = self._doctype  # Entities can be declared nowhere else.
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close

    def start(self, name: str, attributes: dict[str, str]) -> None:
        """An element opens."""

    def end(self, name: str) -> None:
        """Most readers need only the start of an element."""

    def parse(self, text: str) -> None:
        try:
            for start in range(len(text) - len(text.lstrip()), len(text), _CHUNK_CHARACTERS):
                self.parser.Parse(text[start : start + _CHUNK_CHARACTERS], False)
            self.parser.Parse("", True)
        except expat.ExpatError as error:
            fault = expat.ErrorString(error.code)
            cause = f"it is not valid XML: {fault}"
            if fault in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN):
                cause = "it ends too soon; was the program that wrote it stopped?"
            raise InputError(f"line {error.lineno}: {cause}") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {cause}")

    def _doctype(self, *_: object) -> None:
        raise self.refusal("a DOCTYPE can declare XML entities, so it is refused; delete it")

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        self.path.append(name := name.rpartition(":")[2])
        if len(self.path) > _DEEPEST:
            raise self.refusal("elements are nested too deeply")
        self.start(name, attributes)

    def _close(self, _: str) -> None:
        self.end(self.path.pop())


def root_element(text: str) -> str | None:
    """The name of the outermost element, or None if the text is not XML."""
    if not re.match(r"\s*<[?!\w]", text):
        return None
    if not (root := _ROOT.match(text)):
        XmlReader().parse(text)  # It says what is wrong.
    return root[1] if root else ""
