//! Guides. The Doob transform by a positive function u turns the mutation into Ŵ(x,y)·u(y)/u(x) and the potential into
//! V_u, with the same Λ. The nearer u is to the right eigenvector, the less V_u varies and the less selection is left.

mod capped;
mod confinement;
mod descent;
mod eigenvector;
mod features;
mod fit;
mod gain;
mod given;
mod learn;
mod offered;
mod phases;
mod pilot;
mod planned;
mod polynomial;
mod prepare;
mod scouts;
mod sectors;
mod separation;
mod sites;
mod stored;
mod subject;
mod summed;
mod survey;
mod terms;

pub use eigenvector::eigenvector_guide;
pub use planned::{PlannedRun, Wanted};
pub use prepare::prepare;
pub use stored::{Fitted, Function, Guide, Prospects};
pub use subject::{Starter, Subject};

#[cfg(test)]
mod tests;
