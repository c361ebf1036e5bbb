"""A file past a limit is refused by name, before it is held in memory."""

import io
import tracemalloc
import zipfile

import openpyxl
import pytest

from simselect._files.study_file import STUDY_FILE_BYTES, read_study_file
from simselect._files.tables.designs import read_designs
from simselect._files.tables.source import FILE_BYTES, FILE_CELLS, Format, Source
from simselect_protos import limits
from simselect_protos.errors import LimitError


def peak_while_refused(message, function, *arguments):
    tracemalloc.start()
    try:
        with pytest.raises(LimitError, match=message):
            function(*arguments)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_not_read(read, save):
    path = save("design,x\n")
    with path.open("ab") as file:
        file.truncate(FILE_BYTES + 1)
    assert peak_while_refused("128 MB", read, path) < 2**20


def test_too_many_cells_are_not_parsed(read, save):
    path = save(("10," * 999 + "10\n") * (FILE_CELLS // 1000 + 1))
    assert peak_while_refused("10,000,000 cells", read, path) < 2 * path.stat().st_size


def test_a_wide_header_over_short_rows_counts_as_all_its_cells(read):
    header = ",".join(f"d{number}" for number in range(4000))
    with pytest.raises(LimitError, match="10,000,000 cells"):
        read(header + "\n1.5,2" * 4000, file_format=Format(header_row=1))


def test_designs_are_counted_before_they_are_kept(save, monkeypatch):
    monkeypatch.setattr(limits, "LISTED_DESIGNS", 20_000)
    rows = "Title\n\nname,n\n" + "".join(f"d{number},{number}\n" for number in range(20_000))
    assert len(read_designs(Source(save(rows)))) == 20_000
    one_more = Source(save(rows + "last,0\n"))
    # Holding the rows would take over 5 MB.
    assert peak_while_refused("more than 20,000 designs", read_designs, one_more) < 2.5 * 2**20


@pytest.mark.parametrize(
    ("name", "header", "row"),
    [
        ("quoted", '"name";"n"\r\n;\r\n', '"d;{0}";{0}\r\n\r\n'),
        ("several lines a cell", "name,note\n", 'd{0},"a\nb"\n'),
        ("JSON Lines", "", '{{"n": {0}}}\n\n'),
        ("workbook", None, None),
    ],
)
def test_a_design_list_may_reach_the_limit_and_not_pass_it(save, monkeypatch, name, header, row):
    def designs(count):
        if name == "workbook":
            return read_designs(Source(save({"List": [["n"], *zip(range(count))]}, "list.xlsx")))
        return read_designs(Source(save(header + "".join(map(row.format, range(count))))))

    monkeypatch.setattr(limits, "LISTED_DESIGNS", 50)
    assert len(designs(50)) == 50
    with pytest.raises(LimitError, match="more than 50 designs"):
        designs(51)


@pytest.mark.parametrize("question", [{}, {"design": ("b", "a")}])
def test_results_are_refused_for_their_designs_and_not_their_rows(read, monkeypatch, question):
    def table(designs):
        rows = (f'{n % 7},{n // 7},"d,{n}",{r},{r}.5' for n in range(designs) for r in (1, 2))
        return "A title\na,b,design,rep,x\n" + "\n".join(rows)

    monkeypatch.setattr(limits, "LISTED_DESIGNS", 50)
    assert len(read(table(50), objective="x", **question).values) == 50
    with pytest.raises(LimitError, match=r"results\.csv: has more than 50 designs"):
        read(table(51), objective="x", **question)


def test_too_many_columns_are_not_parsed(read, save):
    path = save(("1.5," * limits.LISTED_DESIGNS + "2\n") * 2)
    assert peak_while_refused("1,000,000 columns", read, path) < 2 * path.stat().st_size


def test_a_stray_cell_in_a_sheets_far_corner(read, save):
    path = save({"Data": [["design", "x"], ["A", 1]]}, "corner.xlsx")
    workbook = openpyxl.load_workbook(path)
    workbook.active["XFD1048576"] = 1
    workbook.save(path)
    with pytest.raises(LimitError, match="10,000,000 cells"):
        read(path)


def test_a_workbook_that_unpacks_to_too_much(read, save):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(FILE_BYTES + 1))
    assert peak_while_refused("128 MB", read, save(packed.getvalue())) < 2**22


def test_too_many_named_outputs(read):
    def table(count):
        header = "design," + ",".join(f"x{number}" for number in range(count))
        return header + "".join(f"\nA{f',{value}' * count}" for value in (1.5, 2.5))

    found = read(table(1000), objective="x0", needs_every_output=True)
    assert len(found.results.runs[0].outputs()) == 999
    with pytest.raises(LimitError, match="1,000 named outputs"):
        read(table(1001), objective="x0", needs_every_output=True)


def test_long_names_large_parameters_and_huge_results(read, save):
    with pytest.raises(LimitError, match=r"line 2: .* 500 characters"):
        read(f"design,x\n{'a' * 501},1\nb,2\n")
    with pytest.raises(LimitError, match=r"line 3: .* 64 KB"):
        read_designs(Source(save(f"name,n,p\na,1,x\nb,2,{'x' * 70_000}\n")))
    with pytest.raises(LimitError, match=r"line 3: .* 64 KB"):
        read_designs(Source(save(f"name,n,p,q\na,1,x,y\nb,2,{'é' * 17_000},{'é' * 17_000}\n")))
    assert read_designs(Source(save(f"name,n,p\na,1,x\nb,2,{'[' * 8}{']' * 8}\n")))
    with pytest.raises(LimitError, match=r"line 3: .* 8 deep"):
        read_designs(Source(save(f"name,n,p\na,1,x\nb,2,{'[' * 9}{']' * 9}\n")))
    with pytest.raises(LimitError, match=r"line 3: .* 1e\+100"):
        read("design,x\nA,1\nA,1e200\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * (STUDY_FILE_BYTES + 1), "4 MB"),
        ("designs = " + "[" * 100_000, "8 deep"),
        ("a." * 100_000 + "a = 1", "8 deep"),
        ('budget = 1_000_000_001\ndesigns = ["a"]', "1,000,000,000"),
        ("[grid]\n" + "".join(f"a{n} = [0, 1]\n" for n in range(40)), "1,000,000,000,000"),
        (f'designs = ["{"a" * 501}"]', "500 characters"),
        (f'[designs.a]\np = "{"a" * 70_000}"', "64 KB"),
    ],
    ids=["large", "nested", "dotted", "budget", "vast grid", "name", "parameters"],
)
def test_study_files(save, content, message):
    with pytest.raises(LimitError, match=message):
        read_study_file(save(content, "study.toml"), Format(), print)
