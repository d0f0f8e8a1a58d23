//! Λ(k) for systems beyond any diagonalisation.

use std::f64::consts::PI;

/// The current of the half-filled, totally asymmetric ring at k > 0, by the Bethe ansatz.
pub fn exclusion_ring(sites: usize, k: f64) -> f64 {
    let particles = (sites / 2) as f64;
    // Each 1 − w = (1 + √(1 − 4rω))/2, as its real part and the size of its imaginary part.
    let roots = |r: f64| {
        (0..sites / 2).map(move |j| {
            let angle = PI * (2 * j + 1) as f64 / particles;
            let (real, imaginary) = (1.0 - 4.0 * r * angle.cos(), 4.0 * r * angle.sin());
            let size = real.hypot(imaginary);
            (0.5 + 0.5 * (0.5 * (size + real)).sqrt(), 0.5 * (0.5 * (size - real)).sqrt())
        })
    };
    let (mut low, mut high) = (0.0, 1e6);
    for _ in 0..200 {
        let middle = 0.5 * (low + high);
        let tilt = roots(middle).map(|(real, imaginary)| real.hypot(imaginary).ln()).sum::<f64>() / particles;
        *(if tilt < k { &mut low } else { &mut high }) = middle;
    }
    roots(low).map(|(real, _)| real - 1.0).sum()
}

/// The activity of the Ising ring with an even number of sites, by free fermions.
pub fn ising_ring(sites: usize, beta: f64, k: f64) -> f64 {
    let (gamma, z) = ((2.0 * beta).tanh(), k.exp());
    let mode = |j: usize| {
        let q = PI * (2 * j + 1) as f64 / sites as f64;
        (gamma - z * q.cos()).hypot(z * (1.0 - gamma * gamma).sqrt() * q.sin())
    };
    0.5 * ((0..sites).map(mode).sum::<f64>() - sites as f64)
}
