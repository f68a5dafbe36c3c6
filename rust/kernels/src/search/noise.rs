//! What each star says about the scale of the errors and the size of the pointings' offsets.

use super::Options;
use super::band::Band;
use super::curve::Curve;
use super::events::{ALWAYS, fit_events};
use super::rivals::{lead_over_scatter, residuals};
use super::screen::screen;

/// An event this strong is taken out first, unless it could be the star's own noise.
const STRONG: f64 = 40.0;
const CLEAR_LEAD: f64 = 25.0;

/// One band of one star.
pub struct Scatter {
    pub band: usize,
    /// Flux over the error of one point.
    pub snr: f64,
    /// χ² about each pointing's own mean, and its degrees of freedom.
    pub within: [f64; 2],
    /// The same of the pointings' means, with no offsets allowed for.
    pub between: [f64; 2],
    /// What offsets of fractional variance one would add to the latter χ², on average.
    pub lever: f64,
}

fn summarise(band: &Band) -> Scatter {
    let pointings = band.pointings();
    let sum = |power: i32| {
        pointings
            .iter()
            .map(|p| p.weight * p.residual.powi(power))
            .sum::<f64>()
    };
    let squares: f64 = pointings.iter().map(|p| p.weight * p.weight).sum();
    Scatter {
        band: band.index,
        snr: band.mean,
        within: [
            band.chi2_within(&pointings),
            (band.points.len() - pointings.len()) as f64,
        ],
        between: [
            sum(2) - sum(1) * sum(1) / sum(0),
            (pointings.len() - 1) as f64,
        ],
        lever: band.mean * band.mean * (sum(0) - squares / sum(0)),
    }
}

pub fn measure(curve: &Curve, options: &Options) -> Vec<Scatter> {
    let events = fit_events(curve, &screen(curve, ALWAYS, STRONG), 1.0, options).next();
    let cleaned = events
        .map(|event| residuals(curve, &event.model))
        .filter(|cleaned| lead_over_scatter(curve, cleaned) > CLEAR_LEAD);
    cleaned
        .as_ref()
        .unwrap_or(curve)
        .bands
        .iter()
        .map(summarise)
        .collect()
}
