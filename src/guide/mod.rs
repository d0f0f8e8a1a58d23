//! Guides. The Doob transform by a positive function u turns the mutation into Ŵ(x,y)·u(y)/u(x) and the potential into
//! V_u, with the same Λ. The nearer u is to the right eigenvector, the less V_u varies and the less selection is left.

mod capped;
mod confinement;
mod descent;
mod eigenvector;
mod energies;
mod features;
mod fit;
mod gain;
mod given;
mod held;
mod learn;
mod offered;

mod pilot;
mod planned;
mod polynomial;

mod separation;
mod sites;
mod stored;
mod subject;
mod summed;
mod survey;
mod terms;

pub use eigenvector::{affordable_states, eigenvector_guide, guided_law};
pub use held::Samples;
pub use learn::{Learned, Learner};
pub use pilot::{CLONES, Origin, Pilot, PilotPlan};
pub use planned::PlannedRun;
pub use stored::{Fitted, Form, Function, Guide};
pub use subject::Subject;

#[cfg(test)]
mod tests;
