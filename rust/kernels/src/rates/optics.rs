//! The magnification of one kind of lens in each band.

use crate::lensing::{Profile, excess};
use crate::{Result, require};

pub struct Optics;

impl Optics {
    pub fn new(spectra: &[(Vec<f64>, Vec<f64>)], limb_darkening: f64) -> Result<Self> {
        require(
            spectra.is_empty() && limb_darkening == 0.0,
            "only geometric optics of a uniform disc",
        )?;
        Ok(Self)
    }

    pub(super) fn covers(&self, _bands: usize) -> bool {
        true
    }

    pub(super) fn is_chromatic(&self) -> bool {
        false
    }

    pub fn excess(&self, _band: usize, u: f64, rho: f64) -> f64 {
        excess(u, rho)
    }

    pub(super) fn rough_profile(&self, _band: usize, rho: f64) -> impl Fn(f64) -> f64 {
        let profile = Profile::new(rho);
        move |u| profile.excess(u)
    }
}
