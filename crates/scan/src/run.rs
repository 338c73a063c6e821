//! What every step of a run shares.

use crate::error::{Result, fail};
use crate::journal::keeper::Keeper;
use crate::machine::Machine;
use crate::observer::Observer;
use crate::options::recon::RunOptions;
use crate::record::facts::{Record, ResultFacts};
use crate::record::warning::{Warning, WarningKind};

pub struct Run<'a, T> {
    pub machine: Machine,
    pub observer: &'a mut dyn Observer<T>,
    pub record: Record,
    /// Whether a file marks rays as wrong. The check cannot tell those from the others, so it is not heeded.
    pub leaves_rays_out: bool,
    /// The memory that the decoded frames of a compressed input take.
    pub decoded_bytes: u128,
    /// What keeps the progress of a run that may be killed.
    pub keeper: Option<&'a Keeper<'a>>,
    is_strict: bool,
}

impl<'a, T> Run<'a, T> {
    pub fn new(options: &RunOptions, observer: &'a mut dyn Observer<T>) -> Result<Self> {
        let machine = Machine::new::<T>(options)?;
        Ok(Self {
            machine,
            observer,
            record: Record::default(),
            leaves_rays_out: false,
            decoded_bytes: 0,
            keeper: None,
            is_strict: options.strict,
        })
    }

    /// Tells the observer of warnings and keeps them, unless they have been given before.
    pub fn warn(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        for warning in warnings {
            if !self.record.warnings.contains(&warning) {
                self.observer.warning(&warning);
                self.record.warnings.push(warning);
            }
        }
    }

    /// Fails a strict run that has had a warning. An interruption was the user's own wish, and keeps its image.
    pub fn heed_warnings(&self) -> Result<()> {
        let mut warnings = self.record.warnings.iter().filter(|warning| warning.kind() != WarningKind::Interrupted);
        match warnings.next().filter(|_| self.is_strict) {
            Some(first) => {
                fail!([strict] " stops at the warning " (first.kind().code()) ": " (first.message().clone()))
            }
            None => Ok(()),
        }
    }

    /// Ends a run that made a result of this shape.
    pub fn finish(self, shape: Vec<usize>) -> Result<Record> {
        self.heed_warnings()?;
        let Machine { executor, gpu, compute_time, .. } = self.machine;
        let device = gpu.map(|gpu| gpu.name().to_owned());
        let result = Some(ResultFacts { shape, bits: 8 * size_of::<T>(), executor, device, compute_time });
        Ok(Record { result, ..self.record })
    }
}
