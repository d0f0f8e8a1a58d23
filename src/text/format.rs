//! Numbers and users' names for display.

/// `value` to `digits` significant digits, in plain notation where that is short.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return format!("{}", value + 0.0);
    }
    let exponent = value.abs().log10().floor() as i32;
    if (-5..9).contains(&exponent) {
        format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

/// The same without trailing zeros.
pub fn short(value: f64, digits: usize) -> String {
    let text = significant(value, digits);
    let (mantissa, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    let mantissa = if mantissa.contains('.') { mantissa.trim_end_matches('0').trim_end_matches('.') } else { mantissa };
    format!("{mantissa}{exponent}")
}

/// "3.95281 ± 0.00041": two digits of the error, and the value to the same place.
pub fn with_error(value: f64, error: Option<f64>) -> String {
    match error {
        None => short(value, 10),
        Some(error) if error <= 1e-12 * value.abs() || error == 0.0 => format!("{} ± 0", short(value, 12)),
        Some(error) => {
            let place = error.log10().floor() as i32 - 1;
            let exponent = if (-10..5).contains(&place) { 0 } else { value.abs().max(error).log10().floor() as i32 };
            let (scale, decimals) = (10f64.powi(exponent), (exponent - place).max(0) as usize);
            let pair = format!("{:.decimals$} ± {:.decimals$}", value / scale, error / scale);
            if exponent == 0 { pair } else { format!("({pair})e{exponent}") }
        }
    }
}

/// For HTML.
pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A whole number with commas: "8,000".
pub fn grouped(count: f64) -> String {
    if count >= 1e15 {
        return short(count, 3);
    }
    let digits = format!("{count:.0}");
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// "64 to 4,096", or one count if the two are equal.
pub fn grouped_range(least: usize, most: usize) -> String {
    let [least, most] = [least, most].map(|count| grouped(count as f64));
    if least == most { most } else { format!("{least} to {most}") }
}

/// The next number up that has two significant digits, for advice.
pub fn round_up(value: f64) -> f64 {
    if value == 0.0 {
        return 0.0;
    }
    let unit = 10f64.powi(value.log10().floor() as i32 - 1);
    format!("{:.1e}", (value / unit - 1e-9).ceil() * unit).parse().unwrap_or(value)
}

/// 10 to this power, also far outside the range of a double.
pub fn power_of_ten(log10: f64) -> String {
    if log10 == f64::NEG_INFINITY || log10 > -4.0 && log10 < 6.0 {
        return significant(10f64.powf(log10), 4);
    }
    // The margin keeps the mantissa from rounding up to 10.000.
    let exponent = (log10 + 2.2e-5).floor();
    format!("{:.3}e{exponent}", 10f64.powf(log10 - exponent))
}

pub fn bytes(count: f64) -> String {
    let step = (count.max(1.0).log10() as usize / 3).min(5);
    format!("{} {}", short(count / 1000f64.powi(step as i32), 3), ["B", "kB", "MB", "GB", "TB", "PB"][step])
}

pub fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3600.0, "h"), (60.0, "min")];
    let (length, name) = units.into_iter().find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, "s"));
    format!("{} {name}", short(seconds / length, 2))
}

/// `text` without the control characters that a terminal would act on.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' && c != '\t' { '\u{fffd}' } else { c }).collect()
}

/// `text` as one word of a shell command.
pub fn shell_word(text: &str) -> String {
    let plain = !text.is_empty() && text.chars().all(|c| c.is_alphanumeric() || "/._-+=".contains(c));
    if plain { text.into() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digits_follow_the_error() {
        assert_eq!(with_error(3.952_811, Some(0.000_412)), "3.95281 ± 0.00041");
        assert_eq!(with_error(-1234.56, Some(31.0)), "-1235 ± 31");
        assert_eq!(with_error(2.5e-14, Some(3e-16)), "(2.500 ± 0.030)e-14");
        assert_eq!(with_error(0.5, Some(1e-17)), "0.5 ± 0");
    }

    #[test]
    fn sizes_read_well() {
        assert_eq!((grouped(round_up(7912.0)), grouped(1234567.0)), ("8,000".into(), "1,234,567".into()));
        assert_eq!(
            (power_of_ten(-2_173.871_542), power_of_ten(-7.000_000_1)),
            ("1.344e-2174".into(), "1.000e-7".into())
        );
        assert_eq!(shell_word("a b';rm"), r"'a b'\'';rm'");
    }
}
