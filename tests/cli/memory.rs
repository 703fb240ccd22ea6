//! The analyses keep within the memory that there is, and `check` foresees what they take.

use std::process::{Command, Stdio};

use crate::support::*;

/// A study of plain formulas, with a series if it has `points`.
fn study(sampling: &str, [inputs, outputs, points]: [usize; 3], analyses: &str) -> String {
    let parameters: Vec<String> = (0..inputs).map(|k| format!("p{k} = 1")).collect();
    let output = |k: usize| format!("y{k} = {}*p{} + p{}^2", k + 1, k % inputs, (k + 1) % inputs);
    let mut outputs: Vec<String> = (0..outputs).map(output).collect();
    let mut text = model(&parameters.join(";"), "x = 1", "x = p1 - p0*x");
    if points > 0 {
        outputs.push("xs = series(x)".to_owned());
        text += &format!("[time]\nend = 1\npoints = {points}\n");
    }
    let outputs = table("outputs", &outputs.join(";"));
    format!("{text}{outputs}[sampling]\n{sampling}\n[vary]\n'*' = {{ spread = 0.5 }}\n{analyses}")
}

/// With a megabyte every column goes to the disk, and with 55 some do.
#[track_caller]
fn assert_same_under_any_limit(sandbox: &Sandbox, line: &str) {
    sandbox.sweep(&format!("{line} --out free")).expect(0, &[]);
    for megabytes in ["1", "55"] {
        let mut command = sandbox.command(&format!("{line} --out capped --force --threads 3"));
        finish(command.env("SLURM_MEM_PER_NODE", megabytes)).expect(0, &[]);
        assert!(sandbox.tables("capped") == sandbox.tables("free"), "{line}: {megabytes} MB");
        assert_eq!(sandbox.list("capped"), sandbox.list("free"));
    }
}

#[test]
fn the_tables_are_the_same_whether_or_not_the_disk_was_used() {
    let outputs = table(
        "outputs",
        "smooth = a*b - c; rare = if(a*b > 0.97, 1, 0); steps = floor(9*a) - 4 + c; gaps = log(a - 0.3) + b;
         few = sqrt(a - 0.999) + b; flat = 2; none = sqrt(-1 - a); decades = (a - 0.5)*exp(200*b); xs = series(x)",
    );
    let head = model("a = 1; b = 1; c = 1", "x = 1", "x = b - a*x")
        + "[time]\nend = 1\npoints = 19\n"
        + &outputs
        + "[vary]\na = [0, 1]\nb = [0, 1]\nc = { values = [0, 1, 2] }\n[sampling]\n";
    for rest in [
        "samples = 40_000\n[prcc]\n[importance]",
        "method = 'random'\nsamples = 20_001\nkeep = 'a + b > 0.4'\n[prcc]",
        "method = 'sobol'\nsamples = 7\n[prcc]",
        "method = 'saltelli'\nsamples = 5_000\nsecond_order = true\n[sobol]",
        "method = 'morris'\nsamples = 9_000\n[morris]",
    ] {
        assert_same_under_any_limit(&Sandbox::with_study(&(head.clone() + rest)), "run study.toml");
    }
}

#[test]
fn a_table_from_elsewhere_is_ranked_on_the_disk_too() {
    let (sandbox, mut numbers) = (Sandbox::new(), draws(4));
    let row = |_| {
        let [a, b, noise] = [0; 3].map(|_| numbers.next().unwrap());
        let shown = if noise < 0.1 { String::new() } else { a.to_string() };
        format!("{shown},{},{}\n", (5.0 * b).floor(), a - b + noise)
    };
    sandbox.write("table.csv", "a,b,y\n".to_owned() + &(0..30_000).map(row).collect::<String>());
    assert_same_under_any_limit(&sandbox, "analyze table.csv --outputs y");
}

/// The megabytes that `check` foresees and that the run then takes, with so many of address space.
#[cfg(target_os = "linux")]
fn foreseen_and_taken(sandbox: &Sandbox, cap: u64) -> (f64, f64) {
    let capped = |line: &str| {
        let mut command = Command::new("sh");
        let script = format!("ulimit -v {} && exec \"$0\" {line}", cap * 1000);
        command.args(["-c", &script, env!("CARGO_BIN_EXE_sweep")]).current_dir(sandbox.path(""));
        command.env("SLURM_CPUS_PER_TASK", "2");
        command
    };
    let number_after = |text: &str, label: &str| {
        text.split_once(label)?.1.split_whitespace().find_map(|word| word.parse::<f64>().ok())
    };
    let said = finish(&mut capped("check study.toml")).expect(0, &[" MB\n"]).stdout;
    let mut run = capped("run study.toml --out out --quiet");
    let (mut child, mut peak) = (run.stdout(Stdio::null()).spawn().unwrap(), 0.0);
    while child.try_wait().unwrap().is_none() {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id()));
        peak = number_after(&status.unwrap_or_default(), "VmHWM:").unwrap_or(peak);
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    assert!(child.wait().unwrap().success());
    (number_after(&said, "  memory ").unwrap(), peak * 1024e-6)
}

#[cfg(target_os = "linux")]
#[test]
fn the_estimate_of_memory_holds_within_a_factor_of_two() {
    for (sampling, shape, analyses) in [
        ("samples = 8192", [3, 1000, 0], ""),
        ("samples = 128", [40, 0, 2000], "[prcc]"),
        ("samples = 40_000", [3, 1, 100], ""),
        ("samples = 1_000_000", [8, 2, 0], "[prcc]"),
        ("method = 'saltelli'\nsamples = 200_000", [4, 4, 0], "[sobol]"),
        ("method = 'morris'\nsamples = 50_000", [12, 1, 0], "[morris]"),
        ("samples = 1_000_000", [8, 2, 0], "[importance]"),
        ("method = 'efast'\nsamples = 20_001", [4, 4, 0], "[efast]"),
        ("method = 'sobol'\nsamples = 200_000", [4, 4, 0], "[dgsm]"),
    ] {
        let sandbox = Sandbox::with_study(&study(sampling, shape, analyses));
        let (foreseen, taken) = foreseen_and_taken(&sandbox, 2000);
        let said = format!("{sampling} {shape:?} {analyses}: {foreseen} MB, and took {taken}");
        assert!((0.5..2.0).contains(&(foreseen / taken)), "{said}");
    }
}

#[cfg(target_os = "linux")]
#[test]
fn prcc_keeps_within_a_cap_that_its_ranks_would_break() {
    let rows = "method = 'random'\nsamples = 3_000_000";
    let sandbox = Sandbox::with_study(&study(rows, [12, 1, 0], "[prcc]"));
    let (foreseen, taken) = foreseen_and_taken(&sandbox, 350);
    assert!(taken < 144.0, "the inputs' ranks alone are 144 MB, and it took {taken}");
    assert!((0.5..2.0).contains(&(foreseen / taken)), "{foreseen} MB, and took {taken}");
    // y0 = p0 + p1², so the other inputs have no effect.
    let prcc = sandbox.results("out").table("prcc").unwrap();
    let found = prcc.numbers("prcc").unwrap();
    assert!(found[..2].iter().all(|&r| r > 0.9) && found[2..].iter().all(|r| r.abs() < 0.003));
}
