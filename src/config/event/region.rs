//! `reach`, `before` and `stationary`: conditions whose sides have the form of `observable.state`.

use super::condition::condition;
use crate::config::build::{self, Names};
use crate::config::files::Files;
use crate::config::model_spec::ModelSpec;
use crate::config::spec::Spec;
use crate::config::values::Formula;
use crate::error::{Error, Result};
use crate::expr::{Expr, is_name};
use crate::model::region::Region;
use crate::model::{Family, Model, StateFunction};
use crate::text::suggest;
use std::sync::Arc;

/// Of the states of a chain, by their index.
pub fn labels(model: &Arc<dyn Model>) -> Vec<String> {
    match model.family() {
        Family::Chain(chain) => chain.labels.clone(),
        Family::PeriodicChain(chain) => chain.outline.labels.clone(),
        _ => Vec::new(),
    }
}

/// A label stands for the index of its state. It may be in quotes, and has to be if it is no name.
fn of_a_chain(text: &str, mut names: Names, labels: &[String]) -> Result<Expr> {
    let quoted = ['"', '\''].into_iter().find_map(|quote| text.trim().strip_prefix(quote)?.strip_suffix(quote));
    if let Some(label) = quoted {
        let unknown = || {
            Error::input(format!(
                "no state has the label `{label}`; {}",
                suggest(label, labels.iter().map(String::as_str))
            ))
        };
        return labels
            .iter()
            .position(|own| own == label)
            .map(|index| Expr::constant(index as f64))
            .ok_or_else(unknown);
    }
    names.0.insert(0, ("state".into(), Expr::slot(0)));
    names.0.extend(
        labels
            .iter()
            .enumerate()
            .filter(|own| is_name(own.1))
            .map(|(index, label)| (label.clone(), Expr::constant(index as f64))),
    );
    names.compile("event", &Formula::Text(text.into()))
}

fn quantity(spec: &mut Spec, files: &mut Files, model: &Arc<dyn Model>, text: &str) -> Result<StateFunction> {
    if let Some(number) = text.trim().parse().ok().filter(|number: &f64| number.is_finite()) {
        return Ok(StateFunction::constant(number));
    }
    let (width, names) = (model.width(), || Names::new([], spec.model.as_ref().and_then(ModelSpec::parameters)));
    match &spec.model {
        Some(ModelSpec::Chain(_)) => return of_a_chain(text, names()?, &labels(model)).map(StateFunction::Formula),
        Some(ModelSpec::Walk(_)) | None => {
            let mut names = names()?;
            names.add_coordinates(width);
            return names.compile("event", &Formula::Text(text.into())).map(StateFunction::Formula);
        }
        _ => {}
    }
    match build::bare_model(spec, files, Some(text), false)?.state_function() {
        Some(StateFunction::Formula(formula)) if formula.slots().contains(&width) => Err(timed()),
        Some(StateFunction::Sum(sum)) if sum.reads_time() => Err(timed()),
        // A plain number is not summed over the sites.
        Some(StateFunction::Sum(sum)) => {
            Ok(sum.constant_term().map_or(StateFunction::Sum(sum), StateFunction::constant))
        }
        function => function.ok_or_else(|| Error::input("is not a function of the state of this model")),
    }
}

fn timed() -> Error {
    Error::input("cannot depend on the time `t`")
}

pub fn region(spec: &mut Spec, files: &mut Files, model: &Arc<dyn Model>, key: &str, text: &str) -> Result<Region> {
    let mut compile = || {
        let region = condition(text, &mut |side| quantity(spec, files, model, side))?;
        let start = model.some_start();
        region.margin(&start)?;
        Ok(if model.diffusion().is_some() { region.for_continuous_paths(&start) } else { region })
    };
    // The sides were compiled under the key of the observable.
    compile().map_err(|error: Error| Error::at(key, error.message()))
}
