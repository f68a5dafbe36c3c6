//! The search for microlensing events: a template bank, fits, and the measures that vet them.

mod band;
mod colour;
mod curve;
mod events;
mod evidence;
mod fit;
mod flare;
mod lens;
mod noise;
mod outline;
mod posterior;
mod quality;
mod rivals;
mod screen;
mod star;
mod table;
#[cfg(test)]
mod tests;
mod witnesses;

use rayon::prelude::*;

use crate::{Result, require};
use curve::Curve;
use fit::{Baseline, Model};
use lens::Lens;
pub use noise::Scatter;
use star::Star;
pub use star::{Event, Version};
pub use table::Table;
use witnesses::Field;

/// What is known of one band.
#[derive(Clone, Default)]
pub struct BandModel {
    /// In any unit; zero if unknown.
    pub wavelength: f64,
    /// Rows of a point's S/N (rising), the factor on its error, and a pointing's fractional offset.
    pub noise: Vec<[f64; 3]>,
}

impl BandModel {
    /// The factor and the offset, interpolated in ln S/N.
    fn noise(&self, snr: f64) -> (f64, f64) {
        let above = self.noise.partition_point(|row| row[0] < snr);
        let Some(low) = self.noise.get(above.saturating_sub(1)) else {
            return (1.0, 0.0);
        };
        let Some(high) = self.noise.get(above).filter(|_| above > 0) else {
            return (low[1], low[2]);
        };
        let share = (snr / low[0]).ln() / (high[0] / low[0]).ln();
        (
            low[1] + share * (high[1] - low[1]),
            low[2] + share * (high[2] - low[2]),
        )
    }
}

#[derive(Clone)]
pub struct Options {
    pub bands: Vec<BandModel>,
    /// Templates above this are fitted.
    pub screen_delta_chi2: f64,
    /// Fits above this are events.
    pub min_delta_chi2: f64,
    pub fit_starts: usize,
    pub events_per_star: usize,
    pub integrate_exposures: bool,
    /// Infinite to keep every point.
    pub clip_sigma: f64,
    /// Fits above this are compared with other models; infinite to compare none.
    pub compare_above: f64,
    /// An event that leads a bad point, a step or a variable by less is not tested further.
    pub least_leads: [f64; 3],
    /// Whether to leave a star once it is plainly variable.
    pub stop_early: bool,
    pub colour_tolerance: f64,
    /// Seconds.
    pub diffraction_time: f64,
    /// Pixels.
    pub neighbour_radius: f64,
    /// Whether to search the inverted and shuffled curves too.
    pub nulls: bool,
}

/// The results of `work` for each star that can be searched, in order.
fn for_stars<T: Send>(
    table: &Table,
    options: &Options,
    work: impl Fn(usize, &Curve) -> Vec<T> + Sync,
) -> Result<Vec<T>> {
    table.check(options.bands.len())?;
    let of_star =
        |star| Curve::read(table, star, options).map_or_else(Vec::new, |c| work(star, &c));
    Ok((0..table.stars())
        .into_par_iter()
        .flat_map_iter(of_star)
        .collect())
}

/// Every event of every star. If the stars are altered copies, `hosts` gives the table from which
/// they came, where their neighbours are, and the place of each in it.
pub fn search(
    table: &Table,
    hosts: Option<(Table, &[u32])>,
    options: &Options,
) -> Result<Vec<Event>> {
    if let Some((field, places)) = hosts {
        field.check(options.bands.len())?;
        require(
            places.len() == table.stars() && places.iter().all(|&p| (p as usize) < field.stars()),
            "each star needs a host in the field",
        )?;
    }
    let field = &Field::new(hosts.map_or(*table, |(field, _)| field));
    for_stars(table, options, |index, curve| {
        let host = hosts.map_or(index, |(_, places)| places[index] as usize);
        Star {
            index,
            host,
            field,
            options,
        }
        .search(curve)
    })
}

/// The scatter of each band of each star.
pub fn scatter(table: &Table, options: &Options) -> Result<Vec<Scatter>> {
    for_stars(table, options, |_, curve| noise::measure(curve, options))
}

/// For each event, given as its star and `[t_0, fwhm, amplitude, u_0 / rho]`, `count` rows of
/// `t_0`, `t_E`, `u_0`, `rho` and, if asked for, each band's baseline. NaN where there is none.
pub fn posterior(
    table: &Table,
    events: &[(usize, [f64; 4])],
    (count, baselines): (usize, bool),
    options: &Options,
) -> Result<Vec<f64>> {
    table.check(options.bands.len())?;
    require(count > 0, "at least one draw is needed")?;
    require(
        events.iter().all(|(star, _)| *star < table.stars()),
        "no such star",
    )?;
    let width = 4 + if baselines { options.bands.len() } else { 0 };
    let mut draws = vec![f64::NAN; events.len() * count * width];
    draws
        .par_chunks_mut(count * width)
        .zip(events)
        .for_each(|(rows, (star, event))| {
            let Some(curve) = Curve::read(table, *star, options) else {
                return;
            };
            let start = [
                event[0],
                (0.5 * event[1]).ln(),
                event[2].ln(),
                event[3].asinh(),
            ];
            let best = Lens::new(start, options.integrate_exposures);
            for (row, lens) in rows
                .chunks_mut(width)
                .zip(posterior::draw(&curve, best, count))
            {
                row[..4].copy_from_slice(&[lens.t_0(), lens.t_e, lens.u_0, lens.rho]);
                for band in curve.bands.iter().filter(|_| baselines) {
                    row[4 + band.index] = band.unit * Baseline::new(band, &lens.project(band)).flux;
                }
            }
        });
    Ok(draws)
}

fn checked_lens(usual: [f64; 4]) -> Result<Lens> {
    require(
        usual.iter().all(|value| value.is_finite()) && usual[1] > 0.0 && usual[3] > 0.0,
        "a lens needs finite parameters, with t_E and rho above zero",
    )?;
    Ok(Lens::from_usual(usual))
}

/// The magnification of the lens `[t_0, t_E, u_0, rho]`, averaged over each exposure.
pub fn model(lens: [f64; 4], times: &[f64], exposures: &[f64]) -> Result<Vec<f64>> {
    let lens = checked_lens(lens)?;
    require(
        times.len() == exposures.len(),
        "each time needs an exposure",
    )?;
    require(
        exposures.iter().all(|e| e.is_finite() && *e >= 0.0),
        "exposures must be finite",
    )?;
    Ok(times
        .iter()
        .zip(exposures)
        .map(|(&t, &exposure)| 1.0 + lens.mean(t, exposure)[0])
        .collect())
}

/// Each searchable star's Δχ² for the shape of one lens with a free amplitude. For a constant star
/// it follows χ² with one degree of freedom, which tests the noise model.
pub fn fixed_template(table: &Table, lens: [f64; 4], options: &Options) -> Result<Vec<f64>> {
    let lens = checked_lens(lens)?;
    for_stars(table, options, |_, curve| {
        let [signal, information] = curve.matched(&lens);
        vec![signal * signal / information]
    })
}
