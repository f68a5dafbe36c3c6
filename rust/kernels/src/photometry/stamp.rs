//! The pixels around a star, packed so that every operation is a whole number of vectors.

use std::ops::{Add, Deref, DerefMut, Mul, Sub};

pub const RADIUS: usize = 5;
pub const SIDE: usize = 2 * RADIUS + 1;
pub const PIXELS: usize = SIDE * SIDE;
pub const LENGTH: usize = 128;
pub const LANES: usize = 16;

/// `SIDE` rows of `SIDE` pixels. What follows them is finite and never has weight.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Stamp([f32; LENGTH]);

impl Stamp {
    pub const ZERO: Self = Self([0.0; LENGTH]);
    /// 1 on the central 5 × 5 pixels.
    pub const CORE: Self = Self::square(2);

    /// 1 on the pixels within `radius` of the middle along both axes.
    pub const fn square(radius: usize) -> Self {
        let (mut values, mut at) = ([0.0; LENGTH], 0);
        while at < PIXELS {
            if (at / SIDE).abs_diff(RADIUS) <= radius && (at % SIDE).abs_diff(RADIUS) <= radius {
                values[at] = 1.0;
            }
            at += 1;
        }
        Self(values)
    }

    #[inline(always)]
    pub fn from_fn(value: impl Fn(usize) -> f32) -> Self {
        let mut stamp = Self::ZERO;
        for at in 0..LENGTH {
            stamp.0[at] = value(at);
        }
        stamp
    }

    #[inline(always)]
    pub fn dot(&self, other: &Self) -> f32 {
        sum(|at| self[at] * other[at])
    }

    /// The pixel that holds the largest value.
    #[inline(always)]
    pub fn peak(&self) -> usize {
        let largest = max(|at| self[at]);
        self.iter().position(|&v| v == largest).unwrap_or(0)
    }

    /// The median of the pixels where `chosen` is positive.
    pub fn median(&self, chosen: &Self) -> f32 {
        let (mut values, mut count) = ([0.0; LENGTH], 0);
        for at in 0..PIXELS {
            values[count] = self[at];
            count += usize::from(chosen[at] > 0.0);
        }
        if count == 0 {
            return 0.0;
        }
        let (below, &mut middle, _) =
            values[..count].select_nth_unstable_by(count / 2, f32::total_cmp);
        match count % 2 {
            1 => middle,
            _ => 0.5 * (middle + below.iter().copied().fold(f32::MIN, f32::max)),
        }
    }
}

/// The pixels that share a side with `at`.
pub fn beside(at: usize) -> impl Iterator<Item = usize> {
    let (row, column) = (at / SIDE, at % SIDE);
    let places = [
        (row.wrapping_sub(1), column),
        (row + 1, column),
        (row, column.wrapping_sub(1)),
        (row, column + 1),
    ];
    let inside = places.into_iter().filter(|&(j, i)| j < SIDE && i < SIDE);
    inside.map(|(j, i)| j * SIDE + i)
}

/// Fixed lanes make the sum a vector loop, with the same result on every processor.
#[inline(always)]
fn reduce(first: f32, term: impl Fn(usize) -> f32, join: impl Fn(f32, f32) -> f32) -> f32 {
    let mut lanes = [first; LANES];
    for block in 0..LENGTH / LANES {
        for lane in 0..LANES {
            lanes[lane] = join(lanes[lane], term(block * LANES + lane));
        }
    }
    // Left to itself the compiler shapes the loop above after the narrow steps below.
    let lanes = std::hint::black_box(lanes);
    let mut four = [0.0; 4];
    for i in 0..4 {
        four[i] = join(
            join(lanes[i], lanes[i + 8]),
            join(lanes[i + 4], lanes[i + 12]),
        );
    }
    join(join(four[0], four[2]), join(four[1], four[3]))
}

#[inline(always)]
pub fn sum(term: impl Fn(usize) -> f32) -> f32 {
    reduce(0.0, term, |a, b| a + b)
}

#[inline(always)]
pub fn max(term: impl Fn(usize) -> f32) -> f32 {
    reduce(f32::MIN, term, larger)
}

/// `f32::max` without its care for NaN, which costs three more instructions.
#[inline(always)]
pub fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

impl Deref for Stamp {
    type Target = [f32; LENGTH];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Stamp {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

macro_rules! by_pixel {
    ($name:ident, $method:ident) => {
        impl $name for &Stamp {
            type Output = Stamp;

            #[inline(always)]
            fn $method(self, other: Self) -> Stamp {
                Stamp::from_fn(|at| self[at].$method(other[at]))
            }
        }
    };
}
by_pixel!(Add, add);
by_pixel!(Sub, sub);
by_pixel!(Mul, mul);
