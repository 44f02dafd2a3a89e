import dataclasses

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rpc_plugin as rpc
from rpc_plugin.quantities.profiles import sampling

CIRCUIT = rpc.brickwork(12, 3, 3, gates="conserving", seed=1)


def drawn(profile, **options):
    ax = Figure().subplots()
    assert profile.plot(ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax.images[0]


def test_plot_is_labelled_and_time_runs_upwards():
    profile = rpc.otoc(CIRCUIT, "parity", 6, seed=1)
    ax = profile.plot()
    pyplot.close(ax.figure)
    (image,) = ax.images
    assert np.array_equal(image.get_array(), profile.values)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_ylim()) == ("site", "steps", (-0.5, 3.5))
    assert (image.colorbar.ax.get_ylabel(), image.norm.vmin) == ("OTOC", 0)


@pytest.mark.parametrize("samples", [5, 100_000])
def test_signed_values_have_zero_in_the_middle(samples):
    image = drawn(rpc.correlation(CIRCUIT, "parity", 6, samples=samples, seed=1))
    assert image.norm(0) == pytest.approx(0.5)
    assert image.colorbar.ax.get_ylabel() == "correlation"


@pytest.mark.parametrize(
    ("part", "take", "label"),
    [(None, np.abs, "|correlation|"), ("real", np.real, "Re correlation"), ("imag", np.imag, "Im")],
)
def test_complex_values_say_which_part_is_drawn(part, take, label):
    profile = rpc.correlation(CIRCUIT, "clock", 6, seed=1)
    image = drawn(profile, part=part)
    assert np.array_equal(image.get_array(), take(profile.values))
    assert image.colorbar.ax.get_ylabel().startswith(label)


def test_plot_of_nothing_and_of_missing_entries():
    assert drawn(rpc.correlation(rpc.Circuit(1, 2), np.eye(2), 0)).norm(0) == 0.5
    profile = rpc.damage_spreading(CIRCUIT, 6, seed=1)
    holed = dataclasses.replace(profile, values=np.where(np.eye(4, 12), np.nan, profile.values))
    assert drawn(holed).norm.vmax == 1


def test_plot_refuses_bad_arguments():
    profile = rpc.damage_spreading(CIRCUIT, 6, seed=1)
    with pytest.raises(ValueError, match="part must be one of"):
        profile.plot(part="phase")
    with pytest.raises(TypeError, match="ax must be a Matplotlib Axes"):
        profile.plot("picture.png")


@pytest.mark.parametrize(
    ("function", "given"),
    [
        (rpc.damage_spreading, (CIRCUIT, 6)),
        (rpc.otoc, (CIRCUIT, "clock", 6)),
        (rpc.correlation, (CIRCUIT, "clock", 6)),
        (rpc.average_damage_spreading, (3, 3)),
        (rpc.average_otoc, (3, "clock", 3)),
        (rpc.average_correlation, (3, "clock", 3)),
    ],
)
def test_progress_rises_to_the_total(function, given, monkeypatch):
    monkeypatch.setattr(sampling, "_BATCH_BYTES", 1)
    monkeypatch.setattr(sampling, "_BLOCK_WORK", 1)
    reports = []
    profile = function(*given, samples=1000, progress=lambda *report: reports.append(report))
    done = [report[1] for report in reports]
    assert len(done) >= 6
    assert done == sorted(set(done))
    assert reports[-1] == (profile.quantity, 1000, 1000)


def test_a_profile_is_a_data_frame_with_a_row_for_each_step_and_site():
    profile = rpc.average_correlation(3, "clock", 2, gates="conserving", seed=1)
    frame = profile.to_pandas()
    assert np.array_equal(
        frame.pivot(index="steps", columns="site", values="value"), profile.values
    )
    assert np.array_equal(frame["stderr"], profile.stderr.ravel())
