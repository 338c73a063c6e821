//! The syntax of the options' values. Each parser's error completes "invalid value for this option:".

use std::ffi::OsStr;
use std::path::Path;

use raysum::prox::Bounds;
use raysum::recipe::Method;
use raysum_io::{AngleValues, Center};

use super::values::{Air, ArrayPath, FieldSource, Selection};

pub type Parsed<T> = Result<T, String>;

/// The separators of sizes, as in `256x256`, and of other lists.
pub const TIMES: &[char] = &['x', 'X', '×'];
pub const COMMA: &[char] = &[','];

pub fn number(text: &str) -> Parsed<f64> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| format!("'{text}' is not a finite number, written like -12.5"))
}

pub fn positive(text: &str) -> Parsed<f64> {
    Some(number(text)?).filter(|&number| number > 0.0).ok_or_else(|| format!("'{text}' is not above 0"))
}

pub fn count(text: &str) -> Parsed<usize> {
    let count = text.trim().parse().ok().filter(|&count| count > 0);
    count.ok_or_else(|| format!("'{text}' is not a whole number from 1 to {}", usize::MAX))
}

pub fn offset(text: &str) -> Parsed<u64> {
    text.trim().parse().map_err(|_| format!("'{text}' is not a whole number from 0 on"))
}

pub fn threads(text: &str) -> Parsed<usize> {
    count(text).ok().filter(|&count| count <= 1024).ok_or_else(|| format!("'{text}' is not in 1..=1024"))
}

pub fn odd_width(text: &str) -> Parsed<usize> {
    let width = Some(count(text)?).filter(|width| *width >= 3 && width % 2 == 1);
    width.ok_or_else(|| format!("'{text}' is not an odd number from 3 on"))
}

/// One of a set of choices, in any letter case.
pub fn choice<T: Copy>(text: &str, all: &[T], name: fn(T) -> &'static str) -> Parsed<T> {
    let names = || all.iter().map(|&choice| name(choice)).collect::<Vec<_>>().join(", ");
    let found = all.iter().copied().find(|&choice| name(choice).eq_ignore_ascii_case(text));
    found.ok_or_else(|| format!("it must be one of {}", names()))
}

pub fn switch(text: &str) -> Parsed<bool> {
    choice(text, &[true, false], |is_on| if is_on { "true" } else { "false" })
}

/// The core knows further names for some methods, such as `fdk`.
pub fn method(text: &str) -> Parsed<Method> {
    text.parse().or_else(|_| choice(text, Method::ALL, Method::name))
}

pub fn center(text: &str) -> Parsed<Center> {
    if text.eq_ignore_ascii_case("auto") { Ok(Center::Auto) } else { number(text).map(Center::At) }
}

pub fn air(text: &str) -> Parsed<Air> {
    if text.eq_ignore_ascii_case("auto") { Ok(Air::Auto) } else { number(text).map(Air::Level) }
}

/// `512MiB`, `1.5G` or `2GB`. Only a unit that ends in `B` without an `i` is a power of ten.
pub fn bytes(text: &str) -> Parsed<u64> {
    let (amount, unit) = text.trim().split_at(text.trim().trim_end_matches(char::is_alphabetic).len());
    let unit = unit.to_lowercase();
    let prefix = unit.trim_end_matches('b').trim_end_matches('i');
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix);
    let power = power.ok_or("write an amount such as 512MiB or 8GiB")?;
    let base: f64 = if unit.ends_with('b') && !unit.ends_with("ib") { 1000.0 } else { 1024.0 };
    Ok((positive(amount)? * base.powi(power as i32)) as u64)
}

/// From one to `most` values.
pub fn list<T>(text: &str, separators: &[char], most: usize, parse: fn(&str) -> Parsed<T>) -> Parsed<Vec<T>> {
    let values = text.split(separators).map(parse).collect::<Parsed<Vec<T>>>()?;
    if values.len() > most {
        return Err(format!("at most {most} values are allowed, but there are {}", values.len()));
    }
    Ok(values)
}

/// `AxB`, or `A` for both.
pub fn sides<T: Copy>(text: &str, parse: fn(&str) -> Parsed<T>) -> Parsed<[T; 2]> {
    let values = list(text, TIMES, 2, parse)?;
    Ok([values[0], values[values.len() - 1]])
}

/// `A,B`, where `B` may be left out for its default.
pub fn pair<T: Copy + Default>(text: &str, parse: fn(&str) -> Parsed<T>) -> Parsed<[T; 2]> {
    let values = list(text, COMMA, 2, parse)?;
    Ok([values[0], values.get(1).copied().unwrap_or_default()])
}

/// The lengths of an array's axes, slowest first.
pub fn shape(text: &str) -> Parsed<Vec<usize>> {
    let lengths = list(text, &[COMMA, TIMES].concat(), usize::MAX, count)?;
    if (2..=3).contains(&lengths.len()) { Ok(lengths) } else { Err("write VIEWS,ROWS,COLS or VIEWS,COLS".into()) }
}

/// For each of our axes, its place in the file.
pub fn axes(text: &str) -> Parsed<Vec<usize>> {
    let rank = |name: &str| match name.trim().to_lowercase().trim_end_matches('s') {
        "view" | "angle" | "theta" | "slice" => Some(0),
        "row" => Some(1),
        "col" | "column" => Some(2),
        _ => None,
    };
    let ranks: Vec<Option<usize>> = text.split(',').map(rank).collect();
    let order: Vec<usize> = (0..3).filter_map(|own| ranks.iter().position(|&rank| rank == Some(own))).collect();
    if order.len() == ranks.len() && order.len() >= 2 && ranks.contains(&Some(2)) {
        Ok(order)
    } else {
        Err("name each of the file's axes once, slowest first, as in row,view,col or col,view".into())
    }
}

pub fn position(text: &str) -> Parsed<Vec<f64>> {
    let position = list(text, COMMA, 3, number)?;
    if position.len() >= 2 { Ok(position) } else { Err("write X,Y or X,Y,Z".into()) }
}

pub fn disc(text: &str) -> Parsed<[f64; 3]> {
    match list(text, COMMA, 3, number)?[..] {
        [x, y, radius] if radius > 0.0 => Ok([x, y, radius]),
        _ => Err("write X,Y,RADIUS, with a positive radius".into()),
    }
}

/// `LO:HI`, where an empty side is unbounded.
pub fn bounds(text: &str) -> Parsed<Bounds> {
    let side = |text: &str, unbounded: f64| match text.trim().parse::<f64>() {
        Ok(value) if value == unbounded => Ok(value),
        _ if text.trim().is_empty() => Ok(unbounded),
        _ => number(text),
    };
    let (low, high) = text.split_once(':').ok_or("write LO:HI, and leave a side empty for no bound")?;
    let low = side(low, f64::NEG_INFINITY)?;
    let high = side(high, f64::INFINITY)?;
    Bounds::new(low, high).ok().filter(|_| low < high).ok_or_else(|| format!("{low} is not below {high}"))
}

/// `LO:HI`, with both sides.
pub fn window(text: &str) -> Parsed<[f64; 2]> {
    let (low, high) = text.split_once(':').ok_or("write LO:HI, the values that become black and white")?;
    let [low, high] = [number(low)?, number(high)?];
    if low < high { Ok([low, high]) } else { Err(format!("{low} is not below {high}")) }
}

/// `START:STOP[:STEP]`.
pub fn stepped_selection(text: &str) -> Parsed<Selection> {
    let index = |text: &str| match text.trim() {
        "" => Ok(None),
        text => text.parse().map(Some).map_err(|_| format!("'{text}' is not a whole number")),
    };
    let (start, stop, step) = match text.split(':').collect::<Vec<_>>()[..] {
        [start, stop] | [start, stop, ""] => (start, stop, 1),
        [start, stop, step] => (start, stop, count(step)?),
        _ => return Err("write START:STOP, where STOP is the first index left out".into()),
    };
    Ok(Selection { start: index(start)?, stop: index(stop)?, step })
}

pub fn selection(text: &str) -> Parsed<Selection> {
    let selection = stepped_selection(text)?;
    if selection.step == 1 { Ok(selection) } else { Err("write START:STOP, with no step".into()) }
}

/// `FILE`, or `FILE:KEY` where no file has that whole name.
pub fn array(value: &OsStr) -> ArrayPath {
    match split_key(value) {
        Some((path, key)) if !Path::new(value).exists() && path.exists() => {
            ArrayPath { path: path.into(), key: Some(key.into()) }
        }
        _ => ArrayPath { path: value.into(), key: None },
    }
}

/// Splits at the last colon. The key is text, while the file's name may be any bytes.
#[cfg(unix)]
fn split_key(value: &OsStr) -> Option<(&Path, &str)> {
    use std::os::unix::ffi::OsStrExt;
    let bytes = value.as_bytes();
    let colon = bytes.iter().rposition(|&byte| byte == b':')?;
    Some((Path::new(OsStr::from_bytes(&bytes[..colon])), str::from_utf8(&bytes[colon + 1..]).ok()?))
}

#[cfg(not(unix))]
fn split_key(value: &OsStr) -> Option<(&Path, &str)> {
    value.to_str()?.rsplit_once(':').map(|(path, key)| (Path::new(path), key))
}

pub enum Angles {
    Even(AngleValues),
    File(ArrayPath),
}

/// `START:STEP[:COUNT]`, or a file.
pub fn angles(value: &OsStr) -> Parsed<Angles> {
    let file = array(value);
    let text = value.to_string_lossy();
    let parts: Vec<&str> = text.split(':').collect();
    let starts_as_range = parts[0].is_empty() || parts[0].replace(',', ".").trim().parse::<f64>().is_ok();
    if file.path.exists() || !starts_as_range {
        return Ok(Angles::File(file));
    }
    let (start, step, count) = match parts[..] {
        [start, step] => (start, step, None),
        [start, step, views] => (start, step, Some(count(views)?)),
        _ => return Err("write START:STEP, START:STEP:COUNT or the name of a file".into()),
    };
    Ok(Angles::Even(AngleValues::Even { start: number(start)?, step: number(step)?, count }))
}

/// A number, unless a file has that name.
pub fn field(value: &OsStr) -> FieldSource {
    match number(&value.to_string_lossy()) {
        Ok(level) if !Path::new(value).exists() => FieldSource::Level(level),
        _ => FieldSource::File(array(value)),
    }
}
