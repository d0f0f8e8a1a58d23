//! From a species' initial amount, in the file's unit, to a number of molecules.

use super::math::Moment;
use super::symbols::Symbols;
use super::xml::{id, list, nearest_whole, number, refusal};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::network::LARGEST_COUNT;
use crate::text::format::short;
use roxmltree::Node;

const AVOGADRO: f64 = 6.022_140_76e23;
/// A fixed amount acts as a rate constant and need not be whole, but one below this is surely not in molecules.
const LEAST_FIXED_AMOUNT: f64 = 1e-6;

/// The molecules of a species that no reaction changes.
pub fn derived_count(model: Node, species: Node, symbols: &Symbols) -> Result<Expr> {
    let amount = symbols.amount(species, Moment::Running)?;
    match amount.as_constant() {
        Some(tiny) if !symbols.is_scaled() && tiny > 0.0 && tiny < LEAST_FIXED_AMOUNT => {
            Err(not_in_molecules(model, species, tiny)?)
        }
        _ => Ok(symbols.in_molecules(amount)),
    }
}

pub fn initial_count(model: Node, species: Node, symbols: &Symbols) -> Result<f64> {
    let name = id(species);
    if let Some(count) = symbols.given_count(name) {
        return Ok(count);
    }
    let refuse = |fault: String| refusal(species, format!("the initial amount of `{name}` {fault}"));
    let amount = symbols.amount(species, Moment::Start)?.at(&[]);
    let (count, shown) = (amount * symbols.system_size(), short(amount, 10));
    if !(0.0..f64::INFINITY).contains(&amount) {
        return Err(refuse(format!("is {amount:?}; it must be a number that is not negative")));
    }
    if count > LARGEST_COUNT {
        return Err(refuse(format!(
            "is {shown}, which makes {count:.3e} molecules, past the limit of 9e15; give a smaller model.system_size"
        )));
    }
    match nearest_whole(count) {
        Some(count) => Ok(count),
        None if !symbols.is_scaled() => Err(not_in_molecules(model, species, amount)?),
        None if count < 0.5 => Err(refuse(format!(
            "is {shown}, which makes {} molecules and would round to 0; raise model.system_size to {} or more, or give \
             the count as model.species.{name}",
            short(count, 3),
            short(1.0 / amount, 3)
        ))),
        None => Ok(count.round()),
    }
}

fn not_in_molecules(model: Node, species: Node, amount: f64) -> Result<Error> {
    let message = format!(
        "the initial amount of `{}` is {}, not a whole number of molecules; set model.system_size to the number of \
         molecules in one unit of amount{}",
        id(species),
        short(amount, 10),
        unit_hint(model, species)?
    );
    Ok(refusal(species, message))
}

/// The end of a message: what the file's own unit of amount would make the system size.
fn unit_hint(model: Node, species: Node) -> Result<String> {
    let name = species.attribute("substanceUnits").or(model.attribute("substanceUnits")).unwrap_or("substance");
    let definition = list(model, "listOfUnitDefinitions").find(|&definition| id(definition) == name);
    let units: Vec<Node> = definition.into_iter().flat_map(|definition| list(definition, "listOfUnits")).collect();
    let moles = match units[..] {
        [unit] if unit.attribute("kind") == Some("mole") => {
            number(unit, "multiplier")?.unwrap_or(1.0) * 10f64.powf(number(unit, "scale")?.unwrap_or(0.0))
        }
        [] if name == "mole" => 1.0,
        _ => return Ok(format!(", such as {AVOGADRO:e} for moles, or 1 to round the amounts")),
    };
    Ok(format!("; for the file's unit of {} mol that is {:.8e}", short(moles, 6), moles * AVOGADRO))
}
