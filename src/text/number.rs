//! Numbers as people and programs write them.

/// The finite number in `cell`, if it holds one.
#[inline]
pub fn parse(cell: &str, decimal_comma: bool) -> Option<f64> {
    let plain = if decimal_comma && cell.contains('.') { None } else { cell.parse::<f64>().ok() };
    plain.or_else(|| unusual(cell, decimal_comma)).filter(|value| value.is_finite())
}

/// Decimal commas, Fortran's exponents (`1.0D-3`, `1.0-100`), the typographic minus, and grouped digits.
#[cold]
fn unusual(cell: &str, decimal_comma: bool) -> Option<f64> {
    if !cell.bytes().any(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (mark, grouping) = if decimal_comma { (',', '.') } else { ('.', ',') };
    let cell = cell.replace('−', "-").replace(['d', 'D'], "e");
    let (whole, fraction) = cell.split_at(cell.find(mark).unwrap_or(cell.len()));
    let groups: Vec<&str> = whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    // A lone "1,234" could be either; only a decimal mark after it, or a second group, settles that.
    let ambiguous = groups.len() == 2 && fraction.is_empty() && whole.contains(grouping);
    if ambiguous || groups[1..].iter().any(|group| group.len() != 3) || fraction.contains(grouping) {
        return None;
    }
    let mut text = groups.concat() + &fraction.replacen(mark, ".", 1);
    if let Some(sign) = text.rfind(['+', '-']).filter(|&at| at > 0 && text.len() - at == 4 && !fraction.is_empty())
        && text.as_bytes()[sign - 1].is_ascii_digit()
    {
        text.insert(sign, 'e');
    }
    text.parse().ok().filter(|value: &f64| value.is_finite())
}

/// `1,250`: a comma that may be a decimal mark, or may set off the thousands.
pub fn is_lone_group(cell: &str) -> bool {
    let Some((whole, group)) = cell.trim_start_matches(['-', '+']).split_once(',') else { return false };
    let are_digits = whole.bytes().chain(group.bytes()).all(|byte| byte.is_ascii_digit());
    are_digits && (1..=3).contains(&whole.len()) && !whole.starts_with('0') && group.len() == 3
}

/// Whether the cells count up in steps of one from `first`, as the labels do that pandas and R make up.
pub fn counts_from<T: AsRef<str>>(first: usize, cells: &[T]) -> bool {
    !cells.is_empty() && (first..).zip(cells).all(|(number, cell)| cell.as_ref().parse() == Ok(number))
}
