"""Writes table.xls, whose values are made up: `python make_xls.py`, with the package xlwt."""

import datetime as dt

import xlwt

ROWS = [
    ["Trial 7"],
    ["time", "event", "arm", "dose", "first", "last", "died"],
    [1.1, 1, "São Paulo", 1.0, 43889, dt.date(2020, 3, 1), True],
    [2.0, 0, "None", 2.5, 43889, None, False],
    [0.0, 1, "São Paulo", 1.0, 43889, dt.date(2020, 2, 29), True],
    [4.25, 1, "None", 2.5, 43889, dt.date(2021, 2, 28), True],
    [1300.0, 0, "São Paulo", 1.0, 43889, dt.date(2020, 3, 2), False],
    [6.0, 1, "None", 2.5, 43889, dt.date(2020, 3, 3), True],
]

book = xlwt.Workbook()
book.add_sheet("Notes").write(0, 0, "Nothing here")
sheet = book.add_sheet("Data")
for row, cells in enumerate(ROWS):
    for column, cell in enumerate(cells):
        sheet.write(row, column, cell, xlwt.easyxf(num_format_str="DD/MM/YYYY" if type(cell) is dt.date else "General"))
sheet.row(3).set_cell_error(7, "#DIV/0!")
sheet.write(1, 7, "ratio")
sheet.write(2, 7, 0.5)
book.save("table.xls")
