//! The states that a path can visit before it ends, and the chances and times that follow from them.

use super::elimination::eliminate;
use super::iteration::iterate;
use super::system::{Budget, System};
use super::wide::Wide;
use crate::config::event::{Limit, Reach};
use crate::control::Control;
use crate::error::{Error, Result};
use crate::exact::stationary_law;
use crate::model::region::Region;
use crate::model::{Graph, MOST_STATES, StateIndex, StateSpace};
use crate::numeric::math::log_sum_exp;
use crate::rare::rounds::go_on;
use std::sync::Arc;

/// Multiplications after which elimination first gives way to iteration.
const QUICK_ELIMINATION: f64 = 3e8;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Open,
    Target,
    /// In `before`.
    Failed,
    /// The list was cut here, so its transitions are not known.
    Rim,
}

pub struct Listing {
    /// Only open states have transitions.
    pub graph: Graph,
    pub index: Arc<StateIndex>,
    pub roles: Vec<Role>,
    /// The initial law, as states and the logs of their chances.
    pub starts: Vec<(usize, f64)>,
    /// The states that lost a move to the cap on counts.
    pub at_cap: Vec<usize>,
}

impl Listing {
    /// With `most_open`, the list is cut once so many states nearest to the start have their transitions.
    pub fn new(reach: &Reach, limit: &Limit, most_open: Option<usize>, control: &Control) -> Result<Self> {
        let model = &*reach.model;
        let jumps = model.jumps().filter(|_| model.period().is_none()).ok_or_else(|| {
            Error::input("`exact` needs states that can be listed, and rates that do not depend on time")
        })?;
        let (mut roles, mut open) = (Vec::new(), 0);
        let most = most_open.map_or(MOST_STATES, |most| 4 * most);
        let space = StateSpace::explore(model, most, &mut |jumps, values, visit| {
            go_on(control)?;
            let role = match limit {
                Limit::Stationary if Some(open) != most_open => Role::Open,
                Limit::Stationary => Role::Rim,
                _ if reach.target.holds(values)? => Role::Target,
                Limit::Before(before, _) if before.holds(values)? => Role::Failed,
                _ if Some(open) == most_open => Role::Rim,
                _ => Role::Open,
            };
            roles.push(role);
            open += usize::from(role == Role::Open);
            if role == Role::Open { jumps.all_transitions(values, 0.0, visit) } else { Ok(0.0) }
        })?;
        let (StateSpace { graph, index, starts, at_cap }, mut values) = (space, vec![0.0; model.width()]);
        let log_weight = |state: usize| {
            index.values(state, &mut values);
            jumps.log_start_weight(&values)
        };
        let logs: Vec<f64> = (0..starts).map(log_weight).collect();
        let total = log_sum_exp(&logs);
        let starts = logs.into_iter().map(|log| log - total).enumerate().filter(|start| start.1.is_finite()).collect();
        Ok(Self { graph, index, roles, starts, at_cap })
    }

    /// Whether the list was not cut, so that no path leaves it.
    pub fn is_whole(&self) -> bool {
        !self.roles.contains(&Role::Rim)
    }

    pub fn with_role(&self, role: Role) -> Vec<bool> {
        self.roles.iter().map(|&own| own == role).collect()
    }

    /// The mean under the initial law.
    pub fn at_start(&self, values: &[Wide]) -> Wide {
        self.starts.iter().map(|&(state, log)| Wide::from_log(log) * values[state]).sum()
    }

    /// The states from which a path leads into `goal`, without passing through `avoided`.
    pub fn leading_to(&self, goal: &[bool], avoided: &[usize]) -> Vec<bool> {
        let (graph, mut feeders) = (&self.graph, vec![Vec::new(); self.roles.len()]);
        let mut is_avoided = vec![false; graph.states()];
        avoided.iter().for_each(|&state| is_avoided[state] = true);
        for from in (0..graph.states()).filter(|&from| !is_avoided[from]) {
            graph.targets[graph.row(from)].iter().for_each(|&to| feeders[to as usize].push(from as u32));
        }
        let (mut leads, mut pending) =
            (goal.to_vec(), (0..goal.len()).filter(|&state| goal[state]).collect::<Vec<_>>());
        while let Some(state) = pending.pop() {
            let found = feeders[state].iter().map(|&from| from as usize);
            pending.extend(found.filter(|&from| !std::mem::replace(&mut leads[from], true)));
        }
        leads
    }

    /// Whether some path from the start gets to the target.
    pub fn is_possible(&self) -> bool {
        let leads = self.leading_to(&self.with_role(Role::Target), &[]);
        self.starts.iter().any(|&(state, _)| leads[state])
    }

    /// The states from which a path may come to where the target is out of reach.
    fn at_risk(&self) -> Vec<bool> {
        let hopeful: Vec<bool> = self.roles.iter().map(|role| matches!(role, Role::Target | Role::Rim)).collect();
        self.leading_to(&self.leading_to(&hopeful, &[]).into_iter().map(|leads| !leads).collect::<Vec<_>>(), &[])
    }

    /// Whether some paths from the start never get to the target.
    pub fn may_miss(&self) -> bool {
        let at_risk = self.at_risk();
        self.starts.iter().any(|&(state, _)| at_risk[state])
    }

    /// From each state, the chance to enter each of `goals` before any state that is `avoided` or not open.
    /// No goal may hold an open state.
    pub fn chances(&self, goals: &[Vec<bool>], avoided: &[usize], budget: Budget) -> Option<Vec<Vec<Wide>>> {
        let any: Vec<bool> = (0..self.roles.len()).map(|state| goals.iter().any(|goal| goal[state])).collect();
        let (leads, graph) = (self.leading_to(&any, avoided), &self.graph);
        let members: Vec<usize> = (0..any.len()).filter(|&state| leads[state] && !any[state]).collect();
        let rate_into = |goal: &[bool], state: usize| {
            let edges = graph.row(state).filter(|&edge| goal[graph.targets[edge] as usize]);
            edges.map(|edge| Wide::new(graph.rates[edge])).sum()
        };
        let sources: Vec<Vec<Wide>> =
            goals.iter().map(|goal| members.iter().map(|&state| rate_into(goal, state)).collect()).collect();
        let mut chances = self.solve(&members, &sources, budget)?;
        for (chances, goal) in chances.iter_mut().zip(goals) {
            chances.iter_mut().zip(goal).filter(|own| *own.1).for_each(|own| *own.0 = Wide::ONE);
        }
        Some(chances)
    }

    /// From each state that is sure to get to the target, the mean time that it takes, and the part spent at the cap.
    pub fn mean_times(&self, budget: Budget) -> Option<Vec<Vec<Wide>>> {
        let at_risk = self.at_risk();
        let members: Vec<usize> =
            (0..self.roles.len()).filter(|&state| self.roles[state] == Role::Open && !at_risk[state]).collect();
        let at_cap = |state: &usize| self.at_cap.binary_search(state).map_or(Wide::ZERO, |_| Wide::ONE);
        self.solve(&members, &[vec![Wide::ONE; members.len()], members.iter().map(at_cap).collect()], budget)
    }

    /// The shares of a long time that are spent in `set` and at the cap, from the cycles that begin in the likeliest
    /// state. The rim of a cut list becomes a cap. `None` if that takes too long.
    pub fn shares_of_time(&mut self, set: &Region, budget: Budget) -> Result<Option<[Wide; 2]>> {
        let mut graph = Graph::empty(self.graph.discrete);
        for state in 0..self.roles.len() {
            let kept = self.graph.row(state).map(|edge| (self.graph.targets[edge], self.graph.rates[edge]));
            let mut row = Vec::from_iter(kept.chain((self.roles[state] == Role::Rim).then_some((0, 1.0))));
            for own in row.iter_mut().filter(|own| self.roles[own.0 as usize] == Role::Rim) {
                own.0 = state as u32;
                self.at_cap.push(state);
            }
            graph.targets.extend(row.iter().map(|own| own.0));
            graph.rates.extend(row.iter().map(|own| own.1));
            graph.row_starts.push(graph.targets.len());
        }
        (graph.increments, graph.state_terms) = (vec![0.0; graph.targets.len()], vec![0.0; self.roles.len()]);
        self.at_cap.sort_unstable();
        self.graph = graph;
        let law = stationary_law(&self.graph, budget.left)?;
        let home = law.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |own| own.0);
        let (members, mut values) = (
            Vec::from_iter(law.iter().map(|own| own.0).filter(|&own| own != home)),
            vec![0.0; self.index.packing.width],
        );
        let mut counts = |state: usize| -> Result<[Wide; 3]> {
            self.index.values(state, &mut values);
            Ok([true, set.holds(&values)?, self.at_cap.binary_search(&state).is_ok()]
                .map(|own| if own { Wide::ONE } else { Wide::ZERO }))
        };
        let (at_home, each) = (counts(home)?, members.iter().map(|&state| counts(state)).collect::<Result<Vec<_>>>()?);
        let Some(times) =
            self.solve(&members, &[0, 1, 2].map(|part| each.iter().map(|own| own[part]).collect()), budget)
        else {
            return Ok(None);
        };
        let onward = |part: usize| {
            self.graph
                .row(home)
                .map(|edge| Wide::new(self.graph.rates[edge]) * times[part][self.graph.targets[edge] as usize])
                .sum()
        };
        let [whole, inside, at_cap] = [0, 1, 2].map(|part| at_home[part] + onward(part));
        Ok(Some([inside / whole, at_cap / whole]))
    }

    /// See [`System`]. The solutions are 0 outside `members`.
    fn solve(&self, members: &[usize], sources: &[Vec<Wide>], budget: Budget) -> Option<Vec<Vec<Wide>>> {
        let system = System::new(&self.graph, members);
        // With many neighbours elimination fills the matrix, and iteration is quick.
        let quick = QUICK_ELIMINATION / if system.entries() > 6 * system.len() { 20.0 } else { 1.0 };
        let solutions = eliminate(&system, sources, Budget { left: budget.left.min(quick), ..budget })
            .or_else(|| iterate(&system, sources, budget))
            .or_else(|| (budget.left > QUICK_ELIMINATION).then(|| eliminate(&system, sources, budget))?)?;
        let spread = |solution: Vec<Wide>| {
            let mut values = vec![Wide::ZERO; self.roles.len()];
            members.iter().zip(solution).for_each(|(&state, value)| values[state] = value);
            values
        };
        Some(solutions.into_iter().map(spread).collect())
    }
}
