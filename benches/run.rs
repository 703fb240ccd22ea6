//! Whole runs of shipped studies on one thread, in samples per second.

#![allow(missing_docs, reason = "criterion's macros define public functions")]

use std::time::Duration;

use criterion::{BatchSize, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use sweep::{Overrides, RunOptions, Study};

/// Each file, and a sample count that takes a few tenths of a second.
const WORKLOADS: [(&str, u64); 9] = [
    ("studies/lhs_prcc", 100_000),
    ("benches/workloads/r0", 2_000_000),
    ("benches/workloads/hopf", 10_000),
    ("benches/workloads/small", 200_000),
    ("benches/workloads/forced", 100_000),
    ("benches/workloads/patches", 50_000),
    ("benches/workloads/delay", 30_000),
    ("benches/workloads/stiff", 30_000),
    ("benches/workloads/network", 500),
];

fn runs(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("run");
    group
        .sample_size(10)
        .sampling_mode(SamplingMode::Flat)
        .warm_up_time(Duration::from_millis(300));
    for (path, samples) in WORKLOADS {
        let study = Study::load(format!("{path}.toml"), &Overrides::default().samples(samples))
            .expect("a valid study");
        let run = |folder: &mut tempfile::TempDir| {
            sweep::run(&study, &RunOptions::new(folder.path()).threads(1)).expect("a finished run")
        };
        group.throughput(Throughput::Elements(samples)).bench_function(
            path.rsplit('/').next().unwrap_or(path),
            |bencher| {
                bencher.iter_batched_ref(
                    || tempfile::tempdir().expect("a scratch folder"),
                    run,
                    BatchSize::PerIteration,
                );
            },
        );
    }
    group.finish();
}

criterion_group!(benches, runs);
criterion_main!(benches);
