use super::*;
use crate::Overrides;
use crate::dynamics::Dynamics;
use crate::expr::Graph;

/// The same force of infection, spelt in several ways.
const FORCES: [&str; 4] = [
    "beta*u[a]*S[a]*sum(C[a, b]*u[b]*I[b]/N[b] for b in age)",
    "sum(beta*u[a]*u[b]*C[a, b]*S[a]*I[b]/N[b] for b in age)",
    "sum(I[b]*C[a, b]/N[b]*S[a]*u[b]*u[a] for b in age)*beta",
    "sum(S[a]/N[b]*(beta*u[b])*(u[a]*I[b])*C[a, b] for b in age)",
];
const GIVEN: &str = "new_infections = { 'I[a in age]' = 'new[a]' }";
const DENSE: &str = "0.1 + 3/(1 + abs(a - b)) + 0.01*b + 0.001*a*b";

fn ages(groups: usize, (contacts, force): (&str, &str), r0: &str, outputs: &[&str]) -> Study {
    let outputs: String =
        outputs.iter().enumerate().map(|(k, formula)| format!("y{k} = '{formula}'\n")).collect();
    let text = format!(
        "[model.indices]\nage = {groups}
        [model.parameters]\nbeta = 0.05\nseed = 5\nmu = 0.01\nbirths = 9
        u = {{ over = 'age', value = 1.1 }}\ngamma = {{ over = 'age', value = 0.2 }}
        [model.initial]\n'S[a in age]' = '1000 + 50*a'\nI = 'seed'\nR = 0
        [model.define]\n'C[a in age, b in age]' = '{contacts}'\n'N[a in age]' = 'S[a] + I[a] + R[a]'
        'new[a in age]' = '{force}'
        [model.equations]\n'S[a in age]' = 'births*a - new[a] - mu*S[a]'
        'I[a in age]' = 'new[a] - (gamma[a] + mu)*I[a]'\n'R[a in age]' = 'gamma[a]*I[a] - mu*R[a]'
        [model.r0]\ninfected = ['I']\n{r0}\n[time]\nend = 60\n[outputs]\n{outputs}"
    );
    Study::parse(&text, ".", &Overrides::default()).unwrap()
}

fn reverse(study: &Study, output: &Output) -> Option<(f64, Vec<f64>)> {
    let all = Vec::from_iter(0..study.model.parameters.len());
    study.gradient((Isa::best(), study.local_solver()), output, &all)
}

#[track_caller]
fn assert_indices(study: &Study, (value, found): (f64, Vec<f64>), wanted: &[f64], within: f64) {
    assert_eq!(found.len(), wanted.len());
    for ((found, wanted), parameter) in found.iter().zip(wanted).zip(&study.model.parameters) {
        let gap = (found - wanted) * parameter.value / value;
        assert!(gap.abs() <= within, "{}: found {found}, wanted {wanted}", parameter.name);
    }
}

#[test]
fn a_gradient_has_its_closed_form() {
    let text = "[model.parameters]\nk = 0.3\na = 2\nc = 1.5
        [model.initial]\nx = 'a^2'\nidle = 0\n[model.equations]\nx = '-k*t*x'\nidle = '-40*idle'
        [time]\nend = 2\n[outputs]\ny = 'c*final(x) + at(x^2, 1) + at(x, 0) + integral(t*x)'";
    let study = Study::parse(text, ".", &Overrides::default()).unwrap();
    let (k, a, c, e) = (0.3, 2.0f64, 1.5, libm::exp);
    let by_k = -2.0 * c * a * a * e(-2.0 * k) - a.powi(4) * e(-k)
        + a * a * (2.0 * k * e(-2.0 * k) - 1.0 + e(-2.0 * k)) / (k * k);
    let by_a =
        2.0 * a * (c * e(-2.0 * k) + 1.0 + (1.0 - e(-2.0 * k)) / k) + 4.0 * a.powi(3) * e(-k);
    let found = reverse(&study, &study.outputs[0]).unwrap();
    assert_indices(&study, found, &[by_k, by_a, a * a * e(-2.0 * k)], 1e-8);
}

#[test]
fn a_reading_far_below_the_other_states_keeps_its_digits() {
    let text = "[model.parameters]\nk = 0.8\n[model.initial]\nx = 1\nall = 1e6
        [model.equations]\nx = '-k*x'\nall = 'k*x'\n[time]\nend = 100\n[outputs]\ny = 'final(x)'";
    let study = Study::parse(text, ".", &Overrides::default()).unwrap();
    let found = reverse(&study, &study.outputs[0]).unwrap();
    assert_indices(&study, found, &[-100.0 * libm::exp(-80.0)], 1e-5);
}

#[test]
fn reverse_and_forward_derivatives_agree() {
    let outputs = [
        "R0",
        "final(sum(R))",
        "peak(sum(I))/R0",
        "mean(I[2]/N[2]) + at(S[1], 7)/1e4",
        "equilibrium(I[3])",
    ];
    let study = ages(5, (DENSE, FORCES[1]), "", &outputs);
    let all = Vec::from_iter(0..study.model.parameters.len());
    for output in &study.outputs {
        let wanted = study.at_baseline(Isa::best(), &[output], &all).unwrap().concat().concat();
        assert_indices(&study, reverse(&study, output).expect(&output.name.text), &wanted, 1e-7);
    }
}

#[test]
fn what_the_adjoint_cannot_follow_is_left_to_forward_derivatives() {
    let study = |slope: &str, output: &str| {
        let text = format!(
            "[model.parameters]\nk = 0.3\nb = 0.3\n[model.initial]\nx = 1
            [model.equations]\nx = '{slope}'\n[time]\nend = 9\n[outputs]\ny = '{output}'"
        );
        Study::parse(&text, ".", &Overrides::default()).unwrap()
    };
    for (slope, output) in [
        ("if(t < 10*b, k, -k)*x", "final(x)"),
        ("-k*x(t - b)", "final(x)"),
        ("-k*x", "at(x, 10*b)"),
        ("k*x*cos(b*t)", "peak_time(x)"),
        ("-1e7*k*(x - cos(t))", "final(x)"),
        // These two are stopped by the check alone: a pulse between the steps, and a kink.
        ("k*exp(-((t - 5)/0.001)^2)*1000", "final(x)"),
        ("-k*x", "final(x) + max(k, b)"),
    ] {
        let study = study(slope, output);
        assert_eq!(reverse(&study, &study.outputs[0]), None, "{slope}, {output}");
    }
}

/// With C[a, b] = a·b the next-generation matrix has rank one, and R0 is its trace.
#[test]
fn r0_of_a_large_model_has_its_closed_form_however_it_is_spelt() {
    let (groups, beta, mu, u, gamma) = (20, 0.05, 0.01, 1.1, 0.2);
    let shares: Vec<f64> =
        (1..=groups).map(|a| beta * (u * a as f64).powi(2) / (gamma + mu)).collect();
    let r0: f64 = shares.iter().sum();
    let mut wanted = vec![r0 / beta, 0.0, -r0 / (gamma + mu), 0.0];
    wanted.extend(shares.iter().map(|share| 2.0 * share / u));
    wanted.extend(shares.iter().map(|share| -share / (gamma + mu)));
    for (force, r0_keys) in FORCES.iter().zip(["", "", GIVEN, GIVEN]) {
        let study = ages(groups, ("a*b", force), r0_keys, &["R0"]);
        let found = reverse(&study, &study.outputs[0]).unwrap();
        crate::testing::assert_close(found.0, r0, 1e-12);
        assert_indices(&study, found, &wanted, 1e-12);
    }
}

fn nodes(graph: &Graph, roots: &[Id]) -> usize {
    graph.walk(roots, |_| true).len()
}

fn nodes_of_r0(study: &Study) -> usize {
    let mut dynamics = Dynamics::new(&study.model, 0.0);
    let parameters: Vec<Id> = study.model.parameters.iter().map(|parameter| parameter.id).collect();
    let r0 = dynamics.r0(&parameters).unwrap().0;
    let (graph, searches) = (&dynamics.graph, &dynamics.searches);
    let needed = searches.needed(graph, &[r0]).0.into_iter().map(|k| searches.get(k));
    nodes(graph, &Vec::from_iter(needed.flat_map(|search| search.arguments.clone()).chain([r0])))
}

/// A guard of speed that needs no clock.
#[test]
fn a_contact_costs_a_few_nodes_however_it_is_spelt() {
    let groups = 60;
    for (force, r0_keys) in FORCES.iter().zip(["", "", GIVEN, GIVEN]) {
        let study = ages(groups, (DENSE, force), r0_keys, &["R0"]);
        let (model, contacts) = (&study.model, groups * groups);
        // A constant, a product and a sum.
        let slopes = nodes(&model.graph, &model.slopes());
        assert!(slopes < 3 * contacts + 30 * groups, "{slopes} for {force}");
        assert!(nodes_of_r0(&study) < 12 * contacts, "{} for {force}", nodes_of_r0(&study));
    }
}

/// Ageing fills V⁻¹. The rank is still one, so R0 = β·Σ b·x[b], where V·x holds each group's number.
#[test]
fn r0_with_ageing_is_multiplied_out_as_numbers() {
    let text =
        "[model.indices]\nage = 60\n[model.parameters]\nbeta = 1e-4\ngamma = 0.2\nrate = 0.05
        [model.initial]\n'S[a in age]' = 1\nI = 0
        [model.define]\n'new[a in age]' = 'beta*S[a]*sum(a*b*I[b] for b in age)'
        [model.equations]\n'S[a in age]' = '-new[a]'
        'I[a in age]' = 'new[a] - (gamma + rate)*I[a] + if(a > 1, rate*I[a - 1], 0)'
        [model.r0]\ninfected = ['I']\n[outputs]\nR0 = 'R0'";
    let study = Study::parse(text, ".", &Overrides::default()).unwrap();
    let r0 = |gamma: f64, rate: f64| {
        let times = (1..=60).map(f64::from).scan(0.0, |x, a| {
            *x = (a + rate * *x) / (gamma + rate);
            Some(a * *x)
        });
        1e-4 * times.sum::<f64>()
    };
    let by_gamma = (r0(0.2 + 1e-6, 0.05) - r0(0.2 - 1e-6, 0.05)) / 2e-6;
    let by_rate = (r0(0.2, 0.05 + 1e-6) - r0(0.2, 0.05 - 1e-6)) / 2e-6;
    let found = reverse(&study, &study.outputs[0]).unwrap();
    crate::testing::assert_close(found.0, r0(0.2, 0.05), 1e-12);
    assert_indices(&study, found, &[r0(0.2, 0.05) / 1e-4, by_gamma, by_rate], 1e-8);
    assert!(nodes_of_r0(&study) < 12 * 60 * 60, "{}", nodes_of_r0(&study));
}

/// Both directions, and a parameter at 0, in one table.
#[test]
fn local_indices_are_the_same_whichever_way_they_are_found() {
    let mut study = ages(32, (DENSE, FORCES[0]), "", &["at(I[1], 10*seed)", "final(R[2])"]);
    study.model.parameters[3].value = 0.0;
    let (all, outputs) = (Vec::from_iter(0..68), Vec::from_iter(&study.outputs));
    let wanted = study.at_baseline(Isa::best(), &outputs, &all).unwrap();
    for (found, wanted) in study.local(Isa::best(), &outputs).into_iter().zip(wanted) {
        crate::testing::assert_close(found.derivatives[0][3], wanted[0][3], 1e-6);
        assert_indices(&study, (found.values[0], found.derivatives.concat()), &wanted[0], 1e-7);
    }
}
