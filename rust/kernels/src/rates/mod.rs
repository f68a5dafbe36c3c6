//! Event rates in dark halos, the quick estimate of the efficiency, and the signals of injections.

mod curves;
mod estimate;
mod halo;
mod inject;
mod optics;
mod sobol;
#[cfg(test)]
mod tests;
mod track;
mod tube;

pub use curves::Curves;
pub use estimate::{Expectation, Sources, estimate};
pub use halo::Halo;
pub use inject::{Events, Prospect, Readout, excess, screen, sensitivity};
pub use optics::{Optics, Spectra};
