"""Excel and OpenDocument workbooks, as cells."""

import io
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ppnb.errors import InputError, quoted, suggestion
from ppnb.tables.columns import check_width
from ppnb.tables.decoding import check_size
from ppnb.tables.layout import HEAD_ROWS, Cells, find_header
from ppnb.tables.parsing import fold, is_value, spell

Grid = list[list[Any]]
_BYTES_A_CELL = 32  # in calamine's memory, empty or not
_DAMAGED = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, RuntimeError)
_PLACE = re.compile(rb'\br="([A-Z]+)([0-9]+)"')
_ERROR = re.compile(rb'\bt="e"[^>]*(?<!/)>(?:(?!</(?:\w+:)?c>).)*?v>(#[^<]*)<', re.DOTALL)
_NOT_COMPUTED = re.compile(rb"</(?:\w+:)?f>\s*(?:<(?:\w+:)?v\s*/>|<v></v>)?\s*</(?:\w+:)?c>")


def read_workbook(raw: bytes, name: str, sheet: Any, header_row: int | None) -> Cells:
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw)) if raw.startswith(b"PK") else None
        if archive:
            check_size(sum(part.file_size for part in archive.infolist()), name, " when unpacked")
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        grids = {title: _grid(book, archive, title, name) for title in _titles(book, sheet, name)}
    except _DAMAGED as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). It may be damaged, locked with a password or "
            "an ordinary zip file: save the table again as .xlsx or CSV."
        ) from error
    grid = _choose(grids, name)
    head = [[spell(cell) for cell in row] for row in grid[: (header_row or 0) + HEAD_ROWS]]
    at = find_header(head, header_row, name)
    body = grid[at + 1 :]
    columns = [pd.Series([row[j] for row in body], dtype=object) for j in range(len(head[at]))]
    return Cells(head[at], columns, np.arange(len(body)) + at + 2)


def _titles(book: CalamineWorkbook, sheet: Any, name: str) -> list[str]:
    sheets = [about for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        return [about.name for about in sheets if about.visible == SheetVisibleEnum.Visible]
    titles = [about.name for about in sheets]
    found = [title for title in titles if title == sheet] or [t for t in titles if fold(t) == fold(sheet)]
    if not found:
        raise InputError(f'{name} has no sheet called "{sheet}". {suggestion(sheet, titles)}')
    return found[:1]


def _choose(grids: dict[str, Grid], name: str) -> Grid:
    """The one sheet that holds a table; a sheet of notes has no rows of numbers."""
    filled = {title: grid for title, grid in grids.items() if grid}
    tables = [title for title, grid in filled.items() if sum(map(_is_data, grid[:HEAD_ROWS])) > 1] or [
        *filled
    ]
    if len(tables) > 1:
        raise InputError(f"{name} has several sheets: {quoted(tables, 12)}. Choose one with sheet (--sheet).")
    return filled[tables[0]] if tables else []


def _is_data(row: list[Any]) -> bool:
    cells = [spell(cell) for cell in row if cell != ""]
    return len(cells) > 1 and any(map(is_value, cells))


def _grid(book: CalamineWorkbook, archive: zipfile.ZipFile | None, title: str, name: str) -> Grid:
    xml = _sheet_xml(archive, title) if archive and "xl/workbook.xml" in archive.namelist() else b""
    _check_extent(xml, name)
    sheet = book.get_sheet_by_name(title)
    check_width(sheet.width, name)
    grid: Grid = sheet.to_python(skip_empty_area=False)
    for (row, column), text in _failed_cells(xml).items():
        grid += [[""] * len(grid[0] if grid else ()) for _ in range(row + 1 - len(grid))]
        if column >= len(grid[0]):
            grid = [cells + [""] * (column + 1 - len(cells)) for cells in grid]
        grid[row][column] = text
    # A name merged down a column belongs to each of its rows. A number might not, so it is left alone.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < len(grid) and left < len(grid[0]) and not is_value(spell(grid[top][left])):
            for cells in grid[top + 1 : bottom + 1]:
                cells[left] = grid[top][left]
    return grid


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    keys = {
        sheet.get("name"): key
        for sheet in book.iterfind(".//{*}sheet")
        for attribute, key in sheet.items()
        if attribute.endswith("}id")
    }
    target = {link.get("Id"): link.get("Target", "") for link in links}[keys[title]]
    return archive.read(str(PurePosixPath("/xl") / target).lstrip("/"))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _check_extent(xml: bytes, name: str) -> None:
    """One stray cell far out would make calamine set memory aside for all the cells up to it."""
    far = set(re.findall(rb' r="([A-Z]{2,3})[0-9]+"[^>]*(?<!/)>', xml))
    last = _PLACE.match(xml, xml.rfind(b' r="', 0, max(xml.rfind(b"v>"), xml.rfind(b"is>"))) + 1)
    if far and last:
        width = max(map(_column_number, far))
        check_width(width, name)
        check_size(
            _BYTES_A_CELL * width * int(last[2]), name, ", counting the empty cells up to its last one"
        )


def _failed_cells(xml: bytes) -> dict[tuple[int, int], str]:
    """Errors such as #REF!, and formulas with no saved value, which calamine reads as empty cells."""
    failed = {}
    for pattern, sign in ((_ERROR, b't="e"'), (_NOT_COMPUTED, b"f>")):
        for match in pattern.finditer(xml) if sign in xml else ():
            start = xml.rfind(b' r="', 0, match.start())
            tag = xml[start : xml.find(b">", start)]
            place = _PLACE.search(tag)
            if place and (pattern is _ERROR or b't="str"' not in tag):
                text = match[1].decode() if pattern is _ERROR else "a formula with no saved value"
                failed[int(place[2]) - 1, _column_number(place[1]) - 1] = text
    return failed
