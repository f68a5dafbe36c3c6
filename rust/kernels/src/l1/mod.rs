//! Splines fitted by least absolute residuals: the ePSF, the linearity and the flat corrections.
//!
//! [`solve`] minimises `Σ weight |value − row·x − offset of the row's group| + penalty(x)`.

mod band;
mod basis;
mod interior;
mod lanes;
mod normal;
mod penalty;
mod points;
mod problem;
#[cfg(test)]
mod tests;

pub use basis::{Axis, cubic};
pub use interior::{Options, Solution, solve};
pub use penalty::Penalty;
pub use problem::{Problem, Row};
