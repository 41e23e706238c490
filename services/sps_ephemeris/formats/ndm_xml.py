"""The XML form of CCSDS messages. A DOCTYPE is refused, so no entity is ever declared."""

from xml.parsers import expat

from sps_common.errors import InputError
from sps_common.files.text import quoted
from sps_ephemeris.formats.fields import Fields, Value
from sps_ephemeris.formats.oem import COMPONENTS, OemSegment
from sps_ephemeris.formats.omm import KEYWORDS

_UNITS = [{"km": 1.0, "m": 1e-3}] * 3 + [{"km/s": 1.0, "m/s": 1e-3}] * 3
_DEEPEST = 32
_CUT_SHORT = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}


class XmlMessages:
    """The OEM segments and OMM records in a document, alone or inside an NDM."""

    def __init__(self, text: str, source: str) -> None:
        self.oem_segments: list[OemSegment] = []
        self.omm_records: list[Fields] = []
        self._source = source
        self._path: list[str] = []
        self._text: list[str] = []
        self._unit = ""
        self._block = self._meta = Fields(source, 1)
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        body = text.lstrip()
        self._skipped = text.count("\n", 0, len(text) - len(body))
        try:
            self._parser.Parse(body, True)
        except expat.ExpatError as error:
            cause = f"not well-formed XML: {expat.ErrorString(error.code)}"
            cause = "the file is truncated" if error.code in _CUT_SHORT else cause
            raise InputError(cause, source, error.lineno + self._skipped) from None

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._skipped

    def _refuse_doctype(self, name: str, *_: object) -> None:
        cause = "XML with a DOCTYPE or entities is not read"
        if name.lower() == "html":
            cause = "this is a web page, not an orbit file"
        raise InputError(cause, self._source, self._line)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2].upper()
        if not self._path and name not in ("NDM", "OEM", "OMM"):
            cause = f"this XML holds {quoted(tag)}, not an OEM or OMM"
            raise InputError(cause, self._source, self._line)
        if len(self._path) >= _DEEPEST:
            raise InputError("the XML is nested too deeply", self._source, self._line)
        self._path.append(name)
        self._text.clear()
        self._unit = attributes.get("units", "").strip()
        if name == "SEGMENT":
            self._meta = Fields(self._source, self._line)
            if "OEM" in self._path:
                self.oem_segments.append(OemSegment(self._meta))
            elif "OMM" in self._path:
                self.omm_records.append(self._meta)
        elif name == "STATEVECTOR":
            self._block = Fields(self._source, self._line)

    def _end(self, _: str) -> None:
        name = self._path.pop()
        value = Value("".join(self._text).strip(), self._line, self._unit)
        self._text.clear()
        if "SEGMENT" not in self._path or name == "COMMENT":
            return
        if "OEM" not in self._path:
            if "OMM" in self._path and name in KEYWORDS:
                self._meta.add(name, value)
        elif self._path[-1] == "METADATA":
            self._meta.add(name, value)
        elif self._path[-1] == "STATEVECTOR":
            self._block.add(name, value)
        elif name == "STATEVECTOR" and self.oem_segments:
            block = self._block
            block.require("EPOCH", *COMPONENTS)
            state = [block.number(*component) for component in zip(COMPONENTS, _UNITS, strict=True)]
            self.oem_segments[-1].add(block.text("EPOCH"), state, block.line)
