//! The search: light curves as columns in, events as columns out.

use std::collections::BTreeMap;

use flash_kernels::search::{self, BandModel, Options, Table};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::to_python;

type Array<'py> = Bound<'py, PyArray1<f64>>;

/// The attributes of `flash.search._columns.Columns`.
#[derive(FromPyObject)]
struct Columns<'py> {
    starts: PyReadonlyArray1<'py, u32>,
    band: PyReadonlyArray1<'py, u32>,
    time: PyReadonlyArray1<'py, f64>,
    flux: PyReadonlyArray1<'py, f64>,
    error: PyReadonlyArray1<'py, f64>,
    next_cov: PyReadonlyArray1<'py, f64>,
    exposure: PyReadonlyArray1<'py, f32>,
    pointing: PyReadonlyArray1<'py, u32>,
    pixel_chi2: PyReadonlyArray1<'py, f32>,
    detector: PyReadonlyArray1<'py, u32>,
    x: PyReadonlyArray1<'py, f32>,
    y: PyReadonlyArray1<'py, f32>,
}

impl Columns<'_> {
    fn table(&self) -> PyResult<Table<'_>> {
        Ok(Table {
            starts: self.starts.as_slice()?,
            band: self.band.as_slice()?,
            time: self.time.as_slice()?,
            flux: self.flux.as_slice()?,
            error: self.error.as_slice()?,
            next_cov: self.next_cov.as_slice()?,
            exposure: self.exposure.as_slice()?,
            pointing: self.pointing.as_slice()?,
            pixel_chi2: self.pixel_chi2.as_slice()?,
            detector: self.detector.as_slice()?,
            x: self.x.as_slice()?,
            y: self.y.as_slice()?,
        })
    }
}

/// From the dictionary that `flash.search._kernel.options` makes.
fn options(given: &Bound<'_, PyAny>) -> PyResult<Options> {
    let item = |name| given.get_item(name);
    let bands: Vec<(f64, Vec<[f64; 3]>)> = item("bands")?.extract()?;
    Ok(Options {
        bands: bands
            .into_iter()
            .map(|(wavelength, noise)| BandModel { wavelength, noise })
            .collect(),
        screen_delta_chi2: item("screen_delta_chi2")?.extract()?,
        min_delta_chi2: item("min_delta_chi2")?.extract()?,
        fit_starts: item("fit_starts")?.extract()?,
        events_per_star: item("events_per_star")?.extract()?,
        integrate_exposures: item("integrate_exposures")?.extract()?,
        clip_sigma: item("clip_sigma")?.extract()?,
        compare_above: item("compare_above")?.extract()?,
        least_leads: item("least_leads")?.extract()?,
        stop_early: item("stop_early")?.extract()?,
        colour_tolerance: item("colour_tolerance")?.extract()?,
        diffraction_time: item("diffraction_time")?.extract()?,
        neighbour_radius: item("neighbour_radius")?.extract()?,
        nulls: item("nulls")?.extract()?,
    })
}

#[pyfunction]
fn search_events<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    hosts: Option<(Columns<'py>, Vec<u32>)>,
    #[pyo3(from_py_with = options)] options: Options,
) -> PyResult<BTreeMap<&'static str, Array<'py>>> {
    let table = columns.table()?;
    let hosts = match &hosts {
        Some((field, places)) => Some((field.table()?, places.as_slice())),
        None => None,
    };
    let events = py
        .detach(|| search::search(&table, hosts, &options))
        .map_err(to_python)?;
    let mut found = BTreeMap::new();
    for (row, event) in events.iter().enumerate() {
        let labels = [
            ("star", event.star as f64),
            ("version", f64::from(event.version as u8)),
        ];
        for &(name, value) in labels.iter().chain(&event.measures) {
            found
                .entry(name)
                .or_insert_with(|| vec![f64::NAN; events.len()])[row] = value;
        }
    }
    Ok(found
        .into_iter()
        .map(|(name, values)| (name, values.into_pyarray(py)))
        .collect())
}

#[pyfunction]
fn search_scatter<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    #[pyo3(from_py_with = options)] options: Options,
) -> PyResult<Array<'py>> {
    let table = columns.table()?;
    let rows = py
        .detach(|| search::scatter(&table, &options))
        .map_err(to_python)?;
    let values = rows.iter().flat_map(|row| {
        let ([within, free], [between, apart]) = (row.within, row.between);
        [
            row.band as f64,
            row.snr,
            within,
            free,
            between,
            apart,
            row.lever,
        ]
    });
    Ok(PyArray1::from_iter(py, values))
}

#[pyfunction]
fn search_posterior<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    events: Vec<(usize, [f64; 4])>,
    wanted: (usize, bool),
    #[pyo3(from_py_with = options)] options: Options,
) -> PyResult<Array<'py>> {
    let table = columns.table()?;
    let draws = py.detach(|| search::posterior(&table, &events, wanted, &options));
    Ok(draws.map_err(to_python)?.into_pyarray(py))
}

#[pyfunction]
fn search_model<'py>(
    py: Python<'py>,
    lens: [f64; 4],
    times: PyReadonlyArray1<'py, f64>,
    exposures: PyReadonlyArray1<'py, f64>,
) -> PyResult<Array<'py>> {
    let (times, exposures) = (times.as_slice()?, exposures.as_slice()?);
    let values = py.detach(|| search::model(lens, times, exposures));
    Ok(values.map_err(to_python)?.into_pyarray(py))
}

#[pyfunction]
fn search_fixed_template<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    lens: [f64; 4],
    #[pyo3(from_py_with = options)] options: Options,
) -> PyResult<Array<'py>> {
    let table = columns.table()?;
    let values = py.detach(|| search::fixed_template(&table, lens, &options));
    Ok(values.map_err(to_python)?.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(search_events, module)?)?;
    module.add_function(wrap_pyfunction!(search_scatter, module)?)?;
    module.add_function(wrap_pyfunction!(search_posterior, module)?)?;
    module.add_function(wrap_pyfunction!(search_model, module)?)?;
    module.add_function(wrap_pyfunction!(search_fixed_template, module)?)
}
