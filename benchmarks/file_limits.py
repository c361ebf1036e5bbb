"""How soon the command line refuses a file that is just past a limit, under a 1 GB memory cap.

    python -m benchmarks.file_limits [WORD]

Each time is the whole command's processor time, with Python's start. WORD picks cases. Linux only.
"""

import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl

from simselect._files.tables.source import FILE_BYTES, FILE_CELLS
from simselect_protos import limits

MEMORY_CAP = 10**9
TOO_MANY = range(limits.LISTED_DESIGNS + 1)
LONG_NAME = "n" * (limits.NAME_LENGTH + 1)
HALF_OF_THE_PARAMS = "x" * (limits.PARAMS_BYTES // 2)
TOO_DEEP = "[" * (limits.PARAMS_DEPTH + 1) + "]" * (limits.PARAMS_DEPTH + 1)
OUTPUTS = range(limits.NAMED_OUTPUTS + 1)

STUDY = ("create", "file")
DESIGNS = ("create", "study.toml")
RESULTS = ("import", "s", "file", "--objective", "x0")


def lines(header, row):
    return header + "".join(map(row.format, TOO_MANY))


def grid(*sizes):
    return "[grid]\n" + "".join(f"x{at} = {[*range(size)]}\n" for at, size in enumerate(sizes))


def workbook(sheet_rows):
    """An xlsx file around some rows of XML, which openpyxl would take a minute to write."""
    empty, packed = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(empty)
    with (
        zipfile.ZipFile(empty) as parts,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for name in parts.namelist():
            xml = parts.read(name).decode().replace("<sheetData/>", "<sheetData></sheetData>")
            archive.writestr(name, xml.replace("</sheetData>", sheet_rows + "</sheetData>"))
    return packed.getvalue()


def workbook_of_designs():
    header = '<row r="1"><c r="A1" t="inlineStr"><is><t>n</t></is></c></row>'
    row = '<row r="{0}"><c r="A{0}"><v>{0}</v></c></row>'
    return workbook(header + "".join(row.format(number + 2) for number in TOO_MANY))


def many_outputs():
    rows = (f"{design}" + f",{value}.5" * len(OUTPUTS) for design in "AB" for value in range(50))
    return "\n".join(["design" + "".join(f",x{each}" for each in OUTPUTS), *rows])


# For each case: the command, what its refusal must say, and the file's content.
CASES = {
    "designs, CSV": (DESIGNS, "1,000,000", lambda: lines("name,a,b,c\n", "d{0},{0},0.5,true\n")),
    "designs, quoted UTF-16": (
        DESIGNS,
        "1,000,000",
        lambda: lines("name;a\r\n", '"Équipe {0}";{0}\r\n').encode("utf-16"),
    ),
    "designs, JSON Lines": (DESIGNS, "1,000,000", lambda: lines("", '{{"a": {0}, "b": 0.5}}\n')),
    "designs, xlsx": (DESIGNS, "1,000,000", workbook_of_designs),
    "designs, in rows of results": (
        RESULTS,
        "1,000,000",
        lambda: lines("design,rep,x0\n", "d{0},1,{0}.5\n"),
    ),
    "designs, in columns of results": (
        ("analyze", "file"),
        "1,000,000",
        lambda: "\n".join(lines("", cell)[:-1] for cell in ("d{0},", "1.5,", "2.5,")),
    ),
    "designs, grid": (
        STUDY,
        "1,000,000,000,000",
        lambda: "budget = 9\n" + grid(1001, 1000, 1000, 1000),
    ),
    "budget": (STUDY, "1,000,000,000", lambda: f"budget = {limits.BUDGET + 1}\n" + grid(2)),
    "parameters, CSV": (
        DESIGNS,
        "64 KB",
        lambda: f"name,n,a,b\nA,1,x,y\nB,2,{HALF_OF_THE_PARAMS},{HALF_OF_THE_PARAMS}\n",
    ),
    "parameters, TOML": (
        STUDY,
        "64 KB",
        lambda: f"budget = 90\n[grid]\na = {json.dumps(['x', HALF_OF_THE_PARAMS * 2])}",
    ),
    "nesting, CSV": (DESIGNS, "8 deep", lambda: f"name,n,a\nA,1,[]\nB,2,{TOO_DEEP}\n"),
    "nesting, TOML": (STUDY, "8 deep", lambda: f"budget = 90\n[grid]\na = [1, {TOO_DEEP}]"),
    "named outputs": (RESULTS, "1,000 named", many_outputs),
    "name, results": (RESULTS, "500", lambda: f"design,x0\nA,1\nA,2\n{LONG_NAME},3\n"),
    "name, design list": (DESIGNS, "500", lambda: f"name,n\nA,1\n{LONG_NAME},2\n"),
    "name, TOML": (STUDY, "500", lambda: f'budget = 90\ndesigns = ["A", "{LONG_NAME}"]'),
    "file size": (RESULTS, "128 MB", lambda: bytes(FILE_BYTES + 1)),
    "file size, unpacked": (RESULTS, "128 MB", lambda: workbook(" " * FILE_BYTES)),
    "cells": (
        RESULTS,
        "10,000,000 cells",
        lambda: ("\U0001f600" + ",1234.567891" * 999 + "\n") * (FILE_CELLS // 1000 + 1),
    ),
}


def measure(folder, arguments):
    """What a command said, and its processor seconds."""
    command = [sys.executable, "-m", "simselect", *arguments]
    with subprocess.Popen(
        command,
        cwd=folder,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
    ) as process:
        said = process.stderr.read().decode()
        usage = os.wait4(process.pid, 0)[2]
    return said, usage.ru_utime + usage.ru_stime


def main(word=""):
    with tempfile.TemporaryDirectory() as folder:
        start = min(measure(folder, ["--version"])[1] for _ in range(3))
        print(f"{'simselect --version':32} {'':9} {start:5.2f} s")
        Path(folder, "study.toml").write_text('budget = 10_000_000\ndesigns = "file"')
        for name, (arguments, limit, make) in CASES.items():
            if word in name:
                content = make()
                size = Path(folder, "file").write_bytes(
                    content.encode() if isinstance(content, str) else content
                )
                said, seconds = measure(folder, arguments)
                last = said.splitlines()[-1] if said else ""
                verdict = "" if last.startswith("Error") and limit in last else f"NOT NAMED: {last}"
                print(f"{name:32} {size / 1e6:6.1f} MB {seconds:5.2f} s {verdict:.200}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
