//! `new`: the configs in `configs/kinds`.

use crate::error::{Error, Result};

macro_rules! templates {
    ($($kind:literal),*) => {
        [$(($kind, include_str!(concat!("../../configs/kinds/", $kind, ".toml")))),*]
    };
}

pub fn template(kind: &str) -> Result<&'static str> {
    let templates = templates![
        "chain",
        "walk",
        "exclusion",
        "east",
        "fa",
        "contact",
        "ising",
        "lattice",
        "zero-range",
        "inclusion",
        "network",
        "iid",
        "recursion",
        "diffusion"
    ];
    let found = templates.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(kind));
    found.map(|(_, text)| text).ok_or_else(|| Error::input(format!("there is no config for `{kind}`")))
}
