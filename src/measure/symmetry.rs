//! The symmetries of a model and its observable. Phases that one of them maps onto each other weigh the same, though a
//! population may stay in just one. So each state is read as its image under a symmetry drawn at random.
//!
//! The candidates are shifts and reflections of a grid, exchanges of values or of species, and their products.

use crate::model::{Family, JumpModel, Model, Transition};
use crate::numeric::random::{Stream, key, stream, unit};
use rand::Rng;
use std::f64::consts::E;
use std::sync::Arc;

/// All orders are tried of at most so many species, and of so many values.
const MOST_SPECIES: usize = 6;
const MOST_VALUES: usize = 4;
/// The values in all the states that a candidate is tried on, and the fewest and the most such states.
const TRIED_VALUES: usize = 1 << 13;
const TRIED_STATES: [usize; 2] = [24, 4096];
/// Larger models are left as they are.
const WIDEST: usize = 100_000;
/// Counts that have no bound are tried up to this.
const LARGEST_COUNT: u64 = 10_000;
/// The most times that a unit's transitions are listed on the way from a state to its image.
const MOST_LISTINGS: usize = 2_000_000;

/// The value v at the place i becomes `values[v]` at `places[i]`. Without `values` it stays v.
#[derive(Clone)]
struct Map {
    places: Vec<usize>,
    values: Vec<f64>,
}

impl Map {
    fn value(&self, value: f64) -> f64 {
        self.values.get(value as usize).copied().unwrap_or(value)
    }

    fn image(&self, state: &[f64]) -> Vec<f64> {
        let mut image = vec![0.0; state.len()];
        self.places.iter().zip(state).for_each(|(&place, &value)| image[place] = self.value(value));
        image
    }

    /// Whether the transitions of the image of `state` are the images of its own, with the same rates and increments.
    fn holds_at(&self, jumps: &dyn JumpModel, state: &[f64], time: f64) -> bool {
        // Each transition adds a number that follows from what it does.
        let summed = |state: &[f64], moved: &dyn Fn(usize, f64) -> [u64; 2]| {
            let (mut sum, mut size) = (0.0, 0.0);
            let add = &mut |Transition { rate, increment, changes }: Transition| {
                let each = changes.iter().map(|&(place, value)| key(&moved(place, value)));
                let term = unit(key(&[each.fold(0, u64::wrapping_add)])) * (libm::log(rate) + 1e3) * (increment + 0.7);
                (sum, size) = (sum + term, size + term.abs());
            };
            jumps.all_transitions(state, time, add).map(|state_term| [(sum, size), (state_term, state_term.abs())])
        };
        let own = summed(state, &|place, value| [self.places[place] as u64, self.value(value) as u64]);
        match (own, summed(&self.image(state), &|place, value| [place as u64, value as u64])) {
            (Ok(own), Ok(other)) => own.iter().zip(other).all(|(a, b)| (a.0 - b.0).abs() <= 1e-13 * (a.1 + b.1)),
            (own, other) => own.is_err() && other.is_err(),
        }
    }
}

/// Every order of so many things, the plain one first.
fn orders(count: usize) -> Vec<Vec<usize>> {
    (0..count).fold(vec![Vec::new()], |shorter, next| {
        let with = |order: &Vec<usize>, place: usize| [&order[..place], &[next], &order[place..]].concat();
        shorter.iter().flat_map(|order| (0..=next).rev().map(move |place| with(order, place))).collect()
    })
}

/// Where each site of a grid goes if `moved` changes its coordinate on each axis.
fn moved_sites(shape: &[usize], moved: impl Fn(usize, usize) -> usize) -> Vec<usize> {
    let (mut sites, mut stride) = (vec![0], 1);
    for (axis, &length) in shape.iter().enumerate() {
        let steps = (0..length).map(|at| stride * moved(axis, at));
        sites = steps.flat_map(|step| sites.iter().map(move |site| site + step)).collect();
        stride *= length;
    }
    sites
}

/// States with their times, whether or not they can be reached: all those of a chain, and otherwise some of each density.
fn trial_states(model: &dyn Model, random: &mut Stream) -> Vec<(Vec<f64>, f64)> {
    let (width, top) = (model.width(), model.largest_value().unwrap_or(LARGEST_COUNT) as f64);
    let is_listed = width == 1;
    let count =
        if is_listed { top as usize + 1 } else { (TRIED_VALUES / width).clamp(TRIED_STATES[0], TRIED_STATES[1]) };
    let state = |number: usize| {
        let density = (number as f64 + 0.5) / count as f64;
        let mut value =
            || if random.random_bool(density) { libm::pow(top + 1.0, unit(random.random())).floor() } else { 0.0 };
        let values = if is_listed { vec![number as f64] } else { (0..width).map(|_| value().min(top)).collect() };
        (values, model.period().unwrap_or(0.0) * density)
    };
    (0..count).map(state).collect()
}

/// Whether a transition leads from `state` to the one with these `changes`. `asked` counts the units that were listed.
fn leads(jumps: &dyn JumpModel, state: &[f64], changes: &[(usize, f64)], asked: &mut usize) -> bool {
    let mut is_found = false;
    let Some(&(first, _)) = changes.first() else { return true };
    jumps.dependents(first, &mut |unit| {
        if !is_found {
            *asked += 1;
            let _ = jumps.transitions(state, unit, 0.0, &mut |own| {
                let real = own.changes.iter().filter(|&&(place, value)| value != state[place]);
                is_found |= real.clone().count() == changes.len() && real.clone().all(|own| changes.contains(own));
            });
        }
    });
    is_found
}

/// Whether the model's own moves were found to lead from one state to the other. The two are coupled: a move of the
/// first is made in the second too, if a move leads back from there. That stirs both, and so frees the values that a
/// constraint holds. Other moves of the first are kept if they bring the two nearer, and seldom otherwise.
fn connects(jumps: &dyn JumpModel, from: &[f64], to: &[f64], random: &mut Stream) -> bool {
    let (mut state, mut goal, width) = (from.to_vec(), to.to_vec(), from.len());
    let mut distance: f64 = from.iter().zip(to).map(|(a, b)| (a - b).abs()).sum();
    // With this chance for a rise of 1, the whole state has less than one stray value.
    let chance = 1.0 / (E * width as f64);
    let (mut chosen, mut undone, mut asked) = (Vec::new(), Vec::new(), 0);
    while distance > 0.0 && asked < MOST_LISTINGS.min(10_000 + 400 * width * width) && crate::stop::check().is_ok() {
        let (unit_index, mut offered) = (random.random_range(0..jumps.units().max(1)), 0);
        chosen.clear();
        asked += 1;
        let _ = jumps.transitions(&state, unit_index, 0.0, &mut |own| {
            offered += 1;
            if offered == 1 || random.random_range(0..offered) == 0 {
                own.changes.clone_into(&mut chosen);
            }
        });
        chosen.retain(|&(place, value)| value != state[place]);
        let make = |changes: &[(usize, f64)], state: &mut [f64]| changes.iter().for_each(|own| state[own.0] = own.1);
        if chosen.iter().all(|&(place, _)| state[place] == goal[place]) {
            undone.clear();
            undone.extend(chosen.iter().map(|&(place, _)| (place, goal[place])));
            make(&chosen, &mut goal);
            if leads(jumps, &goal, &undone, &mut asked) {
                make(&chosen, &mut state);
                continue;
            }
            make(&undone, &mut goal);
        }
        let further = |&(place, value): &(usize, f64)| (value - goal[place]).abs() - (state[place] - goal[place]).abs();
        let rise: f64 = chosen.iter().map(further).sum();
        if rise <= 0.0 || unit(random.random()) < chance.powi(rise as i32) {
            make(&chosen, &mut state);
            distance += rise;
        }
    }
    distance == 0.0
}

/// A group, whose members are numbered.
#[derive(Default)]
pub struct Symmetries {
    /// Reflections and exchanges, the identity first.
    mirrors: Vec<Map>,
    shape: Vec<usize>,
    /// How many shifts each axis allows: its length, or 1.
    shifts: Vec<usize>,
}

impl Symmetries {
    /// Only those that keep the start among the states which it can reach.
    pub fn of(model: &Arc<dyn Model>) -> Self {
        let (width, shape, random) = (model.width(), model.shape(), &mut stream(&[]));
        let places = match model.family() {
            _ if width > WIDEST || width == 1 && model.largest_value() > Some(WIDEST as u64) => Vec::new(),
            Family::Network(_) if width <= MOST_SPECIES => orders(width),
            Family::Lattice(_) if !shape.is_empty() => {
                let reflected = |axes: usize| {
                    moved_sites(&shape, |axis, at| if axes >> axis & 1 == 1 { shape[axis] - 1 - at } else { at })
                };
                (0..1 << shape.len()).map(reflected).collect()
            }
            Family::Lattice(_) | Family::Chain(_) | Family::PeriodicChain(_) => vec![(0..width).collect()],
            _ => Vec::new(),
        };
        let Some(jumps) = model.jumps().filter(|_| !places.is_empty()) else { return Self::default() };
        let exchanges = match model.largest_value().filter(|_| !model.has_sectors()).map(|top| top as usize + 1) {
            Some(count) if count <= MOST_VALUES => orders(count),
            Some(count) if count <= WIDEST + 1 => vec![Vec::new(), (0..count).rev().collect()],
            _ => vec![Vec::new()],
        };
        let (states, start) = (trial_states(&**model, random), model.some_start());
        let holds = |map: &Map| states.iter().rev().all(|(state, time)| map.holds_at(jumps, state, *time));
        let mut is_conserved = true;
        for (state, time) in &states {
            let gain = |own: Transition| own.changes.iter().map(|&(place, value)| value - state[place]).sum::<f64>();
            let _ = jumps.all_transitions(state, *time, &mut |own| is_conserved &= gain(own) == 0.0);
        }
        let keeps_sum = |map: &Map| !is_conserved || map.image(&start).iter().sum::<f64>() == start.iter().sum::<f64>();
        let mut reaches = |map: &Map| connects(jumps, &start, &map.image(&start), random);

        let with = |places: &Vec<usize>, order: &Vec<usize>| Map {
            places: places.clone(),
            values: order.iter().map(|&value| value as f64).collect(),
        };
        let mut all = places.iter().flat_map(|places| exchanges.iter().map(|order| with(places, order)));
        let mut mirrors = Vec::from_iter(all.next());
        mirrors.extend(all.filter(keeps_sum).filter(holds));
        // Some of them would be no group.
        if !mirrors.iter().all(&mut reaches) {
            mirrors.truncate(1);
        }
        let shifts = (0..shape.len()).map(|along| {
            let places = moved_sites(&shape, |axis, at| (at + usize::from(axis == along)) % shape[axis]);
            let step = Map { places, values: Vec::new() };
            if holds(&step) && reaches(&step) { shape[along] } else { 1 }
        });
        Self { mirrors, shifts: shifts.collect(), shape }
    }

    /// The number of members.
    pub fn count(&self) -> usize {
        self.mirrors.len().max(1) * self.shifts.iter().product::<usize>()
    }

    /// Moves `values` to the places that the member `number` takes them to.
    fn arrange(&self, number: usize, values: impl Iterator<Item = f64>, image: &mut [f64]) {
        let (mirror, mut rest) = (&self.mirrors[number % self.mirrors.len()], number / self.mirrors.len());
        mirror.places.iter().zip(values).for_each(|(&to, value)| image[to] = value);
        let mut stride = 1;
        for (length, count) in self.shape.iter().zip(&self.shifts) {
            image.chunks_exact_mut(stride * length).for_each(|line| line.rotate_right(stride * (rest % count)));
            (stride, rest) = (stride * length, rest / count);
        }
    }

    /// The image of a `state` under the member `number`, which may be any number if there are several.
    pub fn apply(&self, number: usize, state: &[f64], image: &mut [f64]) {
        let mirror = &self.mirrors[number % self.mirrors.len()];
        match mirror.values.is_sorted() {
            true => self.arrange(number, state.iter().copied(), image),
            false => self.arrange(number, state.iter().map(|&value| mirror.value(value)), image),
        }
    }

    /// How many different images the phase has whose mean values were these, in two halves of a run.
    pub fn phases(&self, [early, late]: [&[f64]; 2], variance: f64) -> usize {
        let squared = |a: f64, b: f64| (a - b) * (a - b);
        let noise: f64 = early.iter().zip(late).map(|(&a, &b)| squared(a, b)).sum();
        let means = Vec::from_iter(early.iter().zip(late).map(|(a, b)| 0.5 * (a + b)));
        // Shifts of a large grid would take too long to try.
        let tried = if self.count() * means.len() < 1 << 26 { self.count() } else { self.mirrors.len() };
        let mut image = vec![0.0; means.len()];
        let keeps = |&number: &usize| {
            let values = &self.mirrors[number % self.mirrors.len()].values;
            // An exchange of values acts on a mean as far as it is linear.
            let is_reversed = values.len() > 1 && values.is_sorted_by(|a, b| a > b);
            let moved = |mean: f64| if is_reversed { values[0] - mean } else { mean };
            self.arrange(number, means.iter().copied().map(moved), &mut image);
            image.iter().zip(&means).map(|(&a, &b)| squared(a, b)).sum::<f64>() <= 10.0 * noise + 0.01 * variance
        };
        tried / (0..tried).filter(keeps).count().max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn a_group_is_kept_as_far_as_the_start_reaches_its_images() {
        for (model, members) in [
            ("kind = 'fa', sites = [32, 32], c = 0.1", 4 * 1024),
            ("kind = 'fa', sites = 100, c = 0.1", 2 * 100),
            ("kind = 'east', sites = 40, c = 0.3", 40),
            ("kind = 'ising', sites = [8, 8], beta = 0.6", 2 * 4 * 64),
            ("kind = 'exclusion', sites = 200, particles = 50", 200),
            ("kind = 'exclusion', sites = 40, left = 1", 2 * 2 * 40),
            ("kind = 'exclusion', sites = [12, 12], left = 1", 2 * 4 * 144),
            ("kind = 'zero-range', sites = 32, particles = 64, rate = '1 + 2/n'", 32),
            ("kind = 'contact', sites = 120, infection = 3.5, field = 0.1", 2 * 120),
            // Hops over two sites keep a particle on the even ones.
            (
                "kind = 'lattice', sites = 8, initial = '10000000', rule = [
                  { from = '100', to = '001', rate = 1 }, { from = '001', to = '100', rate = 1 }]",
                1,
            ),
        ] {
            let config = Config::from_toml(&format!("model = {{ {model} }}\nobservable.kind = 'activity'")).unwrap();
            assert_eq!(Symmetries::of(&config.model).count(), members, "{model}");
        }
    }
}
