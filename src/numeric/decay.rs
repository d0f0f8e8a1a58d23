//! The laws on [0, 1] whose density is in proportion to e^{−λv}/(1 + μv).

use super::math::{exp, lesser, minus_log};
use super::random::{Stream, unit};
use rand::Rng;

const EULER_GAMMA: f64 = 0.577_215_664_901_532_9;

/// e^z·E₁(z) for z > 0. The exponential integral of `statrs` is unscaled, and uses the platform's `exp`.
fn scaled_exponential_integral(z: f64) -> f64 {
    if z < 3.0 {
        let (mut power, mut sum) = (-1.0, -EULER_GAMMA - libm::log(z));
        for n in (1..=12 + (6.0 * z) as u32).map(f64::from) {
            power *= -z / n;
            sum += power / n;
        }
        return libm::exp(z) * sum;
    }
    // The error of the continued fraction falls as exp(−4√(depth·z)).
    let depths = (1..=6 + (64.0 / z) as u32).rev().map(f64::from);
    1.0 / (z + 1.0 - depths.fold(0.0, |tail, n| n * n / (z + 2.0 * n + 1.0 - tail)))
}

/// ∫₀¹ (e^{xv} − 1) dv for each x, which keeps its digits near x = 0. No lane's bits depend on another's.
#[inline(always)]
pub fn means_of_expm1<const N: usize>(all: [f64; N]) -> [f64; N] {
    /// 1/(n + 2)!
    const C: [f64; 12] = {
        let (mut terms, mut n) = ([0.5; 12], 1);
        while n < terms.len() {
            terms[n] = terms[n - 1] / (n + 2) as f64;
            n += 1;
        }
        terms
    };
    const NEAR: f64 = 0.7;
    let (mut means, mut are_near) = ([0.0; N], true);
    for (mean, x) in means.iter_mut().zip(all) {
        let square = x * x;
        let part = |n: usize| (C[n] + x * C[n + 1]) + square * (C[n + 2] + x * C[n + 3]);
        *mean = x * (part(0) + (square * square) * (part(4) + (square * square) * part(8)));
        are_near &= x.abs() < NEAR;
    }
    if !are_near {
        // Or the compiler would work this out every time, to save the branch.
        for (mean, x) in means.iter_mut().zip(std::hint::black_box(all)) {
            let far = (exp(lesser(x, 700.0)) - 1.0) / x - 1.0;
            *mean = if x.abs() < NEAR { *mean } else { far };
        }
    }
    means
}

/// The points and weights of Gauss–Legendre quadrature on [0, 1].
pub const GAUSS: [[f64; 8]; 2] = {
    const POINTS: [f64; 4] =
        [0.183_434_642_495_649_8, 0.525_532_409_916_329, 0.796_666_477_413_626_7, 0.960_289_856_497_536_3];
    const WEIGHTS: [f64; 4] =
        [0.362_683_783_378_362, 0.313_706_645_877_887_3, 0.222_381_034_453_374_5, 0.101_228_536_290_376_3];
    let (mut rule, mut place) = ([[0.0; 8]; 2], 0);
    while place < 8 {
        rule[0][place] = 0.5 + if place < 4 { -0.5 } else { 0.5 } * POINTS[place % 4];
        rule[1][place] = 0.5 * WEIGHTS[place % 4];
        place += 1;
    }
    rule
};

/// The mean of a function that is smooth well beyond [0, 1].
#[inline(always)]
pub fn smooth_mean(function: impl Fn(f64) -> f64) -> f64 {
    GAUSS[0].iter().zip(GAUSS[1]).map(|(&point, weight)| weight * function(point)).sum()
}

/// Neither number is negative.
pub struct Decay {
    pub lambda: f64,
    pub mu: f64,
}

impl Decay {
    /// ∫₀¹ e^{−λv}/(1 + μv) dv. The closed form is a difference, which loses its digits if both λ and μ are small.
    pub fn mass(&self) -> f64 {
        let (lambda, mu) = (self.lambda.max(1e-100), self.mu.max(1e-100));
        let z = lambda / mu;
        (scaled_exponential_integral(z) - exp(-lambda) * scaled_exponential_integral(z + lambda)) / mu
    }

    #[inline(always)]
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        let Self { lambda, mu } = *self;
        if lambda + mu >= 0.7 {
            return self.draw_steep(stream);
        }
        loop {
            // The law is nearly flat, and nearly always the tangent at 0 decides.
            let uniform = unit(stream.random());
            let height = unit(stream.random()) * (1.0 + mu * uniform);
            if height < 1.0 - lambda * uniform || height < exp(-lambda * uniform) {
                return uniform;
            }
        }
    }

    /// Draws from the factor that falls faster, and accepts by the other.
    #[inline(never)]
    fn draw_steep(&self, stream: &mut Stream) -> f64 {
        let Self { lambda, mu } = *self;
        loop {
            let uniform = unit(stream.random());
            let (v, acceptance) = if lambda >= mu {
                let v = minus_log(1.0 - uniform * (1.0 - exp(-lambda))) / lambda;
                (v, 1.0 / (1.0 + mu * v))
            } else {
                let v = libm::expm1(uniform * libm::log1p(mu)) / mu;
                (v, exp(-lambda * v))
            };
            if acceptance >= 1.0 || unit(stream.random()) < acceptance {
                return v.clamp(0.0, 1.0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::stream;

    #[test]
    fn masses_and_draws_are_those_of_the_density() {
        for (lambda, mu) in
            [(0.0, 3.0), (2.5, 0.0), (0.3, 40.0), (2.9, 1.0), (3.1, 1.0), (30.0, 0.2), (0.005, 0.6), (0.4, 0.2)]
        {
            let moment = |power: i32| {
                let density = |v: f64| v.powi(power) * (-lambda * v).exp() / (1.0 + mu * v);
                (0..200).map(|piece| smooth_mean(|v| density((f64::from(piece) + v) / 200.0))).sum::<f64>() / 200.0
            };
            let (law, mut random, count) = (Decay { lambda, mu }, stream(&[1]), 200_000);
            assert!((law.mass() / moment(0) - 1.0).abs() < 1e-11, "{lambda} {mu}");
            let (mean, square) = (moment(1) / moment(0), moment(2) / moment(0));
            let drawn = (0..count).map(|_| law.draw(&mut random)).sum::<f64>() / f64::from(count);
            assert!((drawn - mean).abs() < 4.0 * ((square - mean * mean) / f64::from(count)).sqrt(), "{lambda} {mu}");
        }
    }

    #[test]
    fn the_mean_of_expm1_keeps_its_digits() {
        for x in [-1.0, -0.699, -1e-12, 1e-5, 0.699, 0.701, 1.0] {
            assert!((means_of_expm1([x])[0] / smooth_mean(|v| (x * v).exp_m1()) - 1.0).abs() < 1e-10, "{x}");
        }
    }
}
