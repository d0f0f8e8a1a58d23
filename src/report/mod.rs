//! Results for people and for programs: tables, CSV, JSON and the page of plots.

mod charts;
mod figures;
mod frames;
mod measures;
mod page;
pub mod paths;
mod printed;
mod table;

pub use page::{page, page_of_points};
pub use printed::{Printed, Style};
