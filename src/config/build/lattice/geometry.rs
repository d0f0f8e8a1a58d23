//! `sites`, `boundary`, `bonds`, `graph` and `fields`.

use crate::config::files::Files;
use crate::config::lattice_spec::{Boundaries, Boundary, FieldSpec, SiteKeys};
use crate::config::matrix_file::{self, Remarks, States};
use crate::config::values::{Count, Counts, Steps, finite};
use crate::error::{Error, Result};
use crate::model::lattice::{Geometry, Grid, MOST_BONDS, MOST_SITES, Offset};

/// Offsets for one site, and the largest step in one.
const MOST_OFFSETS: usize = 1000;
const LONGEST_STEP: i64 = MOST_SITES as i64;

pub fn offsets(key: &str, written: &[Steps], axes: usize) -> Result<Vec<Offset>> {
    if !(1..=MOST_OFFSETS).contains(&written.len()) {
        return Err(Error::at(key, format!("give from 1 to {MOST_OFFSETS} offsets")));
    }
    let offset = |(index, steps): (usize, &Steps)| {
        let steps = steps.items();
        let fault = if steps.len() != axes {
            format!("has {} numbers; give {axes}, one for each axis, as in [{:?}]", steps.len(), &[1, 0, 0][..axes])
        } else if steps.iter().all(|&step| step == 0)
            || steps.iter().any(|step| step.unsigned_abs() > LONGEST_STEP as u64)
        {
            format!("must lead to another site, at most {LONGEST_STEP} away")
        } else {
            return Ok(std::array::from_fn(|axis| steps.get(axis).copied().unwrap_or(0)));
        };
        Err(Error::at(format!("{key}[{index}]"), fault))
    };
    written.iter().enumerate().map(offset).collect()
}

fn grid(keys: &SiteKeys, lengths: &[Count], outside: Option<f64>) -> Result<Grid> {
    let axes = lengths.len();
    if !(1..=3).contains(&axes) {
        return Err(Error::at("model.sites", "give a length, or a list of up to three"));
    }
    let (mut shape, mut periodic) = ([1; 3], [true; 3]);
    for axis in 0..axes {
        shape[axis] = lengths[axis].within("model.sites", 1..=MOST_SITES)?;
        let boundary = match keys.boundary {
            None => Boundary::Ring,
            Some(Boundaries::All(all)) => *all,
            Some(Boundaries::Each(each)) if each.len() == axes => each[axis],
            Some(_) => {
                return Err(Error::at("model.boundary", format!("give one word for all axes, or a list of {axes}")));
            }
        };
        periodic[axis] = boundary == Boundary::Ring;
    }
    let units = (0..axes).map(|axis| std::array::from_fn(|own| i64::from(own == axis))).collect();
    let bonds: Vec<Offset> = keys.bonds.map_or(Ok(units), |bonds| offsets("model.bonds", bonds, axes))?;
    let sites: f64 = shape.iter().map(|&length| length as f64).product();
    if sites > MOST_SITES as f64 || sites * bonds.len() as f64 > MOST_BONDS as f64 {
        let message = format!(
            "makes {sites} sites with {} bonds each; the limits are {MOST_SITES} sites and {MOST_BONDS} bonds",
            bonds.len()
        );
        return Err(Error::at("model.sites", message));
    }
    Ok(Grid { axes, shape, periodic, bonds, outside })
}

/// `outside` is the kind's default, and `is_oriented` whether it tells a bond from its opposite.
pub fn geometry(keys: &SiteKeys, (outside, is_oriented): (Option<f64>, bool), files: &mut Files) -> Result<Geometry> {
    let Some(graph) = keys.graph else {
        if let Some(key) = keys.directed.map(|_| "model.directed").or(keys.weight.map(|_| "model.weight")) {
            return Err(Error::at(key, "belongs to a `graph`; remove it"));
        }
        let missing = || Error::at("model.sites", "is missing; add `sites = …`");
        let outside = keys.outside.map(|value| value.0 as f64).or(outside);
        return grid(keys, keys.sites.ok_or_else(missing)?.items(), outside).map(Geometry::Grid);
    };
    let of_grids =
        [("boundary", keys.boundary.is_some()), ("bonds", keys.bonds.is_some()), ("outside", keys.outside.is_some())];
    if let Some((name, _)) = of_grids.into_iter().find(|key| key.1) {
        return Err(Error::at(
            format!("model.{name}"),
            "belongs to a grid, and `graph` gives the bonds; remove one of them",
        ));
    }
    let sites = match keys.sites.map(Counts::items) {
        None => None,
        Some([sites]) => Some(sites.within("model.sites", 1..=MOST_SITES)?),
        Some(_) => return Err(Error::at("model.sites", "beside `graph`, give one number or none")),
    };
    crate::config::graph::graph(graph, keys, sites, is_oriented, files).map(Geometry::Graph)
}

/// A number for each site, from a list, from the rows of a grid, or from a file of either.
pub fn field(key: &str, spec: &FieldSpec, geometry: &Geometry, files: &mut Files) -> Result<Vec<f64>> {
    let rows = match spec {
        FieldSpec::Numbers(numbers) => vec![numbers.clone()],
        FieldSpec::Rows(rows) => rows.clone(),
        FieldSpec::File(name) => {
            let bytes = files.get(name).map_err(|error| error.blaming(key))?;
            let (states, remarks) = (States::named(geometry.sites(), geometry.names()), &mut Remarks::default());
            let own = key.rsplit('.').next().unwrap_or(key);
            let read = matrix_file::field(&bytes, own, &states, geometry.grid().map(|grid| grid.shape[0]), remarks);
            remarks.notes.iter().for_each(|note| files.note(format!("{name}: {note}")));
            read.map_err(|error| error.within(name).blaming(key))?
        }
    };
    let (numbers, across) = (rows.concat(), geometry.grid().map_or(1, |grid| grid.shape[0]));
    if numbers.len() != geometry.sites() {
        return Err(Error::at(
            key,
            format!("has {} numbers; give {}, one for each site", numbers.len(), geometry.sites()),
        ));
    }
    if let Some(row) = rows.iter().find(|row| rows.len() > 1 && row.len() != across && row.len() != 1) {
        return Err(Error::at(
            key,
            format!("has a row of {} numbers; a row runs along x, and so has {across}", row.len()),
        ));
    }
    numbers.into_iter().map(|number| finite(key, number)).collect()
}
