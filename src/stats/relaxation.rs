//! What is left of the start after the burn-in.
//!
//! The replicas' mean rate of growth approaches Λ as a·e^{−t/τ}. That is seen best during the burn-in, where it is
//! large, so a fit there tells a remainder that the time after the burn-in would hide in its noise.

use super::basic::{Measured, mean, variance};

/// Parts of the time after the burn-in, whose scatter among replicas gives the noise.
const PARTS: usize = 4;
/// Fits begin at these shares of the burn-in, so that a fast decay does not hide a slow one.
const BEGINNINGS: [f64; 3] = [0.2, 0.5, 1.0];
const LONGER: f64 = 1.25;

#[derive(Clone, Copy, Debug)]
pub struct Relaxation {
    /// τ.
    pub time: f64,
    /// The mean of a·e^{−t/τ} after the burn-in.
    pub remainder: Measured,
}

/// Whole histories from time 0, one for each replica.
pub struct Histories<'a> {
    pub times: &'a [f64],
    pub values: &'a [Vec<f64>],
    pub burn_in: f64,
}

impl Histories<'_> {
    fn place(&self, time: f64) -> usize {
        self.times.partition_point(|&own| own < time * (1.0 - 1e-12))
    }

    /// The variance that one replica gains in unit time, seen in so many parts of the time after the burn-in.
    fn noise(&self, parts: usize) -> f64 {
        let (first, last) = (self.place(self.burn_in), self.times.len() - 1);
        let of_part = |part: usize| {
            let [from, to] = [part, part + 1].map(|end| first + end * (last - first) / parts);
            let gains: Vec<f64> = self.values.iter().map(|curve| curve[to] - curve[from]).collect();
            variance(&gains) / (self.times[to] - self.times[from])
        };
        mean(&(0..parts).map(of_part).collect::<Vec<_>>())
    }

    fn is_long_enough(&self) -> bool {
        self.values.len() > 1 && self.place(self.burn_in) + 2 * PARTS < self.times.len()
    }

    /// The best fit from each beginning.
    pub fn relaxations(&self) -> Vec<Relaxation> {
        if !self.is_long_enough() {
            return Vec::new();
        }
        let (replicas, end) = (self.values.len() as f64, self.times[self.times.len() - 1]);
        let curve: Vec<f64> = (0..self.times.len())
            .map(|place| self.values.iter().map(|own| own[place]).sum::<f64>() / replicas)
            .collect();
        let noise = self.noise(PARTS) / replicas;
        let from = |share: f64| {
            let first = self.place(share * self.burn_in);
            let (times, curve) = (&self.times[first..], &curve[first..]);
            let fit = |time: f64| {
                let average = |from: f64, to: f64| {
                    time * libm::exp((times[0] - from) / time) * -libm::expm1((from - to) / time) / (to - from)
                };
                let (centre, growth) = (average(times[0], end), (curve[curve.len() - 1] - curve[0]) / (end - times[0]));
                let (mut overlap, mut square) = (0.0, 0.0);
                for (ends, values) in times.windows(2).zip(curve.windows(2)) {
                    let (shape, span) = (average(ends[0], ends[1]) - centre, ends[1] - ends[0]);
                    (overlap, square) =
                        (overlap + shape * (values[1] - values[0] - growth * span), square + shape * shape * span);
                }
                let left = average(self.burn_in.max(times[0]), end);
                let stderr = Some(left * (noise / square).sqrt());
                let remainder =
                    Measured { value: left * overlap / square, stderr, freedom: PARTS as f64 * (replicas - 1.0) };
                (overlap * overlap / square, Relaxation { time, remainder })
            };
            let candidates =
                std::iter::successors(Some(end / 200.0), |time| Some(time * LONGER)).take_while(|&time| time < end);
            candidates.map(fit).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
        };
        BEGINNINGS.into_iter().filter_map(from).collect()
    }

    /// How far each replica keeps to a rate of its own: about 1 if the time after the burn-in holds many correlation
    /// times, and 8 if it holds none.
    pub fn persistence(&self) -> f64 {
        if self.is_long_enough() { self.noise(1) / self.noise(2 * PARTS) } else { 1.0 }
    }
}
