//! The kinds of flag.

use clap::builder::ValueParser;
use clap::{Arg, ArgAction};

/// A flag whose value may start with a hyphen, as `-88.2:2` does. It sets the option of its name, with `_` for `-`.
pub fn value(name: &'static str, value_name: &'static str, help: impl Into<String>) -> Arg {
    path(name, value_name, help).value_parser(ValueParser::os_string()).allow_hyphen_values(true)
}

/// A flag whose value may not, or a forgotten path would swallow the next flag.
pub fn path(name: &'static str, value_name: &'static str, help: impl Into<String>) -> Arg {
    let arg = Arg::new(name).long(name).help(help.into());
    arg.value_name(value_name).value_parser(ValueParser::path_buf())
}

pub fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

/// Lists the library's own choices, so that a new one needs no change here.
pub fn listing<T: Copy>(help: &str, all: &[T], name: fn(T) -> &'static str) -> String {
    format!("{help} [possible values: {}]", Vec::from_iter(all.iter().map(|&choice| name(choice))).join(", "))
}

pub fn under(heading: &'static str, flags: impl IntoIterator<Item = Arg>) -> Vec<Arg> {
    flags.into_iter().map(|flag| flag.help_heading(heading)).collect()
}
