//! `[importance]`.

use super::*;

const NULL: f64 = f64::NAN;
const S1: (&str, &str) = ("importance", "s1");
const PAWN: (&str, &str) = ("importance", "pawn");

fn analysed(sampling: &str, vary: &str, outputs: &str) -> Run {
    run(&(function("a b c", sampling, vary, outputs) + "[importance]"))
}

#[test]
fn ishigami_s_function_has_its_known_measures() {
    let run = crate::cases::assert_case("analyses/importance_ishigami", 3);
    let column = |name| indices(&run, ("importance", name), "y", "x1 x2 x3 idle");
    assert_within(&column("pawn_noise"), &[0.021; 4], 0.001);
    assert!(column("pawn")[3] < 0.032 && column("s1_noise").iter().all(|&noise| noise < 0.015));
    assert!(run.sandbox.list("out/figures").contains(&"importance_y.svg".to_owned()));
    // The stream of `rand` decides these digits, and a stored table must not change with its version.
    let few = analysed("samples = 170", "", "y = a").entries("importance", "y", "a", "pawn_noise");
    let noise = [column("s1_noise")[0], column("pawn_noise")[0], few[0]];
    insta::assert_snapshot!(format!("{noise:?}"));
}

const MANY: usize = 40;

/// So many outputs of as many inputs, each a `formula` of the next three, which are `A`, `B` and `C`.
/// One run then repeats an experiment many times. Gives columns of the table.
fn repeated<const N: usize>(sampling: &str, formula: &str, columns: [&str; N]) -> [Vec<f64>; N] {
    let name = |k: usize| format!("x{}", k % MANY);
    let output = |k: usize| {
        let text = formula.replace('A', &name(k)).replace('B', &name(k + 1));
        format!("y{k} = {};", text.replace('C', &name(k + 2)))
    };
    let (names, outputs): (Vec<String>, String) = (0..MANY).map(|k| (name(k), output(k))).unzip();
    let table = run(&(function(&names.join(" "), sampling, "", &outputs) + "[importance]"));
    columns.map(|column| table.table("importance").numbers(column).unwrap().into_owned())
}

/// The rows of such a table whose input is not in the output's formula.
fn idle() -> impl Iterator<Item = usize> {
    (0..MANY * MANY).filter(|row| (MANY + row % MANY - row / MANY) % MANY > 2)
}

#[test]
fn an_input_without_effect_passes_its_noise_one_time_in_twenty() {
    for (samples, formula) in [
        (100, "A + B*C"),
        (1000, "A + B*C"),
        (1000, "1/(A + B)"),
        (1000, "floor(3*A*B)"),
        (1000, "max(A - 0.7, 0)"),
        (1000, "sqrt(A - B)"),
    ] {
        let sampling = format!("samples = {samples}");
        let [s1, s1_noise, pawn, pawn_noise] =
            repeated(&sampling, formula, ["s1", "s1_noise", "pawn", "pawn_noise"]);
        for (found, noise) in [(s1, s1_noise), (pawn, pawn_noise)] {
            let passed = idle().filter(|&row| found[row] > noise[row]).count();
            let share = passed as f64 / idle().count() as f64;
            assert!((0.025..0.075).contains(&share), "{samples} of {formula}: {share}");
        }
    }
}

#[test]
fn the_interval_covers_the_index_on_random_and_even_designs() {
    // A has the variance 1/12, a step at 0.3 has 0.21, and sin(4πA) has 1/2.
    let models = [
        ("A + B + C", 1.0 / 3.0),
        ("if(A > 0.3, 1, 0) + B", 0.21 / (0.21 + 1.0 / 12.0)),
        ("sin(4*pi*A)*(1 + B)", 27.0 / 28.0),
    ];
    for (method, samples) in [("random", 1024), ("sobol", 8192)] {
        let mut covered = 0;
        for (seed, (formula, wanted)) in models.into_iter().cycle().take(6).enumerate() {
            let sampling = format!("method = '{method}'; samples = {samples}; seed = {seed}");
            let [low, high] = repeated(&sampling, formula, ["s1_low", "s1_high"]);
            let own = (0..MANY).map(|k| (low[k * MANY + k], high[k * MANY + k]));
            assert!(own.clone().all(|(low, high)| high - low < 0.2));
            covered += own.filter(|&(low, high)| (low..=high).contains(&wanted)).count();
        }
        assert!(covered >= 6 * MANY * 92 / 100, "{method}: {covered}");
    }
}

#[test]
fn every_design_gives_the_same_indices_from_its_independent_rows() {
    for (sampling, n) in [
        ("method = 'sobol'; samples = 4096", 4096.0),
        ("method = 'grid'; points = 20", 8000.0),
        ("method = 'saltelli'; samples = 2048; second_order = true", 4096.0),
        ("method = 'morris'; samples = 8000; levels = 6", 8000.0),
        ("method = 'efast'; samples = 1025", 20500.0),
    ] {
        let run = analysed(sampling, "", "y = a + 2*b");
        assert_within(&indices(&run, S1, "y", "a b c"), &[0.2, 0.8, 0.0], 0.025);
        assert_eq!(indices(&run, ("importance", "n"), "y", "a"), [n]);
        let has_interval = !run.entries("importance", "y", "a", "s1_low")[0].is_nan();
        assert_eq!(has_interval, !sampling.contains("efast"));
        assert_eq!(has_interval, run.outcome.stderr.matches("warning").count() == 0, "{sampling}");
    }
    let small = analysed("method = 'grid'; points = 3", "", "y = a + 2*b");
    assert_within(&indices(&small, S1, "y", "a b c"), &[0.2, 0.8, 0.0], 1e-12);
}

#[test]
fn the_coarse_pairs_of_a_wide_sobol_sequence_pass_for_no_effects() {
    let [s1] = repeated("method = 'sobol'; samples = 8192", "A + B*C", ["s1"]);
    assert!(idle().all(|row| s1[row] < 0.05));
    let names = "a b c d e f g h i j k l m";
    run(&(function(names, "method = 'sobol'; samples = 256", "", "y = a") + "[importance]"))
        .warns("tie some pairs of inputs together");
}

#[test]
fn levels_stay_whole_however_rare() {
    let vary = "a = { values = [0, 1, 2], weights = [1, 1, 98] }\nb = { dist = 'integer', min = 1, max = 2 }";
    let run = analysed("samples = 5000", vary, "rare = if(a == 1, 1, 0); half = b");
    assert_within(&indices(&run, S1, "rare", "a b c"), &[1.0, 0.0, 0.0], 0.01);
    // The slices of `a` are at the distances 0.01, 0.99 and 0.01; those of `b` both at 0.5.
    assert_within(&indices(&run, PAWN, "rare", "a"), &[0.01], 1e-12);
    assert_within(&indices(&run, PAWN, "half", "b"), &[0.5], 1e-12);
}

#[test]
fn pawn_needs_no_variance_and_many_rows_change_nothing() {
    // In the slices of a monotone output the distances are 0.9, 0.8, … 0.5, 0.5, … 0.9.
    for samples in [200, 100_000] {
        let run = analysed(&format!("samples = {samples}"), "", "y = 1/a^3; huge = 1e300*a");
        assert_within(&indices(&run, PAWN, "y", "a"), &[0.7], 1e-12);
        assert_within(&indices(&run, S1, "huge", "a"), &[1.0], 0.01);
        run.warns("a few rows hold most of the variance of `y`,");
    }
}

#[test]
fn gaps_constants_and_correlations_are_named() {
    let run = analysed(
        "samples = 4000",
        "",
        "part = if(sqrt(a - 0.5) < 9, b, 0); flat = 2; none = sqrt(-a)",
    );
    assert_within(&indices(&run, S1, "part", "a b c"), &[0.0, 1.0, 0.0], 0.02);
    assert_eq!(indices(&run, ("importance", "n"), "part", "a"), [2000.0]);
    for output in ["flat", "none"] {
        assert_within(&indices(&run, PAWN, output, "a b c"), &[NULL; 3], 0.0);
    }
    ["leaves out up to 4,000", "`flat`, which is constant", "`none`: fewer than 20"]
        .into_iter()
        .for_each(|words| run.warns(words));
    analysed("samples = 500", "[[correlation]]\nbetween = ['a', 'c']\nrank = 0.1", "y = a")
        .warns("`a` and `c`, are correlated");
    analysed("samples = 2000; keep = 'b > c'", "", "y = b").warns("`b` and `c`, are correlated");
    Sandbox::with_study(&(function("a", "samples = 19", "", "y = a") + "[importance]"))
        .sweep("check study.toml")
        .expect(2, &["needs 20 independent rows"]);
}

#[test]
fn a_study_of_analyses_alone_serves_any_table() {
    let sandbox = Sandbox::with_study("[importance]\n[prcc]");
    let rows = draws(1).zip(draws(2)).take(3000).enumerate().map(|(row, (a, b))| {
        let gap = if row % 3 == 0 { String::new() } else { b.to_string() };
        format!("{a},{gap},7,{}\n", (a - 0.5) * (a - 0.5))
    });
    let rows: Vec<String> = rows.collect();
    sandbox.write("table.csv", format!("a,b,fixed,y\n{}", rows.concat()));
    let outcome = sandbox.sweep("analyze table.csv --outputs y --study study.toml --out out");
    let run = Run { outcome: outcome.expect(0, &["PRCC of y", "`fixed` is null"]), sandbox };
    assert_within(&indices(&run, S1, "y", "a b fixed"), &[1.0, 0.0, NULL], 0.02);
    assert_eq!(indices(&run, ("importance", "n"), "y", "a b"), [3000.0, 2000.0]);
    let twice: String = rows.iter().map(|row| row.repeat(2)).collect();
    run.sandbox.write("twice.csv", format!("a,b,fixed,y\n{twice}"));
    (run.sandbox
        .sweep("analyze twice.csv --outputs y --inputs a,b --study study.toml --out again"))
    .expect(0, &["repeat their neighbours"]);
}

#[test]
fn a_series_has_measures_at_each_time_however_it_is_run() {
    let study = model("a = 1; b = 1", "x = a", "x = b")
        + &lhs(4000, "a = [0, 1]\nb = [0, 1]")
        + "[time]\nend = 2\npoints = 3\n[outputs]\ny = 'series(x)'\n";
    let run = run(&format!("{study}[importance]"));
    assert_within(&run.entries("importance", "y", "a", "s1"), &[1.0, 0.5, 0.2], 0.03);
    assert_reproducible(&study, "[importance]");
}
