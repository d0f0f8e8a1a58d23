//! `new`: the configs in `configs/kinds`.

use crate::error::{Error, Result};

macro_rules! templates {
    ($($kind:literal),*) => {
        [$(($kind, include_str!(concat!("../../configs/kinds/", $kind, ".toml")))),*]
    };
}

/// One for each kind of model, and two that show other geometries.
pub const TEMPLATES: &[(&str, &str)] = &templates![
    "chain",
    "walk",
    "exclusion",
    "east",
    "fa",
    "contact",
    "ising",
    "lattice",
    "lattice-2d",
    "graph",
    "zero-range",
    "inclusion",
    "kmp",
    "network",
    "iid",
    "recursion",
    "diffusion"
];

pub fn template(kind: &str) -> Result<&'static str> {
    let found = TEMPLATES.iter().find(|(name, _)| name.eq_ignore_ascii_case(kind));
    found.map(|&(_, text)| text).ok_or_else(|| Error::input(format!("there is no config for `{kind}`")))
}
