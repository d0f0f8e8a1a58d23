//! For `--resume`: whether a stored run is the one that a config and its flags would begin.

use crate::config::{GuideChoice, Run, Spec, Tilting};
use crate::error::{Error, Result};
use crate::record::encode;
use crate::run::Study;
use crate::store::Stored;
use serde_json::{Value, json};
use std::collections::BTreeSet;

/// What has no effect on the results of a run.
const IGNORED: [&str; 4] = ["/output/file", "/output/checkpoint_seconds", "/event", "/converge"];
/// Differences named in a message, and characters shown of a value.
const MOST_SHOWN: usize = 12;
const LONGEST_VALUE: usize = 40;

/// Says what differs, if anything does. The `studies` are prepared and have not begun; `exact` is the flag `--exact`.
pub fn differences(stored: &[Stored], studies: &[Study], exact: bool) -> Result<Option<String>> {
    if stored.len() != studies.len() {
        return Ok(Some(format!("the number of points (was {}, is {})", stored.len(), studies.len())));
    }
    stored.iter().zip(studies).find_map(|(stored, study)| of_one(stored, study, exact).transpose()).transpose()
}

fn of_one(stored: &Stored, study: &Study, exact: bool) -> Result<Option<String>> {
    let header = &stored.record.header;
    let (spec, mut begun) = (&header.settings.spec, header.run().clone());
    if study.config.spec.run.as_ref().is_some_and(|run| run.seed.is_none()) {
        begun.seed = study.run().seed;
    }
    // `resume --time` may have extended it since.
    if begun.time != study.run().time {
        (begun.time, begun.samples) = header.grid;
    }
    // The sizes that a target has chosen replace those of the config, and are never below them.
    if begun.target_error.is_some() && header.sized {
        begun.clones = begun.clones.min(study.run().clones);
        begun.time = begun.time.min(study.run().time);
        begun.burn_in = begun.burn_in.min(study.run().burn_in);
    }
    let open = study.header.open;
    if begun.targets == study.run().targets {
        begun.clones = if open.clones { study.run().clones } else { begun.clones };
        begun.replicas = if open.replicas { study.run().replicas } else { begun.replicas };
        begun.time = if open.time { study.run().time } else { begun.time };
        begun.burn_in = if open.burn_in { study.run().burn_in } else { begun.burn_in };
    }
    // An earlier release did not write it.
    begun.start = begun.start.or(study.run().start);
    let mut old = settings(spec, &begun, &header.ladder)?;
    let mut new = settings(&study.config.spec, study.run(), &study.header.ladder)?;
    for (settings, header, exact) in [(&mut old, header, header.exact.is_some()), (&mut new, &study.header, exact)] {
        settings["the command"] = json!(if header.ladder.len() > 1 { "converge" } else { "run" });
        settings["--shard"] = json!(header.shard.map(|shard| shard.to_string()));
        settings["scan"] = json!(header.point.as_ref().map(|point| &point.scanned));
        settings["--exact"] = json!(exact);
    }
    let mut found = Vec::new();
    compare("", &old, &new, &mut found);

    let files = stored.files()?;
    for (name, bytes) in &study.config.files.contents {
        if files.contents.get(name).is_some_and(|before| before != bytes) {
            found.push(format!("the contents of {name}"));
        }
    }
    if let GuideChoice::From(name) = &study.run().guide
        && found.is_empty()
        && encode(&header.sources[0].guides)? != encode(&study.header.sources[0].guides)?
    {
        found.push(format!("the guides in {name}"));
    }
    if found.len() > MOST_SHOWN {
        let more = found.drain(MOST_SHOWN..).count();
        found.push(format!("and {more} more"));
    }
    Ok((!found.is_empty()).then(|| found.join(", ")))
}

/// The config with its defaults filled in, so that a default equals the same value written out.
fn settings(spec: &Spec, run: &Run, ladder: &[usize]) -> Result<Value> {
    let mut settings = serde_json::to_value(run.resolve(spec, ladder))
        .map_err(|error| Error::run(format!("the config cannot be compared: {error}")))?;
    for key in IGNORED {
        settings.pointer_mut(key).map(Value::take);
    }
    let tilting = Tilting::of(spec)?;
    settings["run"]["k"] = match tilting.names[..] {
        [] => json!(run.ks),
        _ => run.ks.iter().map(|&k| json!(tilting.tilts_at(k))).collect(),
    };
    settings["converge.clones"] = json!((ladder.len() > 1).then_some(ladder));
    // The order of the species is that of a state's values, and tables compare without their order.
    if let Some(species) = settings["model"]["species"].as_object().filter(|_| settings["model"]["sbml"].is_null()) {
        settings["the order of model.species"] = json!(species.keys().cloned().collect::<Vec<_>>().join(" "));
    }
    Ok(settings)
}

fn compare(key: &str, old: &Value, new: &Value, found: &mut Vec<String>) {
    match (old, new) {
        _ if old == new => {}
        (Value::Object(_) | Value::Null, Value::Object(_) | Value::Null) => {
            let tables = [old, new].into_iter().filter_map(Value::as_object);
            for name in tables.flat_map(|table| table.keys()).collect::<BTreeSet<_>>() {
                let inner = if key.is_empty() { name.clone() } else { format!("{key}.{name}") };
                compare(&inner, &old[name], &new[name], found);
            }
        }
        (Value::Array(old), Value::Array(new)) if old.len() == new.len() => {
            for (index, (old, new)) in old.iter().zip(new).enumerate() {
                compare(&format!("{key}[{index}]"), old, new, found);
            }
        }
        _ => {
            let [old, new] = [old, new].map(|value| if value.is_null() { "not set".into() } else { value.to_string() });
            let is_short = old.len().max(new.len()) <= LONGEST_VALUE;
            found.push(if is_short { format!("{key} (was {old}, is {new})") } else { key.into() });
        }
    }
}
