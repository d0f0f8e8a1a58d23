//! `run.k`: the tilts of one observable, or of several by name; their unit; and `run.a` in their place.

use super::build::Names;
use super::spec::{RunSpec, Spec, Tilts};
use super::values::{Count, Formula, finite};
use crate::error::{Error, Result};
use crate::expr::{Expr, is_name};
use crate::text::suggest;

pub const MOST_TILTS: usize = 10_000;
const MOST_OBSERVABLES: usize = 64;

/// `points` numbers from `from` to `to`; `key` is that of the range.
pub fn evenly(key: &str, from: f64, to: f64, points: Count) -> Result<Vec<f64>> {
    let last = points.within(&format!("{key}.points"), 2..=MOST_TILTS)? - 1;
    // Rounded so that a grid of tenths holds 0 and 0.3 themselves, not their neighbours.
    let scale = from.abs().max(to.abs());
    let tidy = |k: f64| if k.abs() < 1e-14 * scale { 0.0 } else { format!("{k:.13e}").parse().unwrap_or(k) };
    Ok((0..=last).map(|point| tidy((from * (last - point) as f64 + to * point as f64) / last as f64)).collect())
}

fn listed(key: &str, tilts: &Tilts) -> Result<Vec<f64>> {
    let ks = match tilts {
        Tilts::Given(given) => given.items().to_vec(),
        &Tilts::Range { from, to, points } => evenly(key, from, to, points)?,
        Tilts::Named(_) => {
            return Err(Error::at(
                key,
                "expected a number, a list of numbers, or { from = -1, to = 1, points = 21 }; other names must be \
                 those of [[observable]] sections",
            ));
        }
    };
    if !(1..=MOST_TILTS).contains(&ks.len()) {
        return Err(Error::at(key, format!("has {} values; give from 1 to {MOST_TILTS}", ks.len())));
    }
    let ks = ks.into_iter().map(|k| finite(key, k + 0.0)).collect::<Result<Vec<f64>>>()?;
    match (1..ks.len()).find(|&later| ks[..later].contains(&ks[later])) {
        Some(twice) => {
            Err(Error::at(key, format!("holds {} twice; remove one, and raise `replicas` for more runs", ks[twice])))
        }
        None => Ok(ks),
    }
}

/// The tilts of a config: every combination of the values on its axes.
pub struct Tilting {
    /// Of the observables; none if there is only one, which has no name.
    pub names: Vec<String>,
    /// An observable's index and its tilts, in the order of `run.k`.
    pub axes: Vec<(usize, Vec<f64>)>,
    /// What multiplies those, once it is a number.
    pub unit: Option<f64>,
    /// The values of `run.a`, if it is given. The one axis is empty until their tilts are found.
    pub slopes: Vec<f64>,
}

/// Makes `run.k_unit` a number, for a model of so many `sites`.
pub fn resolve_unit(spec: &mut Spec, sites: usize) -> Result<()> {
    let Some(unit) = spec.run.as_mut().and_then(|run| run.k_unit.as_mut()) else { return Ok(()) };
    let mut names = Names::new([], spec.model.as_ref().and_then(|model| model.parameters()))?;
    names.0.push(("sites".into(), Expr::constant(sites as f64)));
    match names.number("run.k_unit", unit)? {
        0.0 => return Err(Error::at("run.k_unit", "is 0, which leaves no tilt")),
        number => *unit = Formula::Number(number),
    }
    Ok(())
}

/// The values of `run.a`, and their tilts if those are known.
fn slopes(run: &RunSpec, a: &Tilts, observables: usize) -> Result<[Vec<f64>; 2]> {
    let (slopes, found) = (listed("run.a", a)?, run.k_at_a.clone().unwrap_or_default());
    found.iter().try_for_each(|&k| finite("run.k_at_a", k).map(drop))?;
    Err(match run {
        RunSpec { k: Some(_), .. } => Error::at("run.a", "takes the place of `k`; give one of the two"),
        RunSpec { k_unit: Some(_), .. } => Error::at("run.k_unit", "multiplies `k`, and this run has `a`; remove it"),
        _ if observables > 1 => Error::at("run.a", "needs a single observable; give `k`"),
        _ if ![0, slopes.len()].contains(&found.len()) => {
            Error::at("run.k_at_a", "was found for other values of `a`; remove it")
        }
        _ => return Ok([slopes, found]),
    })
}

impl Tilting {
    pub fn of(spec: &Spec) -> Result<Self> {
        let names = names(spec)?;
        let axis = |(name, tilts): (&String, &Tilts)| {
            let key = format!("run.k.{name}");
            let known = || suggest(name, names.iter().map(String::as_str));
            let index = names.iter().position(|own| own == name);
            let index = index.ok_or_else(|| Error::at(&key, format!("no observable has this name; {}", known())))?;
            Ok((index, listed(&key, tilts)?))
        };
        if let Some((run, a)) = spec.run.as_ref().and_then(|run| Some((run, run.a.as_ref()?))) {
            let [slopes, found] = slopes(run, a, names.len())?;
            return Ok(Self { names, axes: vec![(0, found)], unit: None, slopes });
        }
        let unit = match spec.run {
            Some(RunSpec { k_at_a: Some(_), .. }) => return Err(Error::at("run.k_at_a", "belongs to `a`; remove it")),
            Some(RunSpec { k_unit: Some(Formula::Number(unit)), .. }) => Some(unit),
            _ => None,
        };
        let axes: Vec<(usize, Vec<f64>)> = match spec.run.as_ref().and_then(|run| run.k.as_ref()) {
            None => return Err(Error::at("run.k", "is missing; add a [run] section with, say, k = [-0.5, 0.5]")),
            Some(Tilts::Named(each)) if !names.is_empty() && !each.is_empty() => {
                each.iter().map(axis).collect::<Result<_>>()?
            }
            Some(tilts) => vec![(0, listed("run.k", tilts)?)],
        };
        match axes.iter().map(|axis| axis.1.len() as f64).product::<f64>() {
            count if count > MOST_TILTS as f64 => {
                Err(Error::at("run.k", format!("has {count} combinations; give at most {MOST_TILTS}")))
            }
            _ => Ok(Self { names, axes, unit, slopes: Vec::new() }),
        }
    }

    fn in_unit(&self, k: f64) -> f64 {
        k * self.unit.unwrap_or(1.0) + 0.0
    }

    fn tilted(&self) -> impl Iterator<Item = &(usize, Vec<f64>)> {
        self.axes.iter().filter(|axis| axis.1 != [0.0])
    }

    /// Whether one sum of the observables serves for all its tilts, so that they make a single study.
    pub fn is_one_line(&self) -> bool {
        self.tilted().count() <= 1 || self.axes.iter().all(|axis| axis.1.len() == 1)
    }

    /// The factor of each observable in that sum, and the values of k that the sum is tilted by. Of several lines, this
    /// is the one through the first combination.
    pub fn line(&self) -> (Vec<f64>, Vec<f64>) {
        let mut shares = vec![0.0; self.names.len().max(1)];
        if self.tilted().count() <= 1 {
            let (index, ks) = self.tilted().next().unwrap_or(&self.axes[0]);
            shares[*index] = 1.0;
            return (shares, ks.iter().map(|&k| self.in_unit(k)).collect());
        }
        self.axes.iter().for_each(|(index, ks)| shares[*index] = ks[0]);
        let Some(k) = shares.iter().copied().find(|&k| k != 0.0) else {
            shares[0] = 1.0;
            return (shares, vec![0.0]);
        };
        (shares.iter().map(|tilt| tilt / k).collect(), vec![self.in_unit(k)])
    }

    /// The tilt of each observable where the sum has the tilt `k`.
    pub fn tilts_at(&self, k: f64) -> Vec<f64> {
        let mut tilts = vec![0.0; self.names.len().max(1)];
        let is_single = self.tilted().count() == 1;
        self.tilted().for_each(|(index, ks)| tilts[*index] = if is_single { k } else { self.in_unit(ks[0]) });
        tilts
    }
}

pub fn names(spec: &Spec) -> Result<Vec<String>> {
    if spec.observables.len() > MOST_OBSERVABLES {
        return Err(Error::at("observable", format!("give at most {MOST_OBSERVABLES} observables")));
    }
    let mut names = Vec::new();
    for (index, observable) in spec.observables.iter().enumerate() {
        let fault = match &observable.name {
            None => "is missing; each [[observable]] needs one, such as name = \"heat\"",
            Some(name) if names.contains(name) => "is that of an earlier observable; choose another",
            Some(name) if !is_name(name) || ["from", "to", "points"].contains(&name.to_lowercase().as_str()) => {
                "choose a name of letters, digits and _, other than from, to and points"
            }
            Some(name) => {
                names.push(name.clone());
                continue;
            }
        };
        return Err(Error::at(format!("observable[{index}].name"), fault));
    }
    Ok(names)
}
