//! Indices: what they expand to, and how slips in them are reported.

use super::{assert_refused, assert_stands_alone};
use crate::support::*;

const AGES: &str = "[model.indices]\nage = ['child', 'adult', '65+']\nstage = 2\n";

/// An SIR model in `groups` groups with seeded contacts: with indices, and in longhand.
fn two_spellings(groups: usize, seed: u64) -> [String; 2] {
    let mut numbers = draws(seed);
    let contacts: Vec<Vec<f64>> =
        (0..groups).map(|_| numbers.by_ref().take(groups).collect()).collect();
    let rest = |all: &str| {
        format!(
            "[time]\nend = 60\n[outputs]\nR0 = 'R0'\ntop = 'peak({all})'\nslope = 'elasticity(final({all}), beta)'\n"
        ) + &lhs(40, "beta = [0.1, 0.3]")
    };
    let indexed = format!(
        "[model.indices]\ng = {groups}\n[model.parameters]\nbeta = 0.2\ngamma = {{ over = 'g', value = 0.25 }}\n\
         [model.data]\nC = {{ over = ['g', 'g'], value = {contacts:?} }}\n[model.initial]\n'S[a in g]' = 1\nI = 0\n'I[1]' = 0.001\n\
         [model.define]\n'F[a in g]' = 'beta*sum(C[a, b]*I[b] for b in g)'\n\
         [model.equations]\n'S[a in g]' = '-F[a]*S[a]'\n'I[a in g]' = 'F[a]*S[a] - gamma[a]*I[a]'\n\
         [model.r0]\ninfected = ['I']\nfree_state = {{ S = 1 }}\n"
    );
    let each = |between: &str, text: &dyn Fn(usize) -> String| {
        (0..groups).map(text).collect::<Vec<_>>().join(between)
    };
    let all =
        |pattern: &str, between: &str| each(between, &|a| pattern.replace('#', &a.to_string()));
    let force = |a: usize| {
        format!("F{a} = beta*({})", each(" + ", &|b| format!("{}*I{b}", contacts[a][b])))
    };
    let longhand = model(
        &format!("beta = 0.2; {}", all("gamma# = 0.25", ";")),
        &format!("{};{}", all("S# = 1", ";"), all("I# = 0", ";").replacen("= 0", "= 0.001", 1)),
        &format!("{};{}", all("S# = -F#*S#", ";"), all("I# = F#*S# - gamma#*I#", ";")),
    ) + &table("model.define", &each(";", &force))
        + &format!(
            "[model.r0]\ninfected = [{}]\nfree_state = {{ {} }}\n",
            all("'I#'", ", "),
            all("S# = 1", ", ")
        );
    [indexed + &rest("sum(I)"), longhand + &rest(&all("I#", " + "))]
}

#[test]
fn indices_give_the_bits_and_the_work_of_the_longhand() {
    for (groups, seed) in [(1, 1), (3, 2), (16, 3)] {
        let [indexed, longhand] = two_spellings(groups, seed).map(|study| run(&study));
        for output in ["R0", "top", "slope"] {
            assert!(indexed.column(output).iter().all(|value| value.is_finite()));
            assert_eq!(indexed.column(output), longhand.column(output), "{groups}: {output}");
        }
        let [indexed, longhand] =
            [indexed, longhand].map(|run| run.sandbox.sweep("check study.toml").stdout);
        let step = |printed: &str| {
            printed.lines().find(|line| line.contains("multiply-add")).unwrap().to_owned()
        };
        assert_eq!(step(&indexed), step(&longhand));
        assert!(indexed.contains("I[a in g]'  = F[a]*S[a] - gamma[a]*I[a]"), "{indexed}");
    }
}

#[test]
fn subscripts_sums_and_conditions_mean_what_they_say() {
    let study = AGES.to_owned()
        + "[model.parameters]\nchild = 7\nw = { over = 'age', value = [1, 10, 100] }\n\
           m = { over = ['age', 'stage'], value = [[1, 2], [3, 4], [5, '12/2']] }\n\
           [model.define]\n'd[a in age, k in stage]' = 'm[a, k]'\n'd[adult, k in stage]' = 0\n'd[adult, 2]' = -1\n\
           'below[a in age]' = 'if(a > 1 and w[a - 1] > 0, below[a - 1] + w[a - 1], 0)'\n\
           [parameters]\n'w[65+]' = 1000\nw = [1, 20, 100]\n";
    let run = assert_terms(
        &study,
        &[
            ("w[child] + w[`65+`] + `w[adult]`", 1021.0),
            ("w[size(age) - 1]", 20.0),
            ("sum(m) + prod(w)", 20_021.0),
            ("sum(d)", 13.0),
            ("below[3]", 21.0),
            ("sum(a*k*m[a, k] for a in age for k in stage)", 78.0),
            ("sum(w[child] for child in stage)", 21.0),
            ("sum(w[`child`] for child in stage)", 2.0),
            ("sum(w[a] for a in age if a != adult)", 1001.0),
            ("sum(if(a == `65+`, 0, w[a + 1]) for a in age)", 1020.0),
            ("sum(w[mod(a, 3) + 1]*a for a in age)", 2023.0),
            ("prod(w[a] for a in age if a > 5) + max(m[a, 1] for a in age)", 6.0),
            ("elasticity(sum(w), w[adult])", 20.0 / 1021.0),
        ],
        1e-14,
    );
    assert_stands_alone(&run.sandbox);
}

#[test]
fn outputs_are_indexed_only_over_a_declared_index() {
    let study = AGES.to_owned()
        + "[model.parameters]\nw = { over = 'age', value = 1 }\n[outputs]\n'cases[2020]' = '1'\n'y[x in town]' = '2'\n\
           'twice[a in age]' = '2*w[a]'\n'twice[65+]' = 'w[3]'\n'share[a in age]' = 'twice[a]/sum(twice)'\n[prcc]\noutputs = ['share']\n";
    let run = run(&(study + &lhs(20, "'w[adult]' = [5, 6]\nw = [1, 2]")));
    let names = "sample w[adult] w[child] w[65+] cases[2020] y[x in town] twice[child] twice[adult] twice[65+] share[child] share[adult] share[65+] status";
    assert_eq!(run.table("runs").names().collect::<Vec<_>>().join(" "), names);
    let [child, adult, old] = ["w[child]", "w[adult]", "w[65+]"].map(|name| run.value(name));
    assert_close("share", run.value("share[65+]"), old / (2.0 * child + 2.0 * adult + old), 1e-14);
    assert!(adult > 5.0 && run.table("prcc").rows() == 9);
    assert_stands_alone(&run.sandbox);
}

#[test]
fn any_text_can_be_a_label_and_a_parameter_is_named_as_its_column() {
    let study = "[model.indices]\nband = ['[0,5)', '2', '1', 'a in b']\n[model.parameters]\nw = { over = 'band', value = [1, 2, 3, 4] }\n\
                 [model.initial]\nx = 1\n'x[`[0,5)`]' = 2\n[model.equations]\n'x[a in band]' = '-w[a]*x[a]'\n[time]\nend = 1\n\
                 [outputs]\n'y[a in band]' = 'log(final(x[a]))'\n[parameters]\n'w[1]' = 5\n";
    let run = run(&(study.to_owned()
        + &lhs(3, "'w[[0,5)]' = { values = [0] }\n'w[a in b]' = { values = [6] }")
            .replace("'w[a in b]'", "'w[`a in b`]'")));
    for (name, wanted) in
        [("y[[0,5)]", 2f64.ln()), ("y[2]", -2.0), ("y[1]", -5.0), ("y[a in b]", -6.0)]
    {
        assert_close(name, run.value(name), wanted, 1e-5);
    }
    assert_stands_alone(&run.sandbox);
}

#[test]
fn slips_name_their_line_and_their_element() {
    let with = |equations: &str| {
        format!(
            "{AGES}[model.parameters]\nw = {{ over = 'age', value = 1 }}\n[model.initial]\nx = 1\n[model.equations]\n{equations}\n"
        )
    };
    let slope = |slope: &str| with(&format!("'x[a in age]' = '{slope}'"));
    assert_refused(&[
        (slope("x[a + 1]"), &["study.toml:9:20", "`x` has no element 4", "(for `x[65+]`)"]),
        (slope("x[a/2]"), &["no element 0.5"]),
        (slope("x[adlt]"), &["did you mean `adult`"]),
        (slope("x[65+]"), &["backticks"]),
        (slope("x[a, 1]"), &["takes 1 subscript, not 2"]),
        (slope("x[w[a]]"), &["must be a label, or a whole number"]),
        (slope("-w*x[a]"), &["`w` is an array", "sum(w)"]),
        (slope("w(a)"), &["square brackets"]),
        (slope("y[a]"), &["`y` is not an array"]),
        (slope("sum(x[b] for b in ages)"), &["unknown index `ages`", "did you mean `age`"]),
        (slope("sum(x[a])"), &["takes an array, or a term with `for`"]),
        (slope("exp(x[b] for b in age)"), &["`for` cannot be used here"]),
        (slope("sum(x[b] for b in age if x[b] > 0)"), &["not on indices"]),
        (slope("if(a == 2, gama, 0)"), &["unknown name `gama` (for `x[adult]`)"]),
        (with("'x[child]' = 0\n'x[adult]' = 0"), &["no entry gives `x[65+]`"]),
        (with("'x[a in age]' = 0\n'x[k in stage]' = 0"), &["does not run over `stage`"]),
        (
            with("'x[a in age, 1]' = 0\n'x[adult, k in stage]' = 0"),
            &["both give `x[adult,1]`, and neither is narrower"],
        ),
        (with("'x[a in age]' = 0\n'x[1]' = 0\n'x[child]' = 1"), &["both give `x[child]`"]),
        (with("'w[a in age]' = 0"), &["`w` is already an array"]),
        (
            slope("0").replace("value = 1", "value = [1, 2]"),
            &["needs a list of 3 for `age` here, not 2 items"],
        ),
        (
            slope("0") + "[bifurcation]\nparameter = 'w'\nrange = [0, 1]",
            &["one parameter belongs here"],
        ),
        (
            slope("0") + "[model.data]\nN = 5\n[vary]\nN = [1, 2]",
            &["`N` is in [data], which is never varied"],
        ),
    ]);
}

#[test]
fn what_would_expand_too_far_is_refused() {
    let with = |length: &str, rest: &str| format!("[model.indices]\nk = {length}\n{rest}");
    assert_refused(&[
        (with("1e9", ""), &["index `k`", "limit"]),
        (with("5000", "[model.equations]\n'x[a in k]' = 0"), &["more states than the limit"]),
        (with("5000", "[model.define]\n'x[a in k, b in k, c in k]' = 0"), &["limit"]),
        (with("5000", "[model.parameters]\nx = { over = ['k', 'k'], value = 0 }"), &["limit"]),
        (
            with("5000", "[model.data]\nx = { over = ['k', 'k', 'k', 'k', 'k', 'k'], value = 0 }"),
            &["limit"],
        ),
        (
            with("5000", "[model.define]\nx = 'sum(1 for a in k for b in k for c in k)'"),
            &["limit of 2,000,000 terms"],
        ),
        (with("5000", "[outputs]\n'x[a in k, b in k]' = 0"), &["limit"]),
    ]);
}

#[test]
fn a_variable_that_seems_to_stand_for_the_wrong_index_earns_a_warning() {
    let study = format!(
        "{AGES}grown = ['adult', '65+']\nsame = ['child', 'adult', '65+']\nplace = ['x', 'y', 'z']\n[model.data]\n\
         N = {{ over = 'age', value = [1, 2, 4] }}\nM = {{ over = ['age', 'place'], value = 1 }}\n"
    );
    for (term, value, warning) in [
        ("sum(N[a] for a in grown)", 3.0, Some("`a` runs over `grown`, but stands for `age`")),
        ("sum(M[p, a] for a in age for p in place)", 9.0, Some("`p` runs over `place`")),
        ("sum(N[a + 1] for a in grown)", 6.0, None),
        ("sum(N[a] for a in same)", 7.0, None),
        ("sum(N[k] for k in stage)", 3.0, None),
    ] {
        let printed = assert_terms(&study, &[(term, value)], 0.0).outcome.stderr;
        assert_eq!(printed.contains("warning"), warning.is_some(), "{term}: {printed}");
        assert!(printed.contains(warning.unwrap_or_default()), "{term}: {printed}");
    }
}
