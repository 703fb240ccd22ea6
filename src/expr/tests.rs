use proptest::prelude::*;

use super::*;
use crate::input::{Checked, Source, Text};
use crate::simd::{Isa, Row};

/// `x` and `y` are states, and `a` is a parameter.
struct Names(Graph);

impl Scope for Names {
    fn graph(&mut self) -> &mut Graph {
        &mut self.0
    }

    fn name(&mut self, name: &str, piece: Piece<'_>) -> Checked<Id> {
        match name {
            "x" => Ok(self.0.state(0)),
            "y" => Ok(self.0.state(1)),
            "a" => Ok(self.0.leaf(Leaf::Parameter(0))),
            "t" => Ok(Id::TIME),
            _ => Err(piece.error("unknown")),
        }
    }

    fn call(&mut self, _: &str, piece: Piece<'_>) -> Checked<Id> {
        Err(piece.error("unknown"))
    }
}

fn parse(text: &str) -> Checked<Formula> {
    let source = Source::new("test", text);
    Formula::parse(Text { text: source.text.clone(), span: source.span(0..text.len()) })
}

fn lower(text: &str) -> (Graph, Id) {
    let mut names = Names(Graph::default());
    let id = parse(text).unwrap().whole().lower(&mut names).unwrap();
    (names.0, id)
}

fn value(graph: &Graph, id: Id, [x, y, a]: [f64; 3]) -> f64 {
    graph.evaluate(&[id], |leaf| match leaf {
        Leaf::State(0) => x,
        Leaf::State(_) => y,
        Leaf::Parameter(_) => a,
        _ => 0.0,
    })[0]
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, wanted) in [
        ("1/2", 0.5),
        ("-x^2", -9.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("10 - 4 - 3", 3.0),
        ("12/3/2", 2.0),
        ("2 × x − 1", 5.0),
        ("1e−1*1_000", 100.0),
        ("1 < x < 2", 0.0),
        ("not x < 2 and y", 1.0),
        ("0 or x == 3", 1.0),
        ("if(x >= 3, 7, 8)", 7.0),
        ("mod(-1, x)", 2.0),
        ("min(x, y, a)", 2.0),
        ("max(x, y)", 4.0),
        ("abs(a - y)", 2.0),
        ("log10(100)", 2.0),
        ("pow(-a, x)", -8.0),
        ("floor(-.5)", -1.0),
        ("ceil(-x/2) + 10*ceil(y)", 39.0),
        ("round(-2.5) + 10*round(x/2) + 100*round(0.49999999999999994)", 17.0),
        ("sign(-x) + 10*sign(x - 3)", -1.0),
        ("log2(2^29)", 29.0),
        ("atan2(0, -x)/pi + atan2(0, x - 3) + atan2(-y, 0)/pi", 0.5),
    ] {
        let (graph, id) = lower(text);
        assert_eq!(value(&graph, id, [3.0, 4.0, 2.0]), wanted, "{text}");
    }
}

#[test]
fn slips_get_a_place_and_a_hint() {
    for (text, place, hint) in [
        ("beta S I", "1:6", "`beta*S`"),
        ("2S", "1:2", "`2*S`"),
        ("(a + b", "1:1", "add a `)`"),
        ("a +", "1:4", "ends after `+`"),
        ("x²", "1:2", "`x^2`"),
        ("0,5", "1:2", "take a point"),
        ("a = 1", "1:3", "`==`"),
        ("(a)(b)", "1:4", "`)*(`"),
        ("1.2.3", "1:1", "not a usable number"),
    ] {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.contains(&format!("test:{place}")) && message.contains(hint), "{message}");
    }
}

#[test]
fn deep_nesting_is_refused_and_long_sums_are_not() {
    for deep in
        ["(".repeat(100_000), "-".repeat(100_000), "x^".repeat(100_000), "not ".repeat(100_000)]
    {
        assert!(parse(&deep).unwrap_err().message.contains("limit"));
    }
    let (mut graph, sum) = lower(&vec!["x*y"; 50_000].join(" + "));
    let x = graph.state(0);
    let slope = graph.partial(sum, x);
    assert_eq!(value(&graph, slope, [1.0, 2.0, 0.0]), 100_000.0);
}

#[test]
fn taylor_coefficients_match_known_series() {
    let factorial = |k: usize| (1..=k).product::<usize>() as f64;
    let binomial = |n: f64, k: usize| (0..k).map(|j| n - j as f64).product::<f64>() / factorial(k);
    let sign = |k: usize| if k.is_multiple_of(2) { 1.0 } else { -1.0 };
    // Here x = 1 + t and a = 2.5.
    let cases: [(&str, &dyn Fn(usize) -> f64); 15] = [
        ("exp(2*t)", &|k| 2f64.powi(k as i32) / factorial(k)),
        ("log(x)", &|k| if k == 0 { 0.0 } else { -sign(k) / k as f64 }),
        ("x^a", &|k| binomial(2.5, k)),
        ("sqrt(x)", &|k| binomial(0.5, k)),
        ("1/x^3", &|k| binomial(-3.0, k)),
        ("sin(t) + cos(t)", &|k| sign(k / 2) / factorial(k)),
        ("tanh(t)", &|k| [0.0, 1.0, 0.0, -1.0 / 3.0, 0.0, 2.0 / 15.0, 0.0, -17.0 / 315.0][k]),
        ("log1p(t)", &|k| if k == 0 { 0.0 } else { -sign(k) / k as f64 }),
        ("sinh(t) + cosh(t)", &|k| 1.0 / factorial(k)),
        ("atan(t)", &|k| if k % 2 == 0 { 0.0 } else { sign(k / 2) / k as f64 }),
        ("asin(sin(t)) + acos(cos(x))", &|k| [1.0, 2.0].get(k).copied().unwrap_or(0.0)),
        ("erf(t)*sqrt(pi)/2", &|k| {
            (k % 2) as f64 * sign(k / 2) / (k.max(1) as f64 * factorial(k / 2))
        }),
        ("lgamma(x + 1) - lgamma(x)", &|k| if k == 0 { 0.0 } else { -sign(k) / k as f64 }),
        ("a^t", &|k| 2.5f64.ln().powi(k as i32) / factorial(k)),
        ("sin(x*x)^2 + cos(x*x)^2", &|k| f64::from(k == 0)),
    ];
    for (text, wanted) in cases {
        let (mut graph, id) = lower(text);
        let normal = graph.normal_form(&[id]);
        let series = graph.taylor(&[Id::ONE], &normal, 7, Id::ONE).unwrap();
        for (k, &coefficient) in series[1].iter().enumerate() {
            let found = value(&graph, coefficient, [1.0, 0.0, 2.5]);
            assert!((found - wanted(k)).abs() < 1e-13, "{text}, order {k}: {found}");
        }
    }
}

fn smooth_expression() -> impl Strategy<Value = String> {
    let leaf = prop::sample::select(vec!["x", "y", "a", "2", "0.3", "1"]).prop_map(str::to_owned);
    leaf.prop_recursive(5, 40, 2, |inner| {
        let shapes = vec![
            "(A + B)",
            "(A - B)",
            "(A)*(B)",
            "-(A)",
            "(A)/(2 + (B)^2)",
            "sin(A)",
            "cos(A)",
            "tanh(A)",
            "exp(-(A)^2)",
            "log(1 + (A)^2)",
            "sqrt(1 + (A)^2)",
            "(2 + sin(A))^cos(B)",
            "atan(A)",
            "erf(A)",
            "sinh(cos(A)) + cosh(sin(B))",
            "asin(sin(A)/2) - acos(cos(B)/2)",
            "log2(1 + (A)^2) + log1p((B)^2)",
            "lgamma(3 + sin(A))",
        ];
        (prop::sample::select(shapes), inner.clone(), inner)
            .prop_map(|(shape, a, b)| shape.replace('A', &a).replace('B', &b))
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(300))]

    #[test]
    fn every_form_of_an_expression_has_its_value(text in smooth_expression(), point in [-1.5..1.5f64, -1.5..1.5, -1.5..1.5]) {
        let (mut graph, id) = lower(&text);
        let wanted = value(&graph, id, point);
        let (printed_graph, printed) = lower(&parse(&text).unwrap().to_string());
        prop_assert_eq!(value(&printed_graph, printed, point), wanted);

        let collected = graph.collect(&[id])[0];
        let mut layout = Layout::of(&[graph.state(0), graph.state(1), graph.leaf(Leaf::Parameter(0))]);
        let first = layout.reserve(2);
        let tape = Tape::compile_to(&graph, &layout, &[id, collected], first);
        let mut scalars = point.to_vec();
        scalars.resize(tape.slots(), 0.0);
        let mut results = Vec::new();
        for isa in Isa::available() {
            let mut rows: Vec<Row> = scalars.iter().map(|&x| Row::padded(&[x])).collect();
            let mut interpreted = rows.clone();
            tape.run(isa, &mut rows);
            tape.interpret(isa, &mut interpreted);
            results.extend([rows, interpreted].map(|rows| [rows[first][27], rows[first + 1][27]]));
        }
        prop_assert!(results.iter().all(|result| *result == results[0]));
        tape.run_scalar(&mut scalars);
        for found in [results[0][0], results[0][1], scalars[first], scalars[first + 1]] {
            prop_assert!((found - wanted).abs() <= 1e-11 * (1.0 + wanted.abs()));
        }
    }

    #[test]
    fn derivatives_match_differences(text in smooth_expression(), [x, y, a] in [-1.5..1.5f64, -1.5..1.5, -1.5..1.5]) {
        let (mut graph, id) = lower(&text);
        let leaf = graph.state(0);
        let slope = graph.partial(id, leaf);
        let difference = (value(&graph, id, [x + 1e-6, y, a]) - value(&graph, id, [x - 1e-6, y, a])) / 2e-6;
        prop_assert!((value(&graph, slope, [x, y, a]) - difference).abs() <= 1e-6 * (1.0 + difference.abs()));
    }

    #[test]
    fn an_enclosure_holds_every_value_and_shrinks_to_a_point(
        smooth in smooth_expression(),
        shape in prop::sample::select(vec!["A", "abs(A)", "max(A, y)", "(A)^(a + 1)", "if(x == y, 9, floor(A))"]),
        [x, y] in [-1.5..1.5f64, -1.5..1.5],
        share in 0.0..1.0f64,
    ) {
        let (mut graph, id) = lower(&shape.replace('A', &smooth));
        for width in [0.0, 2.0] {
            let (leaves, reach) = ([graph.state(0), graph.state(1)], graph.constant(width));
            let known = leaves.map(|low| (low, Interval { low, high: graph.add(low, reach) }));
            let Interval { low, high } = graph.enclose(&[id], &IdMap::from_iter(known))[0];
            let [low, high] = [low, high].map(|end| value(&graph, end, [x, y, 2.0]));
            let inside = value(&graph, id, [x + share * width, y + (1.0 - share) * width, 2.0]);
            let slack = 1e-12 * (1.0 + inside.abs());
            prop_assert!(low - slack <= inside && inside <= high + slack, "{low} {inside} {high}");
            prop_assert!(width > 0.0 || high - low <= slack);
        }
    }

    #[test]
    fn any_text_parses_or_gets_a_printable_error(text in "[a-c0-9 ().,+*/^<=eβ−\\\\\"-]{0,20}") {
        match parse(&text) {
            Ok(formula) => prop_assert_eq!(parse(&formula.to_string()).unwrap().to_string(), formula.to_string()),
            Err(error) => prop_assert!(error.to_string().contains("help:")),
        }
    }
}
