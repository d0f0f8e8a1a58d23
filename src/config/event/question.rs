//! A config whose question is about states, and so needs no `[observable]`.

use crate::config::build;
use crate::config::document::Document;
use crate::config::files::{self, Files};
use crate::config::model_spec::ModelSpec;
use crate::config::spec::Spec;
use crate::config::typed::typed;
use crate::error::Result;
use crate::model::Model;
use std::path::Path;
use std::sync::Arc;
use toml::Table;

pub struct Question {
    pub spec: Spec,
    pub files: Files,
    document: Document,
}

impl Question {
    /// Reads the sections and builds nothing yet. The path `-` is standard input.
    pub fn read(path: &Path, overrides: &[String]) -> Result<Self> {
        let (source, name) = match path == Path::new("-") {
            true => (Path::new("/dev/stdin"), "config".into()),
            false => (path, path.display().to_string()),
        };
        let document =
            Document::new(&name, crate::text::decode(&files::read(source, files::LARGEST_CONFIG)?), overrides);
        Ok(Self { spec: document.read()?, files: Files::beside(path), document })
    }

    pub fn has_set(&self) -> bool {
        self.spec.event.as_ref().is_some_and(|event| event.reach.is_some())
    }

    /// Gives an error of `check` its file and line.
    pub(super) fn located<T>(&mut self, check: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        check(self).map_err(|error| self.document.locate(error))
    }

    pub fn locate(&self, error: crate::error::Error) -> crate::error::Error {
        self.document.locate(error)
    }

    /// The model, with `state` as the f of its observable if that is given. Its defaults are written back.
    pub(super) fn model(&mut self, state: Option<&str>) -> Result<Arc<dyn Model>> {
        let mut keys = Table::new();
        let is_plain = matches!(self.spec.model, Some(ModelSpec::Chain(_) | ModelSpec::Walk(_)));
        keys.insert("kind".into(), if is_plain { "activity" } else { "custom" }.into());
        keys.extend((!is_plain).then(|| ("state".into(), state.unwrap_or("0").into())));
        let (model, exact) = (self.spec.model.clone(), self.spec.exact.clone());
        let mut own = Spec { model, exact, observable: Some(typed("observable", keys.into())?), ..Spec::default() };
        let notes = self.files.notes.len();
        let built = build::model(&mut own, &mut self.files)?;
        match state {
            None => self.spec.model = own.model,
            Some(_) => self.files.notes.truncate(notes),
        }
        Ok(built)
    }
}
