//! `reach` and `before`: a comparison whose sides have the form of `observable.state`.

use crate::config::build;
use crate::config::files::Files;
use crate::config::model_spec::ModelSpec;
use crate::config::spec::Spec;
use crate::config::values::Parameters;
use crate::error::{Error, Result};
use crate::expr::{self, Expr};
use crate::model::region::{Region, Relation};
use crate::model::{Model, StateFunction};
use std::sync::Arc;

/// Each symbol with its relation, and whether that holds with the sides exchanged.
const SYMBOLS: [(&str, Relation, bool); 8] = [
    (">=", Relation::AtLeast, false),
    ("≥", Relation::AtLeast, false),
    ("<=", Relation::AtLeast, true),
    ("≤", Relation::AtLeast, true),
    ("==", Relation::Equal, false),
    ("!=", Relation::Unequal, false),
    (">", Relation::Above, false),
    ("<", Relation::Above, true),
];

/// The two sides and their relation. The right side keeps its place in the text, for the errors in it.
fn split(text: &str) -> Result<([String; 2], Relation)> {
    let (mut depth, mut found, mut end) = (0, Vec::new(), 0);
    for (place, letter) in text.char_indices() {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        let symbol = SYMBOLS.iter().find(|own| depth == 0 && place >= end && text[place..].starts_with(own.0));
        if let Some(symbol) = symbol {
            found.push((place, symbol));
            end = place + symbol.0.len();
        }
    }
    let (start, &(_, relation, is_exchanged)) = match found[..] {
        [one] => one,
        [] => return Err(Error::input("expected a comparison with >=, >, <=, <, == or !=, such as \"A + B >= 40\"")),
        _ => {
            return Err(Error::input(
                "takes one comparison; for A >= 5 and B >= 9 write \"min(A - 5, B - 9) >= 0\", and for either use max",
            ));
        }
    };
    let mut sides = [text[..start].to_string(), " ".repeat(text[..end].chars().count()) + &text[end..]];
    if is_exchanged {
        sides.reverse();
    }
    Ok((sides, relation))
}

/// For the kinds whose `observable.state` is no expression.
fn in_names(text: &str, variables: Vec<(String, usize)>, parameters: Option<&Parameters>) -> Result<StateFunction> {
    let constants = parameters.into_iter().flatten().map(|(name, &value)| (name.clone(), Expr::constant(value)));
    let names: Vec<_> = variables.into_iter().map(|(name, slot)| (name, Expr::slot(slot))).chain(constants).collect();
    expr::parse(text, &names, &mut ()).map(StateFunction::Formula)
}

fn quantity(spec: &mut Spec, files: &mut Files, width: usize, text: &str) -> Result<StateFunction> {
    if let Some(number) = text.trim().parse().ok().filter(|number: &f64| number.is_finite()) {
        return Ok(StateFunction::constant(number));
    }
    let coordinates = || {
        let lettered = ["x", "y", "z"].map(String::from).into_iter().zip(0..width);
        lettered.chain((0..width).map(|axis| (format!("x{axis}"), axis))).collect()
    };
    match &spec.model {
        Some(ModelSpec::Chain(chain)) => return in_names(text, vec![("state".into(), 0)], chain.parameters.as_ref()),
        Some(ModelSpec::Walk(walk)) => return in_names(text, coordinates(), walk.parameters.as_ref()),
        None => return in_names(text, coordinates(), None),
        _ => {}
    }
    match build::bare_model(spec, files, Some(text), false)?.state_function() {
        Some(StateFunction::Formula(formula)) if formula.slots().contains(&width) => Err(timed()),
        Some(StateFunction::Sum(sum)) if sum.reads_time() => Err(timed()),
        // A plain number is not summed over the sites.
        Some(StateFunction::Sum(sum)) => {
            Ok(sum.constant_term().map_or(StateFunction::Sum(sum), StateFunction::constant))
        }
        function => function.ok_or_else(|| Error::input("is not defined for this kind of model")),
    }
}

fn timed() -> Error {
    Error::input("cannot depend on the time `t`")
}

pub fn region(spec: &mut Spec, files: &mut Files, model: &Arc<dyn Model>, key: &str, text: &str) -> Result<Region> {
    let mut compile = || {
        let ([first, second], relation) = split(text)?;
        let sides = [quantity(spec, files, model.width(), &first)?, quantity(spec, files, model.width(), &second)?];
        let region = Region::new(text, sides, relation);
        if region.difference().is_some_and(|difference| difference.as_constant().is_some()) {
            return Err(Error::input("does not depend on the state"));
        }
        let start = model.some_start();
        region.margin(&start)?;
        Ok(if model.diffusion().is_some() { region.for_continuous_paths(&start) } else { region })
    };
    // The sides were compiled under the key of the observable.
    compile().map_err(|error: Error| Error::at(key, error.message()))
}
