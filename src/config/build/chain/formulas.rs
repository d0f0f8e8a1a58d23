//! The entries of a chain that are expressions, in the parameters and in the time.

use crate::config::build::terms::{Names, Time};
use crate::config::values::Formula;
use crate::error::Result;
use crate::expr::Expr;
use crate::model::Graph;

/// The entries that depend on time, as (row, column, formula).
pub type Varying = Vec<(usize, usize, Expr)>;

pub struct Language {
    pub names: Names,
    pub time: Time,
}

impl Language {
    /// The entries as numbers, and apart from them those that depend on time. A 1 keeps the place of each of those.
    pub fn matrix(&self, key: &str, rows: &[Vec<Formula>]) -> Result<(Vec<Vec<f64>>, Varying)> {
        let (mut numbers, mut varying) = (vec![Vec::new(); rows.len()], Vec::new());
        for (row, entries) in rows.iter().enumerate() {
            for (column, entry) in entries.iter().enumerate() {
                let formula = match entry {
                    Formula::Number(number) => Expr::constant(*number),
                    text => self.compile(&format!("{key}[{row}][{column}]"), text)?,
                };
                numbers[row].push(formula.as_constant().unwrap_or(1.0));
                varying.extend(formula.as_constant().is_none().then_some((row, column, formula)));
            }
        }
        Ok((numbers, varying))
    }

    pub fn compile(&self, key: &str, formula: &Formula) -> Result<Expr> {
        self.names.compile_with(key, formula, &mut self.time.clone())
    }
}

/// A formula for each transition of `graph`: its entry among the `varying`, or else its number.
pub fn on_transitions(graph: &Graph, numbers: &[f64], varying: Varying) -> Vec<Expr> {
    let mut formulas: Vec<Expr> = numbers.iter().copied().map(Expr::constant).collect();
    for (from, to, formula) in varying {
        graph.edge(from, to).into_iter().for_each(|edge| formulas[edge] = formula.clone());
    }
    formulas
}
