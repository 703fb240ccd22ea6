//! `sweep_ode._native`: the public API of `sweep`, for the Python files beside this crate to call.
//!
//! It only converts values. What makes the module pleasant, from dicts and frames to notebooks, is
//! written in Python. `calls` lets go of the GIL, and `frames` hands tables over.

mod calls;
mod frames;

use pyo3::prelude::*;

/// The system's allocator returns each chunk's buffers to the kernel, which must then clear them again.
/// On macOS two copies of mimalloc can clash, and pyarrow brings its own.
#[cfg(target_os = "linux")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;
    use std::path::PathBuf;

    use pyo3::buffer::PyBuffer;
    use pyo3::prelude::*;
    use pyo3::pybacked::PyBackedBytes;
    use sweep::{AnalyzeRequest, EvaluateOptions, Overrides, RunOptions};

    use crate::calls::{Watch, detached};
    #[pymodule_export]
    use crate::frames::Frame;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// The count of samples, the seed and the baselines.
    #[derive(FromPyObject)]
    struct Changes(Option<u64>, Option<u64>, Vec<(String, f64)>);

    impl Changes {
        fn overrides(self) -> Overrides {
            let overrides = self.0.into_iter().fold(Overrides::default(), Overrides::samples);
            let overrides = self.1.into_iter().fold(overrides, Overrides::seed);
            self.2.iter().fold(overrides, |overrides, (name, value)| overrides.set(name, *value))
        }
    }

    /// The result folder, the count of threads, and whether to start afresh.
    #[derive(FromPyObject)]
    struct Target(PathBuf, Option<usize>, bool);

    impl Target {
        fn options(self, watch: &Watch) -> RunOptions {
            let options = RunOptions::new(self.0).force(self.2).watch(watch.callback());
            self.1.into_iter().fold(options, RunOptions::threads)
        }
    }

    #[pyclass(frozen)]
    struct Study(sweep::Study);

    #[pymethods]
    impl Study {
        #[staticmethod]
        fn load(py: Python<'_>, path: PathBuf, changes: Changes) -> PyResult<Self> {
            detached(py, || sweep::Study::load(path, &changes.overrides()).map(Self))
        }

        #[staticmethod]
        fn parse(py: Python<'_>, text: &str, folder: PathBuf, changes: Changes) -> PyResult<Self> {
            detached(py, || sweep::Study::parse(text, folder, &changes.overrides()).map(Self))
        }

        #[staticmethod]
        fn from_bytes(py: Python<'_>, bytes: &[u8]) -> PyResult<Self> {
            detached(py, || sweep::Study::from_bytes(bytes).map(Self))
        }

        fn to_bytes(&self, py: Python<'_>) -> PyResult<Vec<u8>> {
            detached(py, || Ok(self.0.to_bytes()))
        }

        fn parameters(&self) -> Vec<(&str, f64)> {
            self.0.parameters().collect()
        }

        fn inputs(&self) -> Vec<&str> {
            self.0.inputs().collect()
        }

        fn outputs(&self) -> Vec<&str> {
            self.0.outputs().collect()
        }
    }

    #[pyclass(frozen)]
    struct Evaluator(sweep::Evaluator);

    #[pymethods]
    impl Evaluator {
        #[new]
        fn new(py: Python<'_>, study: &Study, parameters: Vec<String>) -> PyResult<Self> {
            detached(py, || sweep::Evaluator::new(&study.0, &parameters).map(Self))
        }

        fn warnings(&self) -> Vec<String> {
            self.0.warnings().to_vec()
        }

        fn evaluate(
            &self,
            py: Python<'_>,
            columns: Vec<PyBuffer<f64>>,
            series: bool,
            threads: Option<usize>,
            progress: Py<PyAny>,
        ) -> PyResult<(Frame, Option<Frame>, Vec<String>)> {
            let columns =
                columns.iter().map(|column| column.to_vec(py)).collect::<PyResult<_>>()?;
            let watch = Watch::new(progress);
            let options = EvaluateOptions::default().series(series).watch(watch.callback());
            let options = threads.into_iter().fold(options, EvaluateOptions::threads);
            watch.outcome(detached(py, || {
                let found = self.0.evaluate(columns, &options)?;
                Ok((Frame::of(found.runs), found.series.map(Frame::of), found.warnings))
            }))
        }
    }

    #[pyfunction]
    fn run(py: Python<'_>, study: &Study, target: Target, progress: Py<PyAny>) -> PyResult<()> {
        let watch = Watch::new(progress);
        let options = target.options(&watch);
        watch.outcome(detached(py, || sweep::run(&study.0, &options).map(drop)))
    }

    #[pyfunction]
    fn analyze(
        py: Python<'_>,
        table: (PathBuf, Option<String>),
        outputs: Vec<String>,
        inputs: Vec<String>,
        study: Option<&Study>,
        target: Target,
        progress: Py<PyAny>,
    ) -> PyResult<()> {
        let (watch, study) = (Watch::new(progress), study.map(|study| &study.0));
        let request = AnalyzeRequest::new(&table.0, &outputs)
            .sheet(table.1.as_deref())
            .inputs(&inputs)
            .study(study);
        let options = target.options(&watch);
        watch.outcome(detached(py, || sweep::analyze(&request, &options).map(drop)))
    }

    /// The names of a finished folder's tables.
    #[pyfunction]
    fn table_names(py: Python<'_>, folder: PathBuf) -> PyResult<Vec<String>> {
        detached(py, || Ok(sweep::Results::open(folder)?.table_names().map(String::from).collect()))
    }

    /// A Parquet file's table, or `None` if it is damaged. Folders of the first releases have no checksums.
    #[pyfunction]
    fn decode(py: Python<'_>, parquet: PyBackedBytes, checksum: Option<String>) -> Option<Frame> {
        let decode = || {
            let is_intact = checksum.is_none_or(|stored| stored == sweep::checksum_of(&parquet));
            Ok(is_intact.then(|| Frame::decode(parquet)).flatten())
        };
        detached(py, decode).ok().flatten()
    }

    #[pyfunction]
    fn command(py: Python<'_>, launcher: Vec<OsString>, arguments: Vec<OsString>) -> PyResult<u8> {
        detached(py, || Ok(sweep::command_line_with(&launcher, &arguments)))
    }
}
