//! SBML levels 2 and 3 as a reaction network. Amounts are numbers of molecules and kinetic laws are propensities.

mod math;
mod symbols;

use super::model_spec::NetworkSpec;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::models::network::{LARGEST_COUNT, Propensity, Reaction, Scheme};
use roxmltree::{Document, Node};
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

/// The whole number that `value` is, up to rounding.
fn whole(node: Node, what: &str, value: Option<f64>) -> Result<f64> {
    match value {
        Some(value)
            if (0.0..=LARGEST_COUNT).contains(&value) && (value - value.round()).abs() <= 1e-9 * value.max(1.0) =>
        {
            Ok(value.round())
        }
        Some(value) => Err(refusal(node, format!("{what} is {value}; it must be a whole number of molecules"))),
        None => Err(refusal(node, format!("{what} varies, which is not supported"))),
    }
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

/// `spec` may replace global parameters and initial counts.
pub fn read(bytes: &[u8], spec: &NetworkSpec) -> Result<Scheme> {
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
            let amount = symbols.amount(species, Moment::Start)?.as_constant();
            scheme.initial.push(whole(species, &format!("the initial amount of `{name}`"), amount)?);
            scheme.species.push(name);
        } else {
            scheme.derived.push((name, symbols.amount(species, Moment::Running)?));
        }
    }
    // An unused parameter may lack a value; using it is then the error.
    let named = list(model, "listOfParameters").chain(list(model, "listOfCompartments"));
    scheme.constants = named
        .filter_map(|node| Some((id(node).into(), symbols.value(id(node), node, Moment::Running).ok()?)))
        .collect();
    scheme.reactions = list(model, "listOfReactions").map(|node| reaction(node, &symbols)).collect::<Result<_>>()?;
    if scheme.species.is_empty() || scheme.reactions.is_empty() {
        return Err(refusal(model, "the model needs a reaction, and a species that reactions can change"));
    }
    Ok(scheme)
}

fn reaction(node: Node, symbols: &Symbols) -> Result<Reaction> {
    let name = id(node);
    let mut terms = Vec::new();
    for (side, sign) in [("listOfReactants", -1.0), ("listOfProducts", 1.0)] {
        for reference in list(node, side) {
            let species = reference.attribute("species").unwrap_or_default();
            symbols.species(species, reference)?;
            let count = whole(
                reference,
                &format!("the stoichiometry of `{species}` in `{name}`"),
                symbols.stoichiometry(reference)?.as_constant(),
            )?;
            terms.extend(symbols.slot(species).map(|slot| (slot, sign * count)));
        }
    }
    let law =
        child(node, "kineticLaw").ok_or_else(|| refusal(node, format!("the reaction `{name}` has no kinetic law")))?;
    let formula = symbols.kinetic_law(law, Moment::Running)?;
    if flag(node, "reversible") && math::is_difference(law) {
        return Err(refusal(
            node,
            format!(
                "`{name}` is reversible, and its net rate does not fix two propensities; split it into two reactions"
            ),
        ));
    }
    let changes = Reaction::net_changes(terms);
    Ok(Reaction { name: name.into(), propensity: propensity(formula, &changes), changes, increment: 0.0 })
}

/// Mass action has a faster kernel, and most kinetic laws are a constant times one or two counts.
fn propensity(formula: Expr, changes: &[(usize, f64)]) -> Propensity {
    let product = formula.as_product().filter(|(rate, slots)| *rate >= 0.0 && slots.is_sorted_by(|a, b| a < b));
    // Mass action is trusted never to take a count below 0.
    let safe = |slots: &[usize]| {
        changes.iter().all(|&(species, change)| change > 0.0 || change == -1.0 && slots.contains(&species))
    };
    match product {
        Some((rate, slots)) if safe(&slots) => {
            Propensity::MassAction { rate, reactants: slots.iter().map(|&slot| (slot, 1)).collect() }
        }
        _ => Propensity::Formula(formula),
    }
}
