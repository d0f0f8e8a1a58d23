//! The transitions of a lattice with a few values, as small tables over the sites that each one reads.

use crate::model::lattice::{Action, Input, Lattice};
use crate::tilt::Tilt;
use indexmap::{IndexMap, IndexSet};
use smallvec::SmallVec;

/// The most patterns in one table.
pub const MOST_PATTERNS: usize = 4096;
/// The most patterns of all actions together.
const MOST_WORK: usize = 30_000_000;
const MOST_VALUES: u64 = 8;
/// Rates are singles, and must leave room for the guide's factors.
const RATES: std::ops::RangeInclusive<f64> = 1e-15..=1e15;

/// (site, how far its value turns round the circle of values).
pub type Turns = SmallVec<[(usize, usize); 2]>;

/// All actions that turn the same sites by the same amounts, or with no turns the share of a site in f. With two values
/// a hop and its reverse are thus one move.
pub struct Move {
    pub turns: Turns,
    /// The sites that it turns, and then the others that it reads. The first is the lowest digit of a pattern.
    pub reads: Vec<usize>,
    /// Its place in [`Moves::tables`].
    pub table: usize,
}

pub struct Moves {
    pub k: f64,
    pub values: usize,
    /// Whether every move keeps the number of sites with each value.
    pub conserves: bool,
    pub jumps: Vec<Move>,
    pub state_terms: Vec<Move>,
    /// The bits of Ŵ, W and g for each pattern, or of 0, 0 and f.
    pub tables: IndexSet<Vec<[u32; 3]>>,
    work: usize,
}

/// The digit at a place of a pattern.
pub fn digit(pattern: usize, place: usize, values: usize) -> usize {
    pattern / values.pow(place as u32) % values
}

impl Moves {
    /// `None` if the lattice has no such tables. A fault in a pattern is left to the plain kernel, which names it.
    pub fn of(lattice: &Lattice, k: f64) -> Option<Self> {
        let top = lattice.top.filter(|&top| top < MOST_VALUES && !lattice.has_counts && lattice.period.is_none())?;
        let (values, mut grouped) = (top as usize + 1, IndexMap::<Turns, (Turns, Vec<Action>)>::new());
        let sites = 0..lattice.geometry().sites();
        for action in sites.clone().flat_map(|site| lattice.rules.actions_from(site)) {
            let turn = |&(j, amount): &(usize, f64)| (action.sites[j], (amount + values as f64) as usize % values);
            let turns: Turns = lattice.rules.list[action.rule].changes.iter().map(turn).collect();
            let mut key = turns.clone();
            key.sort_unstable();
            grouped.entry(key).or_insert((turns, Vec::new())).1.push(action);
        }
        let conserves = lattice.rules.conserve_values();
        let (jumps, state_terms, tables) = Default::default();
        let mut moves = Self { k, values, conserves, jumps, state_terms, tables, work: 0 };
        for (turns, actions) in grouped.into_values() {
            moves.add_jump(lattice, turns, &actions)?;
        }
        for site in sites.filter(|_| lattice.state_term.as_constant() != Some(0.0)) {
            let own = [site];
            let inputs = lattice.operands(&lattice.state_term, &own).filter_map(|operand| operand.input);
            let reads = sites_read(lattice, &[], inputs);
            let table = moves.tabulate(lattice, &reads, 1, |state| {
                Some([0.0, 0.0, lattice.site_term(site, 0.0, &state).ok().filter(|term| term.abs() < 1e15)?])
            })?;
            let table = moves.store(table);
            moves.state_terms.push(Move { turns: Turns::new(), reads, table });
        }
        Some(moves)
    }

    /// Actions that can happen at once and differ in g become moves of their own.
    fn add_jump(&mut self, lattice: &Lattice, turns: Turns, actions: &[Action]) -> Option<()> {
        let reads = sites_read(lattice, &turns, actions.iter().flat_map(|action| lattice.inputs(action)));
        let counterparts: Vec<_> = actions.iter().map(|action| lattice.counterparts(action)).collect();
        let tilt = Tilt::new(self.k);
        let outcomes = self.tabulate(lattice, &reads, actions.len(), |state| {
            let mut found = SmallVec::<[[f64; 3]; 2]>::new();
            for (action, counterparts) in actions.iter().zip(&counterparts) {
                if let Some((rate, increment)) = lattice.outcome_among(action, Some(counterparts), 0.0, &state).ok()? {
                    let tilted = tilt.transition(rate, increment).ok()?.rate;
                    (RATES.contains(&rate) && RATES.contains(&tilted)).then_some(())?;
                    match found.iter_mut().find(|known| known[2] == increment) {
                        Some(known) => *known = [known[0] + tilted, known[1] + rate, increment],
                        None => found.push([tilted, rate, increment]),
                    }
                }
            }
            Some(found)
        })?;
        for layer in 0..outcomes.iter().map(SmallVec::len).max()? {
            let table = self.store(outcomes.iter().map(|own| own.get(layer).copied().unwrap_or_default()).collect());
            self.jumps.push(Move { turns: turns.clone(), reads: reads.clone(), table });
        }
        Some(())
    }

    /// `entry` for each pattern on `reads`, each of which takes so much `work`.
    fn tabulate<T>(
        &mut self,
        lattice: &Lattice,
        reads: &[usize],
        work: usize,
        entry: impl Fn(&dyn Fn(Input) -> f64) -> Option<T>,
    ) -> Option<Vec<T>> {
        let (values, count) = (self.values, self.values.checked_pow(reads.len() as u32)?);
        self.work += work * count.min(MOST_WORK);
        let of_pattern = |pattern: usize| {
            let place = |site: usize| reads.iter().position(|&own| own == site);
            let value = |site: usize| place(site).map_or(0.0, |place| digit(pattern, place, values) as f64);
            entry(&|input| input.given(lattice.geometry(), value))
        };
        (count <= MOST_PATTERNS && self.work <= MOST_WORK).then(|| (0..count).map(of_pattern).collect())?
    }

    fn store(&mut self, table: Vec<[f64; 3]>) -> usize {
        self.tables.insert_full(table.into_iter().map(|entry| entry.map(|own| (own as f32).to_bits())).collect()).0
    }
}

fn sites_read(lattice: &Lattice, turns: &[(usize, usize)], inputs: impl Iterator<Item = Input>) -> Vec<usize> {
    let mut sites: IndexSet<usize> = turns.iter().map(|turn| turn.0).collect();
    inputs.for_each(|input| input.sites(lattice.geometry(), |site| _ = sites.insert(site)));
    sites.into_iter().collect()
}
