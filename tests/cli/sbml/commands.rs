//! What a user does with an SBML model: import it, vary it, and derive R0 from it.

use super::writing::*;
use crate::support::*;

fn epidemic() -> String {
    let local = |value| {
        format!(
            "<listOfLocalParameters><localParameter id='k' value='{value}'/></listOfLocalParameters>"
        )
    };
    let elements = [
        "<unitDefinition id='u'><listOfUnits><unit kind='second' multiplier='86400' exponent='-1'/></listOfUnits></unitDefinition>
        <compartment id='town' size='4'/>
        <species id='S' name='susceptible' compartment='town' initialConcentration='0.99'/>
        <species id='I' name='the \"ill\"&#10;ones' compartment='town' initialAmount='0.04'/>
        <species id='R' compartment='town' initialAmount='0'/>
        <parameter id='beta' name='contact \\ \"rate\"' value='0.6' units='u'/>\n",
        &rule("N", "plus(plus(S, I), R)"),
        &reaction("infection", "S + I -> 2 I", "{times(town, divide(times(beta, times(S, I)), N))}"),
        &reaction("recovery", "I -> R", &format!("{{times(town, k, I)}}{}", local(0.2))),
        &reaction("waning", "R -> S", &format!("{{times(-1, town, k, minus(R))}}{}", local(0.05))),
    ];
    sbml(&elements.concat())
}

#[test]
fn import_writes_a_model_to_keep_and_never_overwrites() {
    let sandbox = with_model(epidemic());
    sandbox.sweep("import model.xml --out kept/sirs.toml").expect(0, &["3 states, 4 parameters"]);
    let text = sandbox.read("kept/sirs.toml").split_whitespace().collect::<Vec<_>>().join(" ");
    for line in [
        r#"beta = { value = 0.6, description = "contact \\ \"rate\"", unit = "1/day" }"#,
        r#""`recovery.k`" = 0.2"#,
        r#"I = "0.04/town" # the "ill" ones"#,
        r#"N = "S + I + R""#,
        r#"infection = "town*beta*S*I/N" # S + I <-> 2 I"#,
        r#"waning = "town*`waning.k`*R""#,
        r#"S = "(waning - infection)/town""#,
    ] {
        assert!(text.contains(line), "no {line} in {text}");
    }
    sandbox.write("model.toml", "mine");
    sandbox.sweep("import model.xml").expect(2, &["exists already"]);
    assert_eq!(sandbox.read("model.toml"), "mine");
    sandbox.sweep("run model.xml").expect(2, &["is a model, not a study"]);
}

#[test]
fn a_star_varies_local_parameters_and_a_study_adds_r0() {
    let study = "[r0]\ninfected = ['I']\n[outputs]\nR0 = 'R0'\nendemic = 'equilibrium(S)'\n[prcc]\n[local]\n";
    let run = run_both(epidemic(), &(lhs(200, "'*' = { spread = 0.3 }") + study));
    let (beta, k, r0) = (run.column("beta"), run.column("recovery.k"), run.column("R0"));
    let (town, endemic) = (run.column("town"), run.column("endemic"));
    for row in 0..200 {
        assert_close("R0", r0[row], beta[row] / k[row], 1e-10);
        assert_close("S", endemic[row], (0.99 + 0.04 / town[row]) / r0[row], 1e-8);
    }
    assert!(run.entries("prcc", "R0", "recovery.k", "prcc")[0] < -0.9);
    assert_close("elasticity", run.local("R0", "recovery.k", "index"), -1.0, 1e-10);
}

#[test]
fn a_folder_needs_no_sbml_file_afterwards() {
    let sandbox = Sandbox::new();
    sandbox.write("sirs.SBML", epidemic());
    let rest =
        "[parameters]\n'waning.k' = 0.1\n[time]\nend = 30\n[outputs]\ntop = 'peak(I)'\n[prcc]\n";
    sandbox.write(
        "study.toml",
        format!("model = 'sirs.SBML'\n{rest}{}", lhs(100, "'recovery.k' = [0.1, 0.3]")),
    );
    sandbox.sweep("run study.toml --out whole --set recovery.k=0.25").expect(0, &[]);
    for shard in ["1/2", "2/2"] {
        sandbox
            .sweep(&format!("run study.toml --out parts --set recovery.k=0.25 --shard {shard}"))
            .expect(0, &[]);
    }

    std::fs::remove_file(sandbox.path("sirs.SBML")).unwrap();
    sandbox.sweep("merge parts").expect(0, &[]);
    sandbox.sweep("report parts").expect(0, &[]);
    assert!(sandbox.tables("parts") == sandbox.tables("whole"));
}
