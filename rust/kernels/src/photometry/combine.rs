//! One steady image of a ramp, free of cosmic rays.

use multiversion::multiversion;
use rayon::prelude::*;

use super::stamp::larger;
use super::{Cube, Image};
use crate::{Result, require};

/// Pixels that are worked on at once, and that one thread takes.
const BLOCK: usize = 256;
const CHUNK: usize = 64 * BLOCK;
/// The median of a longer ramp is taken over this many differences, evenly spread.
const MAX_SORTED: usize = 15;

type Block = [f32; BLOCK];

/// The images that `combine` fills.
pub struct Steady<'a> {
    /// NaN where every difference is masked.
    pub values: &'a mut [f32],
    /// Not 0 where only some differences are masked.
    pub patchy: &'a mut [u8],
    /// The second largest distance from the median, in σ. One cosmic ray does not raise it.
    pub swing: &'a mut [u8],
}

/// The mean of the differences within `clip_sigma` of their median; at 0, the median itself.
///
/// Read noise cancels between consecutive differences, so their mean is far quieter than their
/// median. Only the noise maps of `noise` are used.
pub fn combine(cube: &Cube, noise: &Image, clip_sigma: f32, out: Steady) -> Result<()> {
    noise.check()?;
    let size = noise.values.len();
    let count = cube.count(size)?;
    require(
        [out.values.len(), out.patchy.len(), out.swing.len()] == [size; 3],
        "the outputs must have the image's shape",
    )?;
    let chunks = (
        out.values.par_chunks_mut(CHUNK),
        out.patchy.par_chunks_mut(CHUNK),
        out.swing.par_chunks_mut(CHUNK),
    );
    let chunks = chunks.into_par_iter().enumerate();
    chunks.for_each(|(number, (values, patchy, swing))| {
        let part = Steady {
            values,
            patchy,
            swing,
        };
        combine_chunk(cube, noise, (number * CHUNK, count), clip_sigma, part);
    });
    Ok(())
}

/// Copy `length` pixels from `start` into `block`, with infinity for those that are masked.
#[inline(always)]
fn load(cube: &Cube, start: usize, length: usize, block: &mut Block) {
    let pixels = (cube.differences[start..][..length].iter()).zip(&cube.mask[start..][..length]);
    for (out, (&value, &mask)) in block.iter_mut().zip(pixels) {
        *out = if mask == 0 { value } else { f32::INFINITY };
    }
}

/// The median of the finite values of each pixel, or infinity. Sorts `planes`.
#[inline(always)]
fn median(planes: &mut [Block]) -> Block {
    for end in 1..planes.len() {
        for at in (0..end).rev() {
            let (low, high) = planes[at..].split_at_mut(1);
            for (a, b) in low[0].iter_mut().zip(&mut high[0]) {
                (*a, *b) = (if *a < *b { *a } else { *b }, larger(*a, *b));
            }
        }
    }
    let mut middle = planes[0];
    for (last, plane) in planes.iter().enumerate().skip(1) {
        let (low, high) = (&planes[last / 2], &planes[last.div_ceil(2)]);
        for at in 0..BLOCK {
            let value = 0.5 * (low[at] + high[at]);
            middle[at] = if plane[at] < f32::INFINITY {
                value
            } else {
                middle[at]
            };
        }
    }
    middle
}

/// Running totals of each pixel of a block.
struct Tally {
    good: Block,
    kept: Block,
    total: Block,
    largest: Block,
    second: Block,
}

impl Tally {
    #[inline(always)]
    fn add(&mut self, plane: &Block, middle: &Block, limits: &Block) {
        for at in 0..BLOCK {
            let is_good = plane[at] < f32::INFINITY;
            let distance = if is_good {
                (plane[at] - middle[at]).abs()
            } else {
                0.0
            };
            let is_kept = is_good & (distance < limits[at]);
            self.good[at] += if is_good { 1.0 } else { 0.0 };
            self.kept[at] += if is_kept { 1.0 } else { 0.0 };
            self.total[at] += if is_kept { plane[at] } else { 0.0 };
            let largest = self.largest[at];
            let lesser = if distance < largest {
                distance
            } else {
                largest
            };
            self.second[at] = larger(self.second[at], lesser);
            self.largest[at] = larger(largest, distance);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn combine_chunk(
    cube: &Cube,
    noise: &Image,
    (first, count): (usize, usize),
    clip_sigma: f32,
    out: Steady,
) {
    let size = noise.values.len();
    let mut planes = vec![[0.0; BLOCK]; count.min(MAX_SORTED)];
    let sorted = planes.len();
    for offset in (0..out.values.len()).step_by(BLOCK) {
        let (start, length) = (first + offset, BLOCK.min(out.values.len() - offset));
        for (number, plane) in planes.iter_mut().enumerate() {
            load(cube, number * count / sorted * size + start, length, plane);
        }
        let middle = median(&mut planes);
        let (mut sigma, mut limits) = ([1.0; BLOCK], [0.0; BLOCK]);
        let (read, poisson) = (
            &noise.read_variance[start..][..length],
            &noise.poisson[start..][..length],
        );
        for at in 0..length {
            sigma[at] = (read[at] + poisson[at] * larger(middle[at], 0.0)).sqrt();
            limits[at] = clip_sigma * sigma[at];
        }
        let zeros = [0.0; BLOCK];
        let mut tally = Tally {
            good: zeros,
            kept: zeros,
            total: zeros,
            largest: zeros,
            second: zeros,
        };
        for step in 0..count {
            if count > sorted {
                load(cube, step * size + start, length, &mut planes[0]);
            }
            tally.add(
                &planes[if count > sorted { 0 } else { step }],
                &middle,
                &limits,
            );
        }
        let values = &mut out.values[offset..][..length];
        let patchy = &mut out.patchy[offset..][..length];
        let swing = &mut out.swing[offset..][..length];
        for at in 0..length {
            // Where a star changed, the values that happen to be kept have no steady level.
            let is_steady = tally.kept[at] > 0.7 * tally.good[at];
            let value = if is_steady {
                tally.total[at] / tally.kept[at]
            } else {
                middle[at]
            };
            values[at] = if middle[at] < f32::INFINITY {
                value
            } else {
                f32::NAN
            };
            patchy[at] = u8::from((tally.good[at] > 0.0) & (tally.good[at] < count as f32));
            swing[at] = to_byte(tally.second[at] / sigma[at]);
        }
    }
}

/// Rounded and saturated. Adding 2²³ leaves the integer in the low bits; a cast is not vectorised.
#[inline(always)]
fn to_byte(value: f32) -> u8 {
    let value = larger(value, 0.0);
    ((if value < 255.0 { value } else { 255.0 }) + 8_388_608.0).to_bits() as u8
}
