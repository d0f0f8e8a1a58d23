//! What each of a model's moves adds to a clone's counts, worked out ahead, for kernels that tell which move they made.

use crate::expr::Expr;
use crate::measure::channels::Channels;
use crate::model::lattice::LocalSum;
use crate::model::{Family, Model};
use smallvec::SmallVec;

/// (place, what is added).
pub type Amounts = SmallVec<[(usize, f64); 2]>;

/// Moves have the numbers of [`crate::kernels::Jumps::moves`].
#[derive(Default)]
pub struct Ledger {
    pub channels: Vec<u32>,
    pub amounts: Vec<Amounts>,
    /// For each move and watched observable, its g and the rise of its f, where those are constant.
    pub fixed: Vec<[f64; 2]>,
    /// The same where any of them is not, in the values after the move and the time; otherwise it is empty.
    pub varying: Vec<[Effect; 2]>,
}

/// A formula, which is mostly a constant plus a slope for each of a few values.
pub enum Effect {
    Line(f64, Vec<(usize, f64)>),
    Curved(Expr),
}

impl Effect {
    fn of(formula: Expr) -> Self {
        let formula = formula.collected();
        formula.as_line().map_or(Self::Curved(formula), |(offset, slopes)| Self::Line(offset, slopes))
    }

    #[inline(always)]
    pub fn reading(&self, read: &impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Line(offset, slopes) => slopes.iter().fold(*offset, |sum, &(slot, slope)| sum + slope * read(slot)),
            Self::Curved(formula) => formula.reading(read),
        }
    }
}

impl Ledger {
    /// `None` for a model without numbered moves, and for observables that read too much or whose f reads the time.
    pub fn of(channels: &Channels, watched: &[Family]) -> Option<Self> {
        let mut ledger = Self::default();
        match channels {
            Channels::Rules { lattice, of_rule, .. } => {
                let with_sum = |own: &Family| match own {
                    Family::Lattice(own) => Some((own.clone(), LocalSum::of(own)?)),
                    _ => None,
                };
                let lattices = watched.iter().map(with_sum).collect::<Option<Vec<_>>>()?;
                for action in (0..lattice.width()).flat_map(|site| lattice.rules.actions_from(site)) {
                    let effects = lattices
                        .iter()
                        .map(|(own, sum)| Some([own.increment_in_sites(&action)?, sum.rise(own, &action)]));
                    ledger.push(of_rule[action.rule], lattice.rules.changes(&action), effects)?;
                }
            }
            Channels::Reactions(network, _) => {
                for (index, reaction) in network.scheme.reactions.iter().enumerate() {
                    let effects = watched.iter().map(|own| match own {
                        Family::Network(own) if !own.state_term.slots().contains(&own.width()) => {
                            let after = own.state_term.substituting(&|species| reaction.count_after(species));
                            Some([own.increment_formula(index), (after - own.state_term.clone()).collected()])
                        }
                        _ => None,
                    });
                    ledger.push(index, reaction.changes[..].into(), effects)?;
                }
            }
            Channels::Entries(chain) => {
                let edges =
                    (0..chain.graph.states()).flat_map(|from| chain.graph.row(from).map(move |edge| (from, edge)));
                for (from, edge) in edges {
                    let to = chain.graph.targets[edge] as usize;
                    let effects = watched.iter().map(|own| {
                        let Family::Chain(own) = own else { return None };
                        let rise = own.graph.state_terms[to] - own.graph.state_terms[from];
                        Some([own.graph.increments[edge], rise].map(Expr::constant))
                    });
                    ledger.push(edge, [(0, to as f64 - from as f64)][..].into(), effects)?;
                }
            }
            _ => return None,
        }
        if ledger.varying.iter().flatten().all(|own| matches!(own, Effect::Line(_, slopes) if slopes.is_empty())) {
            ledger.fixed = ledger.varying.drain(..).map(|both| both.map(|own| own.reading(&|_| 0.0))).collect();
        }
        Some(ledger)
    }

    /// `effects` read the values before the move.
    fn push(
        &mut self,
        channel: usize,
        amounts: Amounts,
        effects: impl Iterator<Item = Option<[Expr; 2]>>,
    ) -> Option<()> {
        let gain = |place: usize| amounts.iter().find(|own| own.0 == place).map_or(0.0, |own| own.1);
        for effect in effects {
            self.varying.push(
                effect?
                    .map(|own| Effect::of(own.substituting(&|place| Expr::slot(place) - Expr::constant(gain(place))))),
            );
        }
        self.channels.push(channel as u32);
        self.amounts.push(amounts);
        Some(())
    }
}
