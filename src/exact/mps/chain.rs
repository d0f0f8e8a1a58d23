//! An open chain, and its solution at some tilts: the best of several starts, refined.

use super::means::Means;
use super::operator::{Gauge, Operator};
use super::reachable::Reachable;
use super::refine::{Goal, Refinement};
use super::start;
use super::sweep::Sweeper;
use super::truncate::Cut;
use crate::error::{Error, Result};
use crate::model::Model;
use crate::model::lattice::windows::Windows;
use crate::model::lattice::{Lattice, Start};
use crate::numeric::random::stream;

use std::sync::Arc;

/// In a start around one state, ψ falls by this log for each site that differs.
const SHARPNESS: f64 = 2.5;
/// The passes of a race, and those within which one that trails must be set to catch up.
const RACE_PASSES: usize = 12;
const PATIENCE: f64 = 5.0;
/// Profiles that differ by less than this at every site belong to one phase.
const ALIKE: f64 = 0.05;
/// Solutions tie if they lie within so many of their errors.
const TIED: f64 = 100.0;

/// The draws of the initial law that must be connected, and the most sums of values that they are tried for.
const STARTS_COMPARED: usize = 256;
const SECTORS_COMPARED: usize = 3;

pub const LARGEST_BOND: usize = 1024;

/// What a config says of matrix product states.
#[derive(Clone, Copy)]
pub struct Limits {
    pub bond_dimension: usize,
    pub tolerance: Option<f64>,
}

impl Default for Limits {
    fn default() -> Self {
        Self { bond_dimension: 256, tolerance: None }
    }
}

pub struct OpenChain {
    lattice: Arc<Lattice>,
    pub windows: Arc<Windows>,
    reachable: Arc<Reachable>,
}

/// Leaves those that may still have the highest Λ, the highest first.
fn race(open: &mut Vec<Refinement>, goal: &Goal) {
    for round in 0..RACE_PASSES {
        open.retain_mut(|own| own.pass(goal.bond_dimension) || own.scgf().is_some() && crate::stop::is_asked());
        open.sort_by(|a, b| b.floor().total_cmp(&a.floor()));
        let lead = open.first().map_or(0.0, Refinement::floor);
        open.retain(|own| own.floor() >= lead || !own.is_breaking_down());
        open.retain(|own| own.scgf().is_some_and(|scgf| scgf + 3.0 * own.gain() + PATIENCE * own.change(0) >= lead));
        let is_settled = open.iter().all(|own| own.change(0) <= 0.5 * own.gain());
        if round > 0 && (open.len() < 2 || is_settled) || crate::stop::is_asked() {
            return;
        }
    }
}

/// The mean value at each site.
fn profile(own: &mut Refinement) -> Vec<f64> {
    own.eigenvectors().map(|vectors| Means::of(&vectors).profile()).unwrap_or_default()
}

impl OpenChain {
    /// `observed` holds the model under each of its observables. An error says why it is no such chain.
    pub fn new(observed: &[Arc<dyn Model>]) -> Result<Self> {
        let refusal = || Error::input("matrix product states take lattices whose sites hold a few values");
        let observed = observed.iter().map(|own| own.lattice()).collect::<Option<Vec<_>>>().ok_or_else(refusal)?;
        let (windows, lattice) = (Arc::new(Windows::of(&observed)?), observed[0].clone());
        let reachable = Arc::new(Reachable::from(&windows, &lattice.start, None)?.ok_or_else(refusal)?);
        let chain = Self { lattice, windows, reachable };
        chain.check_connected().map(|()| chain)
    }

    /// Passes settle in one set of states that reach each other, whether or not its Λ is the highest. Sets that differ in
    /// a conserved sum are searched one by one; of any others, the initial law may hold only one.
    fn check_connected(&self) -> Result<()> {
        let (mut random, mut first) = (stream(&[]), Vec::<(f64, Vec<f64>, Option<Reachable>)>::new());
        let from = |state: &[f64]| Reachable::from(&self.windows, &Start::Pattern(state.to_vec()), None);
        let holds = |set: &Option<Reachable>, state: &[f64]| {
            set.as_ref().is_some_and(|set| set.holds(0, state.iter().map(|&value| value as usize)))
        };
        for _ in 0..STARTS_COMPARED {
            let mut state = vec![0.0; self.windows.sites];
            self.lattice.start.draw(&mut random, &mut state);
            let total = if self.lattice.has_sectors() { state.iter().sum() } else { 0.0 };
            match first.iter().find(|own| own.0 == total) {
                None if first.len() < SECTORS_COMPARED => first.push((total, state.clone(), from(&state)?)),
                Some((_, known, reached)) if !holds(reached, &state) && !holds(&from(&state)?, known) => {
                    return Err(Error::input(
                        "the initial law holds states that can never reach each other, and matrix product states cannot \
                         tell which of them lead; give one state as model.initial",
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// The number that the start can reach.
    pub fn states(&self) -> f64 {
        self.reachable.states()
    }

    /// The error that is enough. By default it is less for a slow chain, whose Λ is small in any case.
    pub fn tolerance(&self, limits: Limits) -> f64 {
        limits.tolerance.unwrap_or(1e-8 * (10.0 * self.windows.largest_rate()).clamp(1e-100, 1.0))
    }

    /// From h = 1, and from around each of some `states`.
    fn starts(
        &self,
        operator: &Arc<Operator>,
        reachable: &Arc<Reachable>,
        states: &[Vec<f64>],
        goal: &Goal,
    ) -> Vec<Refinement> {
        let flat: Gauge = operator.gauge.iter().map(|own| own.iter().map(|log| -log).collect()).collect();
        let around = |state: &Vec<f64>| -> Gauge {
            let log = |own: f64, value: usize| if own == value as f64 { 0.0 } else { -SHARPNESS };
            state.iter().map(|&own| (0..operator.values).map(|value| log(own, value)).collect()).collect()
        };
        let start = |logs: Gauge| {
            let (vectors, balance) =
                (vec![start::product_state(reachable, &logs)], vec![vec![0.0; operator.values]; logs.len()]);
            let cut = Cut::finest(goal.bond_dimension);
            Refinement::new(Sweeper::new((operator.clone(), reachable.clone()), balance, vectors, &cut), &self.windows)
        };
        [flat].into_iter().chain(states.iter().map(around)).map(start).collect()
    }

    /// Where the rules conserve the sum of the values and the start leaves it open, passes tell close sums apart too
    /// slowly. So each is solved alone, from that of the `leader` on for as long as Λ rises.
    fn in_best_sector(
        &self,
        leader: &mut Refinement,
        operator: &Arc<Operator>,
        goal: &Goal,
    ) -> Result<Option<Refinement>> {
        let solve = |total: usize| -> Result<Option<Refinement>> {
            let Some(sector) = Reachable::from(&self.windows, &self.lattice.start, Some(total))? else {
                return Ok(None);
            };
            let mut open = self.starts(operator, &Arc::new(sector), &[], goal);
            open[0].refine(goal);
            Ok(open.pop())
        };
        let first = profile(leader).iter().sum::<f64>().round() as usize;
        let mut best = solve(first)?;
        for sense in [1, -1] {
            for total in (1..).map_while(|steps| first.checked_add_signed(sense * steps)) {
                match solve(total)?.filter(|own| best.as_ref().is_none_or(|best| own.floor() > best.floor())) {
                    Some(higher) => best = Some(higher),
                    None => break,
                }
            }
        }
        Ok(best)
    }

    /// The solution with the highest Λ, and whether it has reached its goal. `states` may lie in other phases.
    pub fn solve(&self, tilts: &[f64], states: &[Vec<f64>], goal: &Goal) -> Result<(Refinement, bool)> {
        let operator = Arc::new(Operator::new(&self.windows, tilts, None)?);
        // Each thread keeps the blocks of a solution and of one beside it, and the vectors that it gives.
        let numbers = operator.channels.iter().map(|channels| 2 * channels + 6 * operator.values).sum::<usize>();
        let bytes = |bond: usize| 8.0 * (numbers * bond * bond * rayon::current_num_threads()) as f64;
        let mut bonds = std::iter::successors(Some(goal.bond_dimension), |bond| (*bond > 16).then_some(bond * 3 / 4));
        let bond_dimension = bonds.find(|&bond| crate::memory::ensure(bytes(bond), "", "").is_ok()).unwrap_or(16);
        let goal = &Goal { bond_dimension, ..*goal };
        let mut open = self.starts(&operator, &self.reachable, states, goal);
        race(&mut open, goal);
        if let Some(leader) = open.first_mut().filter(|_| self.lattice.has_sectors()) {
            let best = self.in_best_sector(leader, &operator, goal)?;
            open.extend(best);
        }
        let (mut profiles, mut solved, count) = (Vec::<Vec<f64>>::new(), Vec::<(Refinement, bool)>::new(), open.len());
        for mut own in open {
            // Starts that have come to the same profile are one solution.
            let profile = if count > 1 { profile(&mut own) } else { Vec::new() };
            let is_alike = |known: &Vec<f64>| known.iter().zip(&profile).all(|(a, b)| (a - b).abs() < ALIKE);
            if !profiles.iter().any(is_alike) {
                profiles.push(profile);
                // One that cannot be refined may not hold up those that have been.
                let most_work =
                    solved.iter().filter(|own| own.1).map(|own| 4.0 * own.0.work + 1e9).fold(goal.most_work, f64::min);
                let is_converged = own.refine(&Goal { most_work, ..*goal });
                solved.push((own, is_converged));
            }
        }
        solved.sort_by(|a, b| b.0.floor().total_cmp(&a.0.floor()));
        let together = self.superposed(&mut solved, &operator, goal);
        let failure =
            || Error::run("the matrix product states are no longer finite; use a smaller |k| or `fkclone run`");
        together.or(solved.into_iter().next()).ok_or_else(|| crate::stop::check().err().unwrap_or_else(failure))
    }

    /// Phases that tie, such as mirror images, share the eigenvector, and passing between them raises Λ a little. No pass
    /// finds that from within one, so their sum is refined. `None` if there is no tie, or if the sum is no better.
    fn superposed(
        &self,
        solved: &mut [(Refinement, bool)],
        operator: &Arc<Operator>,
        goal: &Goal,
    ) -> Option<(Refinement, bool)> {
        let (top, error) = (solved.first()?.0.scgf()?, solved[0].0.error());
        let count = solved.iter().take_while(|(own, _)| own.floor() >= top - TIED * error).count();
        let tied = solved[..count].iter_mut().filter(|_| count > 1).map(|own| own.0.eigenvectors());
        let tied = tied.collect::<Option<Vec<_>>>().filter(|tied| !tied.is_empty())?;
        let difference = |(own, fixed): (&Vec<f64>, &Vec<f64>)| own.iter().zip(fixed).map(|(a, b)| a - b).collect();
        let balance = tied[0].gauge.iter().zip(&operator.gauge).map(difference).collect();
        let vectors = (0..if operator.is_symmetric { 1 } else { 2 }).map(|side| start::sum(&tied, side)).collect();
        let cut = Cut::finest(goal.bond_dimension);
        let mut sum = solved[0]
            .0
            .beside(Sweeper::new((operator.clone(), self.reachable.clone()), balance, vectors, &cut)?)
            .patient();
        let is_converged = sum.refine(&Goal { most_work: goal.most_work.min(10.0 * solved[0].0.work + 1e9), ..*goal });
        (sum.floor() > top || is_converged && sum.floor() > top - 3.0 * error).then_some((sum, is_converged))
    }

    /// The slopes of Λ at `tilts`, from a solution `near` them.
    pub fn slopes_from(&self, near: &Refinement, tilts: &[f64], goal: &Goal) -> Option<Vec<f64>> {
        let mut own = near.under(|old| Operator::new(&self.windows, tilts, Some(&old.gauge)).ok())?;
        own.refine(goal);
        Means::of(&own.eigenvectors()?).slopes(&self.windows, tilts, |_, _| {}).ok()
    }
}
