use super::*;
use crate::l1::cubic;

pub fn star(x: f64, y: f64) -> Star {
    Star {
        x,
        y,
        u: 0.0,
        v: 0.0,
    }
}

/// Values at the nodes of a square, by their offsets in pixels from its centre.
fn square(side: usize, per_pixel: usize, value: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let offset = |node: usize| (node as f64 - (side - 1) as f64 / 2.0) / per_pixel as f64;
    (0..side * side)
        .map(|at| value(offset(at % side), offset(at / side)))
        .collect()
}

fn lopsided(x: f64, y: f64) -> f64 {
    0.3 * (-x * x - 0.8 * y * y).exp() + 0.04 / (1.0 + (x - 0.5).powi(2) + y * y).powf(1.5)
}

pub fn example() -> Epsf {
    Epsf::new(&square(47, 2, lopsided), &[], 2, 10).unwrap()
}

/// A cubic spline averaged over the pixel at (dx, dy), by brute force.
fn integrate(coefficients: &[f64], per_pixel: usize, dx: f64, dy: f64) -> f64 {
    let side = coefficients.len().isqrt();
    let along = |offset: f64| {
        let mut weights = vec![0.0; side];
        for step in 0..600 {
            let pixels = offset + (f64::from(step) + 0.5) / 600.0 - 0.5;
            let place = pixels * per_pixel as f64 + (side - 1) as f64 / 2.0;
            for (tap, value) in cubic(place.fract()).into_iter().enumerate() {
                weights[place as usize - 1 + tap] += value / 600.0;
            }
        }
        weights
    };
    let (across, down) = (along(dx), along(dy));
    (0..side * side)
        .map(|at| coefficients[at] * across[at % side] * down[at / side])
        .sum()
}

fn convolve_pixel(coefficients: &[f64], per_pixel: usize) -> Vec<f64> {
    let side = coefficients.len().isqrt();
    let (size, area) = (side + 1 - per_pixel, per_pixel * per_pixel);
    let mean = |j: usize, i: usize| {
        let values =
            (0..area).map(|k| coefficients[(j + k / per_pixel) * side + i + k % per_pixel]);
        values.sum::<f64>() / area as f64
    };
    (0..size * size)
        .map(|at| mean(at / size, at % size))
        .collect()
}

#[test]
fn a_stamp_is_the_spline_integrated_over_each_pixel() {
    for per_pixel in 2..=4 {
        let coefficients = square(15 * per_pixel, per_pixel, lopsided);
        let epsf = Epsf::new(&convolve_pixel(&coefficients, per_pixel), &[], per_pixel, 5).unwrap();
        let stamp = draw_stamps(&epsf, &[star(0.37, -0.21)]).unwrap();
        for (at, &value) in stamp.iter().enumerate() {
            let (dx, dy) = ((at % 11) as f64 - 5.37, (at / 11) as f64 - 4.79);
            assert!((f64::from(value) - integrate(&coefficients, per_pixel, dx, dy)).abs() < 1e-6);
        }
    }
}

#[test]
fn the_variation_is_added_to_the_core() {
    let (u, v) = (0.7, -0.4);
    let pattern = |term: usize, x: f64, y: f64| (x + term as f64).sin() * (0.3 + y).cos();
    let terms: Vec<f64> = (0..5)
        .flat_map(|term| square(15, 2, |x, y| pattern(term, x, y)))
        .collect();
    let summed = square(47, 2, |x, y| {
        let factors = [u, v, u * u, u * v, v * v].into_iter().enumerate();
        let change: f64 = factors
            .map(|(term, factor)| factor * pattern(term, x, y))
            .sum();
        lopsided(x, y)
            + if x.abs().max(y.abs()) < 3.6 {
                change
            } else {
                0.0
            }
    });
    let place = [Star {
        u: u as f32,
        v: v as f32,
        ..star(0.2, 0.45)
    }];
    let varying = Epsf::new(&square(47, 2, lopsided), &terms, 2, 10).unwrap();
    let [a, b] = [varying, Epsf::new(&summed, &[], 2, 10).unwrap()]
        .map(|e| draw_stamps(&e, &place).unwrap());
    assert!(a.iter().zip(&b).all(|(a, b)| (a - b).abs() < 1e-5));
}

#[test]
fn a_scene_is_the_sum_of_stamps_across_bands_and_edges() {
    let (epsf, width, height) = (example(), 30, 140);
    let stars = [
        star(15.2, 63.7),
        star(-4.0, 2.4),
        star(29.4, 139.1),
        star(90.0, 50.0),
    ];
    let (mut image, mut expected) = (vec![7.0; width * height], vec![0.0; width * height]);
    draw_scene(&epsf, &stars, &[2.0; 4], &mut image, width).unwrap();
    for each in stars {
        let (column, row) = each.pixel();
        let stamp = draw_stamps(&epsf, &[star(each.x - column as f64, each.y - row as f64)]);
        for (at, value) in (0..).zip(stamp.unwrap()) {
            let (i, j) = (
                (column + at % 21 - 10) as usize,
                (row + at / 21 - 10) as usize,
            );
            if i < width && j < height {
                expected[j * width + i] += 2.0 * value;
            }
        }
    }
    assert!(
        image
            .iter()
            .zip(&expected)
            .all(|(a, b)| (a - b).abs() < 1e-6)
    );
}

#[test]
fn the_fit_recovers_a_spline_despite_outliers() {
    let truth = square(20, 2, lopsided);
    let spread = |step: f64| {
        (0..3000)
            .map(|n| (f64::from(n) * step).fract() * 7.0 - 3.5)
            .collect()
    };
    let (dx, dy): (Vec<f64>, Vec<f64>) = (spread(0.754_877_666), spread(0.569_840_291));
    let value =
        |n: usize| 1e5 * integrate(&truth, 2, dx[n], dy[n]) + f64::from(n.is_multiple_of(23)) * 1e3;
    let samples = Samples {
        dx: &dx,
        dy: &dy,
        scales: &[1e5; 3000],
        values: &(0..3000).map(value).collect::<Vec<_>>(),
        weights: &[1.0; 3000],
    };
    let found = fit_spline(&samples, 2, &[0.3; 400], None)
        .unwrap()
        .coefficients;
    for (x, y) in [(0.0, 0.0), (0.5, -0.3), (-2.1, 1.4)] {
        assert!((integrate(&found, 2, x, y) - integrate(&truth, 2, x, y)).abs() < 1e-4);
    }
    assert!(fit_spline(&samples, 2, &[0.3; 100], None).is_err());
}

#[test]
fn bad_input_is_refused() {
    assert!(Epsf::new(&[0.0; 46 * 46], &[], 2, 10).is_err());
    assert!(Epsf::new(&[f64::NAN; 47 * 47], &[], 2, 10).is_err());
    assert!(draw_stamps(&example(), &[star(f64::NAN, 0.0)]).is_err());
}
