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
use self::xml::{child, flag, id, list, refusal};
use super::model_spec::NetworkSpec;
use crate::error::Result;
use crate::expr::Expr;
use crate::model::network::Reactions;
use roxmltree::Node;
use std::collections::HashSet;

fn refuse_unsupported(root: Node, model: Node) -> Result<()> {
    if !matches!(root.attribute("level"), Some("2" | "3")) {
        return Err(refusal(root, "only SBML levels 2 and 3 are supported"));
    }
    // Ports only offer parts of the model to others, and constraints only state what should hold.
    let is_idle = |node: &Node| {
        node.tag_name().name().starts_with("listOf")
            || node.ancestors().any(|own| matches!(own.tag_name().name(), "listOfPorts" | "annotation" | "notes"))
    };
    for package in root.attributes().filter(|own| own.name() == "required" && matches!(own.value(), "true" | "1")) {
        let uses = |node: &Node| {
            node.tag_name().namespace() == package.namespace()
                || node.attributes().any(|own| own.namespace() == package.namespace())
        };
        if let Some(node) = model.descendants().filter(Node::is_element).find(|node| uses(node) && !is_idle(node)) {
            let (package, element) = (package.namespace().unwrap_or_default(), node.tag_name().name());
            return Err(refusal(
                node,
                format!(
                    "the required package {package} is not supported, and <{element}> uses it; save a flattened model"
                ),
            ));
        }
    }
    let rules = list(model, "listOfRules").filter(|rule| rule.tag_name().name() != "assignmentRule");
    if let Some(node) = list(model, "listOfEvents").chain(rules).next() {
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
    let document = crate::text::xml::parse(&text)?;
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
