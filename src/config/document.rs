//! The text of a config: parses it, applies `--set`, and finds the line of a key.

use super::model_spec::ModelSpec;
use super::scan::{Setting, axes, combinations};
use super::spec::{ObservableSpec, Spec};
use super::typed::typed;
use crate::error::{Error, Result};
use crate::text::suggest;
use std::sync::Arc;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// Tables whose keys are the user's own names, in which letter case matters.
const NAMED_BY_USER: [&str; 9] =
    ["species", "parameters", "fields", "jump", "k", "averages", "histograms", "scan", "targets"];
/// Keys whose value is one of our words.
const WORDS: [&str; 8] = ["by", "kind", "selection", "guide", "boundary", "at", "distribution", "method"];
const DEEPEST_KEY: usize = 8;

#[derive(Clone)]
pub struct Document {
    name: String,
    text: Arc<str>,
    overrides: Vec<String>,
    /// The keys of `[scan]` at one of its points.
    scanned: Setting,
}

/// The parts of `model.rule[0].rate` or `model.rule.0.rate`.
fn parts(key: &str) -> Vec<&str> {
    key.split(['.', '[', ']']).map(str::trim).filter(|part| !part.is_empty()).collect()
}

impl Document {
    pub fn new(name: &str, text: String, overrides: &[String]) -> Self {
        Self { name: name.into(), text: text.into(), overrides: overrides.to_vec(), scanned: Vec::new() }
    }

    /// Of a scan, this is its first point, with `[scan]` left in.
    pub fn read(&self) -> Result<Spec> {
        let mut root = self.root()?;
        let Some(scan) = root.as_table_mut().and_then(|table| table.remove("scan")) else {
            return sections(root).map_err(|error| self.locate(error));
        };
        let scan: Table = typed("scan", scan).map_err(|error| self.locate(error))?;
        let first = axes(&scan).map_err(|error| self.locate(error))?.iter().flat_map(|axis| axis[0].clone()).collect();
        Ok(Spec { scan: Some(scan), ..self.at(first).read_point(root)? })
    }

    /// Each point of `scan`, and whether it follows its neighbour.
    pub fn points(&self, scan: &Table) -> Result<Vec<(Self, Spec, bool)>> {
        let mut root = self.root()?;
        root.as_table_mut().map(|table| table.remove("scan"));
        let point = |(setting, follows): (Setting, bool)| {
            let own = self.at(setting);
            own.read_point(root.clone()).map(|spec| (own, spec, follows))
        };
        combinations(&axes(scan).map_err(|error| self.locate(error))?).into_iter().map(point).collect()
    }

    /// The first point, whose faults are blamed on `scan`.
    pub fn at_first(&self, scan: &Table) -> Self {
        self.at(axes(scan).unwrap_or_default().iter().flat_map(|axis| axis[0].clone()).collect())
    }

    fn at(&self, scanned: Setting) -> Self {
        Self { scanned, ..self.clone() }
    }

    pub fn scanned(&self) -> &Setting {
        &self.scanned
    }

    fn read_point(&self, mut root: Value) -> Result<Spec> {
        for (key, value) in &self.scanned {
            let blamed = |error: Error| self.locate_written(error.blaming(format!("scan.{key}")));
            let is_set = |assignment: &&String| parts(assignment.split('=').next().unwrap_or_default()) == parts(key);
            if let Some(assignment) = self.overrides.iter().find(is_set) {
                return Err(Error::input(format!(
                    "--set {assignment}: this key is scanned; set scan.{key} to a list instead"
                )));
            }
            check_name(&root, key).map_err(blamed)?;
            *entry(&mut root, &parts(key)).map_err(blamed)? = value.clone();
        }
        fold_case(&mut root, "").and_then(|()| sections(root)).map_err(|error| self.locate(error))
    }

    fn root(&self) -> Result<Value> {
        let mut root = Value::Table(self.text.parse::<Table>().map_err(|error| {
            self.at_offset(error.span().map_or(0, |span| span.start), &format!("not valid TOML: {}", error.message()))
        })?);
        fold_case(&mut root, "").map_err(|error| self.locate(error))?;
        for assignment in &self.overrides {
            assign(&mut root, assignment).map_err(|error| error.within(format!("--set {assignment}")))?;
        }
        fold_case(&mut root, "").map(|()| root).map_err(|error| self.locate(error))
    }

    fn at_offset(&self, offset: usize, message: &str) -> Error {
        let line = self.text.as_bytes()[..offset.min(self.text.len())].iter().filter(|&&byte| byte == b'\n').count();
        let source = self.text.lines().nth(line).unwrap_or_default();
        let shown: String = source.chars().take(100).collect();
        let cut = if shown.len() < source.len() { " …" } else { "" };
        Error::input(format!("{}:{}: {message}\n{:>5} | {shown}{cut}", self.name, line + 1, line + 1))
    }

    pub fn locate(&self, error: Error) -> Error {
        let Some(key) = error.key().filter(|_| !self.scanned.is_empty()) else { return self.locate_written(error) };
        let (wanted, is_unknown) = (parts(key), error.message().starts_with("unknown"));
        let is_at_fault = |(own, _): &&(String, Value)| {
            (parts(own).len() <= wanted.len() || is_unknown)
                && parts(own).iter().zip(&wanted).all(|(a, b)| a.eq_ignore_ascii_case(b))
        };
        self.locate_written(match self.scanned.iter().find(is_at_fault) {
            Some((own, _)) => Error::at(format!("scan.{own}"), error.message()),
            None => {
                let values: Vec<String> = self.scanned.iter().map(|(key, value)| format!("{key} = {value}")).collect();
                error.within(format!("with {}", values.join(", ")))
            }
        })
    }

    fn locate_written(&self, error: Error) -> Error {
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
        for (depth, &part) in wanted.iter().enumerate() {
            let child = match node {
                Some(DeValue::Table(table)) => {
                    let exact = table
                        .iter()
                        .find(|(name, _)| name.get_ref() == part || parts(name.get_ref()) == wanted[depth..]);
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
        // Among the names of observables, the keys of a range are still ours.
        Value::Table(table) if last == "k" && table.keys().any(|name| name.eq_ignore_ascii_case("points")) => {
            *table = std::mem::take(table).into_iter().map(|(name, inner)| (name.to_lowercase(), inner)).collect();
        }
        Value::Table(table) if key == "model.draws" => {
            // Whatever a draw is called, its own keys are ours.
            table.iter_mut().try_for_each(|(name, law)| fold_case(law, &format!("{key}.{name}.law")))?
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
    let mut path = parts(key);
    // A key of `[scan]` may be written whole, in quotes.
    if let ["scan", scanned @ ..] = &path[..]
        && let Some(Value::Table(scan)) = root.get_mut("scan")
    {
        scan.retain(|own, _| parts(own) != parts(&scanned.join(".").replace('"', "")));
    }
    path.iter_mut().for_each(|part| *part = part.trim_matches('"'));
    *entry(root, &path)? = text.trim().parse().unwrap_or_else(|_| text.trim().into());
    Ok(())
}

/// A scan over a name that the config does not define would change nothing.
fn check_name(root: &Value, key: &str) -> Result<()> {
    let path = parts(key);
    let ["model", table @ ("parameters" | "species" | "fields"), name] = path[..] else { return Ok(()) };
    let Some(model) = root.get("model").filter(|model| model.get("sbml").is_none()) else { return Ok(()) };
    let known: Vec<&str> =
        model.get(table).and_then(Value::as_table).into_iter().flat_map(Table::keys).map(String::as_str).collect();
    match known[..] {
        _ if known.contains(&name) => Ok(()),
        [] => Err(Error::input(format!("the model has no `{table}`; define `{name}` there first"))),
        _ => Err(Error::input(format!("model.{table} has no `{name}`; {}", suggest(name, known)))),
    }
}

/// The place of a key, which is made if it is not there.
fn entry<'a>(root: &'a mut Value, path: &[&str]) -> Result<&'a mut Value> {
    let (mut node, mut own_names) = (root, false);
    if path.is_empty() || path.len() > DEEPEST_KEY {
        return Err(Error::input("expected a key such as run.clones"));
    }
    for part in path {
        let name = if own_names { part.to_string() } else { part.to_lowercase() };
        own_names = !own_names && (NAMED_BY_USER.contains(&name.as_str()) || name == "draws");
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
    Ok(node)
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
    let is_named = root.get("observable").is_some_and(|own| own.is_array() || own.get("name").is_some());
    let observables = match root.as_table_mut().filter(|_| is_named).and_then(|table| table.remove("observable")) {
        Some(Value::Array(all)) => {
            (0..).zip(all).map(|(index, own)| typed(&format!("observable[{index}]"), own)).collect()
        }
        one => one.into_iter().map(|own| typed::<ObservableSpec>("observable", own)).collect::<Result<_>>(),
    }?;
    Ok(Spec { model, observables, ..typed("", root)? })
}
