//! Magnification of a star by a point lens.
//!
//! `u` is the distance from the lens to the star's centre and `rho` the star's radius, both in
//! Einstein radii, and `w` is 8πGM/(c²λ). Everything is an *excess*, A − 1: for a large star that
//! is a tiny number, and A itself would lose its digits.
//!
//! |                  | exact                           | fast          |
//! |------------------|---------------------------------|---------------|
//! | geometric optics | [`excess`], [`darkened_excess`] | [`Profile`]   |
//! | wave optics      | [`wave_excess`]                 | [`WaveTable`] |

mod exact;
mod grid;
mod limb;
mod numerics;
#[cfg(test)]
mod tests;
mod wave_disc;
mod wave_point;
mod wave_table;

pub use exact::{LANES, excess, excess_lanes, threshold_impact};
pub use grid::Profile;
pub use limb::{darkened_excess, darkened_threshold_impact};
pub use wave_disc::wave_excess;
pub use wave_table::WaveTable;
