//! Guides. The Doob transform by a positive function u turns the mutation into Ŵ(x,y)·u(y)/u(x) and the potential into
//! V_u, with the same Λ. The nearer u is to the right eigenvector, the less V_u varies and the less selection is left.

mod confinement;
mod eigenvector;
mod expansion;
mod features;
mod fit;
mod learn;
mod phases;
mod pilot;
mod polynomial;
mod quadratic;
mod sample;
mod stored;
mod subject;
mod terms;

pub use eigenvector::eigenvector_guide;
pub use learn::{PlannedRun, learn};
pub use stored::{Fitted, Function, Guide};
pub use subject::Subject;

#[cfg(test)]
mod tests;
