//! Tables for Polars, through Arrow's C stream interface. No number is copied on the way.

use std::sync::Arc;

use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, RecordBatchIterator,
    RecordBatchReader, StringViewArray,
};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyCapsule;
use sweep::{Table, Values};

/// A batch's text must stay below 2 GB.
const MOST_BATCH_ROWS: usize = 1 << 24;

/// One or more batches of one schema.
#[pyclass(frozen)]
pub struct Frame(Vec<RecordBatch>);

fn array(values: Values) -> ArrayRef {
    match values {
        Values::Integers(values) => Arc::new(Int64Array::from(values)),
        Values::Numbers(values) => {
            let is_whole = values.iter().fold(true, |all, value| all & value.is_finite());
            let valid = || BooleanBuffer::collect_bool(values.len(), |row| values[row].is_finite());
            let nulls = (!is_whole).then(valid).map(NullBuffer::new);
            Arc::new(Float64Array::new(values.into(), nulls))
        }
        Values::Booleans(values) => Arc::new(BooleanArray::from(values)),
        // Views are Polars' own form of text.
        Values::Text(values) => Arc::new(StringViewArray::from_iter(values)),
        _ => unreachable!("this crate is built with the library whose columns it converts"),
    }
}

impl Frame {
    pub fn of(table: Table) -> Self {
        let columns = table.into_columns().map(|(name, values)| (name, array(values)));
        Self(vec![RecordBatch::try_from_iter(columns).expect("columns have one length")])
    }

    /// Polars' own reader hangs in a forked process once the parent has used it.
    pub fn decode(parquet: PyBackedBytes) -> Option<Self> {
        let builder = ParquetRecordBatchReaderBuilder::try_new(bytes::Bytes::from_owner(parquet));
        let reader = builder.ok()?.with_batch_size(MOST_BATCH_ROWS).build().ok()?;
        let empty = RecordBatch::new_empty(reader.schema());
        let batches: Vec<RecordBatch> = reader.collect::<Result<_, _>>().ok()?;
        Some(Self(if batches.is_empty() { vec![empty] } else { batches }))
    }
}

#[pymethods]
impl Frame {
    /// The interface leaves a producer free to ignore the schema that is asked for.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Py<PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let batches =
            RecordBatchIterator::new(self.0.clone().into_iter().map(Ok), self.0[0].schema());
        let stream = FFI_ArrowArrayStream::new(Box::new(batches));
        PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
    }
}
