"""Look through an xlsx archive before calamine opens it.

Calamine holds a sheet as a dense grid and ends the process when it can't allocate one, so a small file with one far
cell has to be refused beforehand. It also reports a cell such as #DIV/0! as empty, which would pass for a missing
value, so those cells are collected here.
"""

import io
import posixpath
import re
import zipfile
from xml.parsers import expat

from ...batch import ReadError, TooLarge

ErrorCells = dict[int, dict[int, str]]
"""The text of a sheet's errors by row and column, both from 1."""

_CHUNK = 1 << 18
_SPARE_CELLS = 2_000_000
_SPARE_TEXT = 1 << 29
_REFERENCE = re.compile(r"([A-Za-z]{1,3})(\d{1,7})")


def survey(data: bytes, max_bytes: int | None) -> dict[str, ErrorCells]:
    """Check that a workbook fits in memory, and return its error cells by the name of their sheet."""
    found = _Survey()
    errors: dict[str, ErrorCells] = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ReadError("this archive is not an xlsx workbook; unpack it, or save the table as xlsx or CSV")
        size = 0
        for member in archive.infolist():
            chunks = []
            member.file_size = 1 << 62  # count what comes out, not what the archive declares
            with archive.open(member) as stream:
                while chunk := stream.read(_CHUNK):
                    size += len(chunk)
                    if max_bytes is not None and size > max_bytes:
                        raise TooLarge(f"the workbook unpacks to more than {max_bytes:,} bytes; save the sheet as CSV")
                    chunks.append(chunk)
            part = b"".join(chunks)
            if member.filename.lower().endswith((".xml", ".rels")) or b"sheetData" in part:
                errors[posixpath.basename(member.filename)] = found.scan(part)
    if found.declared_strings > size or found.longest_string * found.string_cells > _SPARE_TEXT + 4 * size:
        raise TooLarge("the workbook's text is too large to load; save the sheet as CSV")
    return {name: errors.get(found.parts.get(link, ""), {}) for name, link in found.sheets.items()}


class _Survey:
    """What the XML parts of a workbook say about its size, its sheets and its errors."""

    def __init__(self) -> None:
        self.sheets: dict[str, str] = {}  # name -> relationship
        self.parts: dict[str, str] = {}  # relationship -> file name
        self.declared_strings = self.longest_string = self.string_cells = 0
        self._begin_part()

    def _begin_part(self) -> None:
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._element
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._errors: ErrorCells = {}
        self._row = self._column = self._height = self._width = self._cells = 0
        self._string_start: int | None = None

    def scan(self, part: bytes) -> ErrorCells:
        """Take in one part, and return its error cells."""
        self._begin_part()
        for start in range(0, len(part), _CHUNK):
            self._parser.Parse(part[start : start + _CHUNK])
        self._next_string(len(part))
        if self._height * self._width > _SPARE_CELLS + 8 * self._cells:
            raise TooLarge(
                f"a sheet spreads {self._cells:,} cells over {self._height:,} rows and {self._width:,} columns; "
                "delete the stray cells, or save the table as CSV"
            )
        return self._errors

    def _doctype(self, *_: object) -> None:
        raise ValueError("a workbook has no document type declarations")

    def _element(self, name: str, attributes: dict[str, str]) -> None:
        if name == "v":
            return
        name = name.rpartition(":")[2]
        if name == "c":
            self._cell(attributes)
        elif name == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif name == "si":
            self._next_string(self._parser.CurrentByteIndex)
        elif name == "sst":
            self.declared_strings = max(self.declared_strings, int(attributes.get("uniqueCount", 0)))
        elif name == "sheet" and "name" in attributes:
            self.sheets[attributes["name"]] = next((v for k, v in attributes.items() if k.endswith(":id")), "")
        elif name == "Relationship" and attributes.get("Type", "").endswith("/worksheet"):
            self.parts[attributes["Id"]] = posixpath.basename(attributes["Target"])

    def _cell(self, attributes: dict[str, str]) -> None:
        row, column = self._row, self._column + 1
        if "r" in attributes:
            match = _REFERENCE.fullmatch(attributes["r"])
            if match is None:
                raise ValueError("not a cell reference")
            row, column = int(match[2]), 0
            for letter in match[1]:
                column = 26 * column + (ord(letter) & 31)
        self._column = column
        self._cells += 1
        self._height, self._width = max(self._height, row), max(self._width, column)
        if attributes.get("t") == "s":
            self.string_cells += 1
        elif attributes.get("t") == "e":
            self._collect_error(row, column)

    def _collect_error(self, row: int, column: int) -> None:
        """Keep the last text within the current cell: its value, which follows any formula."""

        def text(value: str) -> None:
            if value.strip():
                self._errors.setdefault(row, {})[column] = value.strip()

        def end(name: str) -> None:
            if name.rpartition(":")[2] == "c":
                self._parser.CharacterDataHandler = self._parser.EndElementHandler = None

        self._parser.CharacterDataHandler, self._parser.EndElementHandler = text, end

    def _next_string(self, position: int) -> None:
        if self._string_start is not None:
            self.longest_string = max(self.longest_string, position - self._string_start)
        self._string_start = position
