//! Advice on a name that is not known.

/// The end of a message about an unknown name: the nearest known one, or all of them.
pub fn suggest<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 24;
    let known: Vec<&str> = known.into_iter().collect();
    let short: String = unknown.to_lowercase().chars().take(64).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&short, &name.to_lowercase());
    match known.iter().min_by_key(|name| distance(name)) {
        None => "none is defined here".into(),
        Some(nearest) if distance(nearest) <= nearest.chars().count().max(short.chars().count()) / 2 => {
            format!("did you mean `{nearest}`?")
        }
        Some(nearest) if known.len() > MOST_LISTED => format!("the nearest is `{nearest}`"),
        Some(_) => format!("expected one of `{}`", known.join("`, `")),
    }
}
