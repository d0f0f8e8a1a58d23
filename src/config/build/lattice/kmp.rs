//! `kmp`.

use super::draft::{Draft, Surroundings};
use crate::config::files::Files;
use crate::config::lattice_spec::KmpSpec;
use crate::config::spec::ObservableSpec;
use crate::config::values::{Reals, positive, rate};
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::kmp::{Counted, Kmp};
use crate::model::lattice::{Lattice, Place, Read, Rule, Start};
use crate::model::{Model, Observable};
use std::sync::Arc;

fn temperatures(spec: &KmpSpec, draft: &Draft) -> Result<Option<[f64; 2]>> {
    let key = "model.temperatures";
    let of = |formula| positive(key, draft.names.number(key, formula)?);
    match spec.temperatures.as_deref() {
        None => Ok(None),
        Some(_) if draft.geometry.grid().is_none() => Err(Error::at(key, "a graph has no faces for reservoirs")),
        Some(_) if !draft.geometry.has_faces() => {
            Err(Error::at(key, "a ring has no reservoirs; add boundary = \"open\""))
        }
        Some([left, right]) => Ok(Some([of(left)?, of(right)?])),
        Some(_) => Err(Error::at(key, "give two, for the left and the right, such as [2, 1]")),
    }
}

fn energies(initial: &Reals, sites: usize) -> Result<Vec<f64>> {
    if !(1..=sites).contains(&initial.items().len()) {
        return Err(Error::at("model.initial", format!("give an energy, or a list of from 1 to {sites}")));
    }
    initial.items().iter().map(|&energy| rate("model.initial", energy)).collect()
}

pub fn kmp(spec: &mut KmpSpec, around: &mut Surroundings) -> Result<Arc<dyn Model>> {
    let unused = [
        ("model.outside", spec.outside.is_some()),
        ("model.period", spec.period.is_some()),
        ("exact.max_count", around.max_count.is_some()),
    ];
    if let Some((key, _)) = unused.into_iter().find(|key| key.1) {
        return Err(Error::at(key, "does not apply to the kind \"kmp\"; remove it"));
    }
    let draft = Draft::new(&spec.keys(), None, false, around.files)?;
    if draft.geometry.is_directed() {
        return Err(Error::at("model.directed", "a bond of the kind \"kmp\" acts both ways; give directed = false"));
    }
    draft.check_wrapping("model.sites", draft.geometry.offsets(), 2)?;
    let faces = temperatures(spec, &draft)?;
    let initial = energies(spec.initial.get_or_insert(Reals::One(1.0)), draft.sites())?;
    let bonds =
        [("bulk", &[-1.0, 1.0][..], Place::Bulk), ("left", &[1.0], Place::Left), ("right", &[1.0], Place::Right)];
    let rules = bonds.into_iter().take(if faces.is_some() { 3 } else { 1 }).map(|(name, change, place)| Rule {
        along: draft.geometry.offsets().to_vec(),
        place,
        ..Rule::adding(name, change, Expr::constant(1.0))
    });
    let (rules, asked) = (rules.collect(), around.observable.kind);
    let (kind, counted) = match asked {
        Observable::Activity | Observable::BondActivity => (asked, Counted::Firings),
        Observable::Entropy => (Observable::Activity, Counted::Entropy),
        Observable::Energy => (Observable::Occupation, Counted::Energy),
        _ => (asked, Counted::Energy),
    };
    let observable = &ObservableSpec { kind, ..around.observable.clone() };
    let around = Surroundings { observable, max_count: None, files: around.files };
    let carrier = draft.observed(rules, None, Start::Scattered(0), &around)?;
    if carrier.reads.slots.iter().any(|read| matches!(read, Read::Neighbours { .. } | Read::Site(_))) {
        let key = if observable.state.is_some() { "observable.state" } else { "observable.jump" };
        return Err(Error::at(key, "cannot read other sites for the kind \"kmp\"; value(0) is a site's own energy"));
    }
    let model = Kmp::new(carrier, faces.unwrap_or([1.0; 2]), counted, initial)?;
    if matches!(asked, Observable::BondCurrent | Observable::BondActivity)
        && model.worths.iter().all(|&worth| worth == 0.0)
    {
        return Err(Error::input("no bond crosses the end of an open axis without `temperatures`; use \"current\""));
    }
    Ok(Arc::new(model))
}

/// The sites of the model with only a state term, which unlike that of the model itself may read other sites.
pub fn site_sum(spec: &KmpSpec, observable: &ObservableSpec, files: &mut Files) -> Result<Lattice> {
    let draft = Draft::new(&spec.keys(), None, false, files)?;
    draft.observed(Vec::new(), None, Start::Scattered(2), &Surroundings { observable, max_count: None, files })
}
