//! SBML levels 2 and 3 as a reaction network.
//!
//! With Ω molecules in one unit of amount, a count is Ω·amount and a propensity is Ω times the kinetic law.

mod amounts;
mod math;
mod reactions;
mod reversible;
mod symbols;
mod xml;

use self::math::{Definitions, Moment};
use self::symbols::Symbols;
use self::xml::{check_depth, child, flag, id, list, refusal};
use super::model_spec::NetworkSpec;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::model::network::Reactions;
use roxmltree::{Document, Node};
use std::collections::HashSet;

fn refuse_unsupported(root: Node, model: Node) -> Result<()> {
    if !matches!(root.attribute("level"), Some("2" | "3")) {
        return Err(refusal(root, "only SBML levels 2 and 3 are supported"));
    }
    if let Some(package) =
        root.attributes().find(|attribute| attribute.name() == "required" && matches!(attribute.value(), "true" | "1"))
    {
        return Err(refusal(
            root,
            format!("the required package {} is not supported", package.namespace().unwrap_or_default()),
        ));
    }
    let rules = list(model, "listOfRules").filter(|rule| rule.tag_name().name() != "assignmentRule");
    if let Some(node) = list(model, "listOfEvents").chain(rules).chain(list(model, "listOfConstraints")).next() {
        let kind = node.tag_name().name();
        let plain = kind.replace("Rule", " rule");
        return Err(refusal(node, format!("{plain}s are not supported (<{kind}> `{}`)", id(node))));
    }
    if let Some(node) = list(model, "listOfSpecies").chain([model]).find(|node| node.has_attribute("conversionFactor"))
    {
        return Err(refusal(node, "conversionFactor is not supported"));
    }
    match list(model, "listOfReactions").find(|&reaction| flag(reaction, "fast")) {
        Some(reaction) => Err(refusal(reaction, format!("fast reactions are not supported (`{}`)", id(reaction)))),
        None => Ok(()),
    }
}

/// A reversible reaction that became two.
pub struct Split {
    pub name: String,
    /// The place of the forward half among the reactions. The backward half follows it.
    pub forward: usize,
}

/// `spec` may replace global parameters and initial counts. `observed` holds the names that the observable uses.
pub fn read(bytes: &[u8], spec: &NetworkSpec, observed: &HashSet<&str>) -> Result<(Reactions, Vec<Split>)> {
    let text = crate::text::decode(bytes);
    check_depth(&text)?;
    let document =
        Document::parse(text.trim_start()).map_err(|error| Error::input(format!("not valid XML: {error}")))?;
    let root = document.root_element();
    let model = child(root, "model").filter(|_| root.tag_name().name() == "sbml");
    let model = model.ok_or_else(|| refusal(root, "expected <sbml> with a <model> in it"))?;
    refuse_unsupported(root, model)?;
    let symbols = Symbols::new(model, spec)?;

    let mut scheme = Reactions {
        species: Vec::new(),
        initial: Vec::new(),
        reactions: Vec::new(),
        derived: Vec::new(),
        constants: Vec::new(),
    };
    for species in list(model, "listOfSpecies") {
        let name = id(species).to_string();
        if symbols.slot(&name).is_some() {
            scheme.initial.push(amounts::initial_count(model, species, &symbols)?);
            scheme.species.push(name);
        } else {
            scheme.derived.push((name, amounts::derived_count(model, species, &symbols)?));
        }
    }
    for node in list(model, "listOfParameters").chain(list(model, "listOfCompartments")) {
        let name = id(node);
        // One that nothing uses may lack a value. Only its name is kept, to suggest for a misspelt one.
        let value = match observed.contains(name) {
            true => symbols.value(name, node, Moment::Running),
            false => Ok(Expr::constant(f64::NAN)),
        };
        let value = value.map_err(|error| error.within(format!("observable.state uses `{name}`")))?;
        scheme.constants.push((name.into(), value));
    }
    let mut splits = Vec::new();
    for node in list(model, "listOfReactions") {
        let halves = reactions::reaction(node, &symbols, &scheme)?;
        if halves.len() > 1 {
            splits.push(Split { name: id(node).into(), forward: scheme.reactions.len() });
        }
        scheme.reactions.extend(halves);
    }
    if scheme.species.is_empty() || scheme.reactions.is_empty() {
        return Err(refusal(model, "the model needs a reaction, and a species that reactions can change"));
    }
    Ok((scheme, splits))
}
