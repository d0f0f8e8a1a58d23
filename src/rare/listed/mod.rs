//! Reaching a set, solved on a list of the states. No step subtracts, so the tiniest chances keep their digits.

mod elimination;
mod iteration;
mod listing;
mod system;
mod transient;
mod wide;

pub use listing::{Listing, Role};
pub use system::Budget;
pub use transient::{chance_by, log_chances_in_time};
pub use wide::Wide;
