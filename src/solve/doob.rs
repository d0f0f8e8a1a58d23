//! The process that makes a tilt typical, as a config of kind `chain`: its rates are W(x, y)·e^{k·g}·h(y)/h(x).

use super::solved::Solved;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::exact::Solution;
use crate::model::{Graph, MOST_STATES};
use std::collections::BTreeMap;

/// The matrices of more states go in files of their own.
const MOST_INLINE_STATES: usize = 64;

/// The states that the tilted ensemble visits, with the rate and the mean increment of each transition between them.
struct Driven {
    states: Vec<usize>,
    transitions: BTreeMap<[usize; 2], [f64; 2]>,
    state_terms: Vec<f64>,
}

impl Driven {
    fn new(graph: &Graph, k: f64, Solution { log_left, log_right, .. }: &Solution) -> Self {
        let states: Vec<usize> =
            (0..graph.states()).filter(|&own| (log_left[own] + log_right[own]).is_finite()).collect();
        let (mut transitions, mut state_terms) = (BTreeMap::<_, [f64; 2]>::new(), Vec::new());
        for (from, &state) in states.iter().enumerate() {
            let jump = |edge: usize| {
                let (target, increment) = (graph.targets[edge] as usize, graph.increments[edge]);
                let to = states.binary_search(&target).ok()?;
                Some((
                    to,
                    graph.rates[edge] * libm::exp(k * increment + log_right[target] - log_right[state]),
                    increment,
                ))
            };
            let jumps: Vec<_> = graph.row(state).filter_map(jump).filter(|own| own.1 > 0.0).collect();
            let norm = if graph.discrete { jumps.iter().map(|own| own.1).sum() } else { 1.0 };
            state_terms.push(graph.state_terms[state]);
            for (to, rate, increment) in jumps {
                // A chain in continuous time has no jump to the same state, so only the mean of its increments is kept.
                if to == from && !graph.discrete {
                    state_terms[from] += rate * increment;
                    continue;
                }
                let [total, mean] = transitions.entry([from, to]).or_default();
                *total += rate / norm;
                *mean += rate / norm / *total * (increment - *mean);
            }
        }
        Self { states, transitions, state_terms }
    }

    /// The rates or the increments, as a value of a config. A large matrix is added to `files` under its `name`.
    fn matrix(&self, part: usize, name: String, files: &mut Vec<(String, String)>) -> String {
        let size = self.states.len();
        if size <= MOST_INLINE_STATES {
            let entry = |from, to| self.transitions.get(&[from, to]).map_or(0.0, |own| own[part]);
            let rows = (0..size).map(|from| format!("  {:?},\n", Vec::from_iter((0..size).map(|to| entry(from, to)))));
            return format!("[\n{}]", String::from_iter(rows));
        }
        let lines =
            self.transitions.iter().map(|([from, to], own)| format!("{} {} {:?}\n", from + 1, to + 1, own[part]));
        let head = format!("%%MatrixMarket matrix coordinate real general\n{size} {size} {}\n", self.transitions.len());
        let quoted = serde_json::json!(name).to_string();
        files.push((name, head + &String::from_iter(lines)));
        quoted
    }
}

/// `points` are those of a config, each with its tilts. Returns the config's text, and the names and texts of the files
/// beside it, which begin with `stem`. Several tilts make a scan.
pub fn doob_config(points: &[(&Config, Vec<f64>)], stem: &str) -> Result<(String, Vec<(String, String)>)> {
    let (mut values, mut files, mut legend) = ([const { Vec::new() }; 3], Vec::new(), String::new());
    let (mut discrete, mut has_state_terms) = (false, false);
    for (config, ks) in points {
        if config.model.period().is_some() {
            return Err(Error::input("--doob writes constant rates, and this model has a period"));
        }
        let Solved { space, solutions, .. } =
            Solved::new(config, ks.clone(), MOST_STATES, true).map_err(|error| error.within("--doob"))?;
        discrete = space.graph.discrete;
        for (&k, solution) in ks.iter().zip(&solutions) {
            let (driven, number) = (Driven::new(&space.graph, k, solution), values[0].len());
            if driven.states.len() < 2 || solution.corner {
                let fault =
                    if solution.corner { "separate classes of states tie" } else { "the paths stay in one state" };
                return Err(Error::input(format!("--doob: at k = {k} {fault}, so there is no chain to write")));
            }
            values[0].push(driven.matrix(0, format!("{stem}.rates-{number}.mtx"), &mut files));
            values[1].push(driven.matrix(1, format!("{stem}.jump-{number}.mtx"), &mut files));
            has_state_terms |= driven.state_terms.iter().any(|&term| term != 0.0);
            values[2].push(format!("{:?}", driven.state_terms));
            let scanned: String = config.scanned().iter().map(|(key, value)| format!(", {key:?} = {value}")).collect();
            legend += &format!("# Chain {number} is for k = {k}{scanned}; its mean A/t is {}.\n", solution.slope);
            let mut state = vec![0.0; config.model.width()];
            let lines = driven.states.iter().map(|&own| {
                space.index.values(own, &mut state);
                Vec::from_iter(state.iter().map(f64::to_string)).join(",") + "\n"
            });
            files.push((format!("{stem}.states-{number}.csv"), lines.collect()));
        }
    }
    let keys = [if discrete { "model.probabilities" } else { "model.rates" }, "observable.jump", "observable.state"];
    let keys = &keys[..2 + usize::from(has_state_terms)];
    let mut text = format!(
        "# The Doob transform: the process whose typical paths are those of the tilted ensemble.\n{legend}\
         # Line i of the file of its states holds the values of state i - 1.\n\
         model.kind = \"chain\"\nobservable.kind = \"custom\"\nrun.k = 0\n"
    );
    let is_scan = values[0].len() > 1;
    if is_scan {
        text += &format!("\n[scan]\ntogether = {keys:?}\n");
    }
    for (key, values) in keys.iter().zip(values) {
        text +=
            &if is_scan { format!("{key:?} = [{}]\n", values.join(", ")) } else { format!("{key} = {}\n", values[0]) };
    }
    Ok((text, files))
}
