"""XML, an element at a time. Entities are refused, since a few can unpack to any size."""

import io
import re
from collections.abc import Mapping
from typing import Any
from xml.parsers import expat
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DTDForbidden, sax

from lte_sim.support.errors import InputError

_DEEPEST = 20
_CUT_SHORT = expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN
_ROOT = re.compile(r"(?>\s*<\?.*?\?>|\s*<!--.*?-->)*+\s*<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL)


class XmlReader(ContentHandler):
    """Subclasses hear of each element. `path` names the open ones, without their prefixes."""

    def __init__(self) -> None:
        super().__init__()
        self.path: list[str] = []

    def start(self, name: str, attributes: Mapping[str, str]) -> None:
        """An element opens."""

    def end(self, name: str) -> None:
        """Most readers need only the start of an element."""

    def parse(self, text: str) -> None:
        try:
            sax.parse(io.StringIO(text.lstrip()), self, forbid_dtd=True)
        except DTDForbidden:
            cause = "a DOCTYPE can declare XML entities, so it is refused; delete it"
            raise InputError(cause) from None
        except SAXParseException as error:
            cause = f"it is not valid XML: {error.getMessage()}"
            if error.getMessage() in _CUT_SHORT:
                cause = "it ends too soon; was the program that wrote it stopped?"
            raise InputError(f"line {error.getLineNumber()}: {cause}") from None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"line {self.locator.getLineNumber()}: {cause}")

    def setDocumentLocator(self, locator: Any) -> None:
        self.locator = locator

    def startElement(self, name: str, attrs: Any) -> None:
        self.path.append(name := name.rpartition(":")[2])
        if len(self.path) > _DEEPEST:
            raise self.refusal("elements are nested too deeply")
        self.start(name, attrs)

    def endElement(self, name: str) -> None:
        self.end(self.path.pop())


def root_element(text: str) -> str | None:
    """The name of the outermost element, or None if the text is not XML."""
    if not re.match(r"\s*<[?!\w]", text):
        return None
    if not (root := _ROOT.match(text)):
        XmlReader().parse(text)  # It says what is wrong.
    return root[1] if root else ""
