//! Text to [`Expr`], by recursive descent.

use super::tree::{Binary, Expr, Unary};
use crate::error::{Error, Result};
use crate::text::suggest;

const LONGEST: usize = 20_000;
const DEEPEST: usize = 100;
const FUNCTIONS: [(&str, Unary); 8] = [
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sqrt", Unary::Sqrt),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tanh", Unary::Tanh),
    ("abs", Unary::Abs),
    ("floor", Unary::Floor),
];

/// Whether an expression could refer to `text`.
pub fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_') && text.chars().all(is_name_part)
}

fn is_name_part(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// `text` with a new name in place of each call of `function`, and those names with the texts of their arguments.
pub fn calls_of(function: &str, text: &str) -> Result<(String, Vec<(String, String)>)> {
    let (mut outer, mut calls, mut rest) = (String::new(), Vec::new(), text);
    while let Some(first) = rest.chars().next() {
        let (word, after) = rest.split_at(rest.find(|c| !is_name_part(c)).unwrap_or(rest.len()).max(first.len_utf8()));
        let Some(inside) = after.trim_start().strip_prefix('(').filter(|_| word.eq_ignore_ascii_case(function)) else {
            (outer, rest) = (outer + word, after);
            continue;
        };
        let mut depth = 1;
        let end = inside.find(|c| {
            depth += i32::from(c == '(') - i32::from(c == ')');
            depth == 0
        });
        let end = end.ok_or_else(|| Error::input(format!("a `{function}(` has no `)`")))?;
        let name = format!("{function}_{}_", calls.len());
        (outer, rest) = (outer + &name, &inside[end + 1..]);
        calls.push((name, inside[..end].to_string()));
    }
    Ok((outer, calls))
}

/// Names and functions that a kind of model adds to the language.
pub trait Extension {
    /// `arguments` is `None` for a plain name. Returns `None` for a name that it does not know.
    fn resolve(&mut self, _name: &str, _arguments: Option<&[Expr]>) -> Option<Result<Expr>> {
        None
    }
    /// Its plain names and its functions, for suggestions.
    fn known(&self) -> [Vec<&str>; 2] {
        Default::default()
    }
}

impl Extension for () {}

/// `names` go before those of the `extension`, and that before the language's own functions.
/// `names` gives what each name stands for; the first of two equal names counts.
pub fn parse(text: &str, names: &[(String, Expr)], extension: &mut dyn Extension) -> Result<Expr> {
    if text.len() > LONGEST {
        return Err(Error::input(format!("the expression is longer than the limit of {LONGEST} bytes")));
    }
    // Formulas pasted from a paper carry the typographic minus and product signs.
    let text = text.replace('−', "-").replace(['×', '·'], "*");
    let mut parser = Parser { text: &text, rest: &text, names, extension, depth: 0 };
    let expr = parser.comparison()?;
    if parser.rest.trim_start().is_empty() { Ok(expr) } else { Err(parser.expected("an operator such as * or +")) }
}

struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    names: &'a [(String, Expr)],
    extension: &'a mut dyn Extension,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn take(&mut self, symbol: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !keep(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn expected(&self, what: &str) -> Error {
        let rest = self.rest.trim_start();
        let column = self.text[..self.text.len() - rest.len()].chars().count() + 1;
        let found = rest.chars().next().map_or("the end".into(), |c| format!("`{c}`"));
        Error::input(format!("expected {what} at character {column} of the expression, found {found}"))
    }

    fn bounded(expr: Expr) -> Result<Expr> {
        if expr.size() > Expr::LARGEST {
            return Err(Error::input(format!("the expression has more than the limit of {} parts", Expr::LARGEST)));
        }
        Ok(expr)
    }

    fn comparison(&mut self) -> Result<Expr> {
        let left = self.sum()?;
        let Some(symbol) = ["<=", ">=", "==", "!=", "<", ">"].into_iter().find(|symbol| self.take(symbol)) else {
            return Ok(left);
        };
        let right = self.sum()?;
        Self::bounded(match symbol {
            "<=" => left.combine(Binary::AtMost, right),
            ">=" => right.combine(Binary::AtMost, left),
            "==" => left.combine(Binary::Equal, right),
            "!=" => left.combine(Binary::Equal, right).is_zero(),
            "<" => left.combine(Binary::Less, right),
            _ => right.combine(Binary::Less, left),
        })
    }

    fn chain(&mut self, ops: [(&str, Binary); 2], operand: fn(&mut Self) -> Result<Expr>) -> Result<Expr> {
        let mut expr = operand(self)?;
        while let Some((_, op)) = ops.into_iter().find(|(symbol, _)| self.take(symbol)) {
            expr = Self::bounded(expr.combine(op, operand(self)?))?;
        }
        Ok(expr)
    }

    fn sum(&mut self) -> Result<Expr> {
        self.chain([("+", Binary::Add), ("-", Binary::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<Expr> {
        self.chain([("*", Binary::Multiply), ("/", Binary::Divide)], Self::signed)
    }

    /// A sign binds less tightly than a power: -x^2 is -(x^2). Every recursion passes through here.
    fn signed(&mut self) -> Result<Expr> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(Error::input(format!("the expression is nested deeper than the limit of {DEEPEST}")));
        }
        let expr = if self.take("-") {
            self.signed()?.apply(Unary::Negate)
        } else if self.take("+") {
            self.signed()?
        } else {
            let base = self.atom()?;
            if self.take("^") || self.take("**") { base.combine(Binary::Power, self.signed()?) } else { base }
        };
        self.depth -= 1;
        Self::bounded(expr)
    }

    fn atom(&mut self) -> Result<Expr> {
        if self.take("(") {
            let inner = self.comparison()?;
            return if self.take(")") { Ok(inner) } else { Err(self.expected("`)`")) };
        }
        if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            return self.number();
        }
        let name = self.take_while(is_name_part);
        if name.is_empty() {
            return Err(self.expected("a number, a name or `(`"));
        }
        if self.take("(") {
            return self.call(name);
        }
        match self.names.iter().find(|(known, _)| known == name) {
            Some((_, expr)) => Ok(expr.clone()),
            None if name.eq_ignore_ascii_case("pi") => Ok(Expr::constant(std::f64::consts::PI)),
            None => self.extension.resolve(name, None).unwrap_or_else(|| {
                let [plain, _] = self.extension.known();
                let known = self.names.iter().map(|(known, _)| known.as_str()).chain(plain);
                Err(Error::input(format!("unknown name `{name}`; {}", suggest(name, known))))
            }),
        }
    }

    fn number(&mut self) -> Result<Expr> {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            self.rest = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            self.take_while(|c| c.is_ascii_digit());
        }
        let written = &start[..start.len() - self.rest.len()];
        written.parse().map(Expr::constant).map_err(|_| Error::input(format!("`{written}` is not a number")))
    }

    fn call(&mut self, name: &str) -> Result<Expr> {
        let mut arguments = vec![self.comparison()?];
        while self.take(",") {
            arguments.push(self.comparison()?);
        }
        if !self.take(")") {
            return Err(self.expected("`)`"));
        }
        if let Some(resolved) = self.extension.resolve(name, Some(&arguments)) {
            return resolved;
        }
        let (first, name) = (arguments.remove(0), &name.to_lowercase()[..]);
        match (name, FUNCTIONS.iter().find(|(known, _)| *known == name)) {
            (_, Some((_, op))) if arguments.is_empty() => Ok(first.apply(*op)),
            ("ceil", _) if arguments.is_empty() => {
                Ok(first.apply(Unary::Negate).apply(Unary::Floor).apply(Unary::Negate))
            }
            // With the sign of the divisor, as in Python.
            ("mod", _) if arguments.len() == 1 => {
                Self::bounded(first.clone() - arguments[0].clone() * (first / arguments[0].clone()).apply(Unary::Floor))
            }
            ("sum", _) => Err(Error::input("only a measure may call `sum`, and not within another `sum`")),
            ("mod", _) => Err(Error::input("`mod` takes two arguments")),
            ("ceil", _) | (_, Some(_)) => Err(Error::input(format!("`{name}` takes one argument"))),
            ("min" | "max", _) if arguments.is_empty() => {
                Err(Error::input(format!("`{name}` takes two or more arguments")))
            }
            ("min" | "max", _) => {
                let op = if name == "min" { Binary::Min } else { Binary::Max };
                arguments.into_iter().try_fold(first, |left, right| Self::bounded(left.combine(op, right)))
            }
            _ => {
                let [_, own] = self.extension.known();
                let known = FUNCTIONS.iter().map(|(known, _)| *known).chain(["ceil", "mod", "min", "max"]).chain(own);
                Err(Error::input(format!("unknown function `{name}`; {}", suggest(name, known))))
            }
        }
    }
}
