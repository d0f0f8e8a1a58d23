//! Square matrices and vectors from files. The format is found from the contents.

mod array;
mod dense;
mod field;
mod labels;
mod market;
mod remarks;
mod sparse;
mod states;
mod transitions;
mod triplets;
mod vector;

use crate::error::Result;
use crate::text::Rows;
use crate::text::npy::is_npy;

pub use field::field;
pub use remarks::Remarks;
pub use sparse::{Entry, Format, Sparse};
pub use states::States;
pub use triplets::{Role, ends_of_header};

fn has_extension(name: &str, extensions: &[&str]) -> bool {
    name.rsplit_once('.').is_some_and(|(_, own)| extensions.contains(&own.to_lowercase().as_str()))
}

/// The matrix in the file `name`, whose contents are `bytes`.
pub fn matrix(name: &str, bytes: &[u8], role: Role, remarks: &mut Remarks) -> Result<Sparse> {
    if is_npy(bytes) {
        return array::matrix(bytes, role, remarks);
    }
    if let Some(banner) = market::banner(bytes) {
        return market::matrix(&banner, bytes);
    }
    if let Some(matrix) = transitions::read(bytes, has_extension(name, &["tra", "trew", "rew", "rewi"]))? {
        return Ok(matrix);
    }
    let mut rows = Rows::open(bytes, None)?;
    rows.trusts_last_line = remarks.stored;
    let matrix = match triplets::Layout::of(&rows.header, rows.columns, rows.rows_seen, role, remarks)? {
        Some(layout) => triplets::read(&mut rows, layout),
        None => dense::read(&mut rows, remarks),
    };
    remarks.notes.append(&mut rows.notes);
    matrix
}

/// Whether the file is in a format that holds nothing else.
pub fn is_only_a_matrix(name: &str, bytes: &[u8]) -> bool {
    market::banner(bytes).is_some() || has_extension(name, &["tra"])
}

/// One number for each of a chain's `states`, from the file `name`.
pub fn state_vector(name: &str, bytes: &[u8], states: &States, remarks: &mut Remarks) -> Result<Vec<f64>> {
    let form = match () {
        _ if has_extension(name, &["srew"]) => vector::Form::Announced,
        _ if has_extension(name, &["rew"]) => vector::Form::Pairs,
        _ => vector::Form::Any,
    };
    states.arrange_vector(vector::read(bytes, form, remarks)?, remarks)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_list_follows_its_index() {
        for text in ["5\n6.5\n7\n", "5 6.5 7", ",0\n0,5\n1,6.5\n2,7\n", "site,h\n3,7\n1,5\n2,6.5\n"] {
            let read = super::field(text.as_bytes(), "h", &super::States::counted(3), None, &mut Default::default());
            assert_eq!(read.unwrap(), [[5.0, 6.5, 7.0]], "{text}");
        }
    }
}
