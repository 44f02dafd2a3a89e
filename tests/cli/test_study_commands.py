import json
import shutil
from pathlib import Path

import pytest

from rpc_plugin.cli import main

SAMPLE = Path(__file__).parents[1] / "study" / "format-1.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(SAMPLE, "sample.csv")

    def run(line, code=0):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed

    return run


@pytest.mark.parametrize(
    ("flags", "column", "values"),
    [
        ("--q 3 4", "q", [3, 4]),
        ("--q=3 4 --q 5,3", "q", [3, 4, 5]),
        ("--operator parity shift", "operator", ["parity", "shift"]),
        ("--steps 2..3 6..10:4", "steps", [1, 2, 3, 6, 10]),
        ("--offset -2..-1 -3 1", "offset", [-3, -2, -1, 1]),
        ("--phased", "phased", [True]),
        ("--phased no yes", "phased", [False, True]),
        ("--phased both", "phased", [False, True]),
        ("--n-sites 4 inf", "n_sites", [4, None]),
    ],
)
def test_several_values_after_one_flag(run, flags, column, values):
    rows = json.loads(run(f"collect {flags} --steps 1 --max-circuits 8 --out run.csv --json").out)
    assert [row[column] for row in rows] == values
    assert rows == json.loads(run("summary run.csv --json").out)
    assert {"q", "operator", "steps", "circuits", "purity", "stderr"} <= rows[0].keys()


def test_from_a_sweep_to_a_figure(run):
    run("collect --operator parity shift --steps 0..4 --seed 1 --out run.csv")
    printed = run("collect --operator shift --steps 12 --max-circuits 2 --seed 1 --out run.csv")
    assert "unresolved" in printed.out
    assert len(run("summary run.csv run.csv").out.splitlines()) == 12
    text = run("fit run.csv").out
    assert "q = 3, shift: left out steps 12, which are unresolved" in text
    assert "Local slopes" in text
    (line,) = json.loads(run("fit --json --operator parity --steps 2..4 run.csv").out)
    assert line["steps"] == [2, 3, 4]
    assert line["velocity"] == pytest.approx(0.2867, abs=4 * line["stderr"])
    run("merge run.csv --out small.csv")
    assert run("summary small.csv").out == run("summary run.csv").out
    run("plot run.csv --panels entropy slope")
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")


def test_a_torn_row_gives_a_note_and_clean_json(run):
    Path("torn.csv").write_bytes(SAMPLE.read_bytes()[:-9])
    printed = run("summary torn.csv --json")
    assert json.loads(printed.out)
    assert printed.err.startswith("rpc-plugin: note: torn.csv, line")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("collect --out run.csv", "--steps"),
        ("collect --steps --out run.csv", "needs a value"),
        ("collect --steps 5..1 --out run.csv", "must rise"),
        ("collect --steps 1..99999999999 --out run.csv", "must rise"),
        ("collect --steps 1~5 --out run.csv", "expected a whole number"),
        ("collect --steps 1 --phased maybe --out run.csv", "--phased"),
        ("collect --steps 1 --operator flip --out run.csv", "operator must be one of"),
        ("collect --steps 1 --out absent/run.csv", "No such file"),
        ("collect --steps 1 --out .", "regular file"),
        ("figure2 --plot figure.jpg", "must end in .png"),
        ("summary absent.csv", "absent.csv: No such file"),
        ("fit sample.csv --q 9", "q must be among"),
        ("plot sample.csv --panels purity", "panels must be one of"),
    ],
)
def test_a_mistake_gives_one_line_and_no_file(run, line, message):
    (error,) = run(line, code=2).err.splitlines()
    assert message in error
    assert [path.name for path in Path().iterdir()] == ["sample.csv"]


def test_fit_leads_with_the_velocities_and_keeps_to_its_steps(run):
    run("collect --steps 1..6 --max-circuits 64 --seed 1 --out run.csv")
    line = "fit run.csv --steps 2..6:2 --log-term --gates uniform"
    title, header, row, _, _, _, *slopes = run(line).out.splitlines()
    (fit,) = json.loads(run(f"{line} --json").out)
    cells = dict(zip(header.split(), row.split(), strict=True))
    assert title.startswith("Velocities")
    assert float(cells["alpha"]) == pytest.approx(fit["log_coefficient"], abs=1e-4)
    assert [slope.split()[-3] for slope in slopes] == ["2..4", "4..6"]
    assert [slope["first"] for slope in fit["local_slopes"]] == [2, 4]
