"""Read a sheet of an xlsx workbook as rows of cells."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...batch import ReadError
from ...phrases import listing, quote
from ..options import ReadOptions
from ..tables.cells import HEAD_ROWS, VALUES, Row, Source, keeps_comment, kind_of, uncomment
from .survey import ErrorCells, survey


def workbook_source(data: bytes, options: ReadOptions) -> Source:
    """Open the sheet that the options name, or the only one with a table on it."""
    with _refusing_damage():
        errors = survey(data, options.max_bytes)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheet = _choose_sheet(book, options)
            chosen = options.sheet is None and len(book.sheet_names) > 1
    comments: list[Row] = []
    rows = _rows(sheet, errors.get(sheet.name, {}), options.decimal == "comma", comments)
    return Source(rows, None, comments, [f"Read the sheet {quote(sheet.name)}."] if chosen else [])


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Turn whatever the zip, XML and workbook parsers raise into a ReadError."""
    try:
        yield
    except (ReadError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise ReadError("the workbook is damaged or has a password; save it again as xlsx or CSV") from error


def _choose_sheet(book: CalamineWorkbook, options: ReadOptions) -> CalamineSheet:
    names = book.sheet_names
    if options.sheet is not None:
        wanted = options.sheet.strip().casefold()
        found = [name for name in names if name.strip().casefold() == wanted]
        found = found or [name for number, name in enumerate(names, 1) if str(number) == wanted]
        if found:
            return book.get_sheet_by_name(found[0])
        problem = f"there is no sheet {quote(options.sheet)} among {listing([quote(name) for name in names])}"
    else:
        shown = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ] or names
        if len(shown) > 1:
            shown = [name for name in shown if _holds_table(book.get_sheet_by_name(name))] or shown[:1]
        if len(shown) == 1:
            return book.get_sheet_by_name(shown[0])
        problem = f"the sheets {listing([quote(name) for name in shown])} each hold a table"
    raise ReadError(f"{problem}; choose one with {options.spell('sheet')}", option="sheet")


def _holds_table(sheet: CalamineSheet) -> bool:
    head = islice(_rows(sheet, {}, False, []), HEAD_ROWS)
    return any(sum(kind_of(cell) in VALUES for cell in cells) > 1 for _, cells in head)


def _rows(sheet: CalamineSheet, errors: ErrorCells, comma: bool, comments: list[Row]) -> Iterator[Row]:
    """Yield rows from the sheet's first, and from the first column that is in use."""
    if sheet.start is None:
        return
    left = sheet.start[1]
    with _refusing_damage():
        for number, values in enumerate(sheet.iter_rows(), 1):
            cells = [_text(value, comma) for value in values]
            for column, error in errors.get(number, {}).items():
                if 0 <= column - 1 - left < len(cells):
                    cells[column - 1 - left] = error
            if (comment := uncomment(cells[0])) is None:
                yield number, cells
            elif keeps_comment(comments):
                comments.append((number, [comment, *cells[1:]]))


def _text(value: object, comma: bool) -> str:
    """Write a typed cell as a text file would hold it, with no loss."""
    if isinstance(value, float):
        return repr(value).replace(".", ",") if comma else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.days * 86400 + value.seconds, 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}.{value.microseconds:06}"
    return str(value).replace("\0", " ")
