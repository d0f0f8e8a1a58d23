//! What to write instead of a propensity that stays positive when its reactant has run out.

/// For a reaction that takes `taken` of the species `name` while only `left` remain.
#[cold]
pub fn for_shortage(name: &str, left: f64, taken: f64, is_in_propensity: bool) -> String {
    if !is_in_propensity {
        return format!(
            "its propensity does not depend on {name}: if that is a source which never runs out, give it \
             boundaryCondition=\"true\" in SBML, or leave it out of the equation; otherwise multiply the propensity by {name}"
        );
    }
    if left == 0.0 {
        return format!("the propensity must be 0 when no {name} is left: multiply it by {name}, or by ({name} > 0)");
    }
    let rest = match taken {
        2.0 => String::new(),
        3.0 => format!("*({name} - 2)"),
        _ => format!("*…*({name} - {})", taken - 1.0),
    };
    format!(
        "it takes {taken} molecules of {name}, so write {name}*({name} - 1){rest} in place of {name}^{taken}; where \
         {name} is not a count, each 1 is one molecule in its unit"
    )
}
