//! A config that has been read and checked, with its model.

use super::document::Document;

use super::files::{self, Files};
use super::model_spec::ModelSpec;
use super::program::Program;
use super::run::{self, Run};
use super::scan::{MOST_POINTS, combinations};
use super::spec::{EntropyBy, RunSpec, Spec, Tilts};
use super::tilts::Tilting;
use super::values::Reals;
use super::{build, measures, observables, targets, tilts};
use crate::error::{Error, Result};
use crate::kernels::has_heavy_tails;
use crate::measure::Plan;
use crate::model::user::{ChannelProcess, JumpProcess, SampledProcess, StepProcess};
use crate::model::{Model, Observable, Own, StateFunction, hides_entropy};
use crate::results::Warning;
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::sync::Arc;

/// The most results of one config: its points times its values of k.
const MOST_RESULTS: usize = 2_000_000;

/// Whether a command's question, given the config, is about states alone. The model is then built without the
/// observable and the cap on counts, which that question does not use.
pub(crate) type AsksOfStates = fn(&Spec) -> bool;

/// For a config that any command may be given.
fn has_only_states(spec: &Spec) -> bool {
    (spec.has_set() || spec.path.is_some()) && spec.observable.is_none() && spec.observables.is_empty()
}

/// A checked config: a model with its observable, and what to do with it.
pub struct Config {
    pub(crate) spec: Spec,
    pub(crate) files: Files,
    pub(crate) model: Arc<dyn Model>,
    /// The log u of `run.guide`.
    pub(crate) guide_formula: Option<StateFunction>,
    pub(crate) plan: Plan,
    /// A scan, or a grid of several tilts, is a study for each of its points. The model here is then that of the first.
    pub(crate) points: Vec<Self>,
    /// Its place, if it is such a point.
    pub(crate) point: Option<Point>,
    pub(super) document: Document,
    pub(super) is_about_states: bool,
}

/// The place of a study among those of one config.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Point {
    /// The value of each key of `[scan]`.
    pub scanned: serde_json::Map<String, serde_json::Value>,
    /// Whether the point before it is its neighbour.
    pub follows: bool,
}

fn with_tilts(spec: &Spec, tilts: impl Iterator<Item = (String, f64)>) -> Spec {
    let k = Tilts::Named(tilts.map(|(name, k)| (name, Tilts::Given(Reals::One(k)))).collect());
    Spec { run: Some(RunSpec { k: Some(k), ..spec.run.clone().unwrap_or_default() }), ..spec.clone() }
}

/// A spec for each combination of tilts that needs a model of its own, and whether it follows its neighbour.
fn lines(spec: Spec) -> Result<Vec<(Spec, bool)>> {
    let tilting = Tilting::of(&spec)?;
    if tilting.is_one_line() {
        return Ok(vec![(spec, false)]);
    }
    let axis = |(index, ks): &(usize, Vec<f64>)| ks.iter().map(|&k| vec![(tilting.names[*index].clone(), k)]).collect();
    let all = combinations(&tilting.axes.iter().map(axis).collect::<Vec<_>>());
    Ok(all.into_iter().map(|(tilts, follows)| (with_tilts(&spec, tilts.into_iter()), follows)).collect())
}

impl Config {
    /// Reads a config file. Paths in it are relative to the file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load(path.as_ref(), &[], has_only_states)
    }

    /// Reads a config from text. Paths in it are relative to the current folder.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Self::of_program(text, &Program::default(), has_only_states)
    }

    /// A model of your own, with the other sections (`[run]`, `[output]`) as TOML text.
    pub fn with_process(process: impl JumpProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Own::<dyn JumpProcess>::new(vec![process.initial()], Arc::new(process))?, text)
    }

    /// As [`Self::with_process`], for a model whose transitions cannot be listed.
    pub fn with_sampled_process(process: impl SampledProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Own::<dyn SampledProcess>::new(vec![process.initial()], Arc::new(process))?, text)
    }

    /// As [`Self::with_process`], for a model with a fixed number of channels.
    pub fn with_channel_process(process: impl ChannelProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Own::of_channels(Arc::new(process))?, text)
    }

    /// As [`Self::with_process`], for a model that moves in steps.
    pub fn with_step_process(process: impl StepProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Own::of_steps(Arc::new(process))?, text)
    }

    fn with_model(model: impl Model, text: &str) -> Result<Self> {
        Self::of_program(text, &Program { model: Some(Arc::new(model)), ..Program::default() }, |_| false)
    }

    pub(crate) fn of_program(text: &str, program: &Program, asks_of_states: AsksOfStates) -> Result<Self> {
        Self::new(Document::new("config", text.into(), &[]), Files::beside(Path::new("")).with(program), asks_of_states)
    }

    pub(crate) fn program(&self) -> &Program {
        &self.files.program
    }

    /// The path `-` is standard input. `overrides` are the arguments of `--set`.
    pub(crate) fn load(path: &Path, overrides: &[String], asks_of_states: AsksOfStates) -> Result<Self> {
        let (source, name) = if path == Path::new("-") {
            (Path::new("/dev/stdin"), "config".into())
        } else {
            (path, path.display().to_string())
        };
        let text = crate::text::decode(&files::read(source, files::LARGEST_CONFIG)?);
        Self::new(Document::new(&name, text, overrides), Files::beside(path), asks_of_states)
    }

    /// The config that a result file holds.
    pub(crate) fn stored(text: &str, stored: &Spec, files: Files) -> Result<Self> {
        let config = Self::new(Document::new("the stored config", text.into(), &[]), files, |_| false)?;
        build::check_stored(stored, &config.spec).map(|()| config)
    }

    fn new(document: Document, mut files: Files, asks_of_states: AsksOfStates) -> Result<Self> {
        let spec = document.read()?;
        let of_states = asks_of_states(&spec) && files.program.model.is_none();
        let is_single =
            |spec: &Spec| of_states || spec.observables.len() <= 1 || spec.event.is_some() && !spec.has_tilts();
        let first = spec.scan.as_ref().map_or_else(|| document.clone(), |scan| document.at_first(scan));
        let mut whole = Self::build(first, spec.clone(), &mut files, of_states)?;
        let settings = match &spec.scan {
            Some(scan) => document.points(scan)?,
            None if is_single(&spec) || Tilting::of(&spec)?.is_one_line() => return Ok(whole),
            None => vec![(document.clone(), spec.clone(), false)],
        };
        let tilts = run::ks(&spec).map_or(1, |ks| ks.len());
        if settings.len() * tilts > MOST_RESULTS {
            let fault = format!(
                "has {} points with {tilts} values of k each, past the limit of {MOST_RESULTS} results",
                settings.len()
            );
            return Err(document.locate(Error::at("scan", fault)));
        }
        for (document, spec, follows) in settings {
            crate::stop::check()?;
            let lines = if is_single(&spec) {
                vec![(spec, false)]
            } else {
                lines(spec).map_err(|error| document.locate(error))?
            };
            let is_only = lines.len() == 1;
            for (spec, follows_tilt) in lines {
                if whole.points.len() == MOST_POINTS {
                    return Err(document
                        .locate(Error::at("run.k", format!("makes more than {MOST_POINTS} points of the scan"))));
                }
                let scanned =
                    document.scanned().iter().map(|(key, value)| (key.clone(), serde_json::json!(value))).collect();
                let point = Some(Point { scanned, follows: if is_only { follows } else { follows_tilt } });
                whole.points.push(Self { point, ..Self::build(document.clone(), spec, &mut files, of_states)? });
            }
        }
        // The defaults that the first point has filled in need not be those of the others.
        Ok(Self { spec, files, document, ..whole })
    }

    fn build(document: Document, mut spec: Spec, files: &mut Files, is_about_states: bool) -> Result<Self> {
        let built = || {
            spec.limits_of_chains()?;
            let own = files.program.model_for(&mut spec)?;
            if is_about_states {
                return Ok((build::bare_model(&mut spec, files, None, false)?, Plan::default(), None));
            }
            let parts = own.map_or_else(|| observables::parts(&mut spec, files), |model| Ok(vec![(model, 1.0)]))?;
            tilts::resolve_unit(&mut spec, parts[0].0.width())?;
            targets::measure_targets(&mut spec)?;
            let (model, plan) =
                (observables::tilted_sum(&parts, &mut spec, files)?, measures::plan(&mut spec, &parts, files)?);
            Ok((model, plan, build::guide_formula(&spec, files, parts[0].0.width())?))
        };
        let (model, plan, guide_formula) = { built }().map_err(|error| document.locate(error))?;
        // A file is read once for each observable and each measure.
        files.notes = IndexSet::<String>::from_iter(files.notes.drain(..)).into_iter().collect();
        Ok(Self {
            spec,
            files: files.clone(),
            model,
            guide_formula,
            plan,
            points: Vec::new(),
            point: None,
            document,
            is_about_states,
        })
    }

    /// One config for each study that it takes: those of its points, or itself.
    pub(crate) fn studies(&self) -> &[Self] {
        if self.points.is_empty() { std::slice::from_ref(self) } else { &self.points }
    }

    /// The same with one tilt for each of its named observables.
    pub(crate) fn tilted_by(&self, tilts: &[f64]) -> Result<Self> {
        let mut spec = with_tilts(&self.spec, tilts::names(&self.spec)?.into_iter().zip(tilts.iter().copied()));
        spec.run = spec.run.map(|run| RunSpec { k: run.k, ..RunSpec::default() });
        Self::build(self.document.clone(), Spec { measure: None, ..spec }, &mut self.files.clone(), false)
    }

    /// The same diffusion with another step.
    pub(crate) fn with_step(&self, step: f64) -> Result<Self> {
        let mut spec = self.spec.clone();
        if let Some(ModelSpec::Diffusion(diffusion)) = &mut spec.model {
            diffusion.step = step;
        }
        Self::build(self.document.clone(), spec, &mut self.files.clone(), false)
    }

    /// Doubts about the model that hold at every k.
    pub(crate) fn warnings(&self) -> Vec<Warning> {
        let by_state = self
            .spec
            .observable
            .iter()
            .chain(&self.spec.observables)
            .any(|observable| observable.kind == Observable::Entropy && observable.by != Some(EntropyBy::Channel));
        let message = "several rules or reactions make the same jump, and the entropy sees only their summed rate, so it falls short \
 of what their reservoirs produce; to count each channel, add by = \"channel\" to [observable]";
        (by_state && hides_entropy(&*self.model))
            .then(|| Warning::new("hidden-entropy", message).with_remedy([("observable.by", "channel".into())]))
            .into_iter()
            .collect()
    }

    /// What is known to be doubtful in a run at some of `ks`, before it starts.
    pub(crate) fn warnings_at(&self, ks: &[f64], clones: usize) -> Vec<(f64, Warning)> {
        let message = "Λ(2k) is infinite, so rare large energies carry the weight, and the estimate may be too low by \
                       more than its error; check it with `fkclone converge`, or against more clones";
        let heavy = ks.iter().filter(|&&k| has_heavy_tails(&self.model, k));
        heavy
            .map(|&k| (k, Warning::new("heavy-tails", message).with_remedy([("run.clones", (4 * clones).into())])))
            .collect()
    }

    /// Gives an error that names a key its file and line.
    pub(crate) fn locate(&self, error: Error) -> Error {
        self.document.locate(error)
    }

    /// The checked `[run]`, `[output]` and `[converge]`, with a seed drawn if none is given.
    pub(crate) fn run(&self) -> Result<Run> {
        self.of_observable(Run::check)
    }

    /// The values of k, for commands that need no more of `[run]`.
    pub(crate) fn ks(&self) -> Result<Vec<f64>> {
        self.of_observable(run::ks)
    }

    /// Reads a question that needs the observable.
    pub(crate) fn of_observable<T>(&self, read: impl FnOnce(&Spec) -> Result<T>) -> Result<T> {
        let read = if self.is_about_states { Err(build::missing_observable()) } else { read(&self.spec) };
        read.map_err(|error| self.locate(error))
    }

    /// The value of each key of `[scan]` here.
    pub(crate) fn scanned(&self) -> serde_json::Map<String, serde_json::Value> {
        self.point.as_ref().map(|point| point.scanned.clone()).unwrap_or_default()
    }
}

impl Spec {
    /// Reads the config of a result file without building its model.
    pub fn stored(text: &str) -> Result<Self> {
        Document::new("the stored config", text.into(), &[]).read()
    }

    pub fn to_toml(&self) -> Result<String> {
        toml::to_string(self).map_err(|error| Error::run(format!("the config cannot be written out: {error}")))
    }

    /// The JSON Schema of a config, for editors.
    pub fn schema() -> serde_json::Value {
        schemars::schema_for!(Self).to_value()
    }
}
