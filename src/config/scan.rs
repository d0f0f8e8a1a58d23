//! `[scan]`: keys of the config, each with the values that it takes in turn.

use super::tilts::evenly;
use super::typed::typed;
use super::values::Count;
use crate::error::{Error, Result};
use crate::text::suggest;
use serde::Deserialize;
use toml::{Table, Value};

pub const MOST_POINTS: usize = 10_000;

/// Keys with their values.
pub type Setting = Vec<(String, Value)>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Range {
    from: f64,
    to: f64,
    points: Count,
}

/// The keys under `prefix`, whether they are written in quotes or as tables within tables.
fn collect(prefix: &str, table: &Table, keys: &mut Vec<(String, Vec<Value>)>) -> Result<()> {
    for (name, value) in table.iter().filter(|(name, _)| !(prefix.is_empty() && *name == "together")) {
        let key = format!("{prefix}{name}");
        let place = format!("scan.{key}");
        let values = match value {
            Value::Array(values) if !values.is_empty() => values.clone(),
            Value::Table(range)
                if ["from", "to", "points"]
                    .iter()
                    .any(|own| range.get(*own).is_some_and(|own| !own.is_array() && !own.is_table())) =>
            {
                let Range { from, to, points } = typed(&place, value.clone())?;
                let whole = |value: f64| value.fract() == 0.0 && value.abs() < 9e15;
                let values = evenly(&place, from, to, points)?;
                let are_whole = values.iter().all(|&value| whole(value));
                values
                    .into_iter()
                    .map(|value| if are_whole { Value::Integer(value as i64) } else { value.into() })
                    .collect()
            }
            Value::Table(inner) => {
                collect(&format!("{key}."), inner, keys)?;
                continue;
            }
            _ => return Err(Error::at(place, "expected a list of values, or { from = 1, to = 2, points = 5 }")),
        };
        let section = |name: &str| format!("{}.", key.to_lowercase()).starts_with(&format!("{name}."));
        if section("run.k") || section("run.a") {
            return Err(Error::at(place, "give these values in [run] itself; each point of the scan runs them all"));
        }
        if ["scan", "output.file", "output.checkpoint_seconds"].into_iter().any(section) {
            return Err(Error::at(place, "holds for the whole scan, so it cannot be scanned"));
        }
        if keys.iter().any(|own| own.0 == key) {
            return Err(Error::at(place, "is scanned twice; remove one"));
        }
        keys.push((key, values));
    }
    Ok(())
}

/// The axes of a scan, each as the settings along it. The keys in `together` make one axis.
pub fn axes(scan: &Table) -> Result<Vec<Vec<Setting>>> {
    let mut keys = Vec::new();
    collect("", scan, &mut keys)?;
    if keys.is_empty() {
        return Err(Error::at("scan", "is empty; add, say, \"model.sites\" = [8, 16, 32]"));
    }
    let together: Vec<String> =
        scan.get("together").map_or(Ok(Vec::new()), |own| typed("scan.together", own.clone()))?;
    if let Some(unknown) = together.iter().find(|name| keys.iter().all(|own| own.0 != **name)) {
        let known = suggest(unknown, keys.iter().map(|own| own.0.as_str()));
        return Err(Error::at("scan.together", format!("`{unknown}` is not scanned; {known}")));
    }
    let mut axes: Vec<Vec<Setting>> = Vec::new();
    for (key, values) in keys {
        let place = format!("scan.{key}");
        match axes.iter_mut().find(|axis| together.contains(&key) && together.contains(&axis[0][0].0)) {
            Some(axis) if axis.len() != values.len() => {
                let (own, other) = (values.len(), axis.len());
                return Err(Error::at(
                    place,
                    format!("has {own} values, but goes together with a key that has {other}"),
                ));
            }
            Some(axis) => axis.iter_mut().zip(values).for_each(|(setting, value)| setting.push((key.clone(), value))),
            None => axes.push(values.into_iter().map(|value| vec![(key.clone(), value)]).collect()),
        }
    }
    if axes.iter().map(|axis| axis.len() as f64).product::<f64>() > MOST_POINTS as f64 {
        return Err(Error::at("scan", format!("has more than {MOST_POINTS} points; give fewer values")));
    }
    for axis in &axes {
        if let Some(twice) = (1..axis.len()).find(|&later| axis[..later].contains(&axis[later])) {
            let (key, value) = &axis[twice][0];
            return Err(Error::at(format!("scan.{key}"), format!("holds {value} twice; remove one")));
        }
    }
    Ok(axes)
}

/// Every combination, the last axis fastest, and whether it follows its neighbour on that axis.
pub fn combinations<T: Clone>(axes: &[Vec<Vec<T>>]) -> Vec<(Vec<T>, bool)> {
    axes.iter().fold(vec![(Vec::new(), false)], |all, axis| {
        let along = |(before, follows): (Vec<T>, bool)| {
            let point = move |(place, own): (usize, &Vec<T>)| {
                ([&before[..], own].concat(), place > 0 || follows && axis.len() == 1)
            };
            axis.iter().enumerate().map(point)
        };
        all.into_iter().flat_map(along).collect()
    })
}
