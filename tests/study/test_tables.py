import math

import pandas
import pytest

import rpc_plugin as rpc
from tests.study.made_up import point, task_of, write

ONE, TWO = "-0123456789ab", "-ba9876543210"


def study(tmp_path, *curves):
    rows = [
        point(task_of(q, operator, t, **more), math.exp(-t), 0.01)
        for q, operator, more in curves
        for t in (1, 2)
    ]
    return write(tmp_path / "run.csv", rows)


def column(table, name):
    header, *rows = (line.split() for line in repr(table).splitlines())
    return [row[header.index(name)] for row in rows]


@pytest.mark.parametrize(
    ("stored", "shown"),
    [
        ([(3, "own" + ONE), (3, "two" + TWO)], ["own", "two"]),
        ([(3, "own" + ONE), (3, "own" + TWO)], ["own" + ONE, "own" + TWO]),
        ([(3, "own" + ONE), (4, "own" + TWO)], ["own", "own"]),
        ([(3, "conserving"), (4, "conserving" + ONE)], ["conserving", "conserving" + ONE]),
    ],
)
@pytest.mark.parametrize("name", ["operator", "gates"])
def test_a_hash_shows_only_where_labels_collide(tmp_path, name, stored, shown):
    curves = [(q, v, {}) if name == "operator" else (q, "shift", {name: v}) for q, v in stored]
    file = study(tmp_path, *curves)
    assert column(rpc.fit(file), name) == column(rpc.summary(file), name)[::2] == shown
    assert list(rpc.fit(file).to_pandas()[name]) == [full for _, full in stored]


def test_gates_and_repeat_show_where_a_task_has_them(tmp_path):
    sets = "dual-unitary", "uniform" + ONE
    curves = [(3, "shift", {"gates": gates, "repeat": "step"}) for gates in sets]
    file = study(tmp_path, (3, "shift", {}), *curves)
    assert column(rpc.fit(file), "gates") == ["uniform", *sets]
    assert column(rpc.fit(file), "repeat") == ["no", "step", "step"]
    assert "gates" not in repr(rpc.summary(file)[:2])


def test_curves_are_chosen_by_name_or_label(tmp_path):
    sets = "dual-unitary", "own" + ONE, "own" + TWO, "uniform"
    file = study(tmp_path, *((3, "shift", {"gates": gates}) for gates in sets))

    def chosen(gates):
        return sorted(line.gates for line in rpc.fit(file, gates=gates))

    assert chosen("own") == chosen("Own") == list(sets[1:3])
    assert chosen(["dual-unitary", "own" + TWO, None]) == [sets[0], *sets[2:]]
    with pytest.raises(ValueError, match="gates must be among those held, dual-unitary"):
        chosen("dual")
    with pytest.raises(TypeError, match="gates must be names or labels"):
        chosen(rpc.GateSet.dual_unitary(2))


def test_each_list_is_a_list_and_a_table(tmp_path, capsys):
    file = tmp_path / "run.csv"
    collected = rpc.collect(3, "parity", [1, 2], out=file, max_circuits=64, seed=1)
    assert not capsys.readouterr().err
    for table in collected, rpc.summary(file), rpc.merge(file, out=tmp_path / "all.csv"):
        assert table == list(collected)
        assert table._repr_html_().count("<tr>") == 3
        pandas.testing.assert_frame_equal(table.to_pandas(), pandas.DataFrame(table))
    assert repr(collected[0]).startswith(f"<TaskSummary: entropy {collected[0].entropy:.3f} ± ")
    assert rpc.fit(file).to_pandas().velocity[0] == rpc.fit(file)[0].velocity
