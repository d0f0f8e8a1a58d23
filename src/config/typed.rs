//! A section's keys as a type.

use crate::error::{Error, Result};
use crate::text::suggest;
use serde::de::DeserializeOwned;
use toml::Value;

/// Reads a section, and puts serde's complaints in a user's words.
pub fn typed<T: DeserializeOwned>(section: &str, value: Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let key = format!("{section}.{}", error.path()).trim_matches('.').to_string();
        let message = error.inner().message();
        let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        match quoted[..] {
            [name, ref known @ ..] if message.starts_with("unknown field") => {
                Error::at(key, format!("unknown key; {}", suggest(name, known.iter().copied())))
            }
            [name, ref known @ ..] if message.starts_with("unknown variant") => {
                Error::at(key, format!("unknown value `{name}`; {}", suggest(name, known.iter().copied())))
            }
            [name] if message.starts_with("missing field") => {
                Error::at(format!("{key}.{name}"), format!("is missing; add `{name} = …`"))
            }
            _ => {
                let plain = [
                    ("invalid type: unit variant", "found another type"),
                    ("invalid type:", "found"),
                    ("invalid value:", "found"),
                    ("f64", "a number"),
                    ("a sequence", "a list"),
                    ("sequence", "a list"),
                    ("found map", "found a table"),
                    ("expected a map", "expected a table, such as { name = 0.01 }"),
                    ("floating point", "the number"),
                    ("a string", "text in quotes"),
                    ("string only", "a word in quotes"),
                ];
                Error::at(
                    key,
                    plain.iter().fold(message.to_string(), |text, (theirs, ours)| text.replace(theirs, ours)),
                )
            }
        }
    })
}
