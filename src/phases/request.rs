//! What a run asks of the search.

use super::prepared::Prepared;
use crate::exact::mps::Limits;
use crate::guide::PlannedRun;

/// Which guide a run wants.
#[derive(Clone, Copy, PartialEq)]
pub enum Wanted {
    None,
    /// The user's formula if there is one, and otherwise a fit.
    Learned,
    /// The exact one if the states are few, and otherwise a fit.
    Best,
    Exact,
    /// The solution by matrix product states.
    Chain,
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// Whether the run aims at more than Λ, so that no guide spares it its jumps.
    pub needs_jumps: bool,
    pub planned: PlannedRun<'a>,
    pub wanted: Wanted,
    pub limits: Limits,
    /// Whether the run forgets its start, so that only the phase with the highest Λ matters to it.
    pub has_burn_in: bool,
    /// Whether it may then start in that phase.
    pub may_move: bool,
    /// Whether it is to move only if its own start would never get there, since nobody asked for a search.
    pub only_if_trapped: bool,
    /// What was found at a k nearby.
    pub neighbour: Option<&'a Prepared>,
}
