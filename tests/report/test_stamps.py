import numpy as np
import polars as pl

from flash._pipeline.stamps import Stamps, read_stamp


def rows(ramp, fluxes, flags=0, x=112.4, star_id=7):
    columns = {"step": range(len(fluxes)), "flux": fluxes, "flags": flags, "x": x, "y": 209.6}
    return pl.DataFrame(columns | {"star_id": star_id, "ramp": ramp})


def test_the_brightest_good_difference_of_a_file_is_kept(tmp_path):
    pixels = np.random.default_rng(0).uniform(-50, 150_000, (2, 3, 20, 30)).astype(np.float32)
    mask, stamps = np.zeros((3, 20, 30), np.uint8), Stamps()
    mask[1, 10, 13] = 1
    first = [rows(4, [5.0, 8.0, 90.0], [0, 0, 4]), rows(4, [1.0, 2.0, 3.0], x=101.0, star_id=9)]
    second = [rows(5, [7.0, np.nan, 6.0]), rows(5, [np.nan] * 3, star_id=11)]
    for ramp, tables in zip(pixels, (first, second), strict=True):
        stamps.add(ramp, pl.concat(tables, how="vertical_relaxed"), mask=mask, origin=(200, 100))
    stamps.write(path := tmp_path / "stamps.parquet")

    place, stamp = read_stamp(path, 7)
    assert place == {"star_id": 7, "ramp": 4, "step": 1, "x0": 8, "y0": 6}
    expected = np.where(mask[1], np.nan, pixels[0, 1])[6:15, 8:17]
    np.testing.assert_allclose(stamp, expected, rtol=5e-4)
    _, at_edge = read_stamp(path, 9)
    assert np.isnan(at_edge).all(axis=0).tolist() == [True] * 3 + [False] * 6
    assert read_stamp(path, 11) is None
