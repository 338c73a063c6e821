//! The option that a sweep varies, and its values.

use crate::error::Result;
use crate::message::message;
use crate::options::syntax::{self, COMMA, Parsed};
use crate::options::usage::mistake;

/// More pictures than this are too many to compare on one sheet.
const MOST_VALUES: usize = 200;

/// What an option changes, and so what has to be done again for each of its values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reach {
    Geometry,
    /// The corrections of the line integrals.
    Data,
    Method,
}

/// The options that take one number, and leave the survey and the size of the image as they are.
const OPTIONS: [(Reach, &[&str]); 3] = [
    (
        Reach::Geometry,
        &[
            "center",
            "center_row",
            "detector_roll",
            "detector_tilt",
            "detector_slant",
            "axis_shift",
            "laminography",
            "sod",
            "sdd",
        ],
    ),
    (Reach::Data, &["ring_strength", "ring_width", "paganin", "energy", "distance"]),
    (Reach::Method, &["strength", "weight", "iterations", "exponent", "metal", "restore_strength", "blur"]),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Variation {
    pub option: &'static str,
    pub reach: Reach,
    /// As the option's flag takes them.
    pub values: Vec<String>,
}

impl Variation {
    pub fn parse(text: &str) -> Result<Self> {
        parse(text).map_err(|reason| mistake(message!("invalid value '{text}' for " [vary] ": {reason}")))
    }
}

fn parse(text: &str) -> Parsed<Variation> {
    let (name, values) = text.split_once('=').ok_or("write OPTION=START:STOP:STEP, or OPTION=A,B,C")?;
    let name = name.trim().trim_start_matches('-').to_lowercase().replace('-', "_").replace("centre", "center");
    let name = if name == "roll" { "detector_roll" } else { &name };
    let mut all = OPTIONS.iter().flat_map(|(reach, options)| options.iter().map(|&option| (*reach, option)));
    let names = Vec::from_iter(all.clone().map(|(_, option)| option.replace('_', "-"))).join(", ");
    let (reach, option) =
        all.find(|(_, option)| *option == name).ok_or(format!("the option must be one of {names}"))?;
    let numbers =
        if values.contains(':') { stepped(values)? } else { syntax::list(values, COMMA, MOST_VALUES, syntax::number)? };
    Ok(Variation { option, reach, values: numbers.iter().map(f64::to_string).collect() })
}

/// From `START` up to and with `STOP`.
fn stepped(text: &str) -> Parsed<Vec<f64>> {
    let [start, stop, step] = syntax::list(text, &[':'], 3, syntax::number)?[..] else {
        return Err("write START:STOP:STEP".into());
    };
    // Rounding must not drop the last value of 0:0.3:0.1.
    let steps = ((stop - start) / step + 1e-9).floor();
    if step == 0.0 || steps < 0.0 {
        return Err(format!("steps of {step} do not lead from {start} to {stop}"));
    }
    if steps >= MOST_VALUES as f64 {
        return Err(format!("it has more than {MOST_VALUES} values; take a longer step"));
    }
    // No value has more decimals than the start and the step, so each is one that a user could have typed.
    let decimals = |number: f64| number.to_string().split_once('.').map_or(0, |(_, digits)| digits.len());
    let decimals = decimals(start).max(decimals(step));
    let value = |index: usize| syntax::number(&format!("{:.decimals$}", start + index as f64 * step));
    (0..=steps as usize).map(|index| value(index).map(|value| value + 0.0)).collect()
}
