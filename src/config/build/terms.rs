//! What the kinds of model share: names in expressions, and the terms of a `custom` observable.

use crate::config::spec::{ObservableSpec, Term};
use crate::config::values::{Formula, Parameters, finite};
use crate::error::{Error, Result};
use crate::expr::{self, Expr, Extension};
use crate::model::Observable;
use crate::model::StateFunction;
use crate::text::suggest;
use std::collections::HashSet;

const MOST_VARIABLES: usize = 256;

/// The names in a model's expressions.
pub struct Names(pub Vec<(String, Expr)>);

impl Names {
    /// `variables` take the slots in their order.
    pub fn new<'a>(variables: impl IntoIterator<Item = &'a str>, parameters: Option<&Parameters>) -> Result<Self> {
        let mut names: Vec<(String, Expr)> =
            variables.into_iter().enumerate().map(|(slot, name)| (name.into(), Expr::slot(slot))).collect();
        let taken: HashSet<String> = names.iter().map(|(name, _)| name.clone()).collect();
        for (name, &value) in parameters.into_iter().flatten() {
            let key = format!("model.parameters.{name}");
            if !expr::is_name(name) || taken.contains(name) {
                return Err(Error::at(key, "choose another name: letters, digits and _, and not that of a variable"));
            }
            names.push((name.clone(), Expr::constant(finite(&key, value)?)));
        }
        Ok(Self(names))
    }

    /// The values of a state as x0, x1, …, and the first three also as x, y and z.
    pub fn add_coordinates(&mut self, width: usize) {
        let lettered = ["x", "y", "z"].map(String::from).into_iter().zip(0..width);
        self.0.extend(
            lettered
                .chain((0..width).map(|slot| (format!("x{slot}"), slot)))
                .map(|(name, slot)| (name, Expr::slot(slot))),
        );
    }

    pub fn compile(&self, key: &str, formula: &Formula) -> Result<Expr> {
        self.compile_with(key, formula, &mut ())
    }

    /// A formula in the parameters alone.
    pub fn number(&self, key: &str, formula: &Formula) -> Result<f64> {
        self.compile(key, formula)?
            .as_constant()
            .ok_or_else(|| Error::at(key, "must be a number, or an expression in the parameters alone"))
    }

    pub fn compile_with(&self, key: &str, formula: &Formula, extension: &mut dyn Extension) -> Result<Expr> {
        let expr = match formula {
            Formula::Number(value) => Expr::constant(*value),
            Formula::Text(text) => expr::parse(text, &self.0, extension).map_err(|error| error.blaming(key))?,
        };
        expr.as_constant().map_or(Ok(0.0), |value| finite(key, value))?;
        Ok(expr)
    }

    /// f: the expression in `state`, or for `occupation` the sum of the first `width` slots.
    pub fn state_term(&self, observable: &ObservableSpec, width: usize, extension: &mut dyn Extension) -> Result<Expr> {
        // Summed by halves, so that the tree stays shallow for any number of species.
        fn total(slots: std::ops::Range<usize>) -> Expr {
            let middle = slots.start + slots.len() / 2;
            if slots.len() == 1 { Expr::slot(middle) } else { total(slots.start..middle) + total(middle..slots.end) }
        }
        match &observable.state {
            None if observable.kind == Observable::Occupation => Ok(total(0..width)),
            None => Ok(Expr::constant(0.0)),
            Some(Term::Single(formula)) => self.compile_with("observable.state", formula, extension),
            Some(_) => Err(Error::at("observable.state", "expected an expression in quotes")),
        }
    }
}

/// Gives the name `t` its slot, where the model has a period.
#[derive(Clone)]
pub struct Time(pub Option<usize>);

impl Time {
    pub fn needs_period() -> Error {
        Error::input("`t` needs model.period, the time after which the rates repeat")
    }
}

impl Extension for Time {
    fn resolve(&mut self, name: &str, arguments: Option<&[Expr]>) -> Option<Result<Expr>> {
        (name == "t" && arguments.is_none()).then(|| self.0.map(Expr::slot).ok_or_else(Self::needs_period))
    }
}

/// The key and formula of g by the name of a rule or reaction, from `jump = { name = 1 }`.
pub fn increments<'a>(
    observable: &'a ObservableSpec,
    known: &[&str],
) -> Result<impl Fn(&str) -> (String, Formula) + 'a> {
    let table = match &observable.jump {
        None => None,
        Some(Term::Named(table)) => Some(table),
        Some(_) => {
            return Err(Error::at(
                "observable.jump",
                format!("expected a table such as {{ \"{}\" = 1 }}", known.first().unwrap_or(&"name")),
            ));
        }
    };
    let listed: HashSet<&str> = known.iter().copied().collect();
    for name in table.into_iter().flat_map(|table| table.keys()) {
        let key = format!("observable.jump.{name}");
        if !listed.contains(name.as_str()) {
            return Err(Error::at(
                key,
                format!("no rule or reaction has this name; {}", suggest(name, known.iter().copied())),
            ));
        }
    }
    let otherwise = if observable.kind == Observable::Activity { 1.0 } else { 0.0 };
    Ok(move |name: &str| {
        (
            format!("observable.jump.{name}"),
            table.and_then(|table| table.get(name)).cloned().unwrap_or(Formula::Number(otherwise)),
        )
    })
}

/// `state` as a list of `length` formulas, one for each `item`.
pub fn state_vector<'a>(term: &'a Term, length: usize, item: &str) -> Result<&'a [Formula]> {
    match term {
        Term::Vector(items) if items.len() == length => Ok(items),
        _ => Err(Error::at("observable.state", format!("expected a list of {length} numbers, one for each {item}"))),
    }
}

/// The entry for one of `width` variables; where `shared`, a single entry serves them all.
pub fn entry<'a, T>(key: &str, items: &'a [T], slot: usize, width: usize, shared: bool) -> Result<&'a T> {
    match items {
        [one] if shared => Ok(one),
        _ if items.len() == width => Ok(&items[slot]),
        _ => Err(Error::at(key, format!("has {} entries; give {width}, one for each of `variables`", items.len()))),
    }
}

pub fn check_variables(key: &str, names: &[String]) -> Result<()> {
    let is_unfit =
        |slot: usize| !expr::is_name(&names[slot]) || names[slot] == "t" || names[..slot].contains(&names[slot]);
    match (1..=MOST_VARIABLES).contains(&names.len()) && !(0..names.len()).any(is_unfit) {
        true => Ok(()),
        false => Err(Error::at(key, format!("give from 1 to {MOST_VARIABLES} different names, none of them t"))),
    }
}

/// An expression in the values `x0`, `x1` and so on of a program's model.
pub fn of_own_values(key: &str, term: &Term, width: usize) -> Result<StateFunction> {
    let (Term::Single(formula), mut names) = (term, Names(Vec::new())) else {
        return Err(Error::at(key, "expected an expression in quotes"));
    };
    names.add_coordinates(width);
    names.compile(key, formula).map(StateFunction::Formula)
}
