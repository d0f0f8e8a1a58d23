//! Periodic rates on a kernel for constant ones. That proposes each jump at its largest rate, and accepts it with the
//! ratio of its present rate to that.
//!
//! The parts of V and f that vary are sums Σ w(x)·a(t) over a few curves a. So their integrals along a path are
//! w·∫a at its end, less that at its start, less Δw·∫a at each jump.

use crate::error::Result;
use crate::kernels::cpu::{self, Cpu};
use crate::kernels::encoding::{Encoding, Interval};
use crate::kernels::kernel::{Kernel, Stay};
use crate::kernels::mutation::{Jumps, Mutation, Round, Watch};
use crate::kernels::rounds::mutate_in_rounds;
use crate::kernels::stage::Stage;
use crate::model::{Packing, phase_of};
use crate::numeric::math::BLOCK;
use crate::numeric::random::{Stream, unit};
use crate::periodic::{Curve, Integrals, Row, SIDE_BY_SIDE};
use crate::stop;
use crate::tilt::Local;
use rand::Rng;
use rand_distr::Exp1;

/// One of those products a(t)·w(x), whose weight a state holds.
#[derive(Clone)]
pub struct Varying {
    pub curve: Curve,
    /// Whether it is a part of f, and not of V.
    pub is_term: bool,
}

/// The words that a state needs for so many weights. Those past the last are 0.
pub fn words_for(weights: usize) -> usize {
    weights.next_multiple_of(SIDE_BY_SIDE)
}

/// Its kernel's [`Mutation::jump_all`] thins by the time of each jump, and its [`Local`] holds what does not vary.
pub struct Driven<M> {
    kernel: M,
    period: f64,
    parts: Vec<Varying>,
    integrals: Vec<Integrals>,
    /// Where their weights begin in a state.
    first: usize,
}

/// For one clone: some weights, and their integrals to the interval's end if they stayed as they are.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Book {
    weights: Row,
    sums: Row,
}

impl<M: Mutation> Driven<M> {
    pub fn new(kernel: M, period: f64, parts: Vec<Varying>, first: usize) -> Self {
        let curves = Vec::from_iter(parts.iter().map(|own| &own.curve));
        let integrals = curves.chunks(SIDE_BY_SIDE).map(Integrals::of).collect();
        Self { kernel, period, parts, integrals, first }
    }

    /// Each part, with its weight in a `state`.
    fn weighted<'a>(&'a self, state: &'a [u64]) -> impl Iterator<Item = (&'a Varying, f64)> {
        self.parts.iter().zip(state[self.first..].iter().copied().map(f64::from_bits))
    }

    #[inline(always)]
    fn row(&self, state: &[u64], row: usize) -> Row {
        *bytemuck::from_bytes(bytemuck::cast_slice(&state[self.first + SIDE_BY_SIDE * row..][..SIDE_BY_SIDE]))
    }

    /// Brings the `books` of one row of weights up to date after a round. `ends` are its integrals to the interval's end,
    /// and `times` the whole periods and the phase of each jump.
    #[inline(always)]
    fn book(
        &self,
        (row, ends): (usize, Row),
        jumps: &Jumps,
        (times, stride): ([&[f64]; 2], usize),
        books: &mut [Book],
    ) {
        let (integrals, [cycles, phases]) = (&self.integrals[row], times);
        // Many proposals leave the weights as they are.
        let (mut changed, mut count) = ([0u8; BLOCK], 0);
        for (place, &clone) in jumps.clones.iter().enumerate() {
            let (now, before) =
                (self.row(&jumps.states[clone as usize * stride..], row), &books[clone as usize].weights);
            let differences = now.iter().zip(before).fold(0, |all, (a, b)| all | (a.to_bits() ^ b.to_bits()));
            changed[count % BLOCK] = place as u8;
            count += usize::from(differences != 0);
        }
        let mut found = Stage::<_, BLOCK>::new();
        let found = found.fill(
            count,
            #[inline(always)]
            |own| {
                let place = usize::from(changed[own]);
                (place, integrals.piece(phases[place]))
            },
        );
        for &(place, piece) in &*found {
            let (clone, cycles, phase) = (jumps.clones[place] as usize, cycles[place], phases[place]);
            let (now, passed, mut book) =
                (self.row(&jumps.states[clone * stride..], row), piece.to(phase), books[clone]);
            for lane in 0..SIDE_BY_SIDE {
                let ahead = (ends[lane] - cycles * integrals.totals[lane]) - passed[lane];
                book.sums[lane] += (now[lane] - book.weights[lane]) * ahead;
            }
            books[clone] = Book { weights: now, ..book };
        }
    }

    fn follow(&self, interval: &mut Interval, mut watch: Option<Watch>) -> Result<u64> {
        let (count, from) = (interval.log_factors.len().max(1), interval.from);
        let (stride, start) = (interval.states.len() / count, phase_of(from, self.period));
        let (end, rows) = (start + interval.duration, || self.parts.chunks(SIDE_BY_SIDE));
        let each = |parts: &[Varying], value: &dyn Fn(&Curve) -> f64| -> Row {
            std::array::from_fn(|lane| parts.get(lane).map_or(0.0, |own| value(&own.curve)))
        };
        let ends = Vec::from_iter(rows().map(|parts| each(parts, &|curve| curve.integral_to(end))));
        let mut books = Vec::with_capacity(count * ends.len());
        for (row, parts) in rows().enumerate() {
            let ahead = each(parts, &|curve| curve.integral_to(end) - curve.integral(start));
            let weights = interval.states.chunks_exact(stride).map(|state| self.row(state, row));
            books.extend(
                weights.map(|weights| Book { weights, sums: std::array::from_fn(|own| weights[own] * ahead[own]) }),
            );
        }
        let mut book = |jumps: Jumps| {
            cpu::narrow(
                #[inline(always)]
                |_| {
                    let Some(Varying { curve, .. }) = self.parts.first() else { return };
                    let (mut cycles, mut phases) = (Stage::<_, BLOCK>::new(), Stage::<_, BLOCK>::new());
                    let cycles = cycles.fill(jumps.times.len(), |place| curve.split(start + jumps.times[place]).0);
                    let phases = phases.fill(jumps.times.len(), |place| curve.split(start + jumps.times[place]).1);
                    for (row, books) in ends.iter().copied().enumerate().zip(books.chunks_exact_mut(count)) {
                        self.book(row, &jumps, ([cycles, phases], stride), books);
                    }
                },
            );
            watch.as_mut().map_or(Ok(()), |watch| watch(jumps))
        };
        interval.from = start;
        let jumps = mutate_in_rounds(&self.kernel, interval, Some(&mut book));
        interval.from = from;
        for (parts, books) in rows().zip(books.chunks_exact(count)) {
            for (lane, Varying { curve, is_term }) in parts.iter().enumerate() {
                let value = if *is_term { 0.0 } else { curve.at(phase_of(end, self.period)) };
                let sums = if *is_term { &mut *interval.observables } else { &mut *interval.log_factors };
                for ((book, sum), potential) in books.iter().zip(sums).zip(&mut *interval.potentials) {
                    *sum += book.sums[lane];
                    *potential += book.weights[lane] * value;
                }
            }
        }
        jumps
    }
}

impl<M: Mutation> Encoding for Driven<M> {
    fn name(&self) -> &'static str {
        self.kernel.name()
    }

    fn words(&self) -> usize {
        self.kernel.words()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        self.kernel.load(values, state)
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        self.kernel.pack(packing, states, rows);
    }

    fn cost(&self) -> f64 {
        1.5 * self.kernel.cost() + 12.0 * self.integrals.len() as f64
    }
}

impl<M: Mutation> Kernel for Driven<M> {
    fn local_at(&self, state: &[u64], time: f64) -> Local {
        let (mut local, phase) = (self.kernel.local(state), phase_of(time, self.period));
        for (part, weight) in self.weighted(state) {
            *if part.is_term { &mut local.state_term } else { &mut local.potential } += weight * part.curve.at(phase);
        }
        local
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        self.follow(interval, None)
    }

    fn numbers_moves(&self) -> bool {
        self.kernel.numbers_its_moves()
    }

    fn mutate_watched(&self, interval: &mut Interval, watch: Watch) -> Result<u64> {
        self.follow(interval, Some(watch))
    }

    fn stay(&self, state: &mut [u64], [now, until]: [f64; 2], stream: &mut Stream) -> Result<Stay> {
        let (local, start) = (self.kernel.local(state), phase_of(now, self.period));
        let weights: smallvec::SmallVec<[_; 8]> = self.weighted(state).map(|own| own.1).collect();
        let (mut wait, mut increment, mut targets) = (0.0, None, [0.0; BLOCK]);
        for turn in 1.. {
            stop::check_at(turn)?;
            wait += stream.sample::<f64, _>(Exp1) / local.rate;
            if now + wait >= until {
                break;
            }
            targets[0] = local.rate * unit(stream.random());
            let (stride, times, moves) = (state.len(), &[wait], &mut [0]);
            let round = &mut Round {
                states: state,
                stride,
                clones: &[0],
                targets: &targets,
                stream,
                from: start,
                times,
                moves,
            };
            self.kernel.jump_all(Cpu::PLAIN, round, |_, own, _| increment = (M::jumps_made(own) > 0).then_some(own))?;
            if increment.is_some() {
                break;
            }
        }
        let wait = if increment.is_some() { wait } else { until - now };
        let mut stay = Stay::of(local, [now, (now + wait).min(until)], increment);
        for (Varying { curve, is_term }, weight) in self.parts.iter().zip(weights).filter(|_| wait.is_finite()) {
            let integral = curve.integral_to(start + wait) - curve.integral(start);
            *if *is_term { &mut stay.observable } else { &mut stay.log_factor } += weight * integral;
        }
        Ok(stay)
    }
}
