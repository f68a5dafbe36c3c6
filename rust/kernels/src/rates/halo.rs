//! A halo along the sight line, in equal cells of z = ln √(x / (1 − x)).
//!
//! A source's ρ is proportional to e^z, so its radius and the lens's mass only slide it along z.

use crate::{Result, require};

/// Lengths are in km and speeds in km/s. The slices have one value a cell.
pub struct Halo<'a> {
    /// √(4 G M☉ D) / c for the source's distance D.
    pub einstein_scale: f64,
    /// z at the near edge of the first cell.
    pub start: f64,
    pub step: f64,
    /// Solar masses per km².
    pub column: &'a [f64],
    /// The lenses' velocity along each axis scatters by this around a mean of size `drift`.
    pub dispersion: f64,
    pub drift: &'a [f64],
    pub mean_speed: &'a [f64],
}

impl Halo<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let cells = self.column.len();
        require(
            cells > 0 && self.drift.len() == cells && self.mean_speed.len() == cells,
            "a halo needs a column, a drift and a mean speed for each cell",
        )?;
        let scales = [self.einstein_scale, self.step, self.dispersion];
        require(
            scales
                .iter()
                .chain(self.mean_speed)
                .all(|v| v.is_finite() && *v > 0.0)
                && self.column.iter().all(|v| v.is_finite() && *v >= 0.0)
                && self.start.is_finite(),
            "a halo's scales must be positive and its column zero or more",
        )
    }

    /// The Einstein radius of one solar mass, where e^z is `y`.
    pub(super) fn einstein_radius(&self, y: f64) -> f64 {
        self.einstein_scale * y / (1.0 + y * y)
    }

    fn radii(&self) -> impl Iterator<Item = f64> {
        (0..self.column.len())
            .map(|cell| self.einstein_radius((self.start + (cell as f64 + 0.5) * self.step).exp()))
    }

    /// Each cell's event rate for one solar mass and u_T = 1. It goes as u_T / √M.
    pub(super) fn rates(&self) -> Cells {
        let flows = self.column.iter().zip(self.mean_speed);
        Cells::new(flows.zip(self.radii()).map(|((m, v), r)| 2.0 * m * v * r))
    }

    /// For each cell, the odds with which to try its events: less than one where they are too
    /// slow to change much within `baseline` seconds, and so are seldom detected.
    pub(super) fn odds(&self, mass: f64, baseline: f64) -> Vec<f64> {
        let times = self
            .radii()
            .zip(self.mean_speed)
            .map(|(r, v)| r * mass.sqrt() / v);
        times.map(|t_e| 1.0 / (1.0 + t_e / baseline)).collect()
    }

    /// Each cell's optical depth for u_T = 1. It goes as u_T², whatever the mass.
    pub(super) fn depths(&self) -> Cells {
        let areas = self.radii().map(|r| std::f64::consts::PI * r * r);
        Cells::new(areas.zip(self.column).map(|(area, m)| area * m))
    }
}

/// A quantity spread evenly within each cell. Places are counted in cells from the first edge.
pub(super) struct Cells {
    pub values: Vec<f64>,
    sums: Vec<f64>,
}

impl Cells {
    pub fn new(values: impl Iterator<Item = f64>) -> Self {
        let values: Vec<f64> = values.collect();
        let mut sums = vec![0.0];
        for value in &values {
            sums.push(sums[sums.len() - 1] + value);
        }
        Self { values, sums }
    }

    pub fn sum_below(&self, place: f64) -> f64 {
        let place = place.clamp(0.0, self.values.len() as f64);
        let cell = (place as usize).min(self.values.len() - 1);
        self.sums[cell] + (place - cell as f64) * self.values[cell]
    }

    /// The cell and the place below which lies `sum`, which is above zero and below the total.
    pub fn place_of(&self, sum: f64) -> (usize, f64) {
        let cell = self.sums[1..self.values.len()].partition_point(|&below| below < sum);
        (
            cell,
            cell as f64 + (sum - self.sums[cell]) / self.values[cell],
        )
    }
}
