//! Content MathML to [`Expr`].

use super::xml::{child, elements, refusal};
use crate::error::Result;
use crate::expr::{Binary, Expr, Unary};
use roxmltree::Node;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Moment {
    Start,
    Running,
    /// As `Running`, with the factors 1 kept in products.
    AsWritten,
}

/// What a formula can refer to.
pub trait Definitions {
    /// The value of an identifier that `user` refers to.
    fn value(&self, name: &str, user: Node, moment: Moment) -> Result<Expr>;
    fn function(&self, name: &str) -> Option<Node<'_, '_>>;
    /// Runs `inner` one level deeper, within the limits.
    fn nested(&self, node: Node, inner: &dyn Fn() -> Result<Expr>) -> Result<Expr>;
}

pub struct Scope<'a> {
    pub symbols: &'a dyn Definitions,
    /// Local parameters or a function's arguments.
    pub locals: &'a [(&'a str, Expr)],
    pub moment: Moment,
}

fn text<'a>(node: Node<'a, '_>) -> &'a str {
    node.text().unwrap_or_default().trim()
}

pub fn translate(node: Node, scope: &Scope) -> Result<Expr> {
    scope.symbols.nested(node, &|| match node.tag_name().name() {
        "math" | "semantics" | "degree" | "logbase" | "otherwise" => {
            translate(elements(node).next().ok_or_else(|| refusal(node, "the formula is empty"))?, scope)
        }
        "ci" => match scope.locals.iter().find(|(name, _)| *name == text(node)) {
            Some((_, expr)) => Ok(expr.clone()),
            None => scope.symbols.value(text(node), node, scope.moment),
        },
        "cn" => number(node),
        "csymbol" => match node.attribute("definitionURL").unwrap_or_default().rsplit('/').next().unwrap_or_default() {
            "avogadro" => Ok(Expr::constant(6.022_141_79e23)),
            "time" if scope.moment == Moment::Start => Ok(Expr::constant(0.0)),
            "delay" => Err(refusal(node, "delays are not supported")),
            other => Err(refusal(node, format!("formulas that depend on `{other}` are not supported"))),
        },
        "true" => Ok(Expr::constant(1.0)),
        "false" => Ok(Expr::constant(0.0)),
        "pi" => Ok(Expr::constant(std::f64::consts::PI)),
        "exponentiale" => Ok(Expr::constant(std::f64::consts::E)),
        "infinity" => Ok(Expr::constant(f64::INFINITY)),
        "notanumber" => Ok(Expr::constant(f64::NAN)),
        "piecewise" => piecewise(node, scope),
        "apply" => apply(node, scope),
        other => Err(refusal(node, format!("<{other}> is not supported"))),
    })
}

fn number(node: Node) -> Result<Expr> {
    let parts: Vec<&str> = node.children().filter(Node::is_text).map(text).filter(|part| !part.is_empty()).collect();
    let value = match (node.attribute("type"), &parts[..]) {
        (Some("e-notation"), [mantissa, exponent]) => format!("{mantissa}e{exponent}").parse().ok(),
        (Some("rational"), [above, below]) => {
            above.parse::<f64>().ok().zip(below.parse::<f64>().ok()).map(|(a, b)| a / b)
        }
        (_, [plain]) => plain.parse().ok(),
        _ => None,
    };
    value.map(Expr::constant).ok_or_else(|| refusal(node, format!("`{}` is not a number", parts.join(" "))))
}

fn piecewise(node: Node, scope: &Scope) -> Result<Expr> {
    let mut expr =
        child(node, "otherwise").map_or(Ok(Expr::constant(f64::NAN)), |otherwise| translate(otherwise, scope))?;
    for piece in elements(node).filter(|piece| piece.tag_name().name() == "piece").collect::<Vec<_>>().into_iter().rev()
    {
        let [value, condition] = elements(piece).collect::<Vec<_>>()[..] else {
            return Err(refusal(piece, "a <piece> holds a value and a condition"));
        };
        expr = scope
            .symbols
            .nested(piece, &|| Ok(translate(condition, scope)?.choose(translate(value, scope)?, expr.clone())))?;
    }
    Ok(expr)
}

fn apply(node: Node, scope: &Scope) -> Result<Expr> {
    let operator = elements(node).next().ok_or_else(|| refusal(node, "<apply> is empty"))?;
    let name = operator.tag_name().name();
    if name == "csymbol" {
        return translate(operator, scope);
    }
    let operands = elements(node).skip(1).filter(|operand| !matches!(operand.tag_name().name(), "degree" | "logbase"));
    let arguments = operands.map(|operand| translate(operand, scope)).collect::<Result<Vec<Expr>>>()?;
    if arguments.len() > Expr::LARGEST {
        return Err(refusal(node, format!("the formula has more than the limit of {} parts", Expr::LARGEST)));
    }
    if name == "ci" {
        return call(operator, arguments, scope);
    }
    let qualifier =
        |name: &str, default: f64| child(node, name).map_or(Ok(Expr::constant(default)), |node| translate(node, scope));
    let unknown = || refusal(operator, format!("<{name}> with {} arguments is not supported", arguments.len()));
    match (name, &arguments[..]) {
        ("times", [_, ..]) if scope.moment == Moment::AsWritten => {
            arguments.iter().cloned().reduce(Expr::times_as_written).ok_or_else(unknown)
        }
        ("root", [x]) => Ok(x.clone().combine(Binary::Power, Expr::constant(1.0) / qualifier("degree", 2.0)?)),
        ("log", [x]) => Ok(x.clone().apply(Unary::Log) / qualifier("logbase", 10.0)?.apply(Unary::Log)),
        (_, [x]) => function(name, x.clone()).or_else(|| operation(name, &arguments)).ok_or_else(unknown),
        _ => operation(name, &arguments).ok_or_else(unknown),
    }
}

fn call(name: Node, arguments: Vec<Expr>, scope: &Scope) -> Result<Expr> {
    let definition = scope.symbols.function(text(name));
    let lambda = definition.and_then(|node| node.descendants().find(|inner| inner.tag_name().name() == "lambda"));
    let lambda = lambda.ok_or_else(|| refusal(name, format!("the function `{}` is not defined", text(name))))?;
    let (variables, body): (Vec<Node>, Vec<Node>) = elements(lambda).partition(|part| part.tag_name().name() == "bvar");
    if variables.len() != arguments.len() || body.len() != 1 {
        return Err(refusal(name, format!("`{}` takes {} arguments and has one body", text(name), variables.len())));
    }
    let locals: Vec<(&str, Expr)> =
        variables.into_iter().map(|variable| elements(variable).next().map_or("", text)).zip(arguments).collect();
    translate(body[0], &Scope { locals: &locals, ..*scope })
}

fn function(name: &str, x: Expr) -> Option<Expr> {
    let (of, negated) = (|op: Unary| x.clone().apply(op), x.clone().apply(Unary::Negate));
    let one = || Expr::constant(1.0);
    let square = || of(Unary::Square);
    Some(match name {
        "minus" => negated,
        "exp" => of(Unary::Exp),
        "ln" => of(Unary::Log),
        "abs" => of(Unary::Abs),
        "floor" => of(Unary::Floor),
        "ceiling" => negated.apply(Unary::Floor).apply(Unary::Negate),
        "sin" => of(Unary::Sin),
        "cos" => of(Unary::Cos),
        "tan" => of(Unary::Sin) / of(Unary::Cos),
        "tanh" => of(Unary::Tanh),
        "sinh" => (of(Unary::Exp) - negated.apply(Unary::Exp)) * Expr::constant(0.5),
        "cosh" => (of(Unary::Exp) + negated.apply(Unary::Exp)) * Expr::constant(0.5),
        "sec" => one() / of(Unary::Cos),
        "csc" => one() / of(Unary::Sin),
        "cot" => of(Unary::Cos) / of(Unary::Sin),
        "sech" => one() / function("cosh", x)?,
        "csch" => one() / function("sinh", x)?,
        "coth" => one() / of(Unary::Tanh),
        "arctan" => of(Unary::Atan),
        "arcsin" => (x.clone() / (one() - square()).apply(Unary::Sqrt)).apply(Unary::Atan),
        "arccos" => Expr::constant(std::f64::consts::FRAC_PI_2) - function("arcsin", x)?,
        "arcsinh" => (x.clone() + (square() + one()).apply(Unary::Sqrt)).apply(Unary::Log),
        "arccosh" => (x.clone() + (square() - one()).apply(Unary::Sqrt)).apply(Unary::Log),
        "arctanh" => ((one() + x.clone()) / (one() - x)).apply(Unary::Log) * Expr::constant(0.5),
        "arcsec" => function("arccos", one() / x)?,
        "arccsc" => function("arcsin", one() / x)?,
        "arccot" => function("arctan", one() / x)?,
        "arcsech" => function("arccosh", one() / x)?,
        "arccsch" => function("arcsinh", one() / x)?,
        "arccoth" => function("arctanh", one() / x)?,
        "factorial" => of(Unary::Factorial),
        "not" => x.is_zero(),
        _ => return None,
    })
}

/// a/b, rounded towards 0.
fn quotient(a: &Expr, b: &Expr) -> Expr {
    let ratio = a.clone() / b.clone();
    let sign = Expr::constant(1.0) - Expr::constant(2.0) * ratio.clone().combine(Binary::Less, Expr::constant(0.0));
    sign * ratio.apply(Unary::Abs).apply(Unary::Floor)
}

fn operation(name: &str, arguments: &[Expr]) -> Option<Expr> {
    let all = || arguments.iter().cloned();
    let fold = |op: Binary, start: f64| all().fold(Expr::constant(start), |left, right| left.combine(op, right));
    let chained = |holds: fn(Expr, Expr) -> Expr| {
        arguments.windows(2).map(|pair| holds(pair[0].clone(), pair[1].clone())).reduce(|a, b| a * b)
    };
    match (name, arguments) {
        ("plus", _) => Some(fold(Binary::Add, 0.0)),
        ("times", _) => Some(fold(Binary::Multiply, 1.0)),
        ("minus", [a, b]) => Some(a.clone() - b.clone()),
        ("divide", [a, b]) => Some(a.clone() / b.clone()),
        ("power", [a, b]) => Some(a.clone().combine(Binary::Power, b.clone())),
        ("min", _) => all().reduce(|a, b| a.combine(Binary::Min, b)),
        ("max", _) => all().reduce(|a, b| a.combine(Binary::Max, b)),
        ("and", _) => Some(all().fold(Expr::constant(0.0), |failed, part| failed + part.is_zero()).is_zero()),
        ("or", _) => Some(all().fold(Expr::constant(1.0), |none, part| none * part.is_zero()).is_zero()),
        ("xor", _) => all().reduce(|a, b| a.is_zero().combine(Binary::Equal, b.is_zero()).is_zero()),
        ("implies", [a, b]) => Some((a.is_zero().is_zero() * b.is_zero()).is_zero()),
        ("quotient", [a, b]) => Some(quotient(a, b)),
        ("rem", [a, b]) => Some(a.clone() - b.clone() * quotient(a, b)),
        ("eq", _) => chained(|a, b| a.combine(Binary::Equal, b)),
        ("neq", _) => chained(|a, b| a.combine(Binary::Equal, b).is_zero()),
        ("lt", _) => chained(|a, b| a.combine(Binary::Less, b)),
        ("leq", _) => chained(|a, b| a.combine(Binary::AtMost, b)),
        ("gt", _) => chained(|a, b| b.combine(Binary::Less, a)),
        ("geq", _) => chained(|a, b| b.combine(Binary::AtMost, a)),
        _ => None,
    }
}
