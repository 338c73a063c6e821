//! Runs a recipe's solver, and keeps the record of the run.

use core::cell::Cell;

use super::focus::Change;
use super::{Checkpoints, Settings, Summary, Value};
use crate::num::{Codec, Saved};
use crate::projector::Model;
use crate::prox::Bounds;
use crate::solver::{Calls, Monitor, Observer, Outcome, Progress, Reason, Solver, Stop};
use crate::{Real, Result};

pub(super) struct Driver<'a, 'o, T> {
    pub settings: &'a Settings<'a, T>,
    pub most_iterations: usize,
    /// Whether the result is only the start of a finer level.
    pub is_coarse: bool,
    /// What the data was divided by.
    pub scale: f64,
    /// The projections made so far, of every kind.
    pub calls: &'a Cell<Calls>,
    /// There are none for a run that only prepares the main one.
    pub checkpoints: Option<&'a dyn Checkpoints>,
    pub focus: Option<&'a dyn Change<T>>,
    pub observer: &'a mut Observer<'o, T>,
    pub summary: &'a mut Summary,
}

impl<'a, 'o, T: Real> Driver<'a, 'o, T> {
    /// For the finest level, before the data is scaled.
    pub fn new(
        settings: &'a Settings<'a, T>,
        most_iterations: usize,
        calls: &'a Cell<Calls>,
        observer: &'a mut Observer<'o, T>,
        summary: &'a mut Summary,
    ) -> Self {
        let checkpoints = settings.checkpoints;
        Self {
            settings,
            most_iterations,
            is_coarse: false,
            scale: 1.0,
            calls,
            checkpoints,
            focus: None,
            observer,
            summary,
        }
    }

    /// The same, for a run whose result is only the start of another.
    pub fn coarse(self) -> Self {
        Self { is_coarse: true, checkpoints: None, ..self }
    }

    /// Lends it to one stage of a recipe.
    pub fn scope(&mut self) -> Driver<'_, 'o, T> {
        Driver { observer: self.observer, summary: self.summary, ..*self }
    }

    /// Records what every iterative method starts from. There is no `model` for a user's projector.
    pub fn record_problem(&mut self, model: Option<Model>, is_weighted: bool, scale: f64, noise: f64, bounds: Bounds) {
        self.summary.record("projector", Value::Name(model.map_or("own", Model::name)));
        self.summary.record("weighted", Value::Flag(is_weighted));
        self.summary.record("data_scale", Value::Number(scale));
        self.summary.record("noise", Value::Number(noise * scale));
        self.summary.record_bounds(bounds);
    }

    /// Records a quantity that scales with the data, as the user knows it.
    pub fn record_in_data_units(&mut self, name: &'static str, value: f64) {
        self.summary.record(name, Value::Number(value * self.scale));
    }

    /// The user's factor on the penalty, which is then on record.
    pub fn strength(&mut self) -> f64 {
        self.summary.record("strength", Value::Number(self.settings.strength));
        self.settings.strength
    }

    /// The weight of a penalty, given the `automatic` one at the strength 1. It is then on record, with the strength that it amounts to.
    pub fn weight(&mut self, automatic: f64) -> f64 {
        let weight = self.strength_for(automatic) * automatic;
        let weight = self.settings.weight.map_or(weight, |pinned| pinned / self.scale);
        self.record_in_data_units("weight", weight);
        weight
    }

    /// The factor from the `automatic` weight to the user's, which is then on record.
    pub fn strength_for(&mut self, automatic: f64) -> f64 {
        let Some(pinned) = self.settings.weight.filter(|_| automatic > 0.0) else { return self.strength() };
        let strength = pinned / self.scale / automatic;
        self.summary.record("strength", Value::Number(strength));
        strength
    }

    /// The limit of a run that only prepares the main one: 100 iterations, or the user's number if that is fewer.
    pub fn preliminary(&self) -> Stop {
        Stop::after(self.settings.iterations.map_or(100, |count| count.clamp(1, 100)))
    }

    /// Makes the user's number of iterations. Without one, stops when the relative change is down to `tolerance`.
    pub fn run(&mut self, solver: &mut dyn Solver<T>, tolerance: f64) -> Result<Outcome> {
        self.run_until(solver, tolerance, |stop| stop.or_change(tolerance))
    }

    /// Makes this many iterations of a schedule.
    pub fn run_for(&mut self, solver: &mut dyn Solver<T>, iterations: usize) -> Result<Outcome> {
        let stop = if self.settings.iterations.is_none() { iterations } else { self.most_iterations };
        self.iterate(Driven::Plain(solver), Stop::after(stop))
    }

    /// As [`run`](Self::run), with any rules. The `tolerance` is for the record.
    pub fn run_until(
        &mut self,
        solver: &mut dyn Solver<T>,
        tolerance: f64,
        rules: impl FnOnce(Stop) -> Stop,
    ) -> Result<Outcome> {
        let stop = self.stop(tolerance, rules);
        self.iterate(Driven::Plain(solver), stop)
    }

    /// As [`run`](Self::run), from the last checkpoint if there is one, and offering new ones.
    pub fn resume(&mut self, solver: &mut dyn Resumable<T>, tolerance: f64) -> Result<Outcome> {
        self.resume_until(solver, tolerance, |stop| stop.or_change(tolerance))
    }

    /// The same with any rules.
    pub fn resume_until(
        &mut self,
        solver: &mut dyn Resumable<T>,
        tolerance: f64,
        rules: impl FnOnce(Stop) -> Stop,
    ) -> Result<Outcome> {
        let stop = self.stop(tolerance, rules);
        self.iterate(Driven::Resumable(solver), stop)
    }

    fn stop(&mut self, tolerance: f64, rules: impl FnOnce(Stop) -> Stop) -> Stop {
        let limit = Stop::after(self.most_iterations);
        if self.settings.iterations.is_some() {
            return limit;
        }
        self.summary.record("tolerance", Value::Number(tolerance));
        rules(limit)
    }

    /// The loop of [`run`](crate::solver::run), with the recipe's own measures and its checkpoints.
    fn iterate(&mut self, mut driven: Driven<T>, stop: Stop) -> Result<Outcome> {
        let mut monitor = Monitor::new(stop)?;
        if stop.iterations() == 0 {
            return Ok(Outcome { reason: Reason::Iterations, progress: Progress::default() });
        }
        let calls_before = self.calls.get();
        if let (Some(checkpoints), Driven::Resumable(solver)) = (self.checkpoints, &mut driven) {
            checkpoints.restore(&mut |words| self.exchange(*solver, &mut monitor, &mut Codec(words)))?;
        }
        loop {
            let solver = driven.solver();
            let progress = solver.step()?;
            let progress = self.amend(progress, solver.solution(), calls_before);
            let is_cancelled = (self.observer)(&progress, solver.solution()).is_break();
            let reason = monitor.judge(&progress)?;
            if let Some(reason) = if is_cancelled { Some(Reason::Cancelled) } else { reason } {
                return Ok(Outcome { reason, progress });
            }
            if let (Some(checkpoints), Driven::Resumable(solver)) = (self.checkpoints, &mut driven) {
                checkpoints.offer(&mut |words| self.exchange(*solver, &mut monitor, &mut Codec(words)))?;
            }
        }
    }

    /// A solver reports all the recipe's projections as its own, and the change of the slices in focus if that is less.
    fn amend(&self, progress: Progress, iterate: &[T], calls_before: Calls) -> Progress {
        let progress = self.focus.map_or(progress, |focus| focus.amend(progress, iterate));
        let tallied = self.calls.get();
        // ART reads the matrix by rows, which the tally does not see.
        let calls = if tallied == calls_before { tallied + Calls::of(&progress) } else { tallied };
        Progress {
            forward_calls: calls.forward,
            adjoint_calls: calls.adjoint,
            data_scale: Some(self.scale),
            ..progress
        }
    }

    /// Passes all that the iterations carry through the codec, which saves it or replaces it.
    fn exchange(&self, solver: &mut dyn Resumable<T>, monitor: &mut Monitor, codec: &mut Codec) -> Result<()> {
        let mut calls = self.calls.get();
        codec.number(&mut calls.forward);
        codec.number(&mut calls.adjoint);
        self.calls.set(calls);
        monitor.exchange(codec);
        self.focus.inspect(|focus| focus.exchange(codec));
        solver.save_or_restore(codec)
    }
}

/// A solver whose state can be saved between its iterations.
pub(super) trait Resumable<T: Real>: Solver<T> + Saved {}

impl<T: Real, S: Solver<T> + Saved> Resumable<T> for S {}

enum Driven<'a, T: Real> {
    Plain(&'a mut dyn Solver<T>),
    Resumable(&'a mut dyn Resumable<T>),
}

impl<T: Real> Driven<'_, T> {
    fn solver(&mut self) -> &mut dyn Solver<T> {
        match self {
            Self::Plain(solver) => *solver,
            Self::Resumable(solver) => *solver,
        }
    }
}

/// A solver whose reports are amended.
pub(super) struct Amended<'a, T> {
    pub solver: &'a mut dyn Solver<T>,
    pub amend: &'a dyn Fn(Progress) -> Progress,
}

impl<T: Real> Solver<T> for Amended<'_, T> {
    fn step(&mut self) -> Result<Progress> {
        self.solver.step().map(self.amend)
    }

    fn solution(&self) -> &[T] {
        self.solver.solution()
    }
}
