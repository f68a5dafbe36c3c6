//! Quadrature, root finding and interpolation.

/// The root of `f` between two points `(x, f(x))` of opposite sign, by Chandrupatla's method.
pub fn root(f: impl Fn(f64) -> f64, mut a: (f64, f64), mut b: (f64, f64)) -> f64 {
    let mut fraction = 0.5;
    for _ in 0..200 {
        let x = a.0 + fraction * (b.0 - a.0);
        let new = (x, f(x));
        let c = if (new.1 > 0.0) == (a.1 > 0.0) {
            a
        } else {
            std::mem::replace(&mut b, a)
        };
        a = new;
        let least = 1e-12 * x.abs() / (b.0 - a.0).abs();
        if least > 0.5 || a.1 == 0.0 {
            break;
        }
        let (xi, phi) = ((a.0 - b.0) / (c.0 - b.0), (a.1 - b.1) / (c.1 - b.1));
        let parabola_is_monotonic = phi * phi < xi && (1.0 - phi).powi(2) < 1.0 - xi;
        fraction = if parabola_is_monotonic {
            a.1 / (b.1 - a.1) * c.1 / (b.1 - c.1)
                + (c.0 - a.0) / (b.0 - a.0) * a.1 / (c.1 - a.1) * b.1 / (c.1 - b.1)
        } else {
            0.5
        };
        fraction = fraction.max(least).min(1.0 - least);
    }
    if a.1.abs() < b.1.abs() { a.0 } else { b.0 }
}

/// Coefficients, constant first, of the polynomial through the points (Björck and Pereyra).
pub fn polynomial_through<const N: usize>(x: [f64; N], mut y: [f64; N]) -> [f64; N] {
    for order in 1..N {
        for i in (order..N).rev() {
            y[i] = (y[i] - y[i - 1]) / (x[i] - x[i - order]);
        }
    }
    for order in (0..N - 1).rev() {
        for i in order..N - 1 {
            y[i] -= x[order] * y[i + 1];
        }
    }
    y
}

/// The positive nodes of the 8-point Gauss-Legendre rule, and their weights.
const GAUSS: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];

/// Nodes in (0, 1) and weights of the 8-point Gauss rule on equal panels. One panel integrates
/// 8 radians of a wave to 1e-7.
pub fn gauss(panels: usize) -> impl Iterator<Item = (f64, f64)> {
    let half = 0.5 / panels as f64;
    (0..8 * panels).map(move |i| {
        let (node, weight) = GAUSS[i / 2 % 4];
        let node = if i % 2 == 0 { -node } else { node };
        (((2 * (i / 8) + 1) as f64 + node) * half, weight * half)
    })
}

/// The integral of `f` over (0, 1).
pub fn integrate(panels: usize, f: impl Fn(f64) -> f64) -> f64 {
    gauss(panels).map(|(x, weight)| weight * f(x)).sum()
}

/// As [`integrate`], with nodes that crowd towards both ends, which makes a square root smooth.
pub fn integrate_crowded(panels: usize, f: impl Fn(f64) -> f64) -> f64 {
    integrate(panels, |x| 6.0 * x * (1.0 - x) * f(x * x * (3.0 - 2.0 * x)))
}

/// `estimate(panels)`, with the panels doubled until it has twice changed by less than
/// `tolerance`, or there are `enough` of them.
pub fn refine(enough: usize, tolerance: f64, estimate: impl Fn(usize) -> f64) -> f64 {
    let (mut panels, mut value, mut agreements) = (1, estimate(1), 0);
    while panels < enough && agreements < 2 && value.is_finite() {
        panels *= 2;
        let previous = std::mem::replace(&mut value, estimate(panels));
        let agrees = (value - previous).abs() <= tolerance;
        agreements = if agrees { agreements + 1 } else { 0 };
    }
    value
}

/// 1 up to `x` = ½, then down to 0 at `x` = 1 with two continuous derivatives; and its slope.
pub fn fade(x: f64) -> (f64, f64) {
    let t = (2.0 - 2.0 * x).clamp(0.0, 1.0);
    (
        t.powi(3) * (10.0 + t * (6.0 * t - 15.0)),
        -60.0 * (t * (1.0 - t)).powi(2),
    )
}
