"""Write the workbooks in this folder with openpyxl. Run it here."""

import datetime

import openpyxl

DAY = datetime.datetime(2024, 3, 1)
TABLES = {
    "bare": [[1, 2]],
    "dated": [["a", "day"], [1, DAY], [2, DAY]],
    "headed": [["a", "b"], [7, 8]],
    "report": [
        ["A title"],
        [],
        ["name", "a", "b", "c"],
        ["x", 1, "2.5", True],
        ["y", 0.12345, None, None],
    ],
    "rising": [["w", 0.1, 0.2, 0.3], *([name, 0.5, 0.5, 0.5] for name in "xyz")],
    "triplets": [[7, "x", 1.5], [10, "y", 2]],
    "years": [[None, 2019, 2020], ["x", 1, 2], ["y", 3, 4]],
}

# Each has a sheet of notes, and then one with its table from the cell B2.
for name, rows in TABLES.items():
    book = openpyxl.Workbook()
    book.active.title = "Sheet1"
    book.active["A1"] = "Notes"
    sheet = book.create_sheet("Data")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.cell(i + 2, j + 2, value)
    sheet["C6"].number_format = "0%"
    if name == "dated":
        sheet["C3"].number_format = "m/d/yy h:mm"  # a built-in format; C4 has a custom one
    book.save(f"{name}.xlsx")
