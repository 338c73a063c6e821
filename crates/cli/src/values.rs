//! The syntax of flag values. Each parser's error completes "invalid value for --flag:".

use std::path::{Path, PathBuf};

use raysum_io::{Center, Span};

use crate::failure::{self, fail};

type Parsed<T> = Result<T, String>;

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

pub fn center(text: &str) -> Parsed<Center> {
    if text.eq_ignore_ascii_case("auto") { Ok(Center::Auto) } else { number(text).map(Center::At) }
}

/// The line integral of air.
#[derive(Clone, Copy, Debug)]
pub enum Air {
    Auto,
    Level(f64),
}

pub fn air(text: &str) -> Parsed<Air> {
    if text.eq_ignore_ascii_case("auto") { Ok(Air::Auto) } else { number(text).map(Air::Level) }
}

pub fn odd_width(text: &str) -> Parsed<usize> {
    Some(count(text)?)
        .filter(|width| *width >= 3 && width % 2 == 1)
        .ok_or_else(|| format!("'{text}' is not an odd number from 3 on"))
}

/// `512MiB`, `1.5G` or `2GB`. Only a unit that ends in `B` without an `i` is a power of ten.
pub fn bytes(text: &str) -> Parsed<u64> {
    let (amount, unit) = text.trim().split_at(text.trim().trim_end_matches(char::is_alphabetic).len());
    let unit = unit.to_lowercase();
    let prefix = unit.trim_end_matches('b').trim_end_matches('i');
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == prefix)
        .ok_or("write an amount such as 512MiB or 8GiB")?;
    let base: f64 = if unit.ends_with('b') && !unit.ends_with("ib") { 1000.0 } else { 1024.0 };
    Ok((positive(amount)? * base.powi(power as i32)) as u64)
}

/// The lengths of an array's axes, slowest first.
#[derive(Clone, Debug)]
pub struct Lengths(pub Vec<usize>);

pub fn shape(text: &str) -> Parsed<Lengths> {
    let lengths = text.split([',', 'x', 'X', '×']).map(count).collect::<Parsed<Vec<_>>>()?;
    Some(Lengths(lengths))
        .filter(|shape| (2..=3).contains(&shape.0.len()))
        .ok_or_else(|| "write VIEWS,ROWS,COLS or VIEWS,COLS".into())
}

/// For each of our axes, its place in the file.
#[derive(Clone, Debug)]
pub struct Axes(pub Vec<usize>);

pub fn axes(text: &str) -> Parsed<Axes> {
    let rank = |name: &str| match name.trim().to_lowercase().trim_end_matches('s') {
        "view" | "angle" | "theta" | "slice" => Some(0),
        "row" => Some(1),
        "col" | "column" => Some(2),
        _ => None,
    };
    let ranks: Vec<Option<usize>> = text.split(',').map(rank).collect();
    let order: Vec<usize> = (0..3).filter_map(|own| ranks.iter().position(|&rank| rank == Some(own))).collect();
    if order.len() == ranks.len() && order.len() >= 2 && ranks.contains(&Some(2)) {
        Ok(Axes(order))
    } else {
        Err("name each of the file's axes once, slowest first, as in row,view,col or col,view".into())
    }
}

/// One value for each of up to `N` axes. The first is always there.
#[derive(Clone, Copy, Debug)]
pub struct PerAxis<T, const N: usize> {
    pub first: T,
    all: [Option<T>; N],
}

impl<T: Copy, const N: usize> PerAxis<T, N> {
    fn parse(text: &str, separators: &[char], parse: fn(&str) -> Parsed<T>) -> Parsed<Self> {
        let values = text.split(separators).map(parse).collect::<Parsed<Vec<T>>>()?;
        if values.len() > N {
            return Err(format!("at most {N} values are allowed, but there are {}", values.len()));
        }
        Ok(Self { first: values[0], all: std::array::from_fn(|axis| values.get(axis).copied()) })
    }

    /// The value for an axis, if one was given.
    pub fn get(&self, axis: usize) -> Option<T> {
        self.all[axis]
    }

    /// The value for an axis, or else the first.
    pub fn or_first(&self, axis: usize) -> T {
        self.get(axis).unwrap_or(self.first)
    }
}

const TIMES: &[char] = &['x', 'X', '×'];

pub fn counts<const N: usize>(text: &str) -> Parsed<PerAxis<usize, N>> {
    PerAxis::parse(text, TIMES, count)
}

pub fn lengths<const N: usize>(text: &str) -> Parsed<PerAxis<f64, N>> {
    PerAxis::parse(text, TIMES, positive)
}

pub fn numbers<const N: usize>(text: &str) -> Parsed<PerAxis<f64, N>> {
    PerAxis::parse(text, &[','], number)
}

pub fn offset(text: &str) -> Parsed<PerAxis<f64, 3>> {
    let offset = numbers(text)?;
    offset.get(1).map(|_| offset).ok_or_else(|| "write X,Y or X,Y,Z".into())
}

pub fn disc(text: &str) -> Parsed<[f64; 3]> {
    let disc = numbers::<3>(text)?;
    let radius = disc.get(2).filter(|&radius| radius > 0.0).ok_or("write X,Y,RADIUS, with a positive radius")?;
    Ok([disc.first, disc.or_first(1), radius])
}

/// `LO:HI`, where an empty side is unbounded.
pub fn bounds(text: &str) -> Parsed<[f64; 2]> {
    let side = |text: &str, unbounded: f64| match text.trim().parse::<f64>() {
        Ok(value) if value == unbounded => Ok(value),
        _ if text.trim().is_empty() => Ok(unbounded),
        _ => number(text),
    };
    let (low, high) = text.split_once(':').ok_or("write LO:HI, and leave a side empty for no bound")?;
    let [low, high] = [side(low, f64::NEG_INFINITY)?, side(high, f64::INFINITY)?];
    if low < high { Ok([low, high]) } else { Err(format!("{low} is not below {high}")) }
}

/// `START:STOP[:STEP]`, as in Python: STOP is excluded, and a negative index counts from the end.
#[derive(Clone, Copy, Debug)]
pub struct Selection {
    start: Option<isize>,
    stop: Option<isize>,
    step: usize,
}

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
    Some(stepped_selection(text)?).filter(|s| s.step == 1).ok_or_else(|| "write START:STOP, with no step".into())
}

pub fn crop(text: &str) -> Parsed<PerAxis<Selection, 2>> {
    PerAxis::parse(text, &[','], selection)
}

/// The indices that a flag selects out of `len` things; all of them if it was not given.
pub fn select(selection: Option<Selection>, (flag, what): (&str, &str), len: usize) -> failure::Result<Span> {
    let Some(Selection { start, stop, step }) = selection else { return Ok(Span::all(len)) };
    let place = |index: isize| {
        let place = usize::try_from(index).ok().or(len.checked_add_signed(index));
        match place.filter(|&place| place <= len) {
            Some(place) => Ok(place),
            None => fail!("--{flag} reaches {index}, but there are {len} {what}; stay within 0:{len}"),
        }
    };
    let (start, stop) = (start.map_or(Ok(0), place)?, stop.map_or(Ok(len), place)?);
    if start >= stop {
        fail!("--{flag} {start}:{stop} selects none of the {len} {what}; STOP is the first index left out");
    }
    Ok(Span::new(start..stop, step.min(len)))
}

/// `FILE`, or `FILE:KEY` for an array in a container.
#[derive(Clone, Debug)]
pub struct ArrayPath {
    pub path: PathBuf,
    pub key: Option<String>,
}

impl ArrayPath {
    fn new(text: &str) -> Self {
        match text.rsplit_once(':') {
            Some((path, key)) if !Path::new(text).exists() && Path::new(path).exists() => {
                Self { path: path.into(), key: Some(key.into()) }
            }
            _ => Self { path: text.into(), key: None },
        }
    }

    /// Turns an error from reading this array into one that says how to name a key.
    pub fn explain(&self, error: raysum_io::Error) -> failure::Failure {
        if error.kind() == raysum_io::ErrorKind::Key && self.key.is_none() {
            failure::Failure::from(error).advise(&format!("choose one by writing {}:KEY", self.path.display()))
        } else {
            error.into()
        }
    }
}

impl std::fmt::Display for ArrayPath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.path.display())?;
        self.key.iter().try_for_each(|key| write!(f, ":{key}"))
    }
}

pub fn array(text: &str) -> Parsed<ArrayPath> {
    Ok(ArrayPath::new(text))
}

/// `START:STEP[:COUNT]`, or a file.
#[derive(Clone, Debug)]
pub enum AngleSource {
    Even { start: f64, step: f64, count: Option<usize> },
    File(ArrayPath),
}

pub fn angles(text: &str) -> Parsed<AngleSource> {
    let file = ArrayPath::new(text);
    let parts: Vec<&str> = text.split(':').collect();
    let starts_as_range = parts[0].is_empty() || parts[0].replace(',', ".").trim().parse::<f64>().is_ok();
    if file.path.exists() || !starts_as_range {
        return Ok(AngleSource::File(file));
    }
    let (start, step, count) = match parts[..] {
        [start, step] => (start, step, None),
        [start, step, views] => (start, step, Some(count(views)?)),
        _ => return Err("write START:STEP, START:STEP:COUNT or the name of a file".into()),
    };
    Ok(AngleSource::Even { start: number(start)?, step: number(step)?, count })
}

/// A flat or dark field: frames in a file, or one level for every pixel.
#[derive(Clone, Debug)]
pub enum Field {
    Level(f64),
    File(ArrayPath),
}

pub fn field(text: &str) -> Parsed<Field> {
    Ok(match number(text) {
        Ok(level) if !Path::new(text).exists() => Field::Level(level),
        _ => Field::File(ArrayPath::new(text)),
    })
}
