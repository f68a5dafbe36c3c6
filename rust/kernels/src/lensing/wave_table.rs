//! Wave optics over one band, fast enough for injections.
//!
//! The table holds M(r), the mean excess within r of the lens. By Green's theorem the excess of
//! any disc is an integral of M along its limb. A band washes out distant fringes, so M fades into
//! geometric optics, and a limb beyond the table needs no integral.

use std::f64::consts::PI;

use num_complex::Complex64 as Complex;

use super::exact::{excess, point_excess};
use super::limb::darken;
use super::numerics::{fade, gauss, integrate};
use super::wave_disc::geometric_enclosed;
use super::wave_point::{Ring, WaveLens, distance_for_phase};
use crate::{Result, require};

/// The phase of the last fringe kept, in the middle of the band.
const LAST_PHASE: f64 = 200.0;
const CELLS: usize = 1024;
/// Steps that resolve the fringes from the lens to the end of the table.
const STEPS: f64 = 96.0;

/// A − 1 for one lens mass and one band.
#[derive(Clone, Debug)]
pub struct WaveTable {
    /// Optics are geometric for a limb farther than this from the lens.
    reach: f64,
    limb: f64,
    /// M and its change per cell, evenly spaced in r.
    mean: Vec<[f64; 2]>,
}

impl WaveTable {
    /// For photons spread evenly from `w_low` to `w_high`, and linear limb darkening `limb`.
    pub fn new(w_low: f64, w_high: f64, limb: f64) -> Result<Self> {
        require(
            1e-12 <= w_low && w_low <= w_high && w_high <= 1e12,
            "a band's w must rise, within 1e-12 to 1e12",
        )?;
        require(
            (0.0..=1.0).contains(&limb),
            "limb darkening must be from 0 to 1",
        )?;
        let w = 0.5 * (w_low + w_high);
        let reach = distance_for_phase(0.0, LAST_PHASE, w);
        let band: Vec<_> = gauss(1 + (LAST_PHASE * (w_high - w_low) / w / 8.0) as usize)
            .map(|(x, weight)| (WaveLens::new(w_low + x * (w_high - w_low)), weight))
            .collect();
        let step = reach / CELLS as f64;
        let rings: Vec<_> = (0..=CELLS)
            .map(|i| faded_ring(&band, i as f64 * step, reach))
            .collect();
        let node = |(i, ring): (usize, &Ring)| {
            let mean = ring.enclosed / (i as f64 * step).powi(2);
            if i == 0 {
                [ring.excess, 0.0]
            } else {
                [mean, 2.0 * (ring.excess - mean) / i as f64]
            }
        };
        let mean = rings.iter().enumerate().map(node).collect();
        Ok(Self { reach, limb, mean })
    }

    /// A − 1.
    pub fn excess(&self, u: f64, rho: f64) -> f64 {
        let u = u.abs();
        let panels = if 16.0 * rho < self.reach { 2 } else { 5 };
        darken(u, rho, self.limb, panels, |radius| self.uniform(u, radius))
    }

    fn uniform(&self, u: f64, rho: f64) -> f64 {
        let near = (u - rho).abs();
        if !(near < self.reach && rho >= 0.0) {
            return excess(u, rho);
        }
        // A smaller star is a point, and would lose digits.
        let rho = rho.max(1e-5 * self.reach);
        let (near, chord) = ((u - rho).abs(), 2.0 * (u * rho).sqrt());
        // At an angle 2β along the limb from its nearest point, r² = near² + (chord sin β)².
        let along = |sin: f64, mean: &dyn Fn(f64) -> f64| {
            let r = (near * near + (chord * sin).powi(2)).sqrt();
            mean(r) * (rho - u + 2.0 * u * sin * sin)
        };
        let inside = (self.reach * self.reach - near * near).max(0.0).sqrt();
        let last = if inside < chord {
            (inside / chord).asin()
        } else {
            0.5 * PI
        };
        let steps =
            6.0 + (1.5 * STEPS * (chord / self.reach).min(1.0).min(inside / self.reach)).floor();
        let turn = Complex::cis(last / steps);
        let (mut direction, mut sum) = (Complex::cis(0.5 * last / steps), 0.0);
        for _ in 0..steps as usize {
            sum += along(direction.im, &|r| self.interpolate(r));
            direction *= turn;
        }
        sum *= last / steps;
        if inside < chord {
            // The rest of the limb is in geometric optics, and M falls as 1/β² along it.
            let start = self.reach / chord;
            let span = (1.0 + (0.5 * PI - last) / start).ln();
            sum += integrate(1 + (0.5 * span) as usize, |x| {
                let beta = start * (x * span).exp();
                span * beta
                    * along((last + beta - start).sin(), &|r| {
                        geometric_enclosed(r) / (r * r)
                    })
            });
        }
        2.0 * sum / (PI * rho)
    }

    /// M(r), by cubic Hermite interpolation.
    #[inline]
    fn interpolate(&self, r: f64) -> f64 {
        let place = r * (CELLS as f64 / self.reach);
        let cell = (place as i32).min(CELLS as i32 - 1);
        let t = place - f64::from(cell);
        let ([a, slope_a], [b, slope_b]) = (self.mean[cell as usize], self.mean[cell as usize + 1]);
        let rise = b - a;
        a + t * (rise + (1.0 - t) * ((slope_a - rise) * (1.0 - t) - (slope_b - rise) * t))
    }
}

/// The band's mean at `r`, with its departure from geometric optics faded out by `reach`.
fn faded_ring(band: &[(WaveLens, f64)], r: f64, reach: f64) -> Ring {
    let mut ring = Ring::default();
    for (lens, weight) in band {
        let one = lens.at(r);
        ring.excess += weight * one.excess;
        ring.enclosed += weight * one.enclosed;
    }
    let (kept, slope) = fade(r / reach);
    if kept < 1.0 {
        let departure = ring.enclosed - geometric_enclosed(r);
        ring.enclosed -= (1.0 - kept) * departure;
        ring.excess += (1.0 - kept) * (point_excess(r * r) - ring.excess)
            + departure * slope / (2.0 * r * reach);
    }
    ring
}
