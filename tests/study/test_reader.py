import codecs
import csv
import io
import re
from pathlib import Path

import pandas as pd
import pytest

import rpc_plugin as rpc
from rpc_plugin.study import StudyWarning
from rpc_plugin.support.limits import usable_memory
from tests.study.made_up import point, task_of, write

SAMPLE = Path(__file__).with_name("format-1.csv")
TEXT = SAMPLE.read_text()
LINES = TEXT.splitlines()
TABLE = [line.split(",") for line in LINES]


def saved(table, **options):
    text = io.StringIO()
    csv.writer(text, **options).writerows(table)
    return text.getvalue()


def with_numbers(spell, columns=TABLE[0]):
    """The table with each number spelled anew."""
    return [
        [
            spell(cell) if name in columns and re.fullmatch(r"-?\d[\d.e+-]*", cell) else cell
            for name, cell in zip(TABLE[0], row, strict=True)
        ]
        for row in TABLE
    ]


def as_excel_shows(cell):
    return f"{float(cell):.2E}" if "e" in cell else f"{float(cell):.9g}"


def in_german(cell):
    return f"{int(cell):,}".replace(",", ".") if cell.isdigit() else cell.replace(".", ",")


FORMS = {
    "bom": codecs.BOM_UTF8 + TEXT.encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "utf-16": saved(TABLE, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "semicolons": ("sep=;\n" + saved(with_numbers(in_german), delimiter=";")).encode(),
    "quoted commas": saved(with_numbers(in_german), quoting=csv.QUOTE_ALL).encode(),
    "reordered": saved(row[::-1] for row in TABLE).encode(),
    "sorted": "\n".join([LINES[0], *sorted(LINES[1:], reverse=True)]).encode(),
    "blank rows": ("\n" + TEXT.replace("\n", "\n\n,,,\n")).encode(),
    "rounded": saved(with_numbers(as_excel_shows)).encode(),
    "three decimals": saved(with_numbers(lambda cell: f"{float(cell):.3f}")).encode(),
    "booleans": saved(with_numbers({"0": "FALSE", "1": "TRUE"}.get, ["phased"])).encode(),
    "notes": saved([*row, "größe, 1"] for row in TABLE).encode("cp1252"),
    "joined to itself": 2 * (codecs.BOM_UTF8 + TEXT.encode()),
    "pandas": pd.read_csv(SAMPLE).to_csv().encode(),
}


def test_format_1_stays_readable_and_pandas_reads_the_same():
    frame = pd.read_csv(SAMPLE)
    points = rpc.summary(SAMPLE)
    groups = frame.groupby(["q", "operator", "phased", "offset", "n_sites", "steps"])
    for found, (_, rows) in zip(points, groups, strict=True):
        count = rows.circuits.sum()
        assert found.circuits == count
        if not count:
            assert (found.purity, found.stderr, found.entropy) == (1, 0, 0)
            continue
        mean = (rows.purity * rows.circuits).sum() / count
        scatter = (rows.scatter + rows.circuits * (rows.purity - mean) ** 2).sum()
        step = max(rows.granule.max() ** 2, mean**2 - 25 * scatter / (count - 1)) ** 0.5
        variance = scatter / count / (count - 1) + 2 * (step / count) ** 2
        stderr = (1 + 3 * count / (count - 1) ** 2) * variance**0.5
        assert (found.purity, found.stderr) == pytest.approx((mean, stderr), rel=1e-9, abs=0)
    assert {seed for found in points for seed in found.seeds} == {1, 2**62 + 1, 2**62 + 2}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms_give_the_same_bits_and_take_new_rows(tmp_path, form):
    path = tmp_path / "run.csv"
    path.write_bytes(FORMS[form])
    assert rpc.summary(path) == rpc.summary([path, SAMPLE]) == rpc.summary(SAMPLE)
    write(path, [point(task_of(200, "clock", 1), 0.125, 0.01)])
    assert path.read_bytes().startswith(FORMS[form])
    *old, new = rpc.summary(path)
    assert (old, new.purity) == (rpc.summary(SAMPLE), 0.125)


@pytest.mark.parametrize("column", TABLE[0])
@pytest.mark.parametrize("change", ["7", "junk", "nan", "\x1b[2J"])
def test_a_change_to_any_cell_is_named_by_its_line(tmp_path, column, change):
    table = [list(row) for row in TABLE]
    table[2][TABLE[0].index(column)] = change
    (tmp_path / "run.csv").write_text(saved(table), newline="")
    with pytest.raises(ValueError, match=r"run\.csv, line 3: ") as caught:
        rpc.summary(tmp_path / "run.csv")
    assert str(caught.value).isprintable()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_cut_at_any_byte_loses_only_the_last_row(tmp_path, encoding):
    path = tmp_path / "run.csv"
    kept, whole = ("\n".join([*LINES[:n], ""]).encode(encoding) for n in (2, 3))
    width = 1 if encoding == "utf-8" else 2
    path.write_bytes(kept)
    expected = rpc.summary(path)
    for cut in range(len(kept) + width, len(whole) - width, 2 * width - 1):
        path.write_bytes(whole[:cut])
        with pytest.warns(StudyWarning, match="line 3: left out the last line"):
            assert rpc.summary(path) == expected
    with pytest.warns(StudyWarning):
        write(path, [])
    assert path.read_bytes() == kept


@pytest.mark.parametrize("text", ["", "\n", "\ufeff", LINES[0][:9], LINES[0], LINES[0] + "\n"])
def test_a_file_with_no_rows_says_so_and_takes_rows(tmp_path, text):
    path = tmp_path / "run.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.warns(StudyWarning, match="no results yet"):
        assert rpc.summary(path) == []
    write(path, [point(task_of(3, "shift", 1), 0.25, 0.01)])
    assert [found.purity for found in rpc.summary(path)] == [0.25]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"my thesis", "not a results file"),
        (b"a,b\n1,2\n", "not a results file"),
        (bytes(range(256)) * 4, "not a results file"),
        (TEXT.replace("hits", "q", 1).encode(), "line 1: the header must name 'q' once"),
        (TEXT.replace("\n1,", "\n2,").encode(), "line 2: it is of format 2, and the header lacks"),
        (TEXT.replace("\n1,", "\n3,").encode(), "line 2: its format is 3"),
        (f"{LINES[0]}\n{LINES[1][:30]}\n{LINES[2]}\n".encode(), "line 2: it has"),
        (f"{LINES[0]}\n{LINES[1].replace('s1', 's2')}".encode(), "line 2: its cells do not"),
    ],
    ids=range(8),
)
def test_other_files_are_refused_and_left_alone(tmp_path, data, message):
    path = tmp_path / "run.csv"
    path.write_bytes(data)
    for action in rpc.summary, lambda path: write(path, []):
        with pytest.raises(ValueError, match=message):
            action(path)
    assert path.read_bytes() == data


def test_merging_keeps_the_bits_and_adds_nothing_twice(tmp_path):
    for k in 0, 1:
        (tmp_path / f"part-{k}.csv").write_text("\n".join([LINES[0], *LINES[1 + k :: 2]]))
    out = tmp_path / "all.csv"
    assert rpc.merge(tmp_path / "part-*.csv", out=out) == rpc.summary(out) == rpc.summary(SAMPLE)
    merged = out.read_text()
    assert len(merged) < len(TEXT)
    rpc.merge([SAMPLE, out], out=out)
    assert out.read_text() == merged


@pytest.mark.parametrize(
    ("start", "message"), [(b"\x93NUMPY", "not a results file"), (b"granule", "needs .* of memory")]
)
def test_a_huge_file_is_refused_unread(tmp_path, start, message):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.write(start)
        file.truncate(usable_memory() // 8)
    with pytest.raises(ValueError, match=message):
        rpc.summary(path)
    with pytest.raises(ValueError, match=message):
        rpc.collect(3, "parity", 1, out=path)
    assert path.stat().st_size == usable_memory() // 8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_of_several_pieces_is_read_to_its_end(tmp_path, encoding):
    header, rows = SAMPLE.read_text().split("\n", 1)
    path = tmp_path / "long.csv"
    path.write_text(header + "\n" + ("# " + "x" * 1000 + "\n") * 2500 + rows, encoding=encoding)
    assert rpc.summary(path) == rpc.summary(SAMPLE)
