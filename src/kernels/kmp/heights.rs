//! A guide for the current round a ring, where the energy may gather into a travelling wave.
//!
//! The *height* h_b of a bond is the energy that has crossed it, counted from the flat state and less its mean over the
//! bonds. A firing that carries q raises that one height by q. With κ = k × the bonds' mean worth, w_b = e^{2κh_b} and
//! ⟨·⟩ for the mean over the L bonds, log u is a sum of multiples of
//!
//! ```text
//! L/4·log⟨w⟩    L/16·log⟨w²⟩    κ²·Σeᵢ²    κ²·L/2·⟨w·(a² + b²)⟩/⟨w⟩
//! ```
//!
//! where a and b are the energies at a bond's ends. The first two are κ²Σh²/2 in a nearly flat state, and in a wave move
//! the tilt to the bonds of greatest height. The others take out the noise of single hot sites. None has a place of its
//! own, and a firing changes few terms of each sum. So V_u is a quadrature over q for each bond.

use crate::error::{Error, Result};
use crate::kernels::cpu;
use crate::model::Model;
use crate::model::kmp::{Counted, Kmp};
use crate::numeric::math::{LANES, dot, exp, greater, largest, lesser, minus_log, sum};
use crate::stats::mean;
use crate::tilt::Tilt;
use std::sync::Arc;

pub const TERMS: usize = 4;

/// The points and weights of Gauss–Legendre quadrature on [0, 1].
const RULE: [(f64, f64); 4] = [
    (0.069_431_844_202_973_71, 0.173_927_422_568_726_92),
    (0.330_009_478_207_571_87, 0.326_072_577_431_273_05),
    (0.669_990_521_792_428_1, 0.326_072_577_431_273_05),
    (0.930_568_155_797_026_2, 0.173_927_422_568_726_92),
];
/// That rule gives seven digits on a panel over which no exponent changes by more than this.
const WIDEST_PANEL: f64 = 2.0;
/// On one bond. An exponent that needed more would overflow.
const MOST_PANELS: f64 = 1024.0;
/// With a larger κ(a + b), so could e^{4κq}.
const WIDEST_RANGE: f64 = 170.0;

const POINTS: usize = RULE.len() * LANES;

type Lanes = [f64; LANES];

/// What the guide makes of one state.
#[derive(Default)]
pub struct Reading {
    /// V_u.
    pub potential: f64,
    pub terms: [f64; TERMS],
    /// The mean rise of each term in unit time, under the Doob transform.
    pub speeds: [f64; TERMS],
    /// Σ Ŵ_u, and Σ Ŵ_u·(log u(y)/u(x))².
    pub rate: f64,
    pub roughness: f64,
}

/// Parts of the ranges of q, side by side. Weights are shares of their sum over the ring.
#[derive(Clone, Copy, Default)]
struct Panels {
    start: Lanes,
    width: Lanes,
    /// The bond's rate times the panel's share of its range.
    rate: Lanes,
    ends: [Lanes; 2],
    /// w of the bond before, of this one, and of the next.
    weights: [Lanes; 3],
    /// w² of this one.
    squared: Lanes,
}

/// Working memory.
#[derive(Default)]
pub struct Room {
    weights: Vec<f64>,
    counts: Vec<f64>,
    panels: Vec<Panels>,
}

pub struct Heights {
    model: Arc<Kmp>,
    tilt: Tilt,
    /// κ.
    slope: f64,
    coefficients: [f64; TERMS],
}

impl Heights {
    /// Whether bond b joins the sites b and b + 1 of a ring, and A grows as energy goes round it.
    pub fn suit(model: &Kmp) -> bool {
        let (sites, bonds) = (model.width() as u32, &model.web.bonds);
        let is_ring = sites >= 3 && bonds.iter().map(|own| own.0).eq((0..sites).map(|own| [own, (own + 1) % sites]));
        is_ring && model.counted == Counted::Energy && sum(&model.worths) != 0.0
    }

    pub fn new(model: Arc<Kmp>, k: f64, coefficients: [f64; TERMS]) -> Self {
        Self { slope: k * mean(&model.worths), model, tilt: Tilt::new(k), coefficients }
    }

    /// The φ of a further factor exp Σ φᵢeᵢ in u, which gives every bond the tilt κ; `None` if they all have it already.
    pub fn fields(&self) -> Option<Vec<f64>> {
        let (worths, mut field) = (&self.model.worths, 0.0);
        let next = |worth: &f64| {
            field += self.slope - self.tilt.k * worth;
            field - (self.slope - self.tilt.k * worth)
        };
        worths.iter().any(|&own| own != worths[0]).then(|| worths.iter().map(next).collect())
    }

    /// The log of u, apart from that factor.
    pub fn log_guide(&self, reading: &Reading) -> f64 {
        dot(&self.coefficients, &reading.terms)
    }

    /// Leaves the shares of w in the `room`. Returns the terms, and ⟨w⟩²/⟨w²⟩ times L.
    #[inline(always)]
    fn terms(&self, energies: &[f64], room: &mut Room) -> ([f64; TERMS], f64) {
        let (sites, weights, mut height) = (energies.len() as f64, &mut room.weights, 0.0);
        let flat = sum(energies) / sites;
        weights.resize(energies.len(), 0.0);
        for (exponent, energy) in weights.iter_mut().zip(energies) {
            height -= 2.0 * self.slope * (energy - flat);
            *exponent = height;
        }
        let (top, centre) = (largest(weights), sum(weights) / sites);
        for own in weights.iter_mut() {
            *own = exp(*own - top);
        }
        let total = sum(weights);
        weights.iter_mut().for_each(|own| *own *= 1.0 / total);
        let (squares, last) = (dot(weights, weights), energies.len() - 1);
        let mut heat = (weights[last] + weights[0]) * energies[0] * energies[0];
        for ((before, after), energy) in weights.iter().zip(&weights[1..]).zip(&energies[1..]) {
            heat += (before + after) * energy * energy;
        }
        let (first, square) = (top - centre - minus_log(total / sites), self.slope * self.slope);
        let second = 2.0 * first - minus_log(squares * sites);
        (
            [sites / 4.0 * first, sites / 16.0 * second, square * dot(energies, energies), square * sites / 2.0 * heat],
            1.0 / squares,
        )
    }

    /// Cuts each bond's range of q into panels, more of them where the exponents can change much.
    #[inline(always)]
    fn cut(&self, energies: &[f64], per_square: f64, room: &mut Room) -> Result<()> {
        let (Room { weights, counts, panels }, sites) = (room, energies.len());
        let ([first, second, plain, weighted], slope) = (self.coefficients.map(f64::abs), self.slope.abs());
        counts.clear();
        counts.extend_from_slice(&energies[1..]);
        counts.push(energies[0]);
        if counts.iter().zip(energies).fold(false, |any, (a, b)| any | (slope * (a + b) > WIDEST_RANGE)) {
            return Err(Error::run("under the guide, the tilted rate of a bond overflows; use a smaller |k|"));
        }
        for ((count, &weight), &a) in counts.iter_mut().zip(&*weights).zip(energies) {
            let range = slope * (a + *count);
            // The most that a firing multiplies w by, and the most that this bond's shares of w and w² can become.
            let growth = exp(lesser(2.0 * slope * if self.slope > 0.0 { a } else { *count }, 300.0));
            let shares =
                [weight * growth, (weight * growth) * (weight * growth) * per_square].map(|own| own / (1.0 + own));
            let of_heights = sites as f64 * (first / 2.0 * shares[0] + second / 4.0 * shares[1]);
            let of_heat = range * (2.0 * plain + (2.0 + range) * weighted * sites as f64 * shares[0]);
            *count = lesser(range * greater(4.0, 1.0 + of_heights + of_heat) / WIDEST_PANEL, MOST_PANELS).floor() + 1.0;
        }
        panels.clear();
        panels.resize((sum(counts) as usize).div_ceil(LANES), Panels::default());
        let (mut place, mut before) = (0, sites - 1);
        for (bond, (&count, &(_, rate))) in counts.iter().zip(&self.model.web.bonds).enumerate() {
            let next = if bond + 1 < sites { bond + 1 } else { 0 };
            let (a, b, share) = (energies[bond], energies[next], 1.0 / count);
            for part in 0..count as u32 {
                let (own, lane) = (&mut panels[place / LANES], place % LANES);
                (own.start[lane], own.width[lane]) = (f64::from(part) * share * (a + b) - b, share * (a + b));
                (own.rate[lane], own.ends[0][lane], own.ends[1][lane]) = (rate * share, a, b);
                (own.weights[0][lane], own.weights[1][lane], own.weights[2][lane]) =
                    (weights[before], weights[bond], weights[next]);
                own.squared[lane] = weights[bond] * weights[bond] * per_square;
                place += 1;
            }
            before = bond;
        }
        Ok(())
    }

    /// The speeds and the roughness are left at 0 unless it `IS_FULL`.
    pub fn read<const IS_FULL: bool>(&self, energies: &[f64], room: &mut Room) -> Result<Reading> {
        let of_sites = self.tilt.state_term(self.model.term_of_all(energies)?)?;
        cpu::wide(
            #[inline(always)]
            |_| {
                let (terms, per_square) = self.terms(energies, room);
                self.cut(energies, per_square, room)?;
                let (mut excess, mut sums) = ([0.0; LANES], [[0.0; LANES]; TERMS + 2]);
                for panels in &room.panels {
                    let (rises, exponents) = self.rises(panels, energies.len() as f64, terms[3]);
                    let mut factors = [0.0; POINTS];
                    for (factor, (of_guide, of_tilt)) in factors.iter_mut().zip(exponents[0].iter().zip(&exponents[1]))
                    {
                        *factor = exp(lesser(of_guide + of_tilt, 700.0));
                    }
                    for (point, (_, weight)) in RULE.into_iter().enumerate() {
                        for lane in 0..LANES {
                            let (place, rate) = (LANES * point + lane, weight * panels.rate[lane]);
                            excess[lane] += rate * (factors[place] - 1.0);
                            if IS_FULL {
                                let (rate, log_ratio) = (rate * factors[place], exponents[0][place]);
                                (0..TERMS).for_each(|term| sums[term][lane] += rate * rises[term][place]);
                                sums[TERMS][lane] += rate;
                                sums[TERMS + 1][lane] += rate * log_ratio * log_ratio;
                            }
                        }
                    }
                }
                let [speeds @ .., rate, roughness] = sums.map(|own| sum(&own));
                Ok(Reading { potential: sum(&excess) + of_sites, terms, speeds, rate, roughness })
            },
        )
    }

    /// At each point of the panels: the rise of every term, and then that of log u and the tilt's exponent. `heat` is the
    /// last term. It goes in short passes, which the processor overlaps.
    #[inline(always)]
    fn rises(&self, panels: &Panels, sites: f64, heat: f64) -> ([[f64; POINTS]; TERMS], [[f64; POINTS]; 2]) {
        let (slope, mut carried, mut growths) = (self.slope, [0.0; POINTS], [0.0; POINTS]);
        let (mut rises, mut exponents) = ([[0.0; POINTS]; TERMS], [[0.0; POINTS]; 2]);
        for (carried, (point, _)) in carried.as_chunks_mut::<LANES>().0.iter_mut().zip(RULE) {
            (0..LANES).for_each(|lane| carried[lane] = panels.start[lane] + point * panels.width[lane]);
        }
        for (growth, q) in growths.iter_mut().zip(&carried) {
            *growth = exp(2.0 * slope * q);
        }
        let Panels { ends: [first, second], weights: [before, own, next], squared, .. } = panels;
        for point in 0..RULE.len() {
            for lane in 0..LANES {
                let (place, a, b, weight) = (LANES * point + lane, first[lane], second[lane], own[lane]);
                let (q, growth) = (carried[place], growths[place]);
                let (lost, gained) = (q * (q - 2.0 * a), q * (q + 2.0 * b));
                let total = greater(1.0 - weight, 0.0) + weight * growth;
                let of_bond = weight * (growth * (a * a + b * b + lost + gained) - (a * a + b * b));
                let change = slope * slope * sites / 2.0 * (of_bond + before[lane] * lost + next[lane] * gained);
                rises[0][place] = total;
                rises[1][place] = greater(1.0 - squared[lane], 0.0) + squared[lane] * (growth * growth);
                rises[2][place] = slope * slope * (lost + gained);
                rises[3][place] = (heat + change) / total - heat;
            }
        }
        for (rises, power) in rises.iter_mut().zip([2.0, 4.0]) {
            for (rise, q) in rises.iter_mut().zip(&carried) {
                *rise = -sites / (power * power) * minus_log(*rise) - slope / power * q;
            }
        }
        let [c0, c1, c2, c3] = self.coefficients;
        for place in 0..POINTS {
            exponents[0][place] =
                (c0 * rises[0][place] + c1 * rises[1][place]) + (c2 * rises[2][place] + c3 * rises[3][place]);
            exponents[1][place] = slope * carried[place];
        }
        (rises, exponents)
    }

    /// In nominal nanoseconds.
    pub fn cost(&self) -> f64 {
        100.0 + 20.0 * self.model.width() as f64
    }
}
