//! Mistakes are refused with their place and a fix, before anything is written.

use crate::support::*;

const GOOD: &str = r#"[model.parameters]
beta = 0.3
gamma = 0.1
[model.initial]
S = 0.99
I = 0.01
[model.define]
force = "beta*I"
[model.equations]
S = "-force*S"
I = "force*S - gamma*I"
[model.r0]
infected = ["I"]
[sampling]
samples = 1e2
[vary]
beta = [0.2, 0.6]
[time]
end = 50
[outputs]
peak = "peak(I)"
[prcc]
"#;

/// Each case: the text to replace, its replacement, and what the error must say.
#[track_caller]
fn assert_refused(cases: &[(&str, &str, &[&str])]) {
    for &(old, new, words) in cases {
        assert!(GOOD.contains(old), "{old}");
        let sandbox = Sandbox::with_study(&GOOD.replacen(old, new, 1));
        let outcome = sandbox.sweep("run study.toml").expect(2, words).expect(2, &["help:"]);
        assert!(outcome.stdout.is_empty() && sandbox.list("") == ["study.toml"], "{new}");
    }
}

#[test]
fn mistakes_in_a_model() {
    assert_refused(&[
        ("gamma*I\"", "gama*I\"", &["study.toml:11:16", "did you mean `gamma`"]),
        ("beta*I", "beta I", &["study.toml:8:15", "`beta*I`"]),
        ("beta*I", "betaI", &["`beta*I`"]),
        ("beta*I", "beta(I)", &["parameter, not a function"]),
        ("beta*I", "ln(I)", &["`log`"]),
        ("beta*I\"", "other\"\nother = \"2*force\"", &["study.toml:8:1", "force → other → force"]),
        ("I = 0.01\n", "", &["study.toml:10:1", "no initial value"]),
        ("I = 0.01", "I = \"1 - S\"", &["cannot depend on a state"]),
        ("I = 0.01", "I = 0.01\nR = 0", &["`R` is not a state"]),
        ("gamma = 0.1", "gamma = 1/10", &["study.toml:3:", "needs quotes"]),
        ("gamma = 0.1", "gamma = nan", &["not a finite number"]),
        ("gamma = 0.1", "gamma = 0.1\nβ = 2", &["quotes around this key"]),
        ("gamma = 0.1", "gamma = 0.1\nt = 2", &["reserved"]),
        ("gamma = 0.1", "gamma = 0.1\nS = 2", &["already a parameter"]),
        ("gamma = 0.1", "gamma = 0.1\nR0 = 2", &["R_init"]),
        ("[model.equations]", "[model.equation]", &["did you mean `equations`"]),
        ("beta*I", "beta*I(t + 1)", &["future"]),
        ("beta*I", "beta*I(t - S)", &["cannot depend on a state"]),
        ("beta*I", "beta*I(t/2)", &["on time"]),
        ("beta*I", "beta*I*(t == 5)", &["single instant"]),
        (
            "[model.r0]",
            "[[model.events]]\nat = 3\nset = { J = 0 }\n[model.r0]",
            &["`J` is not a state"],
        ),
        (
            "[model.r0]",
            "[[model.events]]\nat = 3\nevery = 0\nset = { S = 0 }\n[model.r0]",
            &["positive period"],
        ),
        (
            "[model.r0]",
            "[[model.events]]\nwhen = 'I == 1'\nset = { S = 0 }\n[model.r0]",
            &["exact value"],
        ),
    ]);
}

#[test]
fn mistakes_in_a_design() {
    assert_refused(&[
        ("samples", "sample", &["study.toml:15:1", "did you mean `samples`"]),
        ("1e2", "3", &["study.toml:22:1", "too few samples for PRCC"]),
        ("1e2", "1e15", &["4000000000"]),
        ("1e2", "2.5", &["whole number"]),
        ("[0.2, 0.6]", "[0.6, 0.2]", &["study.toml:17:8", "reversed"]),
        ("[0.2, 0.6]", "[0.2, 0.4, 0.6]", &["values = "]),
        ("[0.2, 0.6]", "{ dist = 'loguniform', min = 0, max = 1 }", &["cannot start at 0"]),
        ("[0.2, 0.6]", "{ dist = 'lognormal', mean = 1, sdlog = 1 }", &["mixes its two forms"]),
        (
            "[0.2, 0.6]",
            "{ dist = 'beta', shape1 = 1, shape2 = 1, min = 2, max = 3 }",
            &["do not rescale"],
        ),
        ("[0.2, 0.6]", "{ dist = 'gamma', shape = 1 }", &["`rate` or `scale`"]),
        ("[0.2, 0.6]", "{ spread = 25 }", &["0.25"]),
        ("beta = [", "S = [", &["is a state"]),
        ("[prcc]", "[sobol]", &["saltelli"]),
        ("[prcc]", "[morris]", &["method = \"morris\""]),
        ("samples", "method = 'saltelli'\nsamples", &["independent rows"]),
        (
            "1e2\n[vary]",
            "9\nmethod = 'morris'\n[vary]\ngamma = { dist = 'normal', mean = 1, sd = 1 }",
            &["`min` and `max`"],
        ),
        (
            "1e2\n[vary]",
            "9\nmethod = 'saltelli'\n[[correlation]]\nbetween = ['beta', 'gamma']\nrank = 0.5\n[vary]\ngamma = [0, 1]",
            &["independent inputs"],
        ),
    ]);
    let pair = |a: &str, b: &str, rank: f64| {
        format!("[[correlation]]\nbetween = ['{a}', '{b}']\nrank = {rank}\n")
    };
    let impossible = lhs(9, "a = [0, 1]\nb = [0, 1]\nc = [0, 1]")
        + &pair("a", "b", 0.9)
        + &pair("b", "c", 0.9)
        + &pair("a", "c", -0.9);
    Sandbox::with_study(&impossible)
        .sweep("sample study.toml --out x.csv")
        .expect(2, &["impossible"]);
}

#[test]
fn mistakes_in_an_output() {
    assert_refused(&[
        ("peak(I)", "I", &["study.toml:21:9", "`final(I)`"]),
        ("peak(I)", "max(I)", &["peak(x)"]),
        ("peak(I)", "paek(I)", &["did you mean `peak`"]),
        ("peak(I)", "at(I, 60)", &["study.toml:21:15", "outside the run"]),
        ("peak(I)", "2*series(I)", &["whole output"]),
        ("peak(I)", "peak(I/final(S))", &["only after the run"]),
        ("peak(I)", "hopf(beta)", &["needs a range"]),
        ("peak(I)", "critical(beta, 2, 1)", &["reversed"]),
        ("peak(I)", "peak", &["defined through itself"]),
        ("peak = ", "beta = ", &["another column `beta`"]),
        ("[time]\nend = 50\n", "", &["add [time]"]),
        ("[prcc]", "[prcc]\noutputs = ['peek']", &["did you mean `peak`"]),
    ]);
    for (study, term, words) in [
        (model("k = 1", "x = 1", "x = -k*x"), "critical(k)", "add `[r0]`"),
        (shipped("awareness", ""), "critical(kappa)", "does not depend on `kappa`"),
        (model("k = 1", "x = 1", "x = sin(t) - k*x"), "equilibrium(x)", "do not depend on `t`"),
        (
            model("k = 1", "x = 1; C = 0", "x = 1 - k*x; C = x"),
            "equilibrium(C)",
            "only accumulates",
        ),
    ] {
        Sandbox::with_study(&(study + &outputs([term])))
            .sweep("run study.toml")
            .expect(2, &[words, "study.toml:"]);
    }
}

#[test]
fn mistakes_on_the_command_line() {
    let sandbox = Sandbox::with_study(GOOD);
    sandbox.write("empty.toml", "# nothing yet\n");
    for (line, words) in [
        ("check empty.toml", "holds no model and no study"),
        ("run study.toml --set bta=1", "did you mean `beta`"),
        ("run study.toml --set beta", "NAME=VALUE"),
        ("run study.toml --shard 0/4", "from 1 to N"),
        ("run study.toml --samples 2", "too few samples"),
        ("run study.toml --threads 0", "--threads"),
        ("run nothing.toml", "cannot read nothing.toml"),
        ("run study.toml --out study.toml", "not a folder"),
        ("status .", "holds no run"),
        ("sample study.toml --out x.txt", ".csv"),
    ] {
        sandbox.sweep(line).expect(2, &[words]);
    }
    finish(sandbox.command("run study.toml").env("SWEEP_SIMD", "mmx"))
        .expect(2, &["names no instruction set", "`scalar`"]);
    assert_eq!(sandbox.list(""), ["empty.toml", "study.toml"]);
}

#[test]
fn files_as_editors_save_them_give_the_same_results() {
    let sandbox = Sandbox::with_study(GOOD);
    sandbox.sweep("run study.toml --out clean").expect(0, &[]);
    let windows = format!("\u{feff}{}", GOOD.replace('\n', "\r\n"));
    let pasted = GOOD
        .replace("force*S - gamma*I", "force × S\u{a0}− gamma·I")
        .replace("0.1\n", "'1/10' # per day\n");
    let [little, big] = [u16::to_le_bytes, u16::to_be_bytes]
        .map(|order| windows.encode_utf16().flat_map(order).collect::<Vec<u8>>());
    for bytes in [windows.as_bytes(), pasted.as_bytes(), &little, &little[2..], &big] {
        sandbox.write("other.toml", bytes);
        sandbox.sweep("run other.toml --out other --force").expect(0, &[]);
        assert!(sandbox.tables("other") == sandbox.tables("clean"));
    }
    sandbox.write("other.toml", b"# caf\xe9\n");
    sandbox.sweep("run other.toml").expect(2, &["other.toml:1:6", "UTF-8"]);
}

#[test]
fn past_the_limits_a_model_is_refused_and_below_them_nothing_explodes() {
    let sandbox = Sandbox::with_study(&" ".repeat(17 << 20));
    sandbox.sweep("run study.toml").expect(2, &["16 MB"]);
    let states: String = (0..2001).map(|k| format!("x{k} = 0;")).collect();
    let deep = [
        format!("x = {}1{}", "[".repeat(9999), "]".repeat(9999)),
        format!("{} = 1", ["a"; 9999].join(".")),
    ];
    for study in [model("", &states, &states), GOOD.replace("beta*I", &"(".repeat(9999))]
        .into_iter()
        .chain(deep)
    {
        Sandbox::with_study(&study).sweep("run study.toml").expect(2, &[]);
    }
    // Written out, each of these would have more than 2^60 terms.
    let doubled: String =
        (1..5000).map(|k| format!("d{k} = \"(d{0} + d{0})/2\"\n", k - 1)).collect();
    let squared: String = (1..200).map(|k| format!("q{k} = \"q{0}*q{0}\"\n", k - 1)).collect();
    let product = vec!["(1 + 1e-3*S*I)"; 60].join("*");
    let study = GOOD.replace(
        "force = \"beta*I\"",
        &format!(
            "d0 = 'I'\nq0 = '1 - 1e-99*I'\n{doubled}{squared}force = 'beta*d4999*q199*{product}'"
        ),
    );
    let study = study.split("[sampling]").next().unwrap().to_owned() + "[time]\nend = 1\n[local]";
    assert_terms(&study, &[("R0", 3.0), ("at(I, 0)", 0.01)], 1e-9);
}

#[test]
fn force_removes_only_what_sweep_wrote() {
    let sandbox = Sandbox::with_study(GOOD);
    sandbox.sweep("run study.toml").expect(0, &["PRCC of peak"]);
    let before = sandbox.tables("results/study");
    sandbox.write("results/study/notes.txt", "mine");
    sandbox.write("results/study/figures/mine.svg", "mine");
    sandbox.write("study.toml", GOOD.replace("[prcc]", "").replace("0.6", "0.7"));
    sandbox
        .sweep("run study.toml")
        .expect(2, &["vary.beta.max was 0.6 and is now 0.7", "--force", "--out"]);
    assert!(sandbox.tables("results/study") == before);
    sandbox.sweep("run study.toml --force").expect(0, &[]);
    assert!(!sandbox.path("results/study/prcc.parquet").exists());
    assert_eq!(
        sandbox.read("results/study/notes.txt") + &sandbox.read("results/study/figures/mine.svg"),
        "minemine"
    );

    sandbox.write("site/report.html", "mine");
    sandbox
        .sweep("run study.toml --out site --force")
        .expect(2, &["`report.html`", "did not write"]);
    assert_eq!(sandbox.list("site"), ["report.html"]);
}

#[test]
fn definitions_alone_are_a_model() {
    Sandbox::with_study("[define]\nwave = 'sin(t)'\n")
        .sweep("check study.toml")
        .expect(0, &["wave"]);
}
