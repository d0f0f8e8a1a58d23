//! SBML levels 2 and 3 as a reaction network.
//!
//! With Ω molecules in one unit of amount, a count is Ω·amount and a propensity is Ω times the kinetic law.

mod amounts;
mod math;
mod reactions;
mod reversible;
mod symbols;

use super::model_spec::NetworkSpec;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::models::network::{LARGEST_COUNT, Scheme};
use roxmltree::{Document, Node};
use std::collections::HashSet;
use symbols::{Moment, Symbols};

/// Levels of elements in a file. The XML parser recurses, so this is checked first.
const DEEPEST: usize = 400;

fn refusal(node: Node, message: impl std::fmt::Display) -> Error {
    Error::input(format!("line {}: {message}", node.document().text_pos_at(node.range().start).row))
}

fn elements<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(|child| {
        child.is_element() && !matches!(child.tag_name().name(), "notes" | "annotation" | "annotation-xml")
    })
}

fn child<'a, 'i>(node: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
    elements(node).find(|child| child.tag_name().name() == name)
}

/// The members of `<listOf…>`.
fn list<'a, 'i>(node: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> + use<'a, 'i> {
    child(node, name).into_iter().flat_map(elements)
}

fn flag(node: Node, name: &str) -> bool {
    matches!(node.attribute(name).map(str::trim), Some("true" | "1"))
}

fn number(node: Node, name: &str) -> Result<Option<f64>> {
    let parse =
        |text: &str| text.trim().parse().map_err(|_| refusal(node, format!("{name}=\"{text}\" is not a number")));
    node.attribute(name).map(parse).transpose()
}

fn id<'a>(node: Node<'a, '_>) -> &'a str {
    ["id", "variable", "symbol"].into_iter().find_map(|name| node.attribute(name)).unwrap_or_default()
}

/// The count that `value` is, up to the rounding of floats. Only 0 is 0: an amount in moles may be tiny.
fn nearest_whole(value: f64) -> Option<f64> {
    ((0.0..=LARGEST_COUNT).contains(&value) && (value - value.round()).abs() <= 1e-9 * value).then(|| value.round())
}

fn check_depth(text: &str) -> Result<()> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).map(|rest| rest.split('>').next().unwrap_or_default()) {
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['!', '?']) && !tag.ends_with('/') {
            depth += 1;
        }
        if depth > DEEPEST {
            return Err(Error::input(format!("its elements are nested deeper than the limit of {DEEPEST}")));
        }
    }
    Ok(())
}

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
pub fn read(bytes: &[u8], spec: &NetworkSpec, observed: &HashSet<&str>) -> Result<(Scheme, Vec<Split>)> {
    let text = crate::text::decode(bytes);
    check_depth(&text)?;
    let document =
        Document::parse(text.trim_start()).map_err(|error| Error::input(format!("not valid XML: {error}")))?;
    let root = document.root_element();
    let model = child(root, "model").filter(|_| root.tag_name().name() == "sbml");
    let model = model.ok_or_else(|| refusal(root, "expected <sbml> with a <model> in it"))?;
    refuse_unsupported(root, model)?;
    let symbols = Symbols::new(model, spec)?;

    let mut scheme = Scheme {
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
