//! A uniform disc behind a point lens, averaged over each exposure.
//!
//! Data fix an event's width and height but hardly `u_0` or `rho`, so χ² has a long bent valley in
//! the usual parameters. Fits and chains move in the time of the peak, ln of the half width at half
//! maximum, ln of the peak excess and `asinh(u_0 / rho)`, in which the valley is straight.

use super::band::Band;
use super::fit::{Model, Parameters};
use crate::lensing::Profile;

const LN_RHO: [f64; 2] = [-9.2, 6.9];
/// The excess is neglected below this share of its peak, or of one if that is less.
const NEGLIGIBLE: f64 = 5e-5;
/// A quadrature panel's length, over the scale on which the excess changes.
const PANEL: f64 = 0.7;
/// Exposures shorter than this on the same scale need only their middle.
const SHORT: f64 = 0.08;

/// Newton's method for a falling function, which gives its value and slope, kept in a bracket.
fn root(function: impl Fn(f64) -> [f64; 2], [mut low, mut high]: [f64; 2], guess: f64) -> f64 {
    let mut x = guess.clamp(low, high);
    for _ in 0..50 {
        let [value, slope] = function(x);
        if value.abs() < 1e-7 || high - low < 1e-10 {
            break;
        }
        *(if value > 0.0 { &mut low } else { &mut high }) = x;
        let next = x - value / slope;
        x = if next > low && next < high {
            next
        } else {
            0.5 * (low + high)
        };
    }
    x
}

#[derive(Clone, Copy)]
pub struct Lens {
    parameters: Parameters,
    pub t_e: f64,
    pub u_0: f64,
    pub rho: f64,
    profile: Profile,
    /// Derivatives of `ln t_e`, `u_0` and `ln rho` by ln of the peak, and by the shape.
    by_peak: [f64; 3],
    by_shape: [f64; 3],
    integrate: bool,
}

impl Lens {
    pub fn new(parameters: Parameters, integrate: bool) -> Self {
        let [_, ln_width, ln_peak, shape] = parameters;
        let (ratio, peak) = (shape.sinh(), ln_peak.exp());
        let at_peak = |ln_rho: f64| {
            let rho = ln_rho.exp();
            let [value, by_u, by_rho] = Profile::new(rho).slopes(ratio * rho);
            [value.ln() - ln_peak, (rho * ratio * by_u + by_rho) / value]
        };
        let central = 2.0 / (peak * (peak + 2.0)).sqrt();
        let rho = root(at_peak, LN_RHO, (central / (1.0 + ratio * ratio)).ln()).exp();
        let (u_0, profile) = (ratio * rho, Profile::new(rho));
        let [peak, peak_by_u, peak_by_rho] = profile.slopes(u_0);
        let at_half = |u: f64| {
            let [value, by_u, _] = profile.slopes(u);
            [(2.0 * value / peak).ln(), by_u / value]
        };
        let u_half = root(at_half, [u_0, 3.0 * (u_0 + rho)], rho.max(1.3 * u_0));
        let [_, half_by_u, half_by_rho] = profile.slopes(u_half);
        let chord2 = (u_half * u_half - u_0 * u_0).max(1e-8 * rho * rho);
        // Both conditions differentiated, for changes of the peak and of u_0 / rho.
        let changes = |d_peak: f64, d_ratio: f64| {
            let d_rho = (d_peak - peak_by_u * rho * d_ratio) / (u_0 * peak_by_u + peak_by_rho);
            let d_u = u_0 * d_rho + rho * d_ratio;
            let d_half = (0.5 * d_peak - half_by_rho * d_rho) / half_by_u;
            [(u_0 * d_u - u_half * d_half) / chord2, d_u, d_rho]
        };
        Self {
            parameters,
            t_e: ln_width.exp() / chord2.sqrt(),
            u_0,
            rho,
            profile,
            by_peak: changes(peak, 0.0),
            by_shape: changes(0.0, shape.cosh()),
            integrate,
        }
    }

    /// A lens for evaluating the model only: its derivatives are not set.
    pub fn from_usual([t_0, t_e, u_0, rho]: [f64; 4]) -> Self {
        let (parameters, profile, zero) = ([t_0, 0.0, 0.0, 0.0], Profile::new(rho), [0.0; 3]);
        Self {
            parameters,
            t_e,
            u_0,
            rho,
            profile,
            by_peak: zero,
            by_shape: zero,
            integrate: true,
        }
    }

    #[inline(always)]
    pub fn t_0(&self) -> f64 {
        self.parameters[0]
    }

    /// Half width at half maximum, in seconds.
    pub fn width(&self) -> f64 {
        self.parameters[1].exp()
    }

    pub fn peak(&self) -> f64 {
        self.parameters[2].exp()
    }

    /// The times within `widths` half-widths of the peak.
    pub fn around(&self, widths: f64) -> [f64; 2] {
        [
            self.t_0() - widths * self.width(),
            self.t_0() + widths * self.width(),
        ]
    }

    /// At each of a band's points.
    pub fn magnifications(&self, band: &Band) -> Vec<f64> {
        let mut values = vec![1.0; band.points.len()];
        for j in band.during(self.support()) {
            values[j] += self.mean(band.points[j].time, band.points[j].exposure)[0];
        }
        values
    }

    /// ln of the prior density of the fit's parameters. It is flat in `t_0`, `ln t_E` and `u_0`,
    /// and in `ln(1 + rho)`.
    pub fn ln_prior(&self) -> f64 {
        let jacobian = self.by_peak[2] * self.rho * self.rho * self.parameters[3].cosh();
        (jacobian.abs() / (1.0 + self.rho)).ln()
    }

    #[inline(always)]
    fn separation(&self, tau: f64) -> f64 {
        (tau * tau + self.u_0 * self.u_0).sqrt()
    }

    /// The excess at `tau` Einstein times from the peak, and its derivatives by `tau`, `ln t_e`,
    /// `u_0` and `ln rho`.
    #[inline(always)]
    fn instant(&self, tau: f64) -> [f64; 5] {
        let u = self.separation(tau);
        let [value, by_u, by_rho] = self.profile.slopes(u);
        let slope = by_u / u.max(f64::MIN_POSITIVE);
        [
            value,
            slope * tau,
            -slope * tau * tau,
            slope * self.u_0,
            by_rho,
        ]
    }

    /// The time, in Einstein times, over which the excess changes: least at the limb.
    #[inline(always)]
    fn scale(&self, tau: f64) -> f64 {
        (self.separation(tau) - self.rho).abs() + 0.1 * self.rho.min(1.0)
    }

    /// Two-point Gauss-Legendre panels that shorten toward the limb.
    #[inline(always)]
    fn average(&self, middle: f64, length: f64) -> [f64; 5] {
        if !self.integrate || length <= SHORT * self.scale(middle) {
            return self.instant(middle);
        }
        let (mut done, mut sum) = (0.0, [0.0; 5]);
        while done < length {
            let start = middle - 0.5 * length + done;
            let panel = (PANEL * self.scale(start))
                .max(1e-6 * length)
                .min(length - done);
            for node in [0.211_324_865_405_187, 0.788_675_134_594_813] {
                let value = self.instant(start + node * panel);
                for k in 0..5 {
                    sum[k] += 0.5 * panel / length * value[k];
                }
            }
            done += panel.max(1e-9 * length);
        }
        sum
    }
}

impl Model for Lens {
    fn parameters(&self) -> Parameters {
        self.parameters
    }

    fn at(&self, parameters: Parameters) -> Self {
        Self::new(parameters, self.integrate)
    }

    fn shapes(&self) -> [f64; 2] {
        // At zero the slope vanishes by symmetry, and a fit could not leave.
        [0.02, 4.1]
    }

    fn support(&self) -> [f64; 2] {
        // Far from the disc the excess is 2 / u⁴.
        let far = (2.0 / (NEGLIGIBLE * self.peak().min(1.0))).sqrt().sqrt();
        let reach = self.t_e * (far + self.rho + self.u_0);
        [self.t_0() - reach, self.t_0() + reach]
    }

    #[inline(always)]
    fn mean(&self, time: f64, exposure: f64) -> [f64; 5] {
        let rate = 1.0 / self.t_e;
        let [value, by_tau, slopes @ ..] =
            self.average((time - self.t_0()) * rate, exposure * rate);
        let chain = |by: [f64; 3]| slopes[0] * by[0] + slopes[1] * by[1] + slopes[2] * by[2];
        [
            value,
            -by_tau * rate,
            slopes[0],
            chain(self.by_peak),
            chain(self.by_shape),
        ]
    }
}
