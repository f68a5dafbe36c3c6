//! Eight numbers at once, in a form that the compiler turns into SIMD, reductions included.

use std::ops::{Add, Div, Mul, Sub};

pub const WIDTH: usize = 8;

#[derive(Clone, Copy, Default)]
pub struct Lanes(pub [f64; WIDTH]);

impl Lanes {
    pub const ONE: Self = Self([1.0; WIDTH]);

    #[inline(always)]
    pub fn all(value: f64) -> Self {
        Self([value; WIDTH])
    }

    #[inline(always)]
    fn zip(mut self, other: Self, apply: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] = apply(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.zip(self, |a, _| a.abs())
    }

    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }

    pub fn largest(self) -> f64 {
        self.0.into_iter().fold(f64::NEG_INFINITY, f64::max)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f64::$method)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

/// `sums += factor × values`. By index, because `zip` is not inlined in incremental builds.
#[inline(always)]
pub fn add_scaled(sums: &mut [f64], values: &[f64], factor: f64) {
    let sums = &mut sums[..values.len()];
    for at in 0..values.len() {
        sums[at] += factor * values[at];
    }
}
