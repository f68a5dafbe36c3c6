//! The magnification of one kind of lens in each band: exactly, and roughly but fast.

use std::f64::consts::PI;

use crate::lensing::{Profile, WaveTable, darkened_excess, excess};
use crate::{Result, require};

/// The least and the greatest w of each band. Empty in geometric optics.
pub type Spectra = [(f64, f64)];

pub struct Optics {
    waves: Vec<WaveTable>,
    limb_darkening: f64,
}

impl Optics {
    pub fn new(spectra: &Spectra, limb_darkening: f64) -> Result<Self> {
        require(
            (0.0..=1.0).contains(&limb_darkening),
            "limb darkening must be from 0 to 1",
        )?;
        let waves = spectra
            .iter()
            .map(|&(low, high)| WaveTable::new(low, high, limb_darkening));
        Ok(Self {
            waves: waves.collect::<Result<_>>()?,
            limb_darkening,
        })
    }

    /// How many bands it has tables for; zero in geometric optics.
    pub(super) fn bands(&self) -> usize {
        self.waves.len()
    }

    /// A − 1.
    pub fn excess(&self, band: usize, u: f64, rho: f64) -> f64 {
        match self.waves.get(band) {
            Some(wave) => wave.excess(u, rho),
            None if self.limb_darkening > 0.0 => darkened_excess(u, rho, self.limb_darkening),
            None => excess(u, rho),
        }
    }
}

/// The size of A − 1 against u, well enough to tell whether an event is worth injecting.
///
/// Diffraction makes a source look no smaller than the disc with a point's peak, and surrounds it
/// with fringes, for which this has their envelope.
pub(super) fn rough_profile(spectrum: Option<&(f64, f64)>, rho: f64) -> impl Fn(f64) -> f64 {
    let w = spectrum.map(|(low, high)| 0.5 * (low + high));
    let peak = w.map_or(f64::INFINITY, |w| PI * w / -(-PI * w).exp_m1());
    let rho = rho.max(2.0 / (peak * peak - 1.0).sqrt());
    let disc = Profile::new(rho);
    let at_limb = w.map(|w| (w, 0.5 * ((1.0 + 4.0 / (rho * rho)).sqrt() - 1.0)));
    move |u| {
        let envelope = |(w, level): (f64, f64)| level / (1.0 + w * (u - rho).max(0.0).powi(2));
        disc.excess(u).max(at_limb.map_or(0.0, envelope))
    }
}
