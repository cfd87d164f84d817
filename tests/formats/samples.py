"""Short ways to post files."""

import io
import json

import openpyxl

from ergatic.formats.exporting import export_model
from ergatic.formats.fit_file import fit_file
from ergatic.formats.importing import import_model
from ergatic.formats.upload import Upload
from ergatic_schemas.exporting import ExportRequest
from ergatic_schemas.fit_file import FitFileOptions
from ergatic_schemas.importing import ImportOptions


def uploads(files):
    return [Upload(name, data.encode() if isinstance(data, str) else data) for name, data in files.items()]


def fitted(content, **options):
    files = uploads(content if isinstance(content, dict) else {"log.csv": content})
    return json.loads(fit_file(files, FitFileOptions.model_validate(options)).model_dump_json())


def imported(content, **options):
    files = uploads(content if isinstance(content, dict) else {"model.csv": content})
    return json.loads(import_model(files, ImportOptions.model_validate(options)).model_dump_json())


def exported(model, form, **options):
    return export_model(ExportRequest.model_validate({"model": model, "format": form, **options}))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
