//! Finding the stars near a star.

use crate::epsf::Star;

/// The most neighbours that are fitted with a star; any others are subtracted.
pub const MAX_BLENDED: usize = 4;
const CELL: f64 = 16.0;

/// Stars sorted into square cells.
pub struct Grid {
    /// Position and number of each star, cell by cell.
    members: Vec<(f64, f64, usize)>,
    starts: Vec<u32>,
    columns: usize,
    rows: usize,
}

/// The nearest neighbours, nearest first, with their squared distances.
#[derive(Clone, Copy, Default)]
pub struct Blend {
    found: [(f64, usize); MAX_BLENDED + 1],
    count: usize,
}

impl Blend {
    pub fn members(&self) -> &[(f64, usize)] {
        &self.found[..self.count]
    }
}

impl Grid {
    /// Stars off the image go into its outermost cells.
    pub fn new<'a>(
        stars: impl Iterator<Item = &'a Star> + Clone,
        width: usize,
        height: usize,
    ) -> Self {
        let [columns, rows] = [width, height].map(|size| size.div_ceil(CELL as usize));
        let cell = |star: &Star| cell_of(star.y, rows) * columns + cell_of(star.x, columns);
        let mut starts = vec![0; columns * rows + 2];
        stars.clone().for_each(|star| starts[cell(star) + 2] += 1);
        for at in 1..starts.len() {
            starts[at] += starts[at - 1];
        }
        let mut members = vec![(0.0, 0.0, 0); starts[columns * rows + 1] as usize];
        for (number, star) in stars.enumerate() {
            let next = &mut starts[cell(star) + 1];
            members[*next as usize] = (star.x, star.y, number);
            *next += 1;
        }
        Self {
            members,
            starts,
            columns,
            rows,
        }
    }

    /// Call `visit` with the squared distance and the number of each star within `radius`.
    #[inline(always)]
    pub fn near(&self, star: &Star, radius: f64, mut visit: impl FnMut(f64, usize)) {
        let (first, last) = (
            cell_of(star.x - radius, self.columns),
            cell_of(star.x + radius, self.columns),
        );
        for row in cell_of(star.y - radius, self.rows)..=cell_of(star.y + radius, self.rows) {
            let starts = &self.starts[row * self.columns..];
            let (start, end) = (starts[first], starts[last + 1]);
            for &(x, y, number) in &self.members[start as usize..end as usize] {
                let squared = (x - star.x).powi(2) + (y - star.y).powi(2);
                if squared < radius * radius {
                    visit(squared, number);
                }
            }
        }
    }

    /// The neighbours to fit with `star`, which has the number `own`.
    #[inline(always)]
    pub fn blend(&self, star: &Star, own: usize, radius: f64) -> Blend {
        let mut blend = Blend::default();
        self.near(star, radius, |squared, number| {
            if number != own {
                let place = blend.members().partition_point(|other| other.0 <= squared);
                blend.found.copy_within(place..blend.count, place + 1);
                blend.found[place] = (squared, number);
                blend.count = MAX_BLENDED.min(blend.count + 1);
            }
        });
        blend
    }
}

#[inline(always)]
fn cell_of(position: f64, count: usize) -> usize {
    ((position / CELL) as u32 as usize).min(count - 1)
}
