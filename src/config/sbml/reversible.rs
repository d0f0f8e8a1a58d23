//! The kinetic law of a reversible reaction is a net rate, and a jump process needs each direction's own propensity.
//!
//! The law is written out as terms, with its common factors and denominator multiplied in. The positive terms are the
//! forward propensity and the negative ones the backward, provided that each stops when what it uses up is gone.

use crate::error::Result;
use crate::expr::{Expr, Product};

pub enum Directions {
    /// The law is a propensity as it stands.
    One,
    Two {
        forward: Expr,
        backward: Expr,
        /// Whether the law is as good a propensity of one reaction, which stops at a limit.
        may_be_one: bool,
    },
}

/// What a reaction's equation says, by slot.
pub struct Equation<'a> {
    pub reactants: &'a [usize],
    pub products: &'a [usize],
    pub changes: &'a [(usize, f64)],
}

/// Why a law has no split.
pub enum Obstacle {
    /// Its sign is hidden in a function, or in several factors.
    NoDifference,
    /// A term of one direction needs this species, which only the other direction takes in.
    Crossed(usize),
    /// A term goes on when this species, which its direction uses up, is gone.
    Unstopped(usize),
}

/// A factor such as N − X may be the room that is left of a total, and no difference of two rates. This says which
/// such factors are taken as room. One that turns negative after all stops the run.
#[derive(Clone, Copy, PartialEq)]
enum Rooms {
    Everywhere,
    WithinTerms,
    Nowhere,
}

fn is_room(factor: &Expr) -> bool {
    factor.as_line().is_some_and(|(total, slopes)| total > 0.0 && slopes.iter().all(|&(_, slope)| slope < 0.0))
}

/// The signed terms that add up to `law`.
fn terms(law: &Expr, rooms: Rooms) -> Option<Vec<Product>> {
    let mut common = law.factors();
    let mut signed = common.take_signed();
    if rooms == Rooms::Everywhere {
        common.above.extend(signed.extract_if(.., |factor| is_room(factor)));
    }
    let addends = match &signed[..] {
        [] => return Some(vec![common]),
        [sum] => Some(sum.addends()).filter(|addends| addends.len() > 1)?,
        _ => return None,
    };
    let inner = if rooms == Rooms::Nowhere { rooms } else { Rooms::Everywhere };
    let mut found = Vec::new();
    for (sign, addend) in addends {
        for term in terms(addend, inner)? {
            found.push(Product { coefficient: sign * term.coefficient, ..term }.times(&common));
        }
    }
    Some(found)
}

fn split(law: &Expr, rooms: Rooms, equation: &Equation) -> Result<Directions, Obstacle> {
    let terms = terms(law, rooms).ok_or(Obstacle::NoDifference)?;
    if !terms.iter().any(|term| term.coefficient < 0.0) {
        return Err(Obstacle::NoDifference);
    }
    let half = |sense: f64, taken_in: &[usize]| {
        let mut sum = Expr::constant(0.0);
        for term in terms.iter().filter(|term| sense * term.coefficient > 0.0).map(Product::magnitude) {
            for &(species, change) in equation.changes {
                match term.vanishes_without(species) {
                    true if !taken_in.contains(&species) => return Err(Obstacle::Crossed(species)),
                    false if sense * change < 0.0 => return Err(Obstacle::Unstopped(species)),
                    _ => {}
                }
            }
            sum = sum + term;
        }
        if sum.size() > Expr::LARGEST { Err(Obstacle::NoDifference) } else { Ok(sum) }
    };
    Ok(Directions::Two {
        forward: half(1.0, equation.reactants)?,
        backward: half(-1.0, equation.products)?,
        may_be_one: false,
    })
}

/// `law` is as written, and `initial` holds the counts at the start.
pub fn directions(law: &Expr, equation: &Equation, initial: &[f64]) -> Result<Directions, Obstacle> {
    let changed = || equation.changes.iter().map(|&(species, _)| species);
    let has_one_sign =
        terms(law, Rooms::Everywhere).is_some_and(|terms| terms.iter().all(|term| term.coefficient >= 0.0));
    // Both directions of a net rate do not stop for want of one species, as I·(N − I) does; and a net rate depends
    // on what it changes.
    let is_no_net_rate = || {
        changed().any(|species| law.vanishes_without(species))
            || law.slots().into_iter().all(|slot| changed().all(|species| species != slot))
            || law.factors().take_signed().len() != 1
    };
    if has_one_sign && law.at(initial) >= 0.0 && !equation.changes.is_empty() && is_no_net_rate() {
        // In autocatalysis both directions do: X·(1 − X/K) for A + X ⇌ 2X.
        let is_on_both_sides =
            |species: usize| equation.reactants.contains(&species) && equation.products.contains(&species);
        return Ok(match split(law, Rooms::WithinTerms, equation) {
            Ok(Directions::Two { forward, backward, .. }) if changed().any(is_on_both_sides) => {
                Directions::Two { forward, backward, may_be_one: true }
            }
            _ => Directions::One,
        });
    }
    split(law, Rooms::WithinTerms, equation).or_else(|_| split(law, Rooms::Nowhere, equation))
}

/// Whether `law` is some k·(N − X) or k·(X − N) that starts on its positive side. That is as good a propensity of one
/// reaction, which stops at X = N, as it is a net rate of two.
pub fn may_stop_at_a_whole_count(law: &Expr, initial: &[f64]) -> bool {
    matches!(&law.factors().take_signed()[..], [difference] if difference.is_count_from_whole())
        && law.at(initial) >= 0.0
}
