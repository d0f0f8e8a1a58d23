//! The module `fkclone._engine`, through which the Python package does any command within its own process.

use crate::cli::{self, Console, Host};
use crate::config::Program;
use crate::control::Observer;
use crate::error::{Error, ErrorKind, Result};
use crate::kernels::callbacks::{Callback, ForeignChannels, ForeignSteps};
use crate::model::user::failure;
use crate::model::{Model, Own, StateFunction};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Reads a `Callback` of `_callbacks.py`.
fn callback(own: &Bound<PyAny>) -> PyResult<Callback> {
    let owner = own.clone().unbind();
    let explain = move || {
        let said = Python::attach(|py| owner.call_method0(py, "explain")?.extract::<String>(py));
        said.unwrap_or_else(|error| error.to_string())
    };
    let (address, is_interpreted) = (own.getattr("address")?.extract()?, own.getattr("is_interpreted")?.extract()?);
    Ok(Callback { address, is_interpreted, explain: Arc::new(explain) })
}

/// Reads a model of `_models.py`.
fn model(own: &Bound<PyAny>) -> PyResult<Result<Arc<dyn Model>>> {
    let (initial, callbacks) = (own.getattr("initial")?.call_method0("tolist")?.extract()?, own.getattr("callbacks")?);
    let needed = |name: &str| callback(&callbacks.get_item(name)?);
    let optional = |name: &str| callbacks.contains(name)?.then(|| needed(name)).transpose();
    let (count, log_guide) = (|name: &str| own.getattr(name)?.extract::<usize>(), optional("log_guide")?);
    if callbacks.contains("step")? {
        let (dt, is_batched) = (own.getattr("dt")?.extract()?, own.getattr("batched")?.extract()?);
        let (normals, uniforms, steps) = (count("normals")?, count("uniforms")?, needed("step")?);
        let process = ForeignSteps { initial, dt, normals, uniforms, is_batched, steps, log_guide };
        return Ok(Own::of_steps(Arc::new(process)).map(|own| Arc::new(own) as _));
    }
    let (channels, features) = (count("channels")?, optional("features")?.zip(Some(count("feature_count")?)));
    let process =
        ForeignChannels { initial, channels, rates: needed("rates")?, jump: needed("jump")?, log_guide, features };
    Ok(Own::of_channels(Arc::new(process)).map(|own| Arc::new(own) as _))
}

fn measured(name: String, own: Callback) -> StateFunction {
    StateFunction::opaque(1, move |state| {
        let mut number = [0.0];
        own.of_state(state, 0.0, &mut number).map_err(|cause| failure(cause, state))?;
        Some(number[0])
            .filter(|own| own.is_finite())
            .ok_or_else(|| failure(format!("`{name}` is {}", number[0]), state))
    })
}

/// What a command has said, and how far it is.
#[derive(Default)]
struct Said {
    results: String,
    remarks: Vec<String>,
    stage: (String, u64, u64),
}

#[derive(Default)]
struct Captured(Mutex<Said>);

impl Captured {
    fn said(&self) -> MutexGuard<'_, Said> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Captured {
    fn begin(&self, stage: &str, done: u64, total: u64) {
        self.said().stage = (stage.into(), done, total);
    }

    fn advance(&self, ticks: u64) {
        if ticks > 0 {
            self.said().stage.1 += ticks;
        }
    }
}

impl Console for Captured {
    fn results(&self, text: &str) -> Result<()> {
        self.said().results += text;
        Ok(())
    }

    fn remark(&self, line: &str) {
        self.said().remarks.push(line.into());
    }
}

/// Does the command in `words`, with the interpreter's lock released. `watch(stage, done, total, remarks)` is called
/// every few milliseconds. What it or a signal raises stops the work, and is given back after the exit status, the
/// results and the remaining remarks.
#[pyfunction]
fn command(
    words: Vec<OsString>,
    config: &str,
    files: BTreeMap<String, PyBackedBytes>,
    own: Option<Bound<PyAny>>,
    functions: BTreeMap<String, Bound<PyAny>>,
    watch: Bound<PyAny>,
) -> PyResult<(u8, String, Vec<String>, Option<PyErr>)> {
    let (own, py, watch) = (own.as_ref().map(model).transpose()?, watch.py(), watch.unbind());
    let functions = functions.into_iter().map(|(name, own)| Ok((name.clone(), measured(name, callback(&own)?))));
    let functions = functions.collect::<PyResult<_>>()?;
    let files = files.into_iter().map(|(name, bytes)| (name, Arc::new(bytes.to_vec()))).collect();
    let (console, raised, is_asked) = (&Captured::default(), Mutex::new(None), AtomicBool::new(false));
    let look = |py: Python| {
        let (stage, done, total) = console.said().stage.clone();
        // Warnings come last, with the results that they are about.
        let is_early = console.said().results.is_empty();
        let remarks = if is_early { std::mem::take(&mut console.said().remarks) } else { Vec::new() };
        py.check_signals().and(watch.call1(py, (stage, done, total, remarks)))
    };
    let is_interrupted = &|| {
        if !is_asked.load(Relaxed)
            && let Err(error) = Python::attach(look)
        {
            *raised.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
            is_asked.store(true, Relaxed);
        }
        is_asked.load(Relaxed)
    };
    let outcome: Result<bool, Error> = py.detach(|| {
        let program = &Program { model: own.transpose()?, functions, files };
        cli::within(&Host { config, program, console, is_interrupted }, words)
    });
    let Said { results, remarks, .. } = std::mem::take(&mut *console.said());
    let (status, printed) = match outcome {
        Ok(is_whole) => (if is_whole { 0 } else { 3 }, results),
        Err(error) => (if error.kind() == ErrorKind::Input { 2 } else { 1 }, error.to_string()),
    };
    Ok((status, printed, remarks, raised.into_inner().unwrap_or_else(PoisonError::into_inner)))
}

/// The `fkclone` command itself.
#[pyfunction]
fn main(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| cli::as_a_process(words.into_iter()))
}

#[pymodule]
fn _engine(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
