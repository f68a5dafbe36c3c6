//! The pixels around a star, packed so that every operation is a whole number of vectors.

use std::ops::{Add, Deref, DerefMut, Mul, Sub};

use crate::epsf::{Brush, Star, Taps, run, run_mut};

pub const RADIUS: usize = 5;
pub const SIDE: usize = 2 * RADIUS + 1;
pub const PIXELS: usize = SIDE * SIDE;
pub const LENGTH: usize = 128;
const LANES: usize = 16;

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

/// Where a stamp lies on an image.
#[derive(Clone, Copy)]
pub struct Window {
    pub left: isize,
    pub top: isize,
    width: usize,
    height: usize,
}

impl Window {
    #[inline(always)]
    pub fn around(star: &Star, width: usize, height: usize) -> Self {
        let (column, row) = star.pixel();
        Self {
            left: column - RADIUS as isize,
            top: row - RADIUS as isize,
            width,
            height,
        }
    }

    /// The column and row of a pixel of the stamp, if it is on the image.
    #[inline(always)]
    pub fn place(&self, at: usize) -> Option<(usize, usize)> {
        let column = (self.left + (at % SIDE) as isize) as usize;
        let row = (self.top + (at / SIDE) as isize) as usize;
        (column < self.width && row < self.height).then_some((column, row))
    }

    /// The index in the image of the first pixel, if the whole stamp is on it.
    #[inline(always)]
    pub fn corner(&self) -> Option<usize> {
        let (column, row) = self.place(0)?;
        self.place(PIXELS - 1).map(|_| row * self.width + column)
    }

    /// The window's pixels, and `outside` for those off the image.
    #[inline(always)]
    pub fn cut<T: Copy + Into<f32>>(&self, image: &[T], outside: f32) -> Stamp {
        let mut stamp = Stamp::ZERO;
        match self.corner() {
            Some(corner) if corner + (SIDE - 1) * self.width + LANES <= image.len() => {
                // Each row is copied as whole vectors, and the next overwrites the excess.
                for row in 0..SIDE {
                    let line: [T; LANES] = *run(image, corner + row * self.width);
                    for at in 0..LANES {
                        stamp[row * SIDE + at] = line[at].into();
                    }
                }
                *run_mut(&mut stamp.0, PIXELS) = [0.0; LENGTH - PIXELS];
            }
            _ => self.cut_at_edge(image, outside, &mut stamp),
        }
        stamp
    }

    /// Start to load the window's pixels. Its rows lie too far apart for the processor to guess.
    #[inline(always)]
    pub fn prefetch<T>(&self, image: &[T]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(corner) = self.corner() {
            use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
            for at in 0..2 * SIDE {
                let pixel = corner + at / 2 * self.width + at % 2 * (LANES - 1);
                // SAFETY: a prefetch reads nothing, and never faults at any address.
                unsafe { _mm_prefetch::<_MM_HINT_T1>(image.as_ptr().wrapping_add(pixel).cast()) };
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = image;
    }

    #[cold]
    fn cut_at_edge<T: Copy + Into<f32>>(&self, image: &[T], outside: f32, stamp: &mut Stamp) {
        for (at, pixel) in stamp[..PIXELS].iter_mut().enumerate() {
            *pixel = (self.place(at)).map_or(outside, |(i, j)| image[j * self.width + i].into());
        }
    }

    /// The offset of each pixel, from those of each (row, amplifier).
    #[inline(always)]
    pub fn stripes(&self, offsets: &[f32]) -> Stamp {
        let amplifiers = offsets.len() as u32 / self.height as u32;
        let strip = self.width as u32 / amplifiers;
        let index = |(column, row): (usize, usize)| {
            row * amplifiers as usize + (column as u32 / strip) as usize
        };
        let mut stamp = Stamp::ZERO;
        match (self.place(0).map(index), self.place(PIXELS - 1).map(index)) {
            (Some(first), Some(last)) if last - first == (SIDE - 1) * amplifiers as usize => {
                for row in 0..SIDE {
                    *run_mut(&mut stamp.0, row * SIDE) =
                        [offsets[first + row * amplifiers as usize]; LANES];
                }
            }
            _ => {
                for (at, pixel) in stamp[..PIXELS].iter_mut().enumerate() {
                    *pixel = self.place(at).map_or(0.0, |place| offsets[index(place)]);
                }
            }
        }
        stamp
    }

    #[inline(always)]
    fn paint(brush: &mut Brush, across: &Taps, down: &Taps) -> Stamp {
        let mut stamp = Stamp::ZERO;
        brush.paint::<LANES>(
            (across, down),
            SIDE,
            #[inline(always)]
            |row, values| *run_mut(&mut stamp.0, row * SIDE) = *values,
        );
        *run_mut(&mut stamp.0, PIXELS) = [0.0; LENGTH - PIXELS];
        stamp
    }

    /// The image of a star of unit flux.
    #[inline(always)]
    pub fn profile(&self, brush: &mut Brush, star: &Star) -> Stamp {
        let (dx, dy) = (self.left as f64 - star.x, self.top as f64 - star.y);
        Self::paint(brush, &brush.epsf.taps(dx), &brush.epsf.taps(dy))
    }

    /// The derivatives of `profile` by x and by y.
    #[inline(always)]
    pub fn slopes(&self, brush: &mut Brush, star: &Star) -> [Stamp; 2] {
        let (dx, dy, epsf) = (
            self.left as f64 - star.x,
            self.top as f64 - star.y,
            brush.epsf,
        );
        [
            Self::paint(brush, &epsf.slope_taps(dx), &epsf.taps(dy)),
            Self::paint(brush, &epsf.taps(dx), &epsf.slope_taps(dy)),
        ]
    }
}
