//! A firing that carries the energy q is tilted by e^{θq}. θ is k times the bond's worth, and under a guide
//! u = exp Σ φᵢeᵢ also the rise of φ along the bond. So its Ŵ is its rate times the mean of e^{θq}.
//!
//! Between the energies a and b, q is uniform on [−b, a]. From a reservoir at the temperature T to a site with the
//! energy b, q = (1 − u)·a − u·b with u uniform and a exponential. The mean over a leaves
//!
//! ```text
//! E e^{θq} = ∫₀¹ e^{−θbu} / (1 − θT(1 − u)) du
//! ```

use crate::error::{Error, Result};
use crate::kernels::cpu;
use crate::model::Model;
use crate::model::kmp::{Counted, Kmp};
use crate::numeric::decay::{Decay, GAUSS, means_of_expm1};
use crate::numeric::math::{exp, greater, minus_log};
use crate::numeric::random::{Stream, unit};
use crate::tilt::{Local, Tilt, Tilted};
use rand::Rng;

#[derive(Clone, Copy)]
pub struct Bond {
    /// The first is past the sites for a reservoir, which has the `temperature`.
    pub ends: [u32; 2],
    temperature: f64,
    pub theta: f64,
    /// Apart from e^{θq}.
    pub tilted: Tilted,
}

/// Two random numbers that a kernel has at hand: one is uniform below 1, and the `rest` of a target below its bond's `rate`.
pub struct Chance {
    pub uniform: f64,
    pub rest: f64,
    pub rate: f64,
}

/// The integrand above as a law of the distance from its peak, which lies at u = 0 if θ > 0 and otherwise at u = 1.
#[inline(always)]
fn reservoir_law(theta: f64, temperature: f64, energy: f64) -> Decay {
    let tau = theta * temperature;
    Decay { lambda: theta.abs() * energy, mu: if theta > 0.0 { tau / (1.0 - tau) } else { tau.abs() } }
}

/// E e^{θq} − 1 for a reservoir's bond.
#[inline(never)]
fn reservoir_excess(theta: f64, temperature: f64, energy: f64) -> f64 {
    let (law, tau) = (reservoir_law(theta, temperature, energy), theta * temperature);
    // Here the closed form would cancel, and quadrature gives twelve digits.
    if law.lambda <= 2.0 && law.mu <= 0.5 {
        return cpu::narrow(
            #[inline(always)]
            |_| {
                let (mut exponents, mut terms) = ([0.0; 8], [0.0; 8]);
                exponents.iter_mut().zip(GAUSS[0]).for_each(|(exponent, u)| *exponent = -theta * energy * u);
                let means = means_of_expm1(exponents);
                for (lane, term) in terms.iter_mut().enumerate() {
                    let given = tau * (1.0 - GAUSS[0][lane]);
                    *term = GAUSS[1][lane] * (exponents[lane] * (1.0 + means[lane]) + given) / (1.0 - given);
                }
                ((terms[0] + terms[4]) + (terms[2] + terms[6])) + ((terms[1] + terms[5]) + (terms[3] + terms[7]))
            },
        );
    }
    law.mass() * if theta > 0.0 { 1.0 / (1.0 - tau) } else { exp(law.lambda.min(700.0)) } - 1.0
}

/// The same between two sites, for several bonds side by side.
#[inline(always)]
pub fn shared_excesses<const N: usize>(thetas: [f64; N], [a, b]: [[f64; N]; 2]) -> [f64; N] {
    let (mut given, mut taken) = ([0.0; N], [0.0; N]);
    for lane in 0..N {
        (given[lane], taken[lane]) = (thetas[lane] * a[lane], -thetas[lane] * b[lane]);
    }
    let (given, taken, mut excesses) = (means_of_expm1(given), means_of_expm1(taken), [0.0; N]);
    for lane in 0..N {
        excesses[lane] =
            (a[lane] * given[lane] + b[lane] * taken[lane]) / greater(a[lane] + b[lane], f64::MIN_POSITIVE);
    }
    excesses
}

impl Bond {
    /// Those of a model at k, under a guide with these `fields` φ.
    pub fn all(model: &Kmp, tilt: &Tilt, fields: Option<&[f64]>) -> Result<Vec<Self>> {
        let field = |node: u32| fields.and_then(|fields| fields.get(node as usize)).copied().unwrap_or(0.0);
        let bond = |(&(ends, weight), &worth): (&([u32; 2], f64), &f64)| {
            let [per_firing, per_energy] = if model.counted == Counted::Firings { [worth, 0.0] } else { [0.0, worth] };
            let temperature = (ends[0] as usize).checked_sub(model.width()).map_or(0.0, |own| model.temperatures[own]);
            let theta = tilt.k * per_energy + (field(ends[1]) - field(ends[0]));
            if theta * temperature >= 1.0 {
                return Err(Error::run(
                    "under this guide a reservoir gives energy without bound; use guide = \"none\"",
                ));
            }
            Ok(Self { ends, temperature, theta, tilted: tilt.transition(weight, per_firing)? })
        };
        model.web.bonds.iter().zip(&model.worths).map(bond).collect()
    }

    /// E e^{θq} − 1.
    #[inline(always)]
    pub fn excess(&self, theta: f64, energies: &[f64]) -> f64 {
        let b = energies[self.ends[1] as usize];
        match energies.get(self.ends[0] as usize) {
            Some(&a) => shared_excesses([theta], [[a], [b]])[0],
            None => reservoir_excess(theta, self.temperature, b),
        }
    }

    /// Its share of the rate and of V, given that excess.
    #[inline(always)]
    pub fn local(&self, excess: f64) -> Local {
        let Tilted { rate, excess: fixed } = self.tilted;
        Local { rate: rate * greater(1.0 + excess, 0.0), potential: fixed + rate * excess, state_term: 0.0 }
    }

    /// E q² without a tilt.
    pub fn mean_square(&self, energies: &[f64]) -> f64 {
        let b = energies[self.ends[1] as usize];
        let (a, square) = energies.get(self.ends[0] as usize).map_or((self.temperature, 2.0), |&a| (a, 1.0));
        (square * a * a - a * b + b * b) / 3.0
    }

    /// Draws from the tilted law, and returns q.
    #[inline(always)]
    pub fn fire(&self, energies: &mut [f64], Chance { uniform, rest, rate }: Chance, stream: &mut Stream) -> f64 {
        let (first, second) = (self.ends[0] as usize, self.ends[1] as usize);
        let (Some(&a), b) = (energies.get(first), energies[second]) else {
            return self.fire_reservoir(energies, stream);
        };
        // The law is mostly flat, so that its tangent at 0 accepts a uniform draw.
        let (lambda, mut distance) = (self.theta.abs() * (a + b), uniform);
        if rest >= rate * (1.0 - lambda * distance) {
            distance = Self::accept_or_draw(lambda, distance, rest / rate, stream);
        }
        let kept = (a + b) * self.share(distance);
        (energies[first], energies[second]) = (kept, (a + b) - kept);
        ((a + b) - kept) - b
    }

    /// The share u of the sum that the first end is left with.
    #[inline(always)]
    fn share(&self, distance: f64) -> f64 {
        if self.theta > 0.0 { distance } else { 1.0 - distance }
    }

    #[inline(never)]
    fn accept_or_draw(lambda: f64, distance: f64, height: f64, stream: &mut Stream) -> f64 {
        if height < exp(-lambda * distance) { distance } else { Decay { lambda, mu: 0.0 }.draw(stream) }
    }

    #[inline(never)]
    fn fire_reservoir(&self, energies: &mut [f64], stream: &mut Stream) -> f64 {
        let (energy, theta) = (&mut energies[self.ends[1] as usize], self.theta);
        let (b, taken) = (*energy, 1.0 - self.share(reservoir_law(theta, self.temperature, *energy).draw(stream)));
        let a = minus_log(unit(stream.random())) * self.temperature / (1.0 - theta * self.temperature * taken);
        *energy = taken * (a + b);
        *energy - b
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::decay::smooth_mean;

    #[test]
    fn a_reservoirs_tilted_rate_is_the_mean_over_its_energy() {
        for (theta, energy) in [(1e-9, 0.7), (0.1, 3.0), (0.4, 0.0), (0.4, 9.0), (-0.2, 1.0), (-0.2, 30.0), (-3.0, 1.0)]
        {
            // In the other order: the share in closed form, and the reservoir's energy by quadrature.
            let mean_expm1 = |x: f64| means_of_expm1([x])[0];
            let given = |a: f64| (a * mean_expm1(theta * a) + energy * mean_expm1(-theta * energy)) / (a + energy);
            let piece = |start: f64| smooth_mean(|v| 0.25 * (-0.25 * (start + v)).exp() * given(0.5 * (start + v)));
            let expected: f64 = (0..800).map(f64::from).map(piece).sum();
            assert!((reservoir_excess(theta, 2.0, energy) / expected - 1.0).abs() < 1e-9, "{theta} {energy}");
        }
    }
}
