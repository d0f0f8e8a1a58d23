//! A kernel that counts what another does. Where that one numbers its moves, a jump is one look into the [`Ledger`].
//! Otherwise it makes one jump or step at a time, and each is told from what it changed.
//!
//! A state is that of the inner kernel, the f of each watched observable, the counts, and last the clone's latest entry
//! in the journal. A copy of a clone so inherits them.

use super::counter::Counter;
use super::journal::{Change, Journal};
use super::ledger::Ledger;
use crate::engine::Clones;
use crate::error::{Error, Result};
use crate::kernels::{Encoding, Interval, Jumps, Kernel, NO_MOVE, WeightGuide};
use crate::model::{Clock, Model, Packing, phase_of};
use crate::numeric::random::{Stream, unit};
use crate::stop;
use crate::tilt::Local;
use rand::Rng;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// With a period, the f of a watched observable is read at a random time in each of this many parts of it.
const PARTS_OF_A_PERIOD: f64 = 16.0;

pub struct CountingKernel {
    inner: Arc<dyn Kernel>,
    model: Arc<dyn Model>,

    counter: Arc<Counter>,
    packing: Packing,
    pub(super) journal: Journal,
    is_writing: AtomicBool,
}

/// What is kept of a clone while it moves.
struct Scratch {
    values: Vec<f64>,
    row: Vec<u64>,
    next_row: Vec<u64>,
    changes: Vec<(usize, f64)>,
    /// The f of each watched observable.
    terms: Vec<f64>,
}

/// Visits the state, the time and the move of each jump that was not turned down.
#[inline(always)]
fn each_made(jumps: &mut Jumps, words: usize, mut visit: impl FnMut(&mut [u64], f64, usize)) {
    let states = &mut *jumps.states;
    for ((&clone, &time), &made) in jumps.clones.iter().zip(jumps.times).zip(jumps.moves) {
        if made != NO_MOVE {
            visit(&mut states[clone as usize * words..][..words], time, made as usize);
        }
    }
}

impl CountingKernel {
    pub fn new(inner: Arc<dyn Kernel>, model: Arc<dyn Model>, counter: Arc<Counter>) -> Self {
        let (packing, (journal, is_writing)) = (Packing::of(&*model), Default::default());
        Self { inner, model, counter, packing, journal, is_writing }
    }

    /// The words that it adds to a state.
    pub fn carried(&self) -> usize {
        self.counter.watched + self.counter.counts() + 1
    }

    /// Starts or stops the journal.
    pub fn write_journal(&self, is_writing: bool) {
        self.is_writing.store(is_writing, Ordering::Relaxed);
    }

    /// What has happened along the lines of the clones in `slots` since the last call.
    pub fn take_journal(&self, clones: &mut Clones, slots: impl Iterator<Item = usize>) -> Vec<Vec<Change>> {
        let lines = self.journal.take(slots.map(|slot| clones.state(slot)[clones.words - 1]));
        clones.states.chunks_exact_mut(clones.words).for_each(|state| state[state.len() - 1] = 0);
        lines
    }

    fn split<'a>(&self, state: &'a mut [u64]) -> (&'a mut [u64], &'a mut [f64], &'a mut u64) {
        let (inner, rest) = state.split_at_mut(self.inner.words());
        let (counts, last) = rest[self.counter.watched..].split_at_mut(self.counter.counts());
        (inner, bytemuck::cast_slice_mut(counts), &mut last[0])
    }

    /// The time as formulas see it.
    fn shown(&self, time: f64) -> f64 {
        self.model.period().map_or(time, |period| phase_of(time, period))
    }

    fn note(&self, last: &mut u64, time: f64, values: &[f64], changes: &[(usize, f64)]) {
        if self.is_writing.load(Ordering::Relaxed) {
            let mut pen = self.journal.pen();
            changes.iter().for_each(|&(place, after)| pen(last, Change { time, place, before: values[place], after }));
        }
    }

    /// Reads the changes of a jump off the packed state.
    fn read_changes(&self, state: &[u64], own: &mut Scratch) {
        self.inner.pack(self.packing, state, &mut own.next_row);
        let bits = self.packing.bits;
        for (word, (old, &new)) in own.row.iter_mut().zip(&own.next_row).enumerate() {
            let mut differing = std::mem::replace(old, new) ^ new;
            while differing != 0 {
                let shift = differing.trailing_zeros() as usize / bits * bits;
                let place = (64 * word + shift) / bits;
                own.changes.push((place, self.packing.get(&own.next_row, place)));
                differing &= !(u64::MAX >> (64 - bits) << shift);
            }
        }
    }

    /// Adds ∫f over a stay to each watched observable.
    fn wait(&self, own: &Scratch, [from, to]: [f64; 2], stream: &mut Stream, counts: &mut [f64]) -> Result<()> {
        let Some(period) = self.model.period().filter(|_| self.counter.watched > 0) else {
            counts.iter_mut().zip(&own.terms).for_each(|(count, term)| *count += term * (to - from));
            return Ok(());
        };
        // Whole periods add the same each, so one of them stands for all.
        let cycles = ((to - from) / period).floor();
        for (start, length, times) in
            [(from, to - from - cycles * period, 1.0), (0.0, period * cycles.min(1.0), cycles)]
        {
            let parts = (PARTS_OF_A_PERIOD * length / period).ceil();
            for part in 0..parts as usize {
                let time = phase_of(start + (part as f64 + unit(stream.random())) * length / parts, period);
                for (count, term) in counts.iter_mut().zip(self.counter.terms()) {
                    *count += times * length / parts * term.at(&own.values, time)?;
                }
            }
        }
        Ok(())
    }

    /// Moves one clone of a jump process, and returns its number of jumps.
    fn follow(&self, interval: &mut Interval, clone: usize, own: &mut Scratch) -> Result<u64> {
        let (state, counts, last) = self.split(&mut interval.states[clone * self.words()..][..self.words()]);
        let (stream, until) = (&mut interval.noise.stream, interval.from + interval.duration);
        let (mut now, mut jumps) = (interval.from, 0);
        self.inner.pack(self.packing, state, &mut own.row);
        self.packing.unpack(&own.row, &mut own.values);
        for (value, term) in own.terms.iter_mut().zip(self.counter.terms()) {
            *value = term.at(&own.values, self.shown(now))?;
        }
        interval.log_factors[clone] = 0.0;
        loop {
            stop::check_at(jumps)?;
            own.changes.clear();
            let stay = self.inner.stay(state, [now, until], stream)?;
            self.wait(own, [now, stay.end], stream, counts)?;
            interval.log_factors[clone] += stay.log_factor;
            interval.observables[clone] += stay.observable + stay.increment.unwrap_or(0.0);
            now = stay.end;
            let Some(increment) = stay.increment else { break };
            self.read_changes(state, own);
            // A kernel that thins marks a proposal which it has turned down with a g of −0.
            if own.changes.is_empty() && increment.to_bits() == (-0f64).to_bits() {
                continue;
            }
            jumps += 1;
            if !counts.is_empty() {
                self.counter.jump((&own.values, self.shown(now)), (&own.changes, increment), stream, counts)?;
            }
            self.note(last, now, &own.values, &own.changes);
            self.apply(own, self.shown(now))?;
        }
        interval.potentials[clone] = self.inner.local_at(state, until).potential;
        Ok(jumps)
    }

    /// Makes the changes of a jump to the values, and to the terms that follow from them.
    fn apply(&self, Scratch { values, changes, terms, .. }: &mut Scratch, time: f64) -> Result<()> {
        for (value, term) in terms.iter_mut().zip(self.counter.terms()) {
            *value -= term.around(changes, values, time)?;
        }
        changes.iter().for_each(|&(place, value)| values[place] = value);
        for (value, term) in terms.iter_mut().zip(self.counter.terms()) {
            *value += term.around(changes, values, time)?;
        }
        Ok(())
    }

    fn mutate_by_jumps(&self, interval: &mut Interval) -> Result<u64> {
        if let Some(ledger) = self.inner.numbers_moves().then(|| self.counter.ledger()).flatten() {
            return self.mutate_by_ledger(interval, ledger);
        }
        let mut own = Scratch {
            values: vec![0.0; self.packing.width],
            row: vec![0; self.packing.words()],
            next_row: vec![0; self.packing.words()],
            changes: Vec::new(),
            terms: vec![0.0; self.counter.watched],
        };
        (0..interval.log_factors.len()).map(|clone| self.follow(interval, clone, &mut own)).sum()
    }

    /// ∫f is f at the start times the whole interval, and each rise of f times what is left of it.
    fn mutate_by_ledger(&self, interval: &mut Interval, ledger: &Ledger) -> Result<u64> {
        let (words, carried, watched) = (self.words(), self.carried(), self.counter.watched);
        let (from, duration, is_writing) = (interval.from, interval.duration, self.is_writing.load(Ordering::Relaxed));
        for state in interval.states.chunks_exact_mut(words) {
            let (terms, counts) =
                bytemuck::cast_slice_mut::<_, f64>(&mut state[words - carried..]).split_at_mut(watched);
            counts.iter_mut().zip(terms).for_each(|(count, term)| *count += *term * duration);
        }
        let jumps = self.inner.mutate_watched(interval, &mut |mut jumps| {
            if self.counter.fluxes > 0 {
                let (first, channels) = (words - carried + 2 * watched, &ledger.channels[..]);
                each_made(&mut jumps, words, |state, _, made| {
                    let count = &mut state[first + channels[made] as usize];
                    *count = (f64::from_bits(*count) + 1.0).to_bits();
                });
            }
            if watched > 0 {
                self.add_effects(&mut jumps, ledger, [from, duration]);
            }
            if let Some(mut pen) = is_writing.then(|| self.journal.pen()) {
                each_made(&mut jumps, words, |state, time, made| {
                    let (row, last) = state.split_at_mut(words - 1);
                    for &(place, amount) in &ledger.amounts[made] {
                        let after = self.packing.get(row, place);
                        pen(&mut last[0], Change { time: from + time, place, before: after - amount, after });
                    }
                });
            }
            Ok(())
        })?;
        for state in interval.states.chunks_exact(words) {
            if !state[words - carried..][..2 * watched].iter().all(|&bits| f64::from_bits(bits).is_finite()) {
                return Err(self.fault(&self.values(self.packing, state), from + duration));
            }
        }
        Ok(jumps)
    }

    /// Adds what some jumps in an interval do to each watched observable, and to its f.
    fn add_effects(&self, jumps: &mut Jumps, ledger: &Ledger, [from, duration]: [f64; 2]) {
        let (words, first, watched) = (self.words(), self.inner.words(), self.counter.watched);
        let add = |state: &mut [u64], own: usize, time: f64, [increment, rise]: [f64; 2]| {
            let state: &mut [f64] = bytemuck::cast_slice_mut(state);
            state[first + watched + own] += increment + rise * (duration - time);
            state[first + own] += rise;
        };
        for own in 0..watched {
            if ledger.varying.is_empty() {
                let fixed = &ledger.fixed[..];
                each_made(jumps, words, |state, time, made| add(state, own, time, fixed[made * watched + own]));
                continue;
            }
            each_made(jumps, words, |state, time, made| {
                let read = |slot| {
                    if slot < self.packing.width { self.packing.get(state, slot) } else { self.shown(from + time) }
                };
                let [increment, rise] = &ledger.varying[made * watched + own];
                let effect = [increment.reading(&read), rise.reading(&read)];
                add(state, own, time, effect);
            });
        }
    }

    /// For a clone with these values, one of whose observables is no longer finite.
    #[cold]
    fn fault(&self, values: &[f64], time: f64) -> Error {
        let mut models = self.counter.observed.iter().filter_map(|own| own.model.jumps());
        let named = models.find_map(|own| own.all_transitions(values, self.shown(time), &mut |_| {}).err());
        named.unwrap_or_else(|| {
            Error::run(format!("by t = {time} an observable is not finite; an entropy needs a reverse for every jump"))
        })
    }

    fn mutate_by_steps(&self, interval: &mut Interval, longest: f64) -> Result<u64> {
        let (count, words, width) = (interval.log_factors.len(), self.inner.words(), self.packing.width);
        let steps = (interval.duration / longest - 1e-9).ceil().max(1.0);
        let mut states: Vec<u64> =
            interval.states.chunks_exact(self.words()).flat_map(|own| &own[..words]).copied().collect();
        let (mut rows, mut log_factors) = (vec![0; count * self.packing.words()], vec![0.0; count]);
        let mut read = |states: &[u64], values: &mut [f64]| {
            self.inner.pack(self.packing, states, &mut rows);
            let each = rows.chunks_exact(self.packing.words()).zip(values.chunks_exact_mut(width));
            each.for_each(|(row, values)| self.packing.unpack(row, values));
        };
        let (mut before, mut after, mut made) = (vec![0.0; count * width], vec![0.0; count * width], 0);
        read(&states, &mut before);
        interval.log_factors.fill(0.0);
        for step in 0..steps as u64 {
            let duration = interval.duration / steps;
            let from = interval.from + step as f64 * duration;
            let Interval { observables, potentials, noise, .. } = interval;
            let (states, log_factors) = (&mut states[..], &mut log_factors[..]);
            made += self.inner.mutate(&mut Interval {
                from,
                duration,
                states,
                observables,
                log_factors,
                potentials,
                noise,
            })?;
            read(states, &mut after);
            for (clone, state) in interval.states.chunks_exact_mut(self.words()).enumerate() {
                let ((_, counts, last), ends) =
                    (self.split(state), [&before, &after].map(|all| &all[clone * width..][..width]));
                self.counter.step(ends, self.shown(from), duration, counts)?;
                // Of the models that move in steps, only chains have jumps to keep.
                if ends[0][0] != ends[1][0] {
                    self.note(last, from + duration, ends[0], &[(0, ends[1][0])]);
                }
                interval.log_factors[clone] += log_factors[clone];
            }
            std::mem::swap(&mut before, &mut after);
        }
        for (state, moved) in interval.states.chunks_exact_mut(self.words()).zip(states.chunks_exact(words)) {
            state[..words].copy_from_slice(moved);
        }
        Ok(made)
    }
}

impl Encoding for CountingKernel {
    fn name(&self) -> &'static str {
        self.inner.name()
    }
    fn words(&self) -> usize {
        self.inner.words() + self.carried()
    }

    fn load(&self, values: &[f64], state: &mut [u64]) -> Result<()> {
        let (inner, rest) = state.split_at_mut(self.inner.words());
        for (own, term) in rest.iter_mut().zip(self.counter.terms()).filter(|_| self.model.clock() == Clock::Jumps) {
            *own = term.at(values, 0.0)?.to_bits();
        }
        self.inner.load(values, inner)
    }

    fn pack(&self, packing: Packing, states: &[u64], rows: &mut [u64]) {
        for (state, row) in states.chunks_exact(self.words()).zip(rows.chunks_exact_mut(packing.words())) {
            self.inner.pack(packing, &state[..self.inner.words()], row);
        }
    }

    fn log_guide(&self, state: &[u64]) -> Option<f64> {
        self.inner.log_guide(&state[..self.inner.words()])
    }

    fn cost(&self) -> f64 {
        // Also with a ledger, where it is less: the measures are read as often as this pays for.
        self.inner.cost() + 50.0 * self.counter.observed.len() as f64
    }
}

impl WeightGuide for CountingKernel {
    fn examine(&self, states: &[u64], potentials: &mut [f64], log_guides: &mut [f64]) -> Result<()> {
        let states: Vec<u64> =
            states.chunks_exact(self.words()).flat_map(|own| &own[..self.inner.words()]).copied().collect();
        self.inner.weight_guide().map_or(Ok(()), |guide| guide.examine(&states, potentials, log_guides))
    }

    fn examination_cost(&self) -> f64 {
        self.inner.weight_guide().map_or(0.0, WeightGuide::examination_cost)
    }
}

impl Kernel for CountingKernel {
    fn weight_guide(&self) -> Option<&dyn WeightGuide> {
        self.inner.weight_guide().map(|_| self as &dyn WeightGuide)
    }

    fn local_at(&self, state: &[u64], time: f64) -> Local {
        self.inner.local_at(&state[..self.inner.words()], time)
    }

    fn mutate(&self, interval: &mut Interval) -> Result<u64> {
        match self.model.clock() {
            Clock::Jumps => self.mutate_by_jumps(interval),
            Clock::Discrete => self.mutate_by_steps(interval, 1.0),
            Clock::Stepped(step) => self.mutate_by_steps(interval, step),
        }
    }
}
