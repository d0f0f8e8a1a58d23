//! A config that has been read and checked, with its model.

use super::build;
use super::document::Document;
use super::event::Event;
use super::files::{self, Files};
use super::run::{self, Run};
use super::spec::{EntropyBy, Spec};
use crate::error::{Error, Result};
use crate::kernels::has_heavy_tails;
use crate::model::user::{JumpProcess, Own, SampledProcess};
use crate::model::{Model, Observable, hides_entropy};
use crate::results::Warning;
use std::path::Path;
use std::sync::Arc;

/// A checked config: a model with its observable, and what to do with it.
pub struct Config {
    pub(crate) spec: Spec,
    pub(crate) files: Files,
    pub(crate) model: Arc<dyn Model>,
    /// The same model with the log u of `run.guide` as its f.
    pub(crate) guide_formula: Option<Arc<dyn Model>>,
    document: Document,
}

impl Config {
    /// Reads a config file. Paths in it are relative to the file.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load(path.as_ref(), &[])
    }

    /// Reads a config from text. Paths in it are relative to the current folder.
    pub fn from_toml(text: &str) -> Result<Self, Error> {
        Self::new(Document::new("config", text.into(), &[]), Files::beside(Path::new("")), None)
    }

    /// A model of your own, with the other sections (`[run]`, `[output]`) as TOML text.
    pub fn with_process(process: impl JumpProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Arc::new(Own::<dyn JumpProcess>::new(process.initial(), Box::new(process))?), text)
    }

    /// As [`Self::with_process`], for a model whose transitions cannot be listed.
    pub fn with_sampled_process(process: impl SampledProcess, text: &str) -> Result<Self, Error> {
        Self::with_model(Arc::new(Own::<dyn SampledProcess>::new(process.initial(), Box::new(process))?), text)
    }

    fn with_model(model: Arc<dyn Model>, text: &str) -> Result<Self> {
        Self::new(Document::new("config", text.into(), &[]), Files::beside(Path::new("")), Some(model))
    }

    /// The path `-` is standard input. `overrides` are the arguments of `--set`.
    pub(crate) fn load(path: &Path, overrides: &[String]) -> Result<Self> {
        let (source, name) = if path == Path::new("-") {
            (Path::new("/dev/stdin"), "config".into())
        } else {
            (path, path.display().to_string())
        };
        let text = crate::text::decode(&files::read(source, files::LARGEST_CONFIG)?);
        Self::new(Document::new(&name, text, overrides), Files::beside(path), None)
    }

    /// The config that a result file holds; `model` is the program's own, if the file was made with one.
    pub(crate) fn stored(text: &str, files: Files, model: Option<Arc<dyn Model>>) -> Result<Self> {
        let config = Self::new(Document::new("the stored config", text.into(), &[]), files, model)?;
        build::check_stored(&Spec::stored(text)?, &config.spec).map(|()| config)
    }

    fn new(document: Document, mut files: Files, own: Option<Arc<dyn Model>>) -> Result<Self> {
        let mut spec = document.read()?;
        let model = match own {
            Some(_) if spec.model.is_some() || spec.observable.is_some() => Err(Error::at(
                "model",
                "the program gives the model and its observable; remove [model] and [observable]",
            )),
            Some(model) => Ok(model),
            None => build::model(&mut spec, &mut files),
        };
        let model = model.map_err(|error| document.locate(error))?;
        let guide_formula = build::guide_formula(&spec, &mut files).map_err(|error| document.locate(error))?;
        Ok(Self { spec, files, model, guide_formula, document })
    }

    /// Doubts about the model that hold at every k.
    pub(crate) fn warnings(&self) -> Vec<Warning> {
        let by_state = self.spec.observable.as_ref().is_some_and(|observable| {
            observable.kind == Observable::Entropy && observable.by != Some(EntropyBy::Channel)
        });
        let message = "several rules or reactions make the same jump, and the entropy sees only their summed rate, so it falls short \
 of what their reservoirs produce; to count each channel, add by = \"channel\" to [observable]";
        (by_state && hides_entropy(&*self.model)).then(|| Warning::new("hidden-entropy", message)).into_iter().collect()
    }

    /// What is known to be doubtful in a run at some of `ks`, before it starts.
    pub(crate) fn warnings_at(&self, ks: &[f64]) -> Vec<(f64, Warning)> {
        let message = "Λ(2k) is infinite, so rare large energies carry the weight, and the estimate may be too low by \
                       more than its error; check it with `fkclone converge`";
        let heavy = ks.iter().filter(|&&k| has_heavy_tails(&self.model, k));
        heavy.map(|&k| (k, Warning::new("heavy-tails", message))).collect()
    }

    /// Gives an error that names a key its file and line.
    pub(crate) fn locate(&self, error: Error) -> Error {
        self.document.locate(error)
    }

    /// The checked `[run]`, `[output]` and `[converge]`, with a seed drawn if none is given.
    pub(crate) fn run(&self) -> Result<Run> {
        Run::check(&self.spec).map_err(|error| self.locate(error))
    }

    /// The values of k, for commands that need no more of `[run]`.
    pub(crate) fn ks(&self) -> Result<Vec<f64>> {
        run::ks(&self.spec).map_err(|error| self.locate(error))
    }

    pub(crate) fn event(&self) -> Result<Event> {
        Event::check(&self.spec).map_err(|error| self.locate(error))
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
