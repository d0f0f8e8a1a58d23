//! Large deviations of Markov processes by Feynman–Kac cloning.
//!
//! fkclone estimates Λ(k) = lim (1/t) log E exp(k·A_t) for an additive observable A_t. Most work is done with the
//! `fkclone` command and a TOML config. This library runs the same configs, and models that you define in Rust
//! through [`ChannelProcess`], [`JumpProcess`], [`SampledProcess`] or [`StepProcess`].
//!
//! ```
//! let config = fkclone::Config::from_toml(
//!     r#"
//!     model = { kind = "chain", rates = [[0, 1], [3, 0]] }
//!     observable = { kind = "activity" }
//!     run = { k = 0.5, seed = 1 }
//!     "#,
//! )?;
//! let estimate = &fkclone::run(&config)?.results[0];
//! let exact = (1.0 + 3.0 * 1f64.exp()).sqrt() - 2.0;
//! assert!((estimate.scgf.unwrap() - exact).abs() < 5.0 * estimate.stderr.unwrap());
//! # Ok::<(), fkclone::Error>(())
//! ```

// Each layer uses only those above it.
mod error;

mod numeric;
mod stats;
mod stop;
mod text;

mod dataset;
mod expr;
mod memory;
mod model;
mod periodic;
mod tilt;

mod kernels;

mod control;
mod engine;
mod exact;
mod results;

mod guide;
mod measure;

mod phases;

mod config;

mod record;
mod solve;

mod estimate;

mod plan;

mod rare;
mod run;

mod report;
mod store;

mod commands;

mod cli;
mod library;

#[cfg(feature = "python")]
mod python;

pub use cli::command_line;
pub use config::Config;
pub use error::{Error, ErrorKind};
pub use library::{Answers, Options, exact, resume, run, run_to_file};
pub use model::user::{ChannelProcess, JumpProcess, Random, SampledProcess, Step, StepProcess, Transitions};
pub use results::{Estimate, Measure, Numbers, Results, Warning};
