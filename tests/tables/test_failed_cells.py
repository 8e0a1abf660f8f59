"""Error cells in the workbook formats that no test dependency writes, built here from their records."""

import io
import struct
import zipfile

import pytest

from ppnb import InputError, read_table
from ppnb.tables.columns import numbers

# The second sheet has the judges 1 to 5. Beside them: 2, #REF!, a formula's #DIV/0!, #N/A and nothing.
ERRORS = {2: 23, 3: 7, 4: 42}


def zipped(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def ods():
    def cell(attributes, text):
        return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"

    def number(value, shown=None, more=""):
        return cell(f'{more} office:value-type="float" office:value="{value}"', shown or value)

    marked = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
    labels = [number(2), cell(marked, "#REF!"), number(0, "#DIV/0!", 'table:formula="of:=1/0"')]
    labels += [cell(marked, "#N/A"), '<table:table-cell table:number-columns-repeated="1000"/>']
    rows = ["".join(cell('office:value-type="string"', name) for name in ("judge", "human"))]
    rows += [number(i) + label for i, label in enumerate(labels, 1)]
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text", "calcext"))
    content = (
        f"<office:document-content {spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="a"></table:table><table:table table:name="b">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def xlsb():
    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def cell(kind, column, value):
        return record(kind, struct.pack("<II", column, 0) + value)

    def sheet(body):
        extent = record(148, struct.pack("<4I", 0, 5, 0, 1))
        return record(129) + extent + record(145) + body + record(146) + record(130)

    body = record(0, bytes(17)) + cell(6, 0, text("judge")) + cell(6, 1, text("human"))
    for i in range(1, 6):
        body += record(0, struct.pack("<I", i) + bytes(13)) + cell(5, 0, struct.pack("<d", i))
        if i == 1:
            body += cell(5, 1, struct.pack("<d", 2))
        elif i in ERRORS:
            body += cell(11 if i == 3 else 3, 1, bytes([ERRORS[i]]) + bytes(10 * (i == 3)))
    sheets = b"".join(record(156, bytes(8) + text(name) + text(name)) for name in "ab")
    links = "".join(f'<Relationship Id="{name}" Target="worksheets/{name}.bin"/>' for name in "ab")
    return zipped(
        {
            "xl/workbook.bin": record(131) + record(143) + sheets + record(144) + record(157) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            "xl/worksheets/a.bin": sheet(b""),
            "xl/worksheets/b.bin": sheet(body),
        }
    )


def xls_stream():
    def record(kind, body=b""):
        return struct.pack("<HH", kind, len(body)) + body

    def part(kind, body):
        return record(0x809, struct.pack("<HH", 0x600, kind) + bytes(12)) + body + record(0x0A)

    def cell(kind, row, column, value):
        return record(kind, struct.pack("<HHH", row, column, 0) + value)

    body = cell(0x204, 0, 0, b"\5\0\0judge") + cell(0x204, 0, 1, b"\5\0\0human")
    for i in range(1, 6):
        body += cell(0x203, i, 0, struct.pack("<d", i))
        if i == 1:
            body += cell(0x203, i, 1, struct.pack("<d", 2))
        elif i == 3:
            body += cell(0x06, i, 1, b"\2\0\7\0\0\0\xff\xff" + bytes(6) + b"\2\0\x1c\7")
        elif i in ERRORS:
            body += cell(0x205, i, 1, bytes([ERRORS[i], 1]))
    sheets = record(0x85, b"\x32\0\0\0\0\0\1\0a") + record(0x85, b"\x4a\0\0\0\0\0\1\0b")
    return part(5, sheets) + part(16, b"") + part(16, body)


def xls(size):
    """Sector 0 links the sectors, 1 is the directory, and 2 links the pieces of a stream under 4096 bytes."""

    def links(values):
        return struct.pack("<128i", *values, *[-1] * (128 - len(values)))

    def entry(name, kind, child, start, length):
        title = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", title, len(title), kind, 1, -1, -1, child, start, length)

    small = size < 4096
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(16)
    header += struct.pack("<5H6x9i109i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, 2, 1, -2, 0, 0, *[-1] * 108)
    directory = entry("Root Entry", 5, 1, 3 if small else -2, size * small)
    directory += entry("Workbook", 2, -1, 0 if small else 3, size) + bytes(256)
    sectors = links([-3, -2, -2, *range(4, 3 + size // 512), -2]) + directory
    return header + sectors + links([*range(1, size // 64), -2] * small) + xls_stream().ljust(size, b"\0")


@pytest.mark.parametrize(
    "content", [ods(), xlsb(), xls(1024), xls(4096)], ids=["ods", "xlsb", "small xls", "xls"]
)
def test_an_error_cell_is_not_an_unlabeled_row(write, content):
    table = read_table(write(content, "book"))
    assert table.judge.tolist() == [1, 2, 3, 4, 5]
    with pytest.raises(InputError, match=r'"#REF!", "#DIV/0!" in 2 rows \(3, 4\) of book'):
        numbers(table, "human", allow_missing=True)
