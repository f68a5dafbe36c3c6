//! Rates and injections. The structs mirror the dataclasses of `flash.limits`.

use flash_kernels::rates;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::error::to_python;

type Numbers<'py> = PyReadonlyArray1<'py, f64>;
type Places<'py> = PyReadonlyArray1<'py, u32>;
type Column<'py> = PyResult<Bound<'py, PyArray1<f64>>>;
type Table<'py> = PyResult<Bound<'py, PyArray2<f64>>>;

#[derive(FromPyObject)]
struct Halo<'py> {
    einstein_scale: f64,
    start: f64,
    step: f64,
    column: Numbers<'py>,
    dispersion: f64,
    drift: Numbers<'py>,
    mean_speed: Numbers<'py>,
}

impl Halo<'_> {
    fn view(&self) -> PyResult<rates::Halo<'_>> {
        Ok(rates::Halo {
            einstein_scale: self.einstein_scale,
            start: self.start,
            step: self.step,
            column: self.column.as_slice()?,
            dispersion: self.dispersion,
            drift: self.drift.as_slice()?,
            mean_speed: self.mean_speed.as_slice()?,
        })
    }
}

#[derive(FromPyObject)]
struct Sources<'py> {
    radius: Numbers<'py>,
    threshold: Numbers<'py>,
    count: Numbers<'py>,
    group: Places<'py>,
    cadence: Places<'py>,
    starts: Places<'py>,
    times: Numbers<'py>,
}

impl Sources<'_> {
    fn view(&self) -> PyResult<rates::Sources<'_>> {
        Ok(rates::Sources {
            radius: self.radius.as_slice()?,
            threshold: self.threshold.as_slice()?,
            count: self.count.as_slice()?,
            group: self.group.as_slice()?,
            cadence: self.cadence.as_slice()?,
            starts: self.starts.as_slice()?,
            times: self.times.as_slice()?,
        })
    }
}

#[derive(FromPyObject)]
struct Curves<'py> {
    starts: Places<'py>,
    band: Places<'py>,
    time: Numbers<'py>,
    exposure: Numbers<'py>,
    baseline: Numbers<'py>,
    error: Numbers<'py>,
    next_cov: Numbers<'py>,
    pointing: Places<'py>,
    offset: Numbers<'py>,
}

impl Curves<'_> {
    fn view(&self) -> PyResult<rates::Curves<'_>> {
        Ok(rates::Curves {
            starts: self.starts.as_slice()?,
            band: self.band.as_slice()?,
            time: self.time.as_slice()?,
            exposure: self.exposure.as_slice()?,
            baseline: self.baseline.as_slice()?,
            error: self.error.as_slice()?,
            next_cov: self.next_cov.as_slice()?,
            pointing: self.pointing.as_slice()?,
            offset: self.offset.as_slice()?,
        })
    }
}

#[derive(FromPyObject)]
struct Events<'py> {
    star: Places<'py>,
    optics: Places<'py>,
    t_e: Numbers<'py>,
    u_0: Numbers<'py>,
    rho: Numbers<'py>,
}

impl Events<'_> {
    fn view(&self) -> PyResult<rates::Events<'_>> {
        Ok(rates::Events {
            star: self.star.as_slice()?,
            optics: self.optics.as_slice()?,
            t_e: self.t_e.as_slice()?,
            u_0: self.u_0.as_slice()?,
            rho: self.rho.as_slice()?,
        })
    }
}

#[derive(FromPyObject)]
struct Optics {
    spectra: Vec<(f64, f64)>,
    limb_darkening: f64,
}

impl Optics {
    fn build(&self) -> flash_kernels::Result<rates::Optics> {
        rates::Optics::new(&self.spectra, self.limb_darkening)
    }
}

fn build_all(optics: &[Optics]) -> flash_kernels::Result<Vec<rates::Optics>> {
    optics.iter().map(Optics::build).collect()
}

#[pyfunction]
fn rates_estimate<'py>(
    py: Python<'py>,
    sources: Sources<'py>,
    halos: Vec<Halo<'py>>,
    masses: Numbers<'py>,
    trials: usize,
    seed: u64,
) -> Table<'py> {
    let (sources, masses) = (sources.view()?, masses.as_slice()?);
    let halos = halos.iter().map(Halo::view).collect::<PyResult<Vec<_>>>()?;
    let found = py.detach(|| rates::estimate(&sources, &halos, masses, trials, seed));
    let found = found.map_err(to_python)?;
    let table = Array2::from_shape_fn((found.len(), 4 + found[0].expected.len()), |(row, at)| {
        let own = &found[row];
        let sums = [own.rate, own.optical_depth, own.crossings, own.error];
        if at < sums.len() {
            sums[at]
        } else {
            own.expected[at - sums.len()]
        }
    });
    Ok(table.into_pyarray(py))
}

#[pyfunction]
fn rates_sensitivity<'py>(py: Python<'py>, curves: Curves<'py>) -> Table<'py> {
    let curves = curves.view()?;
    let rows = py
        .detach(|| rates::sensitivity(&curves))
        .map_err(to_python)?;
    Ok(Array2::from(rows).into_pyarray(py))
}

#[pyfunction]
fn rates_screen<'py>(
    py: Python<'py>,
    curves: Curves<'py>,
    events: Events<'py>,
    optics: Vec<Optics>,
    width: Numbers<'py>,
    moment: Numbers<'py>,
) -> Table<'py> {
    let (curves, events) = (curves.view()?, events.view()?);
    let (width, moment) = (width.as_slice()?, moment.as_slice()?);
    let spectra: Vec<_> = optics.iter().map(|own| own.spectra.as_slice()).collect();
    let found = py.detach(|| rates::screen(&curves, &events, &spectra, width, moment));
    let rows = found
        .map_err(to_python)?
        .into_iter()
        .map(|p| [p.t_0, p.window, p.delta_chi2, p.fall]);
    Ok(Array2::from(rows.collect::<Vec<_>>()).into_pyarray(py))
}

#[pyfunction]
fn rates_excess<'py>(
    py: Python<'py>,
    curves: Curves<'py>,
    events: Events<'py>,
    optics: Vec<Optics>,
    t_0: Numbers<'py>,
    readouts: Vec<(f64, usize, f64)>,
) -> Column<'py> {
    let (curves, events, t_0) = (curves.view()?, events.view()?, t_0.as_slice()?);
    let readout = |(exposure, frames, frame_time)| rates::Readout {
        exposure,
        frames,
        frame_time,
    };
    let readouts: Vec<_> = readouts.into_iter().map(readout).collect();
    let found = py.detach(|| rates::excess(&curves, &events, &build_all(&optics)?, t_0, &readouts));
    Ok(found.map_err(to_python)?.into_pyarray(py))
}

#[pyfunction]
fn rates_profile<'py>(py: Python<'py>, optics: Optics, u: Numbers<'py>, rho: f64) -> Column<'py> {
    let u = u.as_slice()?;
    let profile = |optics: rates::Optics| u.iter().map(|&u| optics.excess(0, u, rho)).collect();
    let found: Vec<f64> = py
        .detach(|| optics.build().map(profile))
        .map_err(to_python)?;
    Ok(found.into_pyarray(py))
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(rates_estimate, module)?)?;
    module.add_function(wrap_pyfunction!(rates_sensitivity, module)?)?;
    module.add_function(wrap_pyfunction!(rates_screen, module)?)?;
    module.add_function(wrap_pyfunction!(rates_excess, module)?)?;
    module.add_function(wrap_pyfunction!(rates_profile, module)?)
}
