//! Results for people and for programs: tables, CSV, JSON and the page of plots.

mod axis;
mod charts;
mod figures;
mod frames;
mod measures;
mod page;
pub mod paths;
mod printed;
mod schemes;
mod table;

pub use measures::ExactCurve;
pub use page::{page, page_of_points};
pub use printed::{Printed, Style};
