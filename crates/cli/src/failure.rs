//! The one error type: a message for the user.

use std::fmt;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub struct Failure {
    pub message: String,
    pub cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cause {
    Input,
    System,
    Memory,
    /// Ctrl-C ended the run early, and it has already said so.
    Interrupt,
}

/// Returns a [`Failure`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure::new(format!($($message)*)))
    };
}
pub(crate) use fail;

impl Failure {
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), cause: Cause::Input }
    }

    pub fn caused_by(self, cause: Cause) -> Self {
        Self { cause, ..self }
    }

    /// Adds what to do, in terms of flags that the libraries do not know.
    pub fn advise(self, advice: &str) -> Self {
        Self { message: format!("{}; {advice}", self.message), ..self }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl From<raysum::Error> for Failure {
    fn from(error: raysum::Error) -> Self {
        Self::new(error.to_string())
    }
}

impl From<raysum_io::Error> for Failure {
    fn from(error: raysum_io::Error) -> Self {
        let failure = Self::new(error.to_string());
        match error.kind() {
            raysum_io::ErrorKind::Overflow => failure.advise("use --precision f64"),
            raysum_io::ErrorKind::Io => failure.caused_by(Cause::System),
            raysum_io::ErrorKind::Memory => failure.caused_by(Cause::Memory),
            _ => failure,
        }
    }
}
