//! Event rates in dark halos, the quick estimate of the efficiency, and the signals of injections.

mod curves;
mod estimate;
mod halo;
mod inject;
mod optics;
mod sobol;
mod sources;
#[cfg(test)]
mod tests;
mod track;
mod tube;

pub use curves::Curves;
pub use estimate::{Expectation, estimate};
pub use halo::Halo;
pub use inject::{Events, Prospect, Readout, excess, screen, sensitivity};
pub use optics::{Optics, Spectra};
pub use sources::Sources;
