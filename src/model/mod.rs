//! Models as mathematics: states, transitions and the observable. `process` has the traits, and each family a file.

mod chain;
mod counting;
mod diffusion;
pub mod discrete;
mod family;
mod hidden_entropy;
pub mod kmp;
pub mod lattice;
pub mod network;
mod observable;
mod own;
mod packing;
mod periodic_chain;

mod process;

pub mod region;
mod state_function;
mod states;
mod timetable;
pub mod user;
mod walk;

pub use chain::{Chain, count_entropy};
pub use diffusion::{Axis, Diffusion, along};
pub use discrete::{Draw, Keys, Law, Recursion};
pub use family::Family;
pub use hidden_entropy::hides_entropy;
pub use observable::Observable;
pub use own::Own;
pub use packing::Packing;
pub use periodic_chain::PeriodicChain;
pub use process::{Clock, JumpModel, LARGEST_RATE, Model, Transition};
pub use state_function::StateFunction;
pub use states::{Graph, MOST_STATES, StateIndex, StateSpace};
pub use timetable::{Timed, phase_of};
pub use walk::Walk;
