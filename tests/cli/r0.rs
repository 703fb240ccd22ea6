//! R0 from the many ways of writing a model.

use crate::support::*;

const RATES: &str =
    "beta = 0.6; gamma = 0.2; mu = 0.05; e = 0.3; k = 0.7; c = 0.01; L = 2; v = 0.1";
/// Births and deaths, which hold S at 40 without infection.
const OPEN: &str = "S = L - beta*S*I - mu*S";

fn study(initial: &str, equations: &str, infected: &str) -> String {
    format!(
        "{}[model.r0]\ninfected = {:?}\n",
        model(RATES, initial, equations),
        infected.split(' ').collect::<Vec<_>>()
    )
}

#[test]
fn terms_are_split_as_a_modeller_would() {
    let (s, v) = (2.0 / 0.15, 40.0 - 2.0 / 0.15);
    let vaccinated = "S = L - beta*S*I - (mu + v)*S; V = v*S - (1 - e)*beta*V*I - mu*V";
    for (initial, equations, infected, wanted) in [
        (
            "S = 9; I = 1",
            format!("{OPEN}; I = (1 - e)*beta*S*I - gamma*I"),
            "I",
            0.7 * 0.6 * 40.0 / 0.2,
        ),
        (
            "S = 9; I = 1",
            format!("{OPEN}; I = -(e - 1)*beta*S*I - gamma*I"),
            "I",
            0.7 * 0.6 * 40.0 / 0.2,
        ),
        (
            "S = 9; V = 1; I = 1",
            format!("{vaccinated}; I = beta*(S + (1 - e)*V)*I - gamma*I"),
            "I",
            0.6 * (s + 0.7 * v) / 0.2,
        ),
        (
            "N = 9; X = 1; I = 1",
            "N = L - mu*N; X = v*(N - I - X) - mu*X; I = beta*(N - I - X)*I - gamma*I".into(),
            "I",
            0.6 * s / 0.2,
        ),
        (
            "X = 0; I = 0.1",
            "X = v - k*X; I = beta*(L - I - X)*I - gamma*I".into(),
            "I",
            0.6 * (2.0 - 1.0 / 7.0) / 0.2,
        ),
        ("S = 9; I = 1", format!("{OPEN}; I = (beta*S - gamma)*I - mu*I"), "I", 0.6 * 40.0 / 0.25),
        (
            "S = 9; M = 1; E = 0; I = 1",
            format!("{OPEN}; M = v - c*M; E = beta*S*I - k*M*E; I = k*M*E - gamma*I"),
            "E I",
            0.6 * 40.0 / 0.2,
        ),
        (
            "S = 9; M = 1; E = 0; I = 1",
            format!("{OPEN}; M = v - c*M; E = beta*S*I - (k*M + mu)*E; I = k*M*E - gamma*I"),
            "E I",
            120.0 * 7.0 / 7.05,
        ),
        (
            "S = 9; I = 1",
            format!("{OPEN}; I = beta*S*I - (gamma + c*(S + I))*I"),
            "I",
            0.6 * 40.0 / 0.6,
        ),
        (
            "S = 9; E = 0; I = 1",
            format!(
                "{OPEN}; E = beta*S*I - beta*S(t - L)*I(t - L)*exp(-mu*L) - mu*E; I = beta*S(t - L)*I(t - L)*exp(-mu*L) - gamma*I"
            ),
            "E I",
            120.0 * (-0.1f64).exp(),
        ),
    ] {
        assert_terms(&study(initial, &equations, infected), &[("R0", wanted)], 1e-12);
    }
}

#[test]
fn the_initial_infected_go_back_into_a_conserved_total() {
    for (initial, equations, infected, wanted) in [
        (
            "S = 0.99; I = 0.01; R = 0",
            "S = -beta*S*I; I = beta*S*I - gamma*I; R = gamma*I",
            "I",
            3.0,
        ),
        (
            "S = 0.79; I = 0.01; R = 0.2",
            "S = -beta*S*I; I = beta*S*I - gamma*I; R = gamma*I",
            "I",
            2.4,
        ),
        (
            "S = 0.79; I = 0.01; R = 0.2",
            "S = v*R - beta*S*I; I = beta*S*I - gamma*I; R = gamma*I - v*R",
            "I",
            3.0,
        ),
        (
            "S = 0.9; E = 0.04; I = 0.06",
            "S = -beta*S*I; E = beta*S*I - k*E; I = k*E - gamma*I",
            "E I",
            3.0,
        ),
        (
            "S = 0.9; V = 0.05; I = 0.05",
            "S = k*V - v*S - beta*S*I; V = v*S - k*V; I = beta*S*I - gamma*I",
            "I",
            3.0 * 0.7 / 0.8,
        ),
        // Pathogen in the water is shed, and is no part of the population.
        (
            "S = 0.9; I = 0.1; W = 50",
            "S = -beta*S*W; I = beta*S*W - gamma*I; W = v*I - k*W",
            "I W",
            3.0 / 7.0,
        ),
    ] {
        assert_terms(&study(initial, equations, infected), &[("R0", wanted)], 1e-12);
    }
    // In a sample without births, the recovered no longer make way for susceptibles.
    let seir = study(
        "S = 0.7; I = 0.1; R = 0.2",
        "S = mu*(S + I + R) - beta*S*I - mu*S; I = beta*S*I - (gamma + mu)*I; R = gamma*I - mu*R",
        "I",
    );
    let found = run(&(seir
        + "[sampling]\nmethod = 'grid'\n[vary]\nmu = { values = [0, 0.1] }\n"
        + &outputs(["R0"])))
    .column("R0");
    found
        .into_iter()
        .zip([2.4, 2.0])
        .for_each(|(found, wanted)| assert_close("R0", found, wanted, 1e-12));
}

#[test]
fn a_next_generation_matrix_of_higher_rank_gives_its_spectral_radius() {
    let vectors = "S = -beta*S*W; I = beta*S*W - gamma*I; V = L - k*V*I - mu*V; W = k*V*I - mu*W";
    let wanted = [
        ("R0", (0.6 * 0.7 * 40.0 / 0.01f64).sqrt()),
        ("elasticity(R0, mu)", -1.0),
        ("elasticity(R0, beta)", 0.5),
    ];
    assert_terms(&study("S = 1; I = 0; V = 3; W = 0", vectors, "I W"), &wanted, 1e-12);
    // A ring of three groups: the radius of k·I + a cycle is k plus the cycle's geometric mean.
    let ring = "S = L - mu*S; A = S*(k*A + beta*B) - gamma*A; B = S*(k*B + e*C) - gamma*B; C = S*(k*C + v*A) - gamma*C";
    let mean = (0.6 * 0.3 * 0.1f64).cbrt();
    let wanted = [
        ("R0", 200.0 * (0.7 + mean)),
        ("elasticity(R0, e)", mean / 3.0 / (0.7 + mean)),
        ("critical(gamma)", 40.0 * (0.7 + mean)),
    ];
    assert_terms(&study("S = 1; A = 1; B = 0; C = 0", ring, "A B C"), &wanted, 1e-12);
}

#[test]
fn an_infection_free_state_without_a_closed_form_is_found_and_differentiated() {
    // S·exp(S) = 2, so S is Lambert's W(2), and its elasticity in L is 1/(1 + S).
    let s = 0.852_605_502_013_725_5;
    let wanted = [
        ("R0", 3.0 * s),
        ("elasticity(R0, L)", 1.0 / (1.0 + s)),
        ("elasticity(elasticity(R0, L), L)", -s / (1.0 + s) / (1.0 + s)),
    ];
    assert_terms(
        &study("S = 9; I = 1", "S = L*exp(-S) - S - beta*S*I; I = beta*S*I - gamma*I", "I"),
        &wanted,
        1e-10,
    );
    let logistic =
        study("S = 1e-3; I = 1e-4", "S = k*S*(1 - S/1e6) - beta*S*I; I = beta*S*I - gamma*I", "I");
    assert_terms(&logistic, &[("R0", 3e6)], 1e-10);
}

#[test]
fn what_the_equations_leave_open_is_asked_for() {
    let vaccinated = study(
        "S = 0.6; V = 0.3; I = 0.1",
        "S = -beta*S*I; V = -e*beta*V*I; I = beta*(S + e*V)*I - gamma*I",
        "I",
    );
    let linear = study("I = 0.1", "I = beta*I - gamma*I", "I");
    for (study, words) in [
        (&linear, "new_infections"),
        (&vaccinated, "free_state"),
        (
            &study("S = 9; I = 1", &format!("{OPEN}; I = beta*S*I + mu*I"), "I"),
            "next-generation conditions",
        ),
        (
            &study(
                "S = 1; M = 1; I = 0",
                "S = -beta*S*I - k*S*M; M = -mu*M; I = beta*S*I - gamma*I",
                "I",
            ),
            "free_state",
        ),
        (&study("S = 9; I = 1", "S = L - beta*S*I; I = beta*S*I - gamma*I", "I"), "free_state"),
        (&study("S = 9; I = 1", "S = c*S - beta*S*I; I = beta*S*I - gamma*I", "I"), "`S` grows"),
        (
            &study("S = 9; I = 1", &format!("{OPEN}; I = beta*(1 + cos(t))*S*I - gamma*I"), "I"),
            "depend on `t`",
        ),
    ] {
        Sandbox::with_study(&format!("{study}{}", outputs(["R0"])))
            .sweep("run study.toml")
            .expect(2, &[words, "study.toml:"]);
    }
    assert_terms(&(linear + "new_infections = { I = 'beta*I' }"), &[("R0", 3.0)], 1e-12);
    assert_terms(&(vaccinated + "free_state = { S = 0.7, V = 0.3 }"), &[("R0", 3.0 * 0.79)], 1e-12);
}

#[test]
fn a_sample_that_breaks_the_conditions_gets_a_status() {
    let study = study("S = 9; I = 1", &format!("{OPEN}; I = (1 - e)*beta*S*I - gamma*I"), "I");
    let run = run(&(study
        + "[sampling]\nmethod = 'grid'\n[vary]\ne = { values = [0.5, 1.5] }\n"
        + &outputs(["R0", "2*e", "critical(e)"])));
    assert_eq!(run.statuses(), ["ok", "invalid_r0"]);
    assert!(run.column("R0")[1].is_nan() && run.column("2*e")[1] == 3.0);
    assert_close(
        "the root beside the invalid range",
        run.value("critical(e)"),
        1.0 - 1.0 / 120.0,
        1e-12,
    );
}

#[test]
fn a_formula_of_the_model_s_own_serves_as_r0() {
    let own =
        table("model.parameters", "a = 3; b = 4") + &table("model.define", "R0 = (a - 1)^2/b");
    assert_terms(
        &own,
        &[
            ("R0", 1.0),
            ("critical(b)", 4.0),
            ("critical(a, -5, 0.5)", -1.0),
            ("critical(a, 4, 9)", f64::NAN),
        ],
        1e-12,
    );
    let initial = model("R0 = 5; k = 1", "R = R0", "R = -k*R");
    assert_terms(&initial, &[("2*R0", 10.0)], 0.0).warns("not the reproduction number");
}

#[test]
fn check_shows_the_split_and_the_infection_free_state() {
    let sandbox =
        Sandbox::with_study(&shipped("seir", "[time]\nend = 100\n[outputs]\npeak = 'peak(I)'"));
    let words = [
        "F[E]  = beta*S*I/N",
        "V[I]  = -sigma*E + (gamma + mu)*I",
        "S  = 1000000",
        "R0 = 3.997",
        "taylor",
        "disk",
        "time",
    ];
    sandbox.sweep("check study.toml").expect(0, &words);
    assert_eq!(sandbox.list(""), ["study.toml"]);
}

fn case(name: &str) -> Run {
    let path = repository(&format!("tests/cases/dynamics/{name}.toml"));
    run(&std::fs::read_to_string(path).unwrap())
}

#[test]
fn every_spelling_of_an_equation_gives_one_r0() {
    // Without infection M rests at 1/7, and S at 40.
    let (m, others) = (1.0 / 7.0, "M = v - k*M");
    let open = format!("{OPEN}; {others}");
    let spared = format!("S = L - (beta - c)*S*I - mu*S; {others}");
    for (rest, spellings, wanted) in [
        (others, "beta*I*(1 - I) - gamma*I, (beta - gamma)*I - beta*I^2", 3.0),
        (others, "beta*I*max(1 - I, 0) - gamma*I, I*(beta*(L - I)/L - gamma)", 3.0),
        (others, "0.6*I*(1 - I) - 0.2*I, I*(0.6*(1 - I) - 0.2), I*(1 - I)*0.6 - gamma*I", 3.0),
        (others, "gamma*I*(L*(1 - I) - 1), L*gamma*I - L*gamma*I*I - gamma*I", 2.0),
        (others, "I*(1 - I)/v - I/L, I/v - I/L - I^2/v", 20.0),
        (others, "I*(L - I - M) - gamma*I, L*I - I^2 - M*I - gamma*I", (2.0 - m) / 0.2),
        (others, "beta*I*(1 - e - I) - gamma*I, (beta - gamma - e*beta - beta*I)*I", 2.1),
        (others, "beta*I/(1 + M) - gamma*I, beta*I*(1 - M/(1 + M)) - gamma*I", 3.0 / (1.0 + m)),
        (
            others,
            "(beta - e*M)*(1 - I)*I - gamma*I, beta*I - e*M*I - beta*I^2 + e*M*I^2 - gamma*I",
            (0.6 - 0.3 * m) / 0.2,
        ),
        (&open, "gamma*(k*S - 1)*I - mu*I, gamma*k*S*I - (gamma + mu)*I", 0.14 * 40.0 / 0.25),
        (&open, "S*(1 - exp(-beta*I)) - gamma*I, S - gamma*I - S*exp(-beta*I)", 120.0),
        (&open, "beta*S*I/(1 + c*I) - gamma*I, beta*S/c*(1 - 1/(1 + c*I)) - gamma*I", 120.0),
        (
            &open,
            "(beta - e*M/(1 + M))*S*I - gamma*I, beta*S*I - e*M*S*I/(M + 1) - gamma*I",
            (0.6 - 0.3 / 8.0) * 200.0,
        ),
        (
            &open,
            "beta*S*I - gamma*(1 - e*M)*I, beta*S*I - gamma*I + gamma*e*M*I",
            120.0 / (1.0 - 0.3 * m),
        ),
        (&open, "beta*S*I - (1 - e)*k*M*I, beta*S*I - k*M*I + e*k*M*I", 24.0 / (0.49 * m)),
        (&spared, "(beta - c)*S*I - gamma*I, beta*S*I - (c*S + gamma)*I", 0.59 * 200.0),
    ] {
        let initial = if rest == others { "M = 1; I = 0.1" } else { "S = 9; M = 1; I = 0.1" };
        for slope in spellings.replace("I, 0", "I,0").split(", ") {
            let study = study(initial, &format!("{rest}; I = {slope}"), "I");
            let run = assert_terms(&study, &[("R0", wanted)], 1e-12);
            assert!(!run.outcome.stderr.contains("warning"), "{slope}: {}", run.outcome.stderr);
        }
    }
    let run = case("vertical_transmission_spelling");
    for (r0, threshold) in run.column("R0").into_iter().zip(run.column("threshold")) {
        // Contacts and births both make new infections: (0.06 + 0.4·0.05·0.4)/0.05.
        assert_close("R0", r0, 1.36, 1e-12);
        assert_close("threshold", threshold, 7e-5, 1e-9);
    }
}

#[test]
fn terms_that_cancel_to_rounding_are_no_negative_infections() {
    let slope = "I = beta*k*S*I*mu - mu*S*e*k*beta*I - gamma*I";
    let study = study("S = 9; I = 1", &format!("{OPEN}; {slope}"), "I");
    let vary = "beta = [0.1, 1]\nk = [0.1, 1]\ne = { values = [1] }";
    let run = run(&(study + &lhs(200, vary) + &outputs(["R0"])));
    assert!(run.column("R0").iter().all(|r0| (0.0..1e-14).contains(r0)));
}

#[test]
fn ross_macdonald_in_fractions_has_its_r0_and_its_equilibrium() {
    let run = case("ross_macdonald_fractions");
    for (name, exact) in [("R0", "R0_exact"), ("x", "x_exact")] {
        let pairs = run.column(name).into_iter().zip(run.column(exact));
        pairs.for_each(|(found, wanted)| assert_close(name, found, wanted, 1e-9));
    }
}

#[test]
fn a_state_that_should_be_listed_is_named_and_counted() {
    let relapse = case("relapse_state_not_listed");
    relapse.warns("`Dormant`");
    assert_close("R0", relapse.value("R0"), 4.0 / 3.0, 1e-12);
    // There is no relapse at the baseline. Without it or deaths, the recovered stay as they start.
    let siri = "S = mu*(1 - S) - beta*S*I; I = beta*S*I + w*R - (gamma + mu + c)*I; R = gamma*I - (max(w, 0) + mu)*R";
    let study = model(&format!("{RATES}; w = 0"), "S = 0.7; I = 0.1; R = 0.2", siri)
        + "[model.r0]\ninfected = ['I']\n";
    let grid = "[sampling]\nmethod = 'grid'\n[vary]\nmu = { values = [0.05, 0] }\nw = { values = [0, 0.05] }\n";
    let varied = run(&format!(
        "{study}free_state = {{ S = 1 }}\n{grid}{}",
        outputs(["R0", "critical(beta)"])
    ));
    varied.warns("`R`");
    let [mu, w, r0, critical] = ["mu", "w", "R0", "critical(beta)"].map(|name| varied.column(name));
    for row in 0..4 {
        let relapsing = if w[row] == 0.0 { 0.0 } else { w[row] / (w[row] + mu[row]) };
        let exit = 0.21 + mu[row] - 0.2 * relapsing;
        assert_close("R0", r0[row], 0.6 / exit, 1e-12);
        assert_close("critical", critical[row], exit, 1e-9);
    }
    let fixed = assert_terms(&study, &[("R0", 0.6 / 0.26)], 1e-12);
    assert!(!fixed.outcome.stderr.contains("warning"), "{}", fixed.outcome.stderr);
}

#[test]
fn an_r0_that_contradicts_the_growth_of_the_infected_is_null() {
    // The relapsing are 1 - S - I, so no state can be listed. Infection grows from beta = 0.15 on.
    let equations = "S = mu - beta*S*I - mu*S; I = beta*S*I + mu*(1 - S - I) - (gamma + mu)*I";
    let grid = "[sampling]\nmethod = 'grid'\n[vary]\nbeta = { values = [0.1, 0.2, 0.6] }\n";
    let run = run(&(study("S = 0.9; I = 0.1", equations, "I") + grid + &outputs(["R0"])));
    run.warns("`S`");
    assert_eq!(run.statuses(), ["ok", "invalid_r0", "ok"]);
}

#[test]
fn without_an_infection_free_state_r0_is_never_silent() {
    let spontaneous = case("spontaneous_cases_r0_zero");
    spontaneous.warns("infection-free");
    assert!(spontaneous.value("R0").is_nan());
    let growing = case("births_exceed_deaths");
    growing.warns("grows");
    assert_close("R0", growing.value("R0"), 0.5 / 0.21, 1e-9);
    let imported = study("S = 9; I = 1", &format!("{OPEN}; I = beta*S*I + c*S - gamma*I"), "I");
    assert_terms(&imported, &[("R0", 120.0)], 1e-12).warns("no threshold");
    let dying = study("S = 9; I = 1", "S = -beta*S*I - mu*S; I = beta*S*I - gamma*I", "I");
    assert_terms(&dying, &[("R0", 0.0)], 0.0).warns("nobody in `S`");
    let grid = "[sampling]\nmethod = 'grid'\n[vary]\nc = { values = [0, 2] }\n";
    for (equations, wanted) in [
        (format!("{OPEN}; I = beta*S*I + max(c - 1, 0) - gamma*I"), 120.0),
        ("S = -(beta*I + c)*S; I = (beta*I + c)*S - gamma*I".to_owned(), 30.0),
    ] {
        let run = run(&(study("S = 9; I = 1", &equations, "I") + grid + &outputs(["R0"])));
        assert_eq!(run.statuses(), ["ok", "invalid_r0"]);
        assert_close("R0", run.value("R0"), wanted, 1e-12);
    }
}

#[test]
fn what_the_delays_hold_counts_towards_the_infection_free_state() {
    let immune = "S = -beta*S*I + gamma*I(t - L); I = beta*S*I - gamma*I";
    let vaccinated = "S = -beta*S*I + gamma*I - v*S + v*S(t - L); I = beta*S*I - gamma*I";
    // At the start, gamma*L*I are immune and v*L*S vaccinated. At rest v*L of S still are.
    let held = 0.2 * 2.0 * 0.1;
    for (others, equations, susceptible) in [
        ("", immune.to_owned(), 1.0 + held),
        ("R = 0.04", format!("{immune}; R = gamma*I - gamma*I(t - L)"), 1.0 + held),
        (
            "R = 0",
            "S = -beta*S*I + e*gamma*I(t - L); I = beta*S*I - gamma*I; R = (1 - e)*gamma*I".into(),
            1.0 + 0.3 * held,
        ),
        (
            "R = 0",
            "S = -beta*S*I + e*gamma*I(t - L); I = beta*S*I - gamma*I; R = (1 - e)*gamma*I(t - L)"
                .into(),
            1.0 + 0.3 * held,
        ),
        // The latent go back with the infected, and the recovered never do.
        (
            "R = 0.5",
            "S = -beta*S*I; I = beta*S(t - L)*I(t - L) - gamma*I; R = gamma*I".into(),
            1.0 + 0.6 * 2.0 * 0.09,
        ),
        (
            "R = 0",
            "S = -beta*S*I(t - k); I = beta*S*I(t - k) - gamma*I; R = gamma*I(t - L)".into(),
            1.0,
        ),
        ("", vaccinated.to_owned(), (1.0 + 0.2 * 0.9) / 1.2),
    ] {
        let study = study(&format!("S = 0.9; I = 0.1; {others}"), &equations, "I");
        assert_terms(&study, &[("R0", 3.0 * susceptible)], 1e-10);
    }
    // Over [8, 10] the history has the integral 0.18.
    let late = study("S = 0.9; I = 0.1", immune, "I")
        + &table("model.history", "I = 0.01*t")
        + "[time]\nstart = 10\nend = 20\n";
    assert_terms(&late, &[("R0", 3.0 * (1.0 + 0.2 * 0.18))], 1e-10);
}

#[test]
fn a_force_that_vanishes_only_to_rounding_drains_nobody() {
    // The force is (1 - exp(-I))*beta, and 0.3 + (1 - (1 + 0.3)) is not 0 in floating point.
    let force = "beta*(e + (1 - (exp(-I) + e)))";
    let equations = format!("S = k*R - {force}*S; I = {force}*S - gamma*I; R = gamma*I - k*R");
    let study = study("S = 9; I = 1; R = 0", &equations, "I");
    let varied = "[sampling]\nmethod = 'grid'\n[vary]\ne = { values = [0.3] }\n";
    for study in [study.clone(), study + varied] {
        let run = assert_terms(&study, &[("R0", 0.6 * 10.0 / 0.2)], 1e-12);
        assert!(!run.outcome.stderr.contains("warning"), "{}", run.outcome.stderr);
    }
}

#[test]
fn an_unlisted_state_is_found_in_a_closed_population() {
    let equations = "S = v*R - beta*S*W; I = beta*S*W - gamma*I; R = gamma*I - v*R; W = c*I - k*W";
    for water in [0, 5] {
        let study = study(&format!("S = 9; I = 1; R = 0; W = {water}"), equations, "I");
        assert_terms(&study, &[("R0", 0.6 * 10.0 * 0.01 / (0.2 * 0.7))], 1e-12).warns("`W`");
    }
}
