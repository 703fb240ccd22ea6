//! The shipped studies, their reports, and the examples in the manual.

use std::fs;
use std::path::PathBuf;

use crate::support::*;

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(repository(folder)).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

/// The figures of the five papers, by the study that draws them.
const PAPER_FIGURES: [(&str, &str); 15] = [
    ("awareness_indices", "local_R0"),
    ("awareness_r0", "map_R0_beta_Lambda map_R0_beta_gamma"),
    ("awareness_trajectories", "series_A_lambda series_X_lambda series_A_kappa series_S_kappa"),
    ("awareness_combined", "scenarios_A scenarios_X"),
    ("awareness_delay_bifurcation", "bifurcation_A_R0 local_R0"),
    (
        "awareness_delay_r0",
        "map_R0_beta_alpha map_R0_beta_gamma map_R0_beta_delta map_R0_beta_Lambda",
    ),
    ("awareness_delay_trajectories", "series_S series_A series_X series_M"),
    ("hopf_delay_trajectories", "series_A phase_S_A phase_X_A phase_M_S phase_M_A"),
    ("binge_treatment", "scenarios_A scenarios_S"),
    ("binge_awareness", "scenarios_A"),
    ("low_heavy_prcc", "prcc_R0"),
    ("low_heavy_r0", "map_R0_Lambda_mu map_R0_Lambda_sigma1 map_R0_Lambda_alpha"),
    ("low_heavy_trajectories", "series_IL_gamma series_IH_alpha series_R_sigma1 series_R_sigma2"),
    ("pohr_trajectories", "series_H_beta1 series_H_beta2 series_H_alpha"),
    ("pohr_r0", "curve_R0_beta1 curve_R0_beta2 curve_R0_alpha"),
];

#[test]
fn every_shipped_study_is_built_in_and_runs_without_a_failure() {
    let sandbox = Sandbox::new();
    let listing = sandbox.sweep("new").expect(0, &[]).stdout;
    for path in files("studies", "toml") {
        let name = path.file_stem().unwrap().to_str().unwrap();
        assert!(listing.lines().any(|line| line.split(' ').next() == Some(name)));
        sandbox.sweep(&format!("new {name}")).expect(0, &[]);
        sandbox.sweep(&format!("run {name}.toml --samples 100")).expect(0, &[]);
        assert_eq!(sandbox.results(&format!("results/{name}")).failed(), 0, "{name}");
    }
    for (study, figures) in PAPER_FIGURES {
        let page = sandbox.read(&format!("results/{study}/report.html"));
        assert!(!page.contains('…'), "{study}: a label is cut short");
        for figure in figures.split(' ') {
            assert!(
                page.contains(&sandbox.read(&format!("results/{study}/figures/{figure}.svg"))),
                "{study}: {figure}"
            );
        }
    }
    for path in files("studies/models", "toml") {
        finish(sandbox.command("check").arg(path)).expect(0, &["R0 = "]);
    }
}

#[test]
fn new_never_overwrites() {
    let sandbox = Sandbox::new();
    sandbox.write("models/sir.toml", "mine");
    sandbox.sweep("new sir").expect(0, &["kept your"]);
    sandbox.write("sir.toml", "mine");
    sandbox.sweep("new sir").expect(2, &["exists already"]);
    assert_eq!(sandbox.read("sir.toml") + &sandbox.read("models/sir.toml"), "minemine");
    sandbox.sweep("new lhs_prc").expect(2, &["did you mean `lhs_prcc`"]);
}

#[test]
fn a_report_is_drawn_again_from_its_folder_alone_and_keeps_names_as_text() {
    let study = "name = '<b>&'\n[parameters]\nk = { value = 1, description = '</text><i>' }\n[outputs]\n'<u>' = 'sqrt(k)'\n[prcc]\n";
    let run = run(&(study.to_owned() + &lhs(200, "k = [-1, 3]")));
    let (page, figures) = (run.sandbox.read("out/report.html"), run.sandbox.list("out/figures"));
    assert!(
        ["<b>", "<i>", "<u>"].iter().all(|tag| !page.contains(tag)) && page.contains("&lt;u&gt;")
    );
    assert!(
        page.contains("50 of 200 runs failed (25%)")
            && figures.contains(&"failures.svg".to_owned())
    );
    ["study.toml", "out/report.html"]
        .into_iter()
        .for_each(|name| fs::remove_file(run.sandbox.path(name)).unwrap());
    fs::remove_dir_all(run.sandbox.path("out/figures")).unwrap();
    run.sandbox.sweep("report out").expect(0, &[]);
    assert!(
        run.sandbox.read("out/report.html") == page && run.sandbox.list("out/figures") == figures
    );
}

/// A `toml` or `csv` block that names a file after its language is written out. In a `console`
/// block each `$ sweep` line is run, and the lines after it must be among what it prints.
#[test]
fn the_examples_in_the_manual_work() {
    let mut commands = 0;
    for page in files("docs", "md").into_iter().chain([repository("README.md")]) {
        let (sandbox, text) = (Sandbox::new(), fs::read_to_string(&page).unwrap());
        for (info, body) in
            text.split("```").skip(1).step_by(2).filter_map(|block| block.split_once('\n'))
        {
            if let Some((_, file)) = info.split_once(' ') {
                sandbox.write(file, body);
            }
            for example in body.split("$ sweep ").skip(1).filter(|_| info == "console") {
                let (command, shown) = example.split_once('\n').unwrap();
                let shown: Vec<&str> =
                    shown.lines().map(str::trim).filter(|line| !["", "…"].contains(line)).collect();
                sandbox.sweep(command).expect(0, &shown);
                commands += 1;
            }
        }
    }
    assert!(commands >= 15);
}
