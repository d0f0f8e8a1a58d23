//! Text as people save it and read it: encodings, tables and arrays of numbers, and numbers for display.

mod column;
mod decode;
mod dialect;
mod ending;
pub mod format;
mod header;
mod lines;
pub mod npy;
mod number;
mod records;
mod restart;
mod row;
mod signature;
mod suggest;
mod table;
pub mod xml;

pub use column::{Column, MOST_ROWS, is_by_columns, read_column};
pub use decode::decode;
pub use dialect::commonest;
pub use header::is_index_name;
pub use number::counts_from;
pub use row::Row;
pub use table::Rows;

pub use suggest::suggest;
