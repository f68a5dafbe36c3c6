import io
import shutil

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import flash
from flash import _crds, archive
from flash._cli import main
from flash._errors import FlashError, InputError
from flash._ramps.discovery import discover
from flash._ramps.references import REFERENCE_TYPES, ReferenceFolder
from flash.simulate import SimulationSettings, simulate
from support import crds_rules
from support.servers import TOKEN, keyword_row

STEM = "jw04735001001_02101_00001"
UNCAL = f"{STEM}_nrcb1_uncal.fits"


def fits_bytes(seed):
    buffer = io.BytesIO()
    image = np.random.default_rng(seed).random((200, 200))
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI")]).writeto(buffer)
    return buffer.getvalue()


@pytest.fixture
def mast(servers):
    for stem in (STEM, "jw04735002001_02101_00001"):
        for detector in ("nrcb1", "nrcblong"):
            servers.rows.append(keyword_row(f"{stem}_{detector}_cal.fits"))
            for kind in ("uncal", "cal"):
                servers.files[f"{stem}_{detector}_{kind}.fits"] = fits_bytes(len(servers.files))
    return servers


@pytest.fixture
def fetch(tmp_path):
    return lambda programme=4735, **options: archive.fetch(
        programme, tmp_path / "data", references=False, gaia=False, **options
    )


def on_disk(tmp_path):
    return {path.name: path.read_bytes() for path in (tmp_path / "data").glob("*.fits")}


def test_the_size_is_stated_before_anything_is_written(mast, fetch, tmp_path):
    said = []
    assert not fetch("GO-4735", confirm=said.append)["present"].any()
    assert said == ["Programme 4735: 8 files, 2.6 MB; 2.6 MB to download"]
    assert not (tmp_path / "data").exists()
    assert not mast.asked("GET /api")


def test_a_second_fetch_downloads_only_what_is_missing(mast, fetch, tmp_path):
    assert fetch()["present"].all()
    (tmp_path / "data" / UNCAL).write_bytes(b"cut short")
    mast.requests.clear()
    fetch()
    assert len(mast.asked("GET /api")) == 1
    assert on_disk(tmp_path) == mast.files


@pytest.mark.parametrize("faults", [["cut"], ["cut", "no ranges"], [503, 429], ["garbage"]])
def test_passing_faults_leave_the_right_bytes(mast, fetch, tmp_path, faults):
    mast.faults[UNCAL] = list(faults)
    fetch()
    assert on_disk(tmp_path) == mast.files
    assert bool(mast.asked("bytes=")) == ("cut" in faults)
    assert not list((tmp_path / "data").glob(".*.part"))


@pytest.mark.parametrize("reprocessed", [False, True])
def test_a_broken_download_resumes_unless_the_file_changed(mast, fetch, tmp_path, reprocessed):
    mast.faults[UNCAL] = ["cut", 500, 500]
    with pytest.raises(FlashError, match=f"{UNCAL}: MAST answered 500.*1 of 8 files are missing"):
        fetch()
    assert UNCAL not in on_disk(tmp_path)
    if reprocessed:
        mast.files[UNCAL] = fits_bytes(99)
    mast.requests.clear()
    fetch()
    assert on_disk(tmp_path) == mast.files
    assert bool(mast.asked("bytes=")) != reprocessed


def test_exclusive_data_need_a_valid_token(mast, fetch, monkeypatch, capsys, caplog):
    mast.restricted = {UNCAL}
    assert fetch()["present"].sum() == 7
    assert f"1 of 8 files are left out, such as {UNCAL}: not public" in caplog.text
    mast.restricted = set(mast.files)
    with pytest.raises(FlashError, match=r"not public.*MAST_API_TOKEN"):
        fetch()
    monkeypatch.setenv("MAST_API_TOKEN", "expired")
    with pytest.raises(FlashError, match="refuses the token"):
        fetch()
    monkeypatch.setenv("MAST_API_TOKEN", TOKEN)
    assert fetch()["present"].all()
    assert capsys.readouterr().out == ""


def test_selections_and_bad_requests(mast, fetch, tmp_path, monkeypatch):
    fetch(observations=[1], bands=["f150w"])
    assert set(on_disk(tmp_path)) == {UNCAL, f"{STEM}_nrcb1_cal.fits"}
    with pytest.raises(InputError, match="no file has band F200W; the choices are F150W, F277W"):
        fetch(bands=["F200W"])
    with pytest.raises(InputError, match="no calibrated NIRCam imaging of programme 12"):
        fetch(12)
    with pytest.raises(InputError, match="not a programme's number"):
        fetch("M31")
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(FlashError, match=r"2\.0 MB are needed, and 1\.0 MB are free"):
        fetch()


def test_segments_are_fetched_and_other_names_ignored(servers, fetch, tmp_path):
    cal = f"{STEM}_nrcb1_calints.fits"
    servers.rows = [keyword_row(cal, exsegtot=2), keyword_row(cal, filename=f"../{cal}")]
    names = [cal, *(f"{STEM}-seg00{n}_nrcb1_uncal.fits" for n in (1, 2))]
    servers.files = dict.fromkeys(names, fits_bytes(0))
    assert len(fetch()) == 3
    assert on_disk(tmp_path) == servers.files


def publish(simulation, servers):
    """Put a simulation's files in MAST, its references in CRDS and its bright stars in Gaia."""
    exposures = discover([simulation / "data"]).exposures
    for exposure in exposures:
        servers.rows.append(keyword_row(exposure.cal.name))
        servers.files |= {path.name: path.read_bytes() for path in (exposure.uncal, exposure.cal)}
    folder, choices = ReferenceFolder(simulation / "refs"), {}
    for kind in REFERENCE_TYPES:
        name = f"jwst_nircam_{kind}_0001.fits"
        servers.crds_files[name] = folder.choose(exposures[0], kind).read_bytes()
        choices[kind] = {exposures[0].detector: {"2015-01-01 00:00:00": name}}
    servers.crds_files |= crds_rules.make_context(7, choices)
    servers.context = "jwst_0007.pmap"
    stars = Table.read(simulation / "align.ecsv")
    servers.gaia += "".join(f"{ra},{dec},0,0\n" for ra, dec in stars.iterrows("ra", "dec"))
    return servers.rows[0]["program"]


def test_after_a_fetch_the_run_needs_no_network(servers, tmp_path, capsys):
    settings = SimulationSettings(size=128, n_dithers=1, detectors=("NRCB1",), n_events=0)
    simulate(tmp_path / "sky", settings)
    number, data = publish(tmp_path / "sky", servers), tmp_path / "data"
    with pytest.raises(SystemExit, match="0"):
        main(["archive", "fetch", str(number), "-o", str(data)])
    printed = capsys.readouterr()
    assert "9 reference files of jwst_0007.pmap" in printed.out
    assert "CRDS - " not in printed.err
    servers.context = "jwst_0008.pmap"
    servers.requests.clear()
    crds_rules.forget()
    flash.run(data, tmp_path / "run", align=data / "gaia-dr3.csv", until="catalog", jobs=1)
    assert servers.requests == []
    assert '"crds_context": "jwst_0007.pmap"' in (tmp_path / "run" / "run.json").read_text()
    assert _crds.pinned_context([data]) == "jwst_0007.pmap"
