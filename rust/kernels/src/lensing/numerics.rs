//! Root finding and interpolation.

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
