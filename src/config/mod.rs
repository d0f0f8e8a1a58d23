//! TOML to checked values, with errors that give file, line and key. The only place that knows TOML.

mod build;
mod checked;
mod document;
pub mod event;
mod files;
mod graph;
mod lattice_spec;
mod matrix_file;
mod measures;
mod model_spec;
mod observables;
mod program;
mod run;
mod sbml;
mod scan;
mod spec;
mod targets;
mod tilts;
mod typed;
mod values;

pub(crate) use checked::AsksOfStates;
pub use checked::{Config, Point};
pub use event::{Bound, Event, Goal, Method};
pub use files::Files;
pub use model_spec::ModelSpec;
pub use program::Program;
pub use run::{GuideChoice, LEAST_PERIODS, MOST_CLONES, Open, Run, whole_periods};
pub use spec::{ExactMethod, Spec, StartAt};
pub use tilts::Tilting;
