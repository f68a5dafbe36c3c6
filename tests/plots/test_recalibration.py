import subprocess
import sys

import matplotlib as mpl
import numpy as np
import polars as pl
import pytest

from flash import plots
from flash.plots._style import BLUE, RED, band_colour, save_figure
from support.measurements import Survey, flat_error, wiggles


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    survey = Survey(n_stars=400, flat=flat_error, reading=wiggles)
    return survey.write(tmp_path_factory.mktemp("survey")).recalibrate()


def test_the_figures_show_the_tables(result):
    flats, linearity, precision = map(result.table, ("flats", "linearity", "precision"))
    mesh = plots.plot_flats(flats).axes[0].collections[0]
    np.testing.assert_allclose(mesh.get_array().ravel(), 100 * (flats["response"] - 1))
    curve = plots.plot_linearity(linearity).axes[0].lines[0]
    np.testing.assert_allclose(curve.get_ydata() / 100 + 1, linearity.filter(step=0)["response"])
    after = plots.plot_precision(precision).axes[0].lines[1]
    expected = precision.filter(pl.col("n_points") >= 20, stage="after")["scatter"]
    np.testing.assert_allclose(after.get_ydata(), 100 * expected)


@pytest.mark.parametrize("name", ["flats", "linearity", "precision"])
def test_empty_tables_and_odd_names_are_drawn(result, name):
    draw, table = getattr(plots, f"plot_{name}"), result.table(name)
    draw(table.clear()).canvas.draw()
    figure = draw(table.with_columns(band=pl.lit(r"$\oops$")))
    figure.canvas.draw()
    assert "oops" in figure.axes[0].get_title()


def test_saving_is_repeatable_and_leaves_the_users_style_alone(result, tmp_path):
    before = dict(mpl.rcParams)
    saved = [save_figure(plots.plot_flats(result.table("flats")), tmp_path / n) for n in "ab"]
    (png, pdf), again = ([path.read_bytes() for path in pair] for pair in saved)
    assert png.startswith(b"\x89PNG") and pdf.startswith(b"%PDF") and b"/Type3" not in pdf
    assert [png, pdf] == again and dict(mpl.rcParams) == before


def test_every_public_figure_exists_and_matplotlib_loads_late():
    assert all(callable(getattr(plots, name)) for name in plots.__all__)
    script = "import sys, flash.plots; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_channels_have_their_colours():
    assert [band_colour(b) for b in ("F150W2", "F212N", "f250m", "F322W2")] == [
        BLUE,
        BLUE,
        RED,
        RED,
    ]
