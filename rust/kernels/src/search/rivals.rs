//! Other explanations of an event. Each gives its own Δχ² against a constant star.

use std::f64::consts::TAU;

use super::Options;
use super::band::{Band, Pointing};
use super::colour::{FLARING, amplitudes, colour_gain};
use super::curve::Curve;
use super::fit::{Baseline, Fit, Model};
use super::flare::Flare;
use super::lens::Lens;

/// Artefacts are sought within this many half-widths of the peak.
const NEAR: f64 = 2.0;
/// A sinusoid is fitted within this many half-widths, which keeps its cost linear.
const CYCLES: f64 = 16.0;

/// What a second bad point pays, in χ², for being rare.
const SECOND_POINT: f64 = 12.0;
/// What a flare pays, in χ², for lacking the usual tail.
const NO_TAIL: f64 = 3.0;
/// Errors of the flat field and the gain are a few per cent. A step in several bands pays the
/// square of its size over this, in χ², up to a limit.
const STEP_SIZE: f64 = 0.08;
const LARGE_STEP: f64 = 10.0;
/// What the offsets of the pointings beside a small step may add to its Δχ², as a share of it.
const UNEVEN: f64 = 0.03;

/// Δχ² of a brightening with this product with the data, and with itself.
fn brightening(signal: f64, information: f64) -> f64 {
    if signal > 0.0 && information > 0.0 {
        signal * signal / information
    } else {
        0.0
    }
}

/// Where artefacts are sought. Of an event that peaks outside the data, only a wing is seen.
fn near(curve: &Curve, lens: &Lens) -> [f64; 2] {
    let ([start, end], reach) = (lens.around(NEAR), lens.width());
    [start.min(curve.end - reach), end.max(curve.start + reach)]
}

/// The curve with a model's excess taken out.
pub fn residuals(curve: &Curve, model: &impl Model) -> Curve {
    let [start, end] = model.support();
    curve.map(|band| {
        let flux = Baseline::new(band, &model.project(band)).flux;
        band.with_flux(|p| {
            let inside = p.time + p.exposure > start && p.time - p.exposure < end;
            p.flux
                - if inside {
                    flux * model.mean(p.time, p.exposure)[0]
                } else {
                    0.0
                }
        })
    })
}

/// The Δχ² of the highest point near the event, and of that with a point beside it.
fn outliers(band: &Band, window: [f64; 2]) -> [f64; 2] {
    let gain = |j: usize| {
        let w = &band.weights[j];
        let information = w.diagonal - w.shrink * w.unit * w.unit - w.one * w.one / band.total;
        brightening(w.data, information)
    };
    let Some(top) = band
        .during(window)
        .max_by(|&a, &b| gain(a).total_cmp(&gain(b)))
    else {
        return [0.0; 2];
    };
    let pair = |first: usize| {
        let mut columns = [[1.0, 0.0], [0.0, 1.0]].into_iter();
        let products = band.project(first..first + 2, |_| columns.next().unwrap_or_default());
        let (own, other) = if first == top { (0, 1) } else { (1, 0) };
        let information = |k, l| band.information(&products, k, l);
        let overlap = information(0, 1) / information(own, own);
        brightening(
            products.data[other] - overlap * products.data[own],
            information(other, other) - overlap * information(0, 1),
        )
    };
    let firsts = top.saturating_sub(1)..(top + 1).min(band.points.len() - 1);
    [gain(top), gain(top) + firsts.map(pair).fold(0.0, f64::max)]
}

/// One point is too high, or two: side by side, or in different bands.
pub fn bad_point(curve: &Curve, lens: &Lens) -> f64 {
    let [start, end] = near(curve, lens);
    let window = [start - curve.cadence, end + curve.cadence];
    let (mut one, mut two) = (0.0_f64, 0.0_f64);
    for [single, pair] in curve.bands.iter().map(|band| outliers(band, window)) {
        two = two.max(pair).max(one + single);
        one = one.max(single);
    }
    one.max(two - SECOND_POINT)
}

/// Running sums over a band's pointings, from which any run of them is tested at once.
struct Steps {
    middles: Vec<f64>,
    /// Products with the data and with a constant, of all earlier pointings.
    sums: Vec<[f64; 2]>,
}

impl Steps {
    fn new(band: &Band, pointings: &[Pointing]) -> Self {
        let mut sums = vec![[0.0; 2]];
        for (place, pointing) in pointings.iter().enumerate() {
            let weight = 1.0 / (1.0 / pointing.weight + band.offset_variance);
            sums.push([
                sums[place][0] + weight * pointing.residual,
                sums[place][1] + weight,
            ]);
        }
        Self {
            middles: pointings.iter().map(|p| 0.5 * (p.start + p.end)).collect(),
            sums,
        }
    }

    fn gain(&self, interval: [f64; 2]) -> f64 {
        let [before, after] = interval.map(|t| self.sums[self.middles.partition_point(|&m| m < t)]);
        let (weight, total) = (after[1] - before[1], self.sums[self.middles.len()][1]);
        let information = weight * (1.0 - weight / total);
        brightening(after[0] - before[0], information)
    }
}

/// Each band is offset in one pointing, or in all before or after a dither.
pub fn step(curve: &Curve, lens: &Lens) -> f64 {
    let [start, end] = near(curve, lens);
    let pointings: Vec<_> = curve.bands.iter().map(Band::pointings).collect();
    let steps: Vec<_> = curve
        .bands
        .iter()
        .zip(&pointings)
        .map(|(b, p)| Steps::new(b, p))
        .collect();
    let cost = (lens.peak() / STEP_SIZE).powi(2);
    let dithered = pointings
        .iter()
        .filter(|of_band| of_band.len() > 1)
        .flatten();
    dithered
        .filter(|p| p.end + curve.cadence > start && p.start - curve.cadence < end)
        .flat_map(|p| {
            let (first, last) = (p.start - 0.5 * curve.cadence, p.end + 0.5 * curve.cadence);
            [
                [first, last],
                [f64::NEG_INFINITY, last],
                [first, f64::INFINITY],
            ]
        })
        .map(|interval| {
            let gains = steps.iter().map(|band| band.gain(interval));
            let all: f64 = gains.clone().sum();
            gains.fold(all - (cost - UNEVEN * all).min(LARGE_STEP), f64::max)
        })
        .fold(0.0, f64::max)
}

#[derive(Clone, Copy, Default)]
pub struct Variation {
    pub delta_chi2: f64,
    /// Fractional.
    pub amplitude: f64,
    /// Seconds: a sinusoid's period or a flare's decay time.
    pub timescale: f64,
}

/// The sinusoid whose cosine and sine at each point of `window` are `phasors`, band after band.
fn fit_sinusoid(curve: &Curve, window: [f64; 2], phasors: &[[f64; 2]], period: f64) -> Variation {
    let ([mut c, mut s], [mut cc, mut cs, mut ss]) = ([0.0; 2], [0.0; 3]);
    let mut next = phasors.iter().copied();
    for band in &curve.bands {
        let products = band.project(band.during(window), |_| next.next().unwrap_or_default());
        let information = |k, l| band.mean * band.mean * band.information(&products, k, l);
        (c, s) = (
            c + band.mean * products.data[0],
            s + band.mean * products.data[1],
        );
        (cc, cs, ss) = (
            cc + information(0, 0),
            cs + information(0, 1),
            ss + information(1, 1),
        );
    }
    let ridge = 1e-9 * (cc + ss) + 1e-100;
    let (cc, ss) = (cc + ridge, ss + ridge);
    let determinant = cc * ss - cs * cs;
    let (a, b) = (
        (ss * c - cs * s) / determinant,
        (cc * s - cs * c) / determinant,
    );
    Variation {
        delta_chi2: a * c + b * s,
        amplitude: a.hypot(b),
        timescale: period,
    }
}

/// A sinusoid, of any period from about the event's length to a slow trend.
pub fn variable(curve: &Curve, lens: &Lens) -> Variation {
    // Within a few points a sinusoid would fit any spike.
    let [start, end] = lens.around(CYCLES * (curve.cadence / lens.width()).max(1.0));
    let window = [start.max(curve.start), end.min(curve.end)];
    let longest = 4.0 * (window[1] - window[0]).max(curve.cadence);
    let phasors = |cycles: f64| -> Vec<[f64; 2]> {
        let points = curve
            .bands
            .iter()
            .flat_map(|band| &band.points[band.during(window)]);
        let phases = points.map(|p| TAU * cycles * (p.time - window[0]) / longest);
        phases.map(|phase| [phase.cos(), phase.sin()]).collect()
    };
    let shortest = (3.0 * lens.width()).max(2.0 * curve.cadence);
    let turns = phasors(1.0);
    let mut now = turns.clone();
    let mut fits = Vec::new();
    for cycles in 1..=((longest / shortest) as usize).max(8) {
        fits.push(fit_sinusoid(curve, window, &now, longest / cycles as f64));
        for ([c, s], [turn_c, turn_s]) in now.iter_mut().zip(&turns) {
            (*c, *s) = (*c * turn_c - *s * turn_s, *s * turn_c + *c * turn_s);
        }
    }
    let gain = |k: usize| fits[k].delta_chi2;
    let top = (0..fits.len()).fold(0, |top, k| if gain(k) > gain(top) { k } else { top });
    let k = top.clamp(1, fits.len() - 2);
    let vertex = 0.5 * (gain(k + 1) - gain(k - 1)) / (2.0 * gain(k) - gain(k - 1) - gain(k + 1));
    let cycles = (k + 1) as f64 + vertex.clamp(-1.5, 1.5);
    let refined = fit_sinusoid(curve, window, &phasors(cycles), longest / cycles);
    if refined.delta_chi2 > gain(top) {
        refined
    } else {
        fits[top]
    }
}

/// The best flare, which is bluer than a lens, and the best fits with a tail and without.
pub fn flare(curve: &Curve, lens: &Lens, options: &Options) -> Option<(Variation, [Flare; 2])> {
    let (width, peak) = (lens.width(), lens.peak());
    let fit = |tailed: bool, [decay, rise]: [f64; 2]| {
        // Gaps between ramps give χ² several minima in the time of the peak.
        let usual = [0.2, 0.8].map(|lead| (lens.t_0() - lead * width, peak));
        // A flare that starts after the last point could not move back.
        let rising = (usual[1].0 > curve.end).then(|| (curve.end, lens.mean(curve.end, 0.0)[0]));
        let starts = usual.into_iter().chain(rising).map(|(time, height)| {
            let parameters = [time, (decay * width).ln(), (1.5 * height).ln(), rise.ln()];
            Flare::new(parameters, tailed)
        });
        let fit = Fit::best_of(curve, starts)?;
        let [_, ln_decay, ln_peak, _] = fit.model.parameters();
        let gain = colour_gain(&amplitudes(curve, &fit.model, options), FLARING);
        let variation = Variation {
            delta_chi2: fit.delta_chi2 + gain - if tailed { 0.0 } else { NO_TAIL },
            amplitude: ln_peak.exp(),
            timescale: ln_decay.exp(),
        };
        Some((variation, fit.model))
    };
    let ((usual, tailed), (other, plain)) = (fit(true, [0.7, 1.6])?, fit(false, [1.6, 0.4])?);
    let best = if usual.delta_chi2 > other.delta_chi2 {
        usual
    } else {
        other
    };
    Some((best, [tailed, plain]))
}

/// `-2 ln L` of a constant star whose errors and offsets may be larger than the survey's.
fn deviance(band: &Band) -> f64 {
    let pointings = band.pointings();
    let freedom = (band.points.len() - pointings.len()) as f64;
    let within = band.chi2_within(&pointings);
    let inflation = if freedom > 0.0 {
        (within / freedom).max(1.0)
    } else {
        1.0
    };
    let spread = pointings.iter().map(|p| p.residual.powi(2)).sum::<f64>() / pointings.len() as f64;
    let between = |share: f64| {
        let (mut total, mut first, mut sum) = (0.0, 0.0, 0.0);
        for p in &pointings {
            let weight = 1.0 / (inflation / p.weight + band.offset_variance + share * spread);
            total += weight;
            first += weight * p.residual;
            sum += weight * p.residual * p.residual - weight.ln();
        }
        sum - first * first / total + total.ln()
    };
    let least = [0.0, 0.1, 0.25, 0.5, 1.0]
        .map(between)
        .into_iter()
        .fold(f64::INFINITY, f64::min);
    within / inflation + freedom * inflation.ln() + least
}

/// How far the lens beats a constant star when each may blame noise of the star's own.
pub fn lead_over_scatter(curve: &Curve, residuals: &Curve) -> f64 {
    curve
        .bands
        .iter()
        .zip(&residuals.bands)
        .map(|(a, b)| deviance(a) - deviance(b))
        .sum()
}

/// The Δχ² that the lens loses to a fit of the inverted curve.
pub fn dip(inverted: &Curve, dip: &Fit<Lens>, lens: &Fit<Lens>) -> f64 {
    let [signal, information] = residuals(inverted, &dip.model).matched(&lens.model);
    let taken = lens.delta_chi2 - brightening(-signal, information);
    // A dip counts in full only if it leaves next to nothing of the lens: it may be unrelated.
    if taken > 0.9 * lens.delta_chi2 {
        dip.delta_chi2
    } else {
        taken.min(dip.delta_chi2)
    }
}
