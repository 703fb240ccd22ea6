//! A sample's bits depend on the study, the seed and its number alone.

use crate::support::*;

/// Between them these use every method, function and kind of search, and have failing samples.
fn studies() -> Vec<String> {
    let rough = model(
        "k = 1; n = 2.5; c = 0.5",
        "x = 0.1; y = 1",
        "x = -k*(x - cos(t)) + tanh(y)*exp(-x); y = if(x > c, y^n, -y*log(1 + y))",
    ) + "[[model.events]]\nat = 'c'\nevery = 2\nset = { y = '0.9*y' }\n"
        + &lhs(
            700,
            "k = { dist = 'loguniform', min = 0.1, max = 1e6 }\nn = { dist = 'gamma', shape = 9, rate = 5 }\nc = [0.2, 1.2]",
        );
    let delays =
        lhs(300, "tau = { dist = 'loguniform', min = 1e-3, max = 100 }\nbeta = { spread = 0.9 }");
    vec![
        shipped(
            "awareness",
            &(lhs(3000, "'*' = { spread = 0.5 }")
                + "[time]\nend = 50\n[prcc]\n[local]\n"
                + &outputs(["R0", "peak(A)", "elasticity(final(A), m)"])),
        ),
        rough
            + "[time]\nend = 6\npoints = 7\n[prcc]\n"
            + &outputs(["series(x)", "first_time(y < 0.5)", "trough(x*y)"]),
        shipped(
            "awareness_delay",
            &(delays
                + "[time]\nend = 500\n"
                + &outputs(["final(A)", "hopf(tau)", "critical(beta)"])),
        ),
    ]
}

#[test]
fn a_cap_that_the_cpu_lacks_gives_the_best_set_below_it() {
    let own = instruction_sets();
    let below_avx512 = own.iter().find(|isa| **isa != "avx512").unwrap();
    assert_eq!(instruction_set_under("avx512"), instruction_set_under(""));
    for cap in ["avx2", "AVX2", "neon"] {
        assert_eq!(instruction_set_under(cap), *below_avx512);
    }
}

#[test]
fn threads_and_instruction_sets_do_not_change_a_bit() {
    for study in studies() {
        let sandbox = Sandbox::with_study(&study);
        sandbox.sweep("run study.toml --out one --threads 1").expect(0, &[]);
        for isa in instruction_sets() {
            finish(
                sandbox
                    .command(&format!("run study.toml --out {isa} --threads 2"))
                    .env("SWEEP_SIMD", isa),
            )
            .expect(0, &[]);
            assert!(sandbox.tables(isa) == sandbox.tables("one"), "{isa}: {study}");
            assert!(
                sandbox
                    .read(&format!("{isa}/manifest.json"))
                    .contains(&format!("\"instruction_set\": \"{isa}\""))
            );
        }
    }
}

#[test]
fn a_sample_does_not_depend_on_its_lane_or_its_neighbours() {
    for study in studies() {
        let first = run(&study);
        first.sandbox.sweep("sample study.toml --out design.csv").expect(0, &[]);
        let design = first.sandbox.read("design.csv");
        let (header, rows) = design.split_once('\n').unwrap();
        first.sandbox.write(
            "some.csv",
            format!("{header}\n{}", rows.lines().rev().step_by(3).collect::<Vec<_>>().join("\n")),
        );
        let (before, after) =
            (study.split("[sampling]").next().unwrap(), study.split("[time]").nth(1).unwrap());
        let second = run(&format!(
            "{before}[sampling]\nmethod = 'file'\npath = '{}'\n[time]{after}",
            first.sandbox.path("some.csv").display()
        ));
        for name in first.table("runs").names().filter(|name| !["sample", "status"].contains(name))
        {
            let bits = |values: Vec<f64>| values.into_iter().map(f64::to_bits).collect::<Vec<_>>();
            assert!(
                bits(first.column(name)).into_iter().rev().step_by(3).eq(bits(second.column(name))),
                "{name}"
            );
        }
    }
}

#[test]
fn seeds_differ_and_an_added_input_leaves_the_others_alone() {
    let column = |vary: &str, seed: u64| {
        run(&shipped(
            "sir",
            &(lhs(50, vary).replace("seed = 3", &format!("seed = {seed}")) + &outputs(["R0"])),
        ))
        .column("beta")
    };
    assert_ne!(column("beta = [0, 1]", 0), column("beta = [0, 1]", 1));
    assert_eq!(column("beta = [0, 1]", 0), column("gamma = [1, 2]\nbeta = [0, 1]", 0));
}
