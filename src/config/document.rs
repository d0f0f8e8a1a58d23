//! The text of a config: parses it, applies `--set`, and finds the line of a key.

use super::model_spec::ModelSpec;
use super::spec::Spec;
use super::typed::typed;
use crate::error::{Error, Result};
use crate::text::suggest;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// Tables whose keys are the user's own names, in which letter case matters.
const NAMED_BY_USER: [&str; 4] = ["species", "parameters", "fields", "jump"];
/// Keys whose value is one of our words.
const WORDS: [&str; 8] = ["by", "kind", "selection", "guide", "boundary", "at", "distribution", "method"];
const DEEPEST_KEY: usize = 8;

pub struct Document {
    name: String,
    text: String,
    overrides: Vec<String>,
}

/// The parts of `model.rule[0].rate` or `model.rule.0.rate`.
fn parts(key: &str) -> Vec<&str> {
    key.split(['.', '[', ']']).map(str::trim).filter(|part| !part.is_empty()).collect()
}

impl Document {
    pub fn new(name: &str, text: String, overrides: &[String]) -> Self {
        Self { name: name.into(), text, overrides: overrides.to_vec() }
    }

    pub fn read(&self) -> Result<Spec> {
        let mut root = Value::Table(self.text.parse::<Table>().map_err(|error| {
            self.at_offset(error.span().map_or(0, |span| span.start), &format!("not valid TOML: {}", error.message()))
        })?);
        fold_case(&mut root, "").map_err(|error| self.locate(error))?;
        for assignment in &self.overrides {
            assign(&mut root, assignment).map_err(|error| error.within(format!("--set {assignment}")))?;
        }
        fold_case(&mut root, "").and_then(|()| sections(root)).map_err(|error| self.locate(error))
    }

    fn at_offset(&self, offset: usize, message: &str) -> Error {
        let line = self.text.as_bytes()[..offset.min(self.text.len())].iter().filter(|&&byte| byte == b'\n').count();
        let source = self.text.lines().nth(line).unwrap_or_default();
        let shown: String = source.chars().take(100).collect();
        let cut = if shown.len() < source.len() { " …" } else { "" };
        Error::input(format!("{}:{}: {message}\n{:>5} | {shown}{cut}", self.name, line + 1, line + 1))
    }

    pub fn locate(&self, error: Error) -> Error {
        let Some(key) = error.key() else { return error };
        let (wanted, message) = (parts(key), error.to_string());
        let sets = |assignment: &&String| {
            let own = parts(assignment.split('=').next().unwrap_or_default());
            (own.len() <= wanted.len() || wanted.len() > 1 || error.message().starts_with("unknown"))
                && own.iter().zip(&wanted).all(|(a, b)| a.eq_ignore_ascii_case(b))
        };
        if let Some(assignment) = self.overrides.iter().rfind(sets) {
            return Error::input(format!("--set {assignment}: {message}"));
        }
        // The deepest part of the key that is written.
        let root = DeTable::parse(&self.text).map(|table| DeValue::Table(table.into_inner()));
        let (mut node, mut offset) = (root.as_ref().ok(), None);
        for part in wanted {
            let child = match node {
                Some(DeValue::Table(table)) => {
                    let exact = table.iter().find(|(name, _)| name.get_ref() == part);
                    let found =
                        exact.or_else(|| table.iter().find(|(name, _)| name.get_ref().eq_ignore_ascii_case(part)));
                    found.map(|(name, value)| (name.span().start, value))
                }
                Some(DeValue::Array(items)) => {
                    part.parse().ok().and_then(|index: usize| items.get(index)).map(|item| (item.span().start, item))
                }
                _ => None,
            };
            (node, offset) = (child.map(|(_, value)| value.get_ref()), child.map(|(start, _)| start).or(offset));
        }
        offset.map_or_else(
            || Error::input(format!("{}: {message}", self.name)),
            |offset| self.at_offset(offset, &message),
        )
    }
}

/// Lowers the case of our own keys and words.
fn fold_case(value: &mut Value, key: &str) -> Result<()> {
    let last = key.rsplit('.').next().and_then(|last| last.split('[').next()).unwrap_or_default();
    match value {
        Value::String(word) if WORDS.contains(&last) => *word = word.trim().to_lowercase().replace(['_', ' '], "-"),
        Value::Array(items) => {
            (0..).zip(items).try_for_each(|(index, item)| fold_case(item, &format!("{key}[{index}]")))?
        }
        Value::Table(table) if !NAMED_BY_USER.contains(&last) => {
            for (name, mut inner) in std::mem::take(table) {
                let name = name.to_lowercase();
                let path = if key.is_empty() { name.clone() } else { format!("{key}.{name}") };
                fold_case(&mut inner, &path)?;
                if table.insert(name, inner).is_some() {
                    return Err(Error::at(path, "is given twice, in different letter case; remove one"));
                }
            }
        }
        _ => {}
    }
    Ok(())
}

/// Applies one `KEY=VALUE`. The value is TOML, or else a string.
fn assign(root: &mut Value, assignment: &str) -> Result<()> {
    let (key, text) =
        assignment.split_once('=').ok_or_else(|| Error::input("expected KEY=VALUE, such as run.clones=4096"))?;
    let (mut node, mut own_names, path) = (root, false, parts(key));
    if path.is_empty() || path.len() > DEEPEST_KEY {
        return Err(Error::input("expected a key such as run.clones"));
    }
    for part in path {
        let name = if own_names { part.to_string() } else { part.to_lowercase() };
        own_names = NAMED_BY_USER.contains(&name.as_str());
        node = match node {
            Value::Array(items) => {
                let count = items.len();
                let item = part.parse().ok().and_then(|index: usize| items.get_mut(index));
                item.ok_or_else(|| Error::input(format!("`{part}` is not an index from 0 into a list of {count}")))?
            }
            Value::Table(table) => table.entry(name).or_insert_with(|| Table::new().into()),
            _ => {
                *node = Table::from_iter([(name.clone(), Table::new().into())]).into();
                &mut node[name.as_str()]
            }
        };
    }
    *node = text.trim().parse().unwrap_or_else(|_| text.trim().into());
    Ok(())
}

fn sections(mut root: Value) -> Result<Spec> {
    let model = root.as_table_mut().and_then(|table| table.remove("model"));
    let model = model.map(|mut keys| {
        let kind = keys.as_table_mut().and_then(|table| table.remove("kind"));
        let known = || ModelSpec::KINDS.iter().copied();
        let Some(Value::String(kind)) = kind else {
            return Err(Error::at("model.kind", format!("is needed, in quotes; {}", suggest("", known()))));
        };
        ModelSpec::read(&kind, keys).unwrap_or_else(|| {
            Err(Error::at("model.kind", format!("unknown kind `{kind}`; {}", suggest(&kind, known()))))
        })
    });
    let model = model.transpose()?;
    Ok(Spec { model, ..typed("", root)? })
}
