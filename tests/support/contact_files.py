"""Makes contact files for tests, and reads them with the importer."""

import io
import zipfile
from pathlib import Path

import openpyxl

from daemon.importing.reader import ContactFile, Options

EXPORTS = Path(__file__).parents[3] / "shared" / "contacts"


def read(content, **options):
    """The people in a file, and the file with its columns and problems."""
    file = ContactFile(
        io.BytesIO(content.encode() if isinstance(content, str) else content), Options(**options)
    )
    return list(file.people()), file


def workbook(**sheets) -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def inflating_workbook(megabytes: int) -> bytes:
    """A small file whose sheet is padded with spaces."""
    plain = zipfile.ZipFile(io.BytesIO(workbook(People=[["Email"], ["ada@example.com"]])))
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as padded:
        for name in plain.namelist():
            with padded.open(name, "w") as part:
                part.write(plain.read(name))
                for _ in range(megabytes if name.endswith("sheet1.xml") else 0):
                    part.write(b" " * 2**20)
    return saved.getvalue()
