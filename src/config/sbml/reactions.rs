//! One `<reaction>` as one or two reactions of the network.

use super::math::Moment;
use super::reversible::{Directions, Equation, Obstacle, directions, may_stop_at_a_whole_count};
use super::symbols::Symbols;
use super::xml::{flag, id, list, nearest_whole, refusal};
use crate::error::Result;
use crate::expr::Expr;
use crate::model::network::{Propensity, Reaction, Reactions};
use roxmltree::Node;

/// The reaction, or its forward and its backward half. `scheme` has its species and their initial counts.
pub fn reaction(node: Node, symbols: &Symbols, scheme: &Reactions) -> Result<Vec<Reaction>> {
    let name = id(node);
    let (reactants, products) = (side(node, "listOfReactants", symbols)?, side(node, "listOfProducts", symbols)?);
    let changes = Reaction::net_changes(reactants.iter().map(|&(slot, count)| (slot, -count)).chain(products.clone()));
    let build = |name: String, rate: Expr, changes: Vec<(usize, f64)>| Reaction {
        name,
        propensity: propensity(symbols.in_molecules(rate), &changes),
        changes,
        increment: Expr::constant(0.0),
    };
    let rate = symbols.kinetic_law(node, Moment::Running)?;
    let is_stated = node.has_attribute("reversible");
    if is_stated && !flag(node, "reversible") || rate.is_never_negative() {
        return Ok(vec![build(name.into(), rate, changes)]);
    }

    let refuse = |reason: &str| {
        let why = if is_stated { "" } else { " (the default in SBML level 2)" };
        let remedy = "write it as two reactions, or set reversible=\"false\" if it never runs backward";
        refusal(node, format!("the reaction `{name}` is reversible{why}, and {reason}; {remedy}"))
    };
    let [reactants, products] =
        [reactants, products].map(|side| side.into_iter().map(|(slot, _)| slot).collect::<Vec<_>>());
    let equation = Equation { reactants: &reactants, products: &products, changes: &changes };
    let law = symbols.kinetic_law(node, Moment::AsWritten)?;
    let found = directions(&law, &equation, &scheme.initial).map_err(|why| refuse(&explain(why, &scheme.species)))?;
    let Directions::Two { forward, backward, may_be_one } = found else {
        return Ok(vec![build(name.into(), rate, changes)]);
    };

    let has_empty_side = ["listOfReactants", "listOfProducts"].iter().any(|side| list(node, side).next().is_none());
    let may_stop = has_empty_side && !symbols.is_scaled() && may_stop_at_a_whole_count(&law, &scheme.initial);
    if !is_stated && (may_be_one || may_stop) {
        return Err(refuse(
            "its law may be the net rate of two directions or the rate of one that stops at a limit; for the first \
             set reversible=\"true\"",
        ));
    }
    let undone = changes.iter().map(|&(slot, change)| (slot, -change)).collect();
    // No SBML id has a hyphen, so these names are free.
    Ok(vec![build(format!("{name}-forward"), forward, changes), build(format!("{name}-backward"), backward, undone)])
}

fn explain(obstacle: Obstacle, species: &[String]) -> String {
    let reason = match obstacle {
        Obstacle::NoDifference => "it may be negative, and is not of the form forward − backward".into(),
        Obstacle::Crossed(slot) => {
            format!("a term of one direction needs `{}`, which only the other takes in", species[slot])
        }
        Obstacle::Unstopped(slot) => format!(
            "a term would use up `{}` when none is left (a source or sink needs boundaryCondition=\"true\")",
            species[slot]
        ),
    };
    format!("its net rate does not fix two propensities: {reason}")
}

/// The (slot, stoichiometry) of the species on one side that reactions can change.
fn side(reaction: Node, name: &str, symbols: &Symbols) -> Result<Vec<(usize, f64)>> {
    let mut terms = Vec::new();
    for reference in list(reaction, name) {
        let species = reference.attribute("species").unwrap_or_default();
        symbols.species(species, reference)?;
        let Some(slot) = symbols.slot(species) else { continue };
        let refuse = |fault: String| {
            refusal(reference, format!("the stoichiometry of `{species}` in `{}` {fault}", id(reaction)))
        };
        let value = symbols.stoichiometry(reference)?.as_constant();
        let value = value.ok_or_else(|| refuse("varies, which is not supported".into()))?;
        let count = nearest_whole(value).ok_or_else(|| {
            refuse(format!(
                "is {value:?}; it must be a whole number of molecules, so multiply the reaction's stoichiometries by a \
                 common factor and divide its law by that"
            ))
        })?;
        terms.push((slot, count));
    }
    Ok(terms)
}

/// Mass action has a faster kernel, and most kinetic laws are a constant times one or two counts.
fn propensity(formula: Expr, changes: &[(usize, f64)]) -> Propensity {
    let product = formula.as_product().filter(|(rate, slots)| *rate >= 0.0 && slots.is_sorted_by(|a, b| a < b));
    // Mass action is trusted never to take a count below 0.
    let safe = |slots: &[usize]| {
        changes.iter().all(|&(species, change)| change > 0.0 || change == -1.0 && slots.contains(&species))
    };
    match product {
        Some((rate, slots)) if safe(&slots) => {
            Propensity::MassAction { rate, reactants: slots.iter().map(|&slot| (slot, 1)).collect() }
        }
        _ => Propensity::Formula(formula),
    }
}
