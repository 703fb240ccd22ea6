//! What `submit` asks of Slurm, whose commands are stand-ins here. `scripts/check_slurm.py` uses the real ones.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

/// It logs its call, and numbers the jobs from 101. It rejects the partition `none`, and the job fails in `bad`.
const SBATCH: &str = r#"
echo "$* [$SLURM_MEM_PER_NODE$SLURM_CPUS_PER_TASK$SBATCH_WAIT$SBATCH_ARRAY_INX]" >> calls
case "$*" in *=none*) echo "invalid partition" >&2; exit 1;; esac
job=100; while read -r _; do job=$((job + 1)); done < calls
case "$*" in *-Ma,b*) job="$job;b";; esac
echo "Welcome"; echo "$job"
case "$*" in *--wait*=bad*merge.sh) exit 1;; esac
"#;

struct Cluster(Sandbox);

impl Cluster {
    fn new() -> Self {
        let study = format!(
            "[parameters]\na = 1\n{}{}[prcc]",
            lhs(100_000, "a = [0, 1]"),
            outputs(["2*a"])
        );
        let cluster = Self(Sandbox::with_study(&study));
        cluster.install("sbatch", SBATCH);
        cluster.install("scancel", "echo \"$*\" > cancelled");
        cluster.install("squeue", "");
        cluster
    }

    fn install(&self, name: &str, script: &str) {
        let path = format!("bin/{name}");
        self.0.write(&path, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(self.0.path(&path), PermissionsExt::from_mode(0o755)).unwrap();
    }

    fn submit_with(&self, flags: &[&str], variables: &[(&str, &str)]) -> Outcome {
        self.0.write("calls", "");
        let mut command = self.0.command("submit study.toml --out out --shards 7");
        command.env_clear().env("PATH", self.0.path("bin")).envs(variables.iter().copied());
        finish(command.args(flags))
    }

    fn submit(&self, flags: &str) -> Outcome {
        self.submit_with(&flags.split_whitespace().collect::<Vec<_>>(), &[])
    }

    /// The last submission's calls of `sbatch`, without what all have and without the scripts' folder.
    fn calls(&self) -> Vec<String> {
        let short = |call: &str| {
            let words = call.split(' ').skip(3).map(|word| word.rsplit('/').next().unwrap());
            words.filter(|word| *word != "[]").collect::<Vec<_>>().join(" ")
        };
        self.0.read("calls").lines().map(short).collect()
    }
}

#[test]
fn the_merge_never_gets_less_memory_than_it_needs_unless_its_own_flags_say_so() {
    let cluster = Cluster::new();
    let asked = |flags: &str, variables: &[(&str, &str)]| {
        cluster.submit_with(&flags.split(' ').collect::<Vec<_>>(), variables).expect(0, &[]);
        let merge = cluster.calls().pop().unwrap();
        merge.split(' ').filter(|word| word.starts_with("--mem")).collect::<Vec<_>>().join(" ")
    };
    let need = asked("-- --mem=1M", &[]);
    assert_eq!(cluster.calls()[0], "--mem=1M --array=1-7 shard.sh");
    // The program alone takes 100 MB.
    assert!((100..1000).contains(&need["--mem=".len()..need.len() - 1].parse().unwrap()), "{need}");
    for flags in ["-- --mem 50", "-- --mem=9000k", "-- --mem-per-c=20M -c2", "-- --mem=9G --mem=1"]
    {
        assert_eq!(asked(flags, &[]), need, "{flags}");
    }
    assert_eq!(asked("-- -t9", &[("SBATCH_MEM_PER_NODE", "10M")]), need);
    for flags in ["--mem=1G", "--mem=0", "--mem=1tb", "--mem-per-cpu=20", "--mem-bind=local"] {
        assert_eq!(asked(&format!("-- {flags} -c 64"), &[]), flags);
    }
    assert_eq!(asked("--merge-flags --mem-per-cpu=2G -- --mem=9G", &[]), "--mem-per-cpu=2G");
    cluster.submit("--merge-flags=--mem=5M").expect(0, &[&format!("may need {need}")]);
    assert_eq!(cluster.calls()[1], "--mem=5M --dependency=afterany:101 merge.sh");
}

#[test]
fn each_job_gets_its_own_flags() {
    let cluster = Cluster::new();
    let own = "--merge-flags=-t 5 --comment='a b' --dep afterok:8";
    cluster
        .submit_with(&["--throttle=2", own, "--", "-t9", "-dafterok:7", "-Ma,b"], &[])
        .expect(0, &[]);
    let wanted = [
        "-t9 -dafterok:7 -Ma,b --array=1-7%2 shard.sh",
        "-t9 -t 5 --comment=a b --dependency=afterok:8,afterany:101 --clusters=b merge.sh",
    ];
    assert_eq!(cluster.calls(), wanted);
    cluster.submit("--merge-flags='").expect(2, &["not closed"]);
    cluster.submit("--throttle 0").expect(2, &["--throttle"]);
}

#[test]
fn flags_that_would_break_the_submission_are_refused_in_every_spelling() {
    let cluster = Cluster::new();
    for flag in [
        "-a1-3",
        "-Ha1-3",
        "--arr=1-3",
        "--ar",
        "--wr=ls",
        "--test",
        "-vQ",
        "--qui",
        "-V",
        "job.sh",
    ] {
        for flags in [format!("-- {flag}"), format!("--merge-flags={flag}")] {
            cluster.submit(&flags).expect(2, &[&format!("`{flag}` cannot be passed")]);
            assert!(cluster.calls().is_empty() && !cluster.0.path("out").exists());
        }
    }
    cluster.submit("-- -Jarray -A aQ --account=a --wait-all-nodes=1 -qa").expect(0, &[]);
    assert_eq!(
        cluster.calls()[0],
        "-Jarray -A aQ --account=a --wait-all-nodes=1 -qa --array=1-7 shard.sh"
    );
}

#[test]
fn only_the_merge_is_waited_for_and_no_job_inherits_anothers_limits() {
    let cluster = Cluster::new();
    let stale = ["SLURM_MEM_PER_NODE", "SLURM_CPUS_PER_TASK", "SBATCH_WAIT", "SBATCH_ARRAY_INX"];
    cluster.submit_with(&[], &stale.map(|name| (name, "1"))).expect(0, &[]);
    assert_eq!(
        cluster.calls(),
        ["--array=1-7 shard.sh", "--wait --dependency=afterany:101 merge.sh"]
    );
    cluster.submit("-- -vWt9").expect(0, &[]);
    let wanted = ["-v -t9 --array=1-7 shard.sh", "-v -W -t9 --dependency=afterany:101 merge.sh"];
    assert_eq!(cluster.calls(), wanted);
    cluster.submit("-- --wait --partition=bad").expect(1, &["job 102, did not succeed"]);
    assert!(!cluster.0.path("cancelled").exists());
}

#[test]
fn shards_beyond_the_largest_array_are_split_over_several() {
    let cluster = Cluster::new();
    cluster.install("scontrol", "echo 'MaxArraySize   = 3'");
    cluster.submit("--throttle 2").expect(0, &["shards 1-2 of 7", "shards 3-5 of 7", "shards 6-7"]);
    let wanted = [
        "--array=1-2%2 shard.sh",
        "--dependency=afterany:101 --array=0-2%2 shard.sh 3",
        "--dependency=afterany:102 --array=0-1%2 shard.sh 6",
        "--dependency=afterany:101:102:103 merge.sh",
    ];
    assert_eq!(cluster.calls(), wanted);

    let script = format!("out/slurm/{}/shard.sh", cluster.0.list("out/slurm")[0]);
    let mut task = std::process::Command::new("sh");
    finish(task.arg(cluster.0.path(&script)).arg("3").env("SLURM_ARRAY_TASK_ID", "1"))
        .expect(0, &[]);
    cluster.install(
        "scontrol",
        "echo 'MaxArraySize = 9'; echo 'SchedulerParameters = max_array_tasks=4,x'",
    );
    cluster.submit("").expect(0, &[]);
    assert_eq!(cluster.calls()[..2], ["--array=1-3,5 shard.sh", "--array=6-7 shard.sh"]);
    cluster.install("scontrol", "echo 'MaxArraySize = 0'");
    cluster.submit("").expect(1, &["no job arrays", "--shard K/N"]);
}

#[test]
fn a_rejected_merge_leaves_no_array_and_a_queued_run_is_not_submitted_again() {
    let cluster = Cluster::new();
    let rejected = || cluster.submit("--merge-flags=--partition=none");
    rejected().expect(1, &["invalid partition", "cancelled: job 101"]);
    assert_eq!(cluster.0.read("cancelled"), "101\n");
    cluster.install("scancel", "echo 'timed out' >&2; exit 1");
    rejected().expect(1, &["run on", "`scancel 101` failed: timed out"]);

    let script = cluster.0.path("out/slurm").join(&cluster.0.list("out/slurm")[0]).join("shard.sh");
    let queue = |state: &str| {
        let own = format!("echo '101 {state} {} 3'", script.display());
        cluster
            .install("squeue", &format!("echo '55 RUNNING /other/slurm/0/shard.sh'; {own}; {own}"));
    };
    queue("RUNNING");
    for flags in ["", "--force --seed 5"] {
        cluster.submit(flags).expect(1, &["jobs in the queue: 101\n", "`scancel 101`"]);
        assert!(cluster.calls().is_empty());
    }
    queue("COMPLETING");
    cluster.submit("").expect(0, &["shards 1-7"]);
}
