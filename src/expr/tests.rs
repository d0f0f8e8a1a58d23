use super::parse::parse;
use super::tree::Expr;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn read(text: &str) -> crate::error::Result<Expr> {
    parse(text, &[("x".into(), Expr::slot(0)), ("a".into(), Expr::constant(3.0))], &mut ())
}

#[test]
fn precedence_is_that_of_mathematics() {
    for (text, value) in [
        ("-x^2", -4.0),
        ("2^3^2", 512.0),
        ("x**-1", 0.5),
        ("8/x/2 - 1 - 1", 0.0),
        ("1 + x*a > 6.5", 1.0),
        ("(x != 2) + (x <= 2) + 2*(x >= 3)", 1.0),
        ("max(x, a, 1) − MIN(x, 1e-1)", 2.9),
    ] {
        assert_eq!(read(text).unwrap().at(&[2.0]), value, "{text}");
    }
}

#[test]
fn constants_fold() {
    assert_eq!(read("x * (a^2 - 8) + sin(0)").unwrap(), Expr::slot(0));
}

#[test]
fn nan_is_not_hidden() {
    assert!(read("max(0, sqrt(x)) + 0").unwrap().at(&[-1.0]).is_nan());
    assert!(read("log(x) > 1").unwrap().at(&[-1.0]).is_nan());
}

#[test]
fn limits_are_stated() {
    for (text, cause) in [
        ("(".repeat(5000), "nested"),
        ("-".repeat(5000), "nested"),
        ("x+".repeat(5000), "parts"),
        ("1+".repeat(50_000), "longer"),
    ] {
        assert!(read(&text).unwrap_err().to_string().contains(cause));
    }
    let longest = read(&("x+".repeat(990) + "x")).unwrap();
    assert_eq!((longest.at(&[1.0]), longest.derivative(0).as_constant()), (991.0, Some(991.0)));
}

const X: f64 = 0.7;

/// Smooth formulas as text, each with its value at `X` worked out alongside.
fn formulas() -> impl Strategy<Value = (String, f64)> {
    let leaves = prop_oneof![Just(("x".to_string(), X)), (-2.0..2.0f64).prop_map(|c| (format!("({c})"), c))];
    leaves.prop_recursive(4, 24, 2, |inner| {
        (inner.clone(), inner, 0..10).prop_map(|((s, a), (t, b), op)| match op {
            0 => (format!("({s} + {t})"), a + b),
            1 => (format!("({s} - {t})"), a - b),
            2 => (format!("({s} * {t})"), a * b),
            3 => (format!("({s} / (1 + {t}^2))"), a / (1.0 + b * b)),
            4 => (format!("sin({s})"), a.sin()),
            5 => (format!("exp(cos({s}))"), a.cos().exp()),
            6 => (format!("log(2 + tanh({s}))"), (2.0 + a.tanh()).ln()),
            7 => (format!("sqrt(1 + {s}^2)"), (1.0 + a * a).sqrt()),
            8 => (format!("((2 + sin({s}))^cos({t}))"), (2.0 + a.sin()).powf(b.cos())),
            _ => (format!("(-{s})"), -a),
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn values_blocks_and_derivatives_agree((text, value) in formulas()) {
        let expr = read(&text).unwrap();
        prop_assert!((expr.at(&[X]) - value).abs() <= 1e-11 * (1.0 + value.abs()));
        let (slope, points) = (expr.derivative(0), [X, -2.5, 0.0, 1e-5, 900.0, f64::NAN]);
        let program = super::Program::new(&[&expr, &slope], 1);
        let mut columns = program.columns(points.len());
        columns[0].copy_from_slice(&points);
        program.run(&mut columns);
        for (index, own) in [&expr, &slope].into_iter().enumerate() {
            for (x, found) in points.into_iter().zip(program.output(index, &columns)) {
                let wanted = own.at(&[x]);
                let is_close = (found - wanted).abs() <= 1e-9 * (1.0 + x * x) * (1.0 + wanted.abs());
                prop_assert!(is_close || *found == wanted || found.is_nan() && wanted.is_nan(), "{x}: {found} {wanted}");
            }
        }
        let terms: f64 = expr.terms().iter().map(|term| term.at(&[X])).sum();
        prop_assert!((terms - value).abs() <= 1e-9 * (1.0 + value.abs()));
        let difference = (expr.at(&[X + 1e-6]) - expr.at(&[X - 1e-6])) / 2e-6;
        prop_assert!((expr.derivative(0).at(&[X]) - difference).abs() <= 1e-6 * (1.0 + difference.abs()));
    }

    #[test]
    fn any_text_gives_a_tree_or_a_message(text in "[-+*/^(),.<>=!xae0-9 é−]{0,24}") {
        match read(&text) {
            Ok(expr) => prop_assert!(expr.slots().len() <= 1),
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }
}
