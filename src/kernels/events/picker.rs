//! Picks the clone of the next event, in proportion to its total event rate, in a time free of N.
//!
//! Both pickers thin: they propose at a rate above the true one, and return a target that is uniform below the
//! bound. The event happens if the target is below the clone's event rate.

use crate::numeric::math::{LANES, count_to_real, greater, lesser, whole_part};

pub trait Picker {
    /// One over the total rate of proposals.
    fn mean_wait(&self) -> f64;
    /// `share` is uniform on (0, 1).
    fn pick(&self, share: f64) -> (usize, f64);
    /// Whether the clone that a share picks stays the same, and its target too while the peak does.
    const FORESEEABLE: bool;
    fn set_rate(&mut self, clone: usize, event_rate: f64);
    /// The largest event rate that it has held.
    fn peak(&self) -> f64;
    /// Whether too many of its proposals would now be wasted.
    fn outgrown(&self) -> bool {
        false
    }
}

/// One bound for all clones: the fastest way when their event rates are alike.
#[derive(Clone, Copy)]
pub struct Even {
    clones: f64,
    bound: f64,
    mean_wait: f64,
    limit: f64,
}

impl Even {
    pub fn new(clones: f64, bound: f64, limit: f64) -> Self {
        Self { clones, bound, mean_wait: 1.0 / (clones * bound), limit }
    }
}

impl Picker for Even {
    #[inline(always)]
    fn mean_wait(&self) -> f64 {
        self.mean_wait
    }

    #[inline(always)]
    fn pick(&self, share: f64) -> (usize, f64) {
        let point = share * self.clones;
        let clone = whole_part(lesser(point, self.clones - 0.5));
        (clone as usize, (point - count_to_real(clone)) * self.bound)
    }

    const FORESEEABLE: bool = true;

    #[inline(always)]
    fn set_rate(&mut self, _clone: usize, event_rate: f64) {
        if event_rate > self.bound {
            *self = Self::new(self.clones, event_rate, self.limit);
        }
    }

    fn peak(&self) -> f64 {
        self.bound
    }

    #[inline(always)]
    fn outgrown(&self) -> bool {
        self.bound > self.limit
    }
}

struct Group {
    bound: f64,
    per_bound: f64,
    members: Vec<u32>,
}

/// Clones grouped by the power of two above their event rate, so that at least half of the proposals count however
/// widely the event rates differ.
pub struct Grouped {
    groups: Vec<Group>,
    /// The group of each binary exponent, plus one; 0 until it is needed.
    by_exponent: Vec<u16>,
    /// Running sums of members × bound, padded to whole vectors with the total.
    ends: Vec<[f64; LANES]>,
    /// Each clone's group and its place among the members.
    places: Vec<(u32, u32)>,
    total: f64,
    highest_total: f64,
    peak: f64,
}

impl Grouped {
    pub fn new(event_rates: impl Iterator<Item = f64>) -> Self {
        let mut picker = Self {
            groups: Vec::new(),
            by_exponent: vec![0; 2048],
            ends: Vec::new(),
            places: Vec::new(),
            total: 0.0,
            highest_total: 0.0,
            peak: 0.0,
        };
        for (clone, event_rate) in event_rates.enumerate() {
            let group = picker.group_of(event_rate);
            picker.places.push((group as u32, picker.groups[group].members.len() as u32));
            picker.groups[group].members.push(clone as u32);
        }
        picker.sum_afresh();
        picker
    }

    #[inline(always)]
    fn group_of(&mut self, event_rate: f64) -> usize {
        self.peak = greater(event_rate, self.peak);
        let exponent = (event_rate.to_bits() >> 52) as usize & 2047;
        if self.by_exponent[exponent] == 0 {
            self.add_group(exponent);
        }
        usize::from(self.by_exponent[exponent]) - 1
    }

    #[cold]
    fn add_group(&mut self, exponent: usize) {
        let bound = if exponent == 0 { 0.0 } else { f64::from_bits((exponent as u64 + 1) << 52) };
        self.groups.push(Group { bound, per_bound: 1.0 / bound, members: Vec::new() });
        self.by_exponent[exponent] = self.groups.len() as u16;
        self.sum_afresh();
    }

    #[cold]
    fn sum_afresh(&mut self) {
        self.ends.resize(self.groups.len().div_ceil(LANES), [0.0; LANES]);
        self.total = 0.0;
        for (index, end) in self.ends.as_flattened_mut().iter_mut().enumerate() {
            self.total += self.groups.get(index).map_or(0.0, |group| group.bound * group.members.len() as f64);
            *end = self.total;
        }
        self.highest_total = self.total;
    }
}

impl Picker for Grouped {
    const FORESEEABLE: bool = false;

    #[inline(always)]
    fn mean_wait(&self) -> f64 {
        1.0 / self.total
    }

    #[inline(always)]
    fn pick(&self, share: f64) -> (usize, f64) {
        let point = share * self.total;
        let mut passed = [0u64; LANES];
        for ends in &self.ends {
            for lane in 0..LANES {
                passed[lane] += u64::from(ends[lane] <= point);
            }
        }
        let index = passed.iter().sum::<u64>() as usize;
        let before = self.ends.as_flattened()[index.saturating_sub(1)] * f64::from(u8::from(index > 0));
        // Rounding can put the point past the last member; that proposal is void.
        let void = (0, f64::INFINITY);
        let Some(group) = self.groups.get(index) else { return void };
        let place = (point - before) * group.per_bound;
        let whole = place as u32;
        let Some(&clone) = group.members.get(whole as usize) else { return void };
        (clone as usize, (place - f64::from(whole)) * group.bound)
    }

    #[inline(always)]
    fn set_rate(&mut self, clone: usize, event_rate: f64) {
        let new = self.group_of(event_rate);
        let (old, place) = (self.places[clone].0 as usize, self.places[clone].1);
        let members = &mut self.groups[old].members;
        let last = members[members.len() - 1];
        members.swap_remove(place as usize);
        self.places[last as usize].1 = place;
        self.places[clone] = (new as u32, self.groups[new].members.len() as u32);
        self.groups[new].members.push(clone as u32);

        let (gained, lost) = (self.groups[new].bound, self.groups[old].bound);
        for (chunk, ends) in self.ends.iter_mut().enumerate() {
            for (lane, end) in ends.iter_mut().enumerate() {
                let index = (chunk * LANES + lane) as i64;
                *end +=
                    (if index >= new as i64 { gained } else { 0.0 }) - (if index >= old as i64 { lost } else { 0.0 });
            }
        }
        self.total += gained - lost;
        self.highest_total = greater(self.total, self.highest_total);
        // Rounding errors made while the total was large would swamp it now.
        if self.total < self.highest_total * 1e-6 {
            self.sum_afresh();
        }
    }

    fn peak(&self) -> f64 {
        self.peak
    }
}
