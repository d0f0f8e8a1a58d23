//! What each identifier of an SBML model stands for, at the start and while running.

use super::math::{Definitions, Moment, Scope, translate};
use super::xml::{child, flag, id, list, number, refusal};
use crate::config::model_spec::NetworkSpec;
use crate::config::values::positive;
use crate::error::{Error, Result};
use crate::expr::Expr;
use crate::text::suggest;
use roxmltree::Node;
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};

/// Definitions, calls and operators within each other. A circular definition reaches it too.
const DEEPEST: usize = 300;
/// Elements translated in all, which bounds the work that nested functions can ask for.
const MOST_STEPS: usize = 5_000_000;

type Table<'a> = HashMap<&'a str, Node<'a, 'a>>;

pub struct Symbols<'a> {
    declared: Table<'a>,
    rules: Table<'a>,
    assignments: Table<'a>,
    functions: Table<'a>,
    /// The species that reactions can change.
    slots: HashMap<&'a str, usize>,
    /// Values of parameters and counts of species, from the config.
    replaced: HashMap<&'a str, f64>,
    /// Molecules in one unit of amount. Formulas here are in the file's units.
    system_size: Option<f64>,
    known: RefCell<HashMap<(String, Moment), Expr>>,
    depth: Cell<usize>,
    steps: Cell<usize>,
}

impl<'a> Symbols<'a> {
    pub fn new(model: Node<'a, 'a>, spec: &'a NetworkSpec) -> Result<Self> {
        let table = |name: &str| -> Table<'a> { list(model, name).map(|node| (id(node), node)).collect() };
        let mut declared = Table::new();
        let references = list(model, "listOfReactions")
            .flat_map(|node| list(node, "listOfReactants").chain(list(node, "listOfProducts")));
        let lists = ["listOfCompartments", "listOfSpecies", "listOfParameters", "listOfReactions"];
        for node in lists
            .into_iter()
            .flat_map(|name| list(model, name))
            .chain(references.filter(|node| node.has_attribute("id")))
        {
            if declared.insert(id(node), node).is_some() {
                return Err(refusal(node, format!("`{}` is declared twice", id(node))));
            }
        }
        let (rules, assignments) = (table("listOfRules"), table("listOfInitialAssignments"));
        if let Some(&stray) = rules.values().chain(assignments.values()).find(|&&node| !declared.contains_key(id(node)))
        {
            return Err(refusal(stray, format!("`{}` is assigned but not declared", id(stray))));
        }
        let changeable =
            |&node: &Node| !flag(node, "constant") && !flag(node, "boundaryCondition") && !rules.contains_key(id(node));
        let slots = list(model, "listOfSpecies").filter(changeable).map(id).zip(0..).collect();

        let mut replaced = HashMap::new();
        let parameters =
            spec.parameters.iter().flatten().map(|(name, &value)| ("parameters", "listOfParameters", name, value));
        let counts =
            spec.species.iter().flatten().map(|(name, count)| ("species", "listOfSpecies", name, count.0 as f64));
        let settable: HashSet<(&str, &str)> = ["listOfParameters", "listOfSpecies"]
            .into_iter()
            .flat_map(|kind| list(model, kind).map(move |node| (kind, id(node))))
            .collect();
        for (section, kind, name, value) in parameters.chain(counts) {
            let free = || list(model, kind).map(id).filter(|name| !rules.contains_key(name));
            if !settable.contains(&(kind, name.as_str())) || rules.contains_key(name.as_str()) {
                return Err(Error::at(
                    format!("model.{section}.{name}"),
                    format!("nothing of this name can be set; {}", suggest(name, free())),
                ));
            }
            replaced.insert(name.as_str(), value);
        }
        let (known, depth, steps) = Default::default();
        Ok(Self {
            declared,
            rules,
            assignments,
            functions: table("listOfFunctionDefinitions"),
            slots,
            replaced,
            system_size: spec.system_size.map(|size| positive("model.system_size", size)).transpose()?,
            known,
            depth,
            steps,
        })
    }

    pub fn is_scaled(&self) -> bool {
        self.system_size.is_some()
    }

    pub fn system_size(&self) -> f64 {
        self.system_size.unwrap_or(1.0)
    }

    /// An amount as a count, or a rate of reaction as a propensity.
    pub fn in_molecules(&self, amount: Expr) -> Expr {
        amount * Expr::constant(self.system_size())
    }

    pub fn given_count(&self, species: &str) -> Option<f64> {
        self.replaced.get(species).copied()
    }

    pub fn slot(&self, species: &str) -> Option<usize> {
        self.slots.get(species).copied()
    }

    pub fn species(&self, name: &str, user: Node) -> Result<Node<'a, 'a>> {
        let found = self.declared.get(name).filter(|node| node.tag_name().name() == "species");
        found.copied().ok_or_else(|| refusal(user, format!("the species `{name}` is not declared")))
    }

    fn formula(&self, owner: Node, locals: &[(&str, Expr)], moment: Moment) -> Result<Expr> {
        let math = child(owner, "math").ok_or_else(|| refusal(owner, "<math> is missing"))?;
        translate(math, &Scope { symbols: self, locals, moment })
    }

    /// Local parameters hide global names.
    pub fn kinetic_law(&self, reaction: Node, moment: Moment) -> Result<Expr> {
        let law = child(reaction, "kineticLaw")
            .ok_or_else(|| refusal(reaction, format!("the reaction `{}` has no kinetic law", id(reaction))))?;
        let mut locals = Vec::new();
        for node in list(law, "listOfParameters").chain(list(law, "listOfLocalParameters")) {
            let value = number(node, "value")?.ok_or_else(|| refusal(node, format!("`{}` has no value", id(node))))?;
            locals.push((id(node), Expr::constant(value)));
        }
        self.formula(law, &locals, moment)
    }

    pub fn stoichiometry(&self, reference: Node) -> Result<Expr> {
        match child(reference, "stoichiometryMath") {
            Some(math) => self.formula(math, &[], Moment::Running),
            None if reference.has_attribute("id") => self.value(id(reference), reference, Moment::Running),
            None => Ok(Expr::constant(number(reference, "stoichiometry")?.unwrap_or(1.0))),
        }
    }

    /// What a rule, or else an initial assignment, gives `name`.
    fn assigned(&self, name: &str, moment: Moment) -> Option<Result<Expr>> {
        let by_rule = self.rules.get(name).map(|&rule| self.formula(rule, &[], moment));
        by_rule.or_else(|| self.assignments.get(name).map(|&node| self.formula(node, &[], Moment::Start)))
    }

    fn volume(&self, species: Node, moment: Moment) -> Result<Expr> {
        let missing = || refusal(species, format!("the species `{}` has no compartment", id(species)));
        self.value(species.attribute("compartment").ok_or_else(missing)?, species, moment)
    }

    /// In a formula a species is its amount over this: 1, or its compartment's size.
    fn divisor(&self, species: Node, moment: Moment) -> Result<Expr> {
        let compartment = species.attribute("compartment").and_then(|name| self.declared.get(name));
        let pointlike = compartment.map(|&node| number(node, "spatialDimensions")).transpose()?.flatten() == Some(0.0);
        if pointlike || flag(species, "hasOnlySubstanceUnits") {
            Ok(Expr::constant(1.0))
        } else {
            self.volume(species, moment)
        }
    }

    pub fn amount(&self, species: Node, moment: Moment) -> Result<Expr> {
        let name = id(species);
        if let Some(slot) = self.slot(name).filter(|_| moment != Moment::Start) {
            return Ok(Expr::slot(slot) / Expr::constant(self.system_size()));
        }
        if let Some(count) = self.given_count(name) {
            return Ok(Expr::constant(count / self.system_size()));
        }
        let when = if self.rules.contains_key(name) { moment } else { Moment::Start };
        match (self.assigned(name, moment), number(species, "initialAmount")?, number(species, "initialConcentration")?)
        {
            (Some(assigned), ..) => Ok(assigned? * self.divisor(species, when)?),
            (None, Some(amount), _) => Ok(Expr::constant(amount)),
            (None, None, Some(concentration)) => Ok(Expr::constant(concentration) * self.volume(species, when)?),
            (None, None, None) => Err(refusal(species, format!("`{name}` has no initial amount or concentration"))),
        }
    }
}

impl Definitions for Symbols<'_> {
    fn value(&self, name: &str, user: Node, moment: Moment) -> Result<Expr> {
        if let Some(expr) = self.known.borrow().get(&(name.to_string(), moment)) {
            return Ok(expr.clone());
        }
        let &node = self.declared.get(name).ok_or_else(|| refusal(user, format!("`{name}` is not declared")))?;
        let stated = |attribute: &str| {
            let missing = || refusal(node, format!("`{name}` has no {attribute}, and a formula needs it"));
            number(node, attribute)?
                .or((attribute == "stoichiometry").then_some(1.0))
                .map(Expr::constant)
                .ok_or_else(missing)
        };
        let own = |attribute: &str| match self.replaced.get(name) {
            Some(&value) => Ok(Expr::constant(value)),
            None => self.assigned(name, moment).unwrap_or_else(|| stated(attribute)),
        };
        let expr = self.nested(node, &|| match node.tag_name().name() {
            "species" => Ok(self.amount(node, moment)? / self.divisor(node, moment)?),
            "reaction" => self.kinetic_law(node, moment),
            "compartment" => own("size"),
            "speciesReference" => own("stoichiometry"),
            _ => own("value"),
        })?;
        self.known.borrow_mut().insert((name.to_string(), moment), expr.clone());
        Ok(expr)
    }

    fn function(&self, name: &str) -> Option<Node<'_, '_>> {
        self.functions.get(name).copied()
    }

    fn nested(&self, node: Node, inner: &dyn Fn() -> Result<Expr>) -> Result<Expr> {
        self.steps.set(self.steps.get() + 1);
        if self.depth.get() >= DEEPEST || self.steps.get() > MOST_STEPS {
            return Err(refusal(
                node,
                format!("the definitions are circular, too many, or nested deeper than the limit of {DEEPEST}"),
            ));
        }
        self.depth.set(self.depth.get() + 1);
        let expr = inner();
        self.depth.set(self.depth.get() - 1);
        match expr? {
            expr if expr.size() > Expr::LARGEST => {
                Err(refusal(node, format!("the formula has more than the limit of {} parts", Expr::LARGEST)))
            }
            expr => Ok(expr),
        }
    }
}
