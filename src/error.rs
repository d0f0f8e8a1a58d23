//! The one error type of the library.

/// Whether a failure lies in what was asked for or arose during the work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The config, a file or an argument is wrong.
    Input,
    /// The work began and could not be finished.
    Run,
    /// A limit on time or an interruption came before there was anything to show.
    Stopped,
}

/// A failure, with a message that names its cause and, where there is one, the fix.
#[derive(Debug, thiserror::Error)]
#[error("{}{}", .0.key.as_ref().map_or(String::new(), |key| format!("{key}: ")), .0.message)]
pub struct Error(Box<Cause>);

#[derive(Debug)]
struct Cause {
    kind: ErrorKind,
    key: Option<String>,
    message: String,
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Where the fault lies.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    #[cold]
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self(Box::new(Cause { kind: ErrorKind::Input, key: None, message: message.into() }))
    }

    #[cold]
    pub(crate) fn run(message: impl Into<String>) -> Self {
        Self(Box::new(Cause { kind: ErrorKind::Run, key: None, message: message.into() }))
    }

    #[cold]
    pub(crate) fn stopped() -> Self {
        let message = "stopped before there was anything to show; allow more --max-wall".into();
        Self(Box::new(Cause { kind: ErrorKind::Stopped, key: None, message }))
    }

    /// Bad input at a config key, such as `model.rule[2].rate`; the config layer adds file and line.
    pub(crate) fn at(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self::input(message).blaming(key)
    }

    /// Makes this bad input at `key`, unless it names a key already.
    pub(crate) fn blaming(mut self, key: impl Into<String>) -> Self {
        if self.0.kind != ErrorKind::Stopped {
            self.0.kind = ErrorKind::Input;
            self.0.key.get_or_insert_with(|| key.into());
        }
        self
    }

    /// Puts `context` before the message.
    pub(crate) fn within(mut self, context: impl std::fmt::Display) -> Self {
        self.0.message = format!("{context}: {}", self.0.message);
        self
    }

    pub(crate) fn key(&self) -> Option<&str> {
        self.0.key.as_deref()
    }

    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }
}
