//! Magnification of a star by a point lens.
//!
//! `u` is the distance from the lens to the star's centre and `rho` the star's radius, both in
//! Einstein radii. Everything is an *excess*, A − 1: for a large star that is a tiny number, and
//! A itself would lose its digits.

mod exact;
mod grid;
mod numerics;
#[cfg(test)]
mod tests;

pub use exact::{excess, threshold_impact};
pub use grid::{Profile, grid_excess};
