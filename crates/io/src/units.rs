//! Units as files spell them.

/// The millimetres in a unit of length.
pub(crate) fn millimetres(unit: &str) -> Option<f64> {
    // ImageJ escapes the micro sign.
    let unit = unit.trim().to_lowercase().replace("\\u00b5", "u").replace(['µ', 'μ'], "u").replace("metre", "meter");
    Some(match unit.trim_end_matches('s') {
        "m" | "meter" => 1e3,
        "cm" | "centimeter" => 10.0,
        "mm" | "millimeter" => 1.0,
        "um" | "micron" | "micrometer" => 1e-3,
        "nm" | "nanometer" => 1e-6,
        _ => return None,
    })
}

/// The degrees in a unit of angle.
pub(crate) fn degrees(unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().trim_end_matches(['s', '.']) {
        "deg" | "degree" | "°" => Some(1.0),
        "rad" | "radian" => Some(1_f64.to_degrees()),
        _ => None,
    }
}
