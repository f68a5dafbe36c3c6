//! Randomly shifted Sobol points: for the same number of trials, a smaller error than random ones.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const DIMENSIONS: usize = 7;
const BITS: usize = 32;
/// The inner coefficients of a primitive polynomial, and the first direction numbers.
const POLYNOMIALS: [(u32, &[u32]); DIMENSIONS - 2] = [
    (0, &[1]),
    (1, &[1, 3]),
    (1, &[1, 3, 1]),
    (2, &[1, 1, 1]),
    (1, &[1, 1, 3, 3]),
];

fn directions(coefficients: u32, first: &[u32]) -> [u32; BITS] {
    let degree = first.len();
    let mut numbers = [0; BITS];
    for bit in 0..BITS {
        numbers[bit] = if bit < degree {
            first[bit] << (BITS - 1 - bit)
        } else {
            let oldest = numbers[bit - degree];
            (1..degree)
                .filter(|back| coefficients >> (degree - 1 - back) & 1 == 1)
                .fold(oldest ^ (oldest >> degree), |sum, back| {
                    sum ^ numbers[bit - back]
                })
        };
    }
    numbers
}

/// `count` points in the open unit cube, each uniform. The first coordinate rises along the list.
pub fn points(count: usize, seed: u64) -> impl Iterator<Item = [f64; DIMENSIONS]> {
    let mut tables = vec![std::array::from_fn(|bit| 1 << (BITS - 1 - bit))];
    tables.extend(POLYNOMIALS.map(|(coefficients, first)| directions(coefficients, first)));
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut state: [u32; DIMENSIONS] = std::array::from_fn(|_| rng.next_u32());
    (0..count).map(move |index| {
        let mut point = state.map(|bits| (f64::from(bits) + 0.5) / 2f64.powi(BITS as i32));
        point[0] = (index as f64 + point[0]) / count as f64;
        for (bits, table) in state[1..].iter_mut().zip(&tables) {
            *bits ^= table[index.trailing_ones() as usize];
        }
        point
    })
}
