//! `graph`: a list in the config, or a file as a graph tool has saved it. Each format gives a [`Listing`], and
//! `reading` alone decides what that means.

mod edge_list;
mod listing;
mod markup;
mod reading;

use self::listing::Listing;
use super::files::Files;
use super::lattice_spec::{GraphSpec, SiteKeys};
use super::matrix_file::{self, Format, Remarks, Role, States};
use crate::error::{Error, Result};
use crate::model::lattice::Web;
use crate::text::npy::{Array, is_npy};
use crate::text::{decode, xml};
use reading::{Wishes, weight_fault};

/// `is_oriented` is whether the model tells a bond from its opposite.
pub fn graph(
    spec: &GraphSpec,
    keys: &SiteKeys,
    sites: Option<usize>,
    is_oriented: bool,
    files: &mut Files,
) -> Result<Web> {
    let is_literal = matches!(spec, GraphSpec::Bonds(_)) || files.are_read_literally();
    let wishes = Wishes { sites, directed: keys.directed, weight: keys.weight, is_oriented, is_literal };
    let (name, found) = match spec {
        GraphSpec::Bonds(bonds) => ("model.graph", of_config(bonds, sites).and_then(|own| wishes.read(own))),
        GraphSpec::File(name) => {
            let read = |bytes: &[u8]| wishes.read(of_file(name, bytes, &wishes)?);
            (name.as_str(), files.get(name).and_then(|bytes| read(&bytes).map_err(|error| error.within(name))))
        }
    };
    let (web, notes) = found.map_err(|error| error.blaming("model.graph"))?;
    notes.into_iter().for_each(|note| files.note(format!("{name}: {note}")));
    Ok(web)
}

fn of_config(bonds: &[Vec<f64>], sites: Option<usize>) -> Result<Listing> {
    let (mut listing, limit) = (Listing::default(), sites.unwrap_or(crate::model::lattice::MOST_SITES));
    for (index, bond) in bonds.iter().enumerate() {
        let is_site = |end: &&f64| end.fract() == 0.0 && (0.0..limit as f64).contains(end);
        let fault = match (&bond[..], bond.iter().take(2).find(|end| !is_site(end))) {
            ([] | [_] | [_, _, _, _, ..], _) => {
                Some(format!("has {} numbers; a bond is two sites, and perhaps a weight", bond.len()))
            }
            (_, Some(end)) => Some(format!("{end} is not a site; they are whole numbers from 0 to {}", limit - 1)),
            _ => bond.get(2).and_then(|&weight| weight_fault(weight)),
        };
        fault.map_or(Ok(()), |fault| Err(Error::at(format!("model.graph[{index}]"), fault)))?;
        listing.add([bond[0], bond[1]].map(|end| end.to_string()).each_ref().map(String::as_str), 0)?;
        listing.set("weight", bond.get(2).copied().unwrap_or(1.0));
    }
    Ok(Listing { counts_from_zero: true, ..listing })
}

fn of_file(name: &str, bytes: &[u8], wishes: &Wishes) -> Result<Listing> {
    let matrix = || {
        let remarks = &mut Remarks::default();
        let matrix = matrix_file::matrix(name, bytes, Role::Rates, remarks)?;
        Ok::<_, Error>((States::of(&matrix, remarks), matrix, std::mem::take(&mut remarks.notes)))
    };
    let has_no_loops = |own: &(_, matrix_file::Sparse, _)| own.1.entries.iter().all(|entry| entry.row != entry.column);
    // A few bonds make a square table too, but hardly one with only zeros on its diagonal.
    let as_dense =
        || matrix().ok().filter(|own| own.1.format == Format::Dense && (own.1.size > 4 || has_no_loops(own)));
    if is_npy(bytes) {
        return as_dense().map_or_else(|| of_array(Array::open(bytes)?), Listing::of_matrix);
    }
    if matrix_file::is_only_a_matrix(name, bytes) {
        return matrix().and_then(Listing::of_matrix);
    }
    let text = decode(bytes);
    match text.trim_start().as_bytes() {
        [b'<', ..] => markup::graphml(&xml::parse(&text)?),
        [b'{' | b'*', ..] => {
            Err(Error::input("JSON and Pajek files are not read; save it as GraphML, GML or an edge list"))
        }
        _ if name.to_lowercase().ends_with(".adjlist") => {
            Err(Error::input("adjacency lists are not read; save it as GraphML, GML or an edge list"))
        }
        _ if markup::is_gml(&text) => markup::gml(&text),
        _ => match (!wishes.is_literal && edge_list::may_be_square(&text)).then(as_dense).flatten() {
            Some(dense) => Listing::of_matrix(dense),
            None => edge_list::read(&text, wishes.is_literal),
        },
    }
}

/// An array with a row for each bond, or with a column for each.
fn of_array(array: Array<&[u8]>) -> Result<Listing> {
    let is_turned = array.rows <= 3 && array.columns > 4;
    let [count, width] = if is_turned { [array.columns, array.rows] } else { [array.rows, array.columns] };
    if !(2..=4).contains(&width) {
        return Err(Error::input(format!("the array is {count} × {width}; give a square one, or a row for each bond")));
    }
    let (mut columns, mut text) = (vec![Vec::new(); width], array.names.join(",") + "\n");
    array.read(|_| true, |row, column, value| columns[if is_turned { row } else { column }].push(value))?;
    for bond in 0..count {
        text += &(Vec::from_iter(columns.iter().map(|own| own[bond].to_string())).join(",") + "\n");
    }
    edge_list::read(&text, false)
}
