//! The one error type: a message for the user.

use std::fmt;

pub type Result<T> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub struct Failure(pub String);

/// Returns a [`Failure`] with a formatted message.
macro_rules! fail {
    ($($message:tt)*) => {
        return Err($crate::failure::Failure(format!($($message)*)))
    };
}
pub(crate) use fail;

impl Failure {
    /// A run that Ctrl-C ended early, which has already said so.
    pub fn interrupted() -> Self {
        Self(String::new())
    }

    pub fn is_interrupted(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds what to do, in terms of flags that the libraries do not know.
    pub fn advise(self, advice: &str) -> Self {
        Self(format!("{}; {advice}", self.0))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl From<raysum::Error> for Failure {
    fn from(error: raysum::Error) -> Self {
        Self(error.to_string())
    }
}

impl From<raysum_io::Error> for Failure {
    fn from(error: raysum_io::Error) -> Self {
        let failure = Self(error.to_string());
        match error.kind() {
            raysum_io::ErrorKind::Overflow => failure.advise("use --precision f64"),
            _ => failure,
        }
    }
}
