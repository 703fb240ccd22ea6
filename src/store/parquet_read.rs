//! Reads Parquet, from this program or any other.

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{self, ArrowPrimitiveType, ArrowTemporalType};
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder, RowSelection,
};

use super::guard::{Fallible, guarded};
use super::parquet_direct::FullColumn;
use super::parquet_footer::Index;
use super::parquet_pages::PAGE_ROWS;
use super::{Column, SheetRow, Table};
use crate::error::Result;
use crate::expr::number_text;
use crate::input::Diagnostic;
use crate::status::Status;

const MOST_TEXT_CELLS: usize = 10_000_000;

/// Runs the decoder, and says what to do about its errors.
pub(super) fn decoding<T>(path: &Path, decode: impl FnOnce() -> Fallible<T>) -> Result<T> {
    guarded(decode).map_err(|cause| {
        let error = Diagnostic::new(format!("cannot read {} as Parquet: {cause}", path.display()));
        error.help("the file is missing, cut short, damaged or of another format; write or copy it again").into()
    })
}

fn append<T: ArrowPrimitiveType>(
    values: &mut Vec<f64>,
    array: &dyn Array,
    convert: impl Fn(T::Native) -> f64,
) {
    let (array, start) = (array.as_primitive::<T>(), values.len());
    values.extend(
        array
            .values()
            .iter()
            .map(|&value| convert(value))
            .map(|value| if value.is_finite() { value } else { f64::NAN }),
    );
    if let Some(nulls) = array.nulls() {
        values[start..]
            .iter_mut()
            .zip(nulls)
            .filter(|(_, valid)| !valid)
            .for_each(|(value, _)| *value = f64::NAN);
    }
}

/// Appends a numeric array. Null, NaN and infinity all read as missing.
fn append_numbers(values: &mut Vec<f64>, array: &dyn Array) {
    match *array.data_type() {
        DataType::Float64 => append::<types::Float64Type>(values, array, |x| x),
        DataType::Float32 => append::<types::Float32Type>(values, array, f64::from),
        DataType::Float16 => append::<types::Float16Type>(values, array, f64::from),
        DataType::Int64 => append::<types::Int64Type>(values, array, |x| x as f64),
        DataType::Int32 => append::<types::Int32Type>(values, array, f64::from),
        DataType::Int16 => append::<types::Int16Type>(values, array, f64::from),
        DataType::Int8 => append::<types::Int8Type>(values, array, f64::from),
        DataType::UInt64 => append::<types::UInt64Type>(values, array, |x| x as f64),
        DataType::UInt32 => append::<types::UInt32Type>(values, array, f64::from),
        DataType::UInt16 => append::<types::UInt16Type>(values, array, f64::from),
        DataType::UInt8 => append::<types::UInt8Type>(values, array, f64::from),
        DataType::Boolean => {
            values.extend(array.as_boolean().iter().map(|flag| flag.map_or(f64::NAN, f64::from)));
        }
        DataType::Decimal128(_, scale) => {
            let unit = libm::exp10(f64::from(scale));
            append::<types::Decimal128Type>(values, array, |x| x as f64 / unit);
        }
        _ => values.resize(values.len() + array.len(), f64::NAN),
    }
}

fn moments<T: ArrowTemporalType>(array: &dyn Array) -> Vec<String>
where
    i64: From<T::Native>,
{
    let array = array.as_primitive::<T>();
    let moment = |row| array.value_as_datetime(row).filter(|_| array.is_valid(row));
    (0..array.len())
        .map(|row| moment(row).map_or(String::new(), |moment| moment.to_string()))
        .collect()
}

/// The cells as a text file would have them. Null is empty.
fn as_text(array: &dyn Array) -> Vec<String> {
    match array.data_type() {
        DataType::Utf8 => {
            array.as_string::<i32>().iter().map(|text| text.unwrap_or("").to_owned()).collect()
        }
        DataType::Date32 => moments::<types::Date32Type>(array),
        DataType::Timestamp(TimeUnit::Second, _) => moments::<types::TimestampSecondType>(array),
        DataType::Timestamp(TimeUnit::Millisecond, _) => {
            moments::<types::TimestampMillisecondType>(array)
        }
        DataType::Timestamp(TimeUnit::Microsecond, _) => {
            moments::<types::TimestampMicrosecondType>(array)
        }
        DataType::Timestamp(TimeUnit::Nanosecond, _) => {
            moments::<types::TimestampNanosecondType>(array)
        }
        _ => {
            let mut numbers = Vec::new();
            append_numbers(&mut numbers, array);
            // With an exponent, no point can be taken for a thousands separator.
            let text = |x: f64| {
                if x.is_nan() {
                    String::new()
                } else if x.fract() == 0.0 {
                    number_text(x)
                } else {
                    format!("{x:e}")
                }
            };
            numbers.into_iter().map(text).collect()
        }
    }
}

/// A column of text that holds only statuses, as a run writes it.
fn statuses(array: &dyn Array) -> Option<Column> {
    let words = Status::STORED.map(Status::code).to_vec();
    let code = |text: Option<&str>| Some(words.iter().position(|&word| Some(word) == text)? as u8);
    let codes = array.as_string_opt::<i32>()?.iter().map(code).collect::<Option<_>>()?;
    Some(Column::Coded { words, codes })
}

/// The rows of a part, which is to go into the table at `path`.
pub(super) fn tables_in(part: Bytes, path: &Path) -> Result<Vec<Table>> {
    decoding(path, || {
        let reader = ParquetRecordBatchReaderBuilder::try_new_with_options(part, plain_types())?;
        reader.with_batch_size(PAGE_ROWS).build()?.map(|batch| Ok(own_table(&batch?))).collect()
    })
}

/// A batch of the four types that this program writes.
fn own_table(batch: &RecordBatch) -> Table {
    let column = |array: &dyn Array| match array.data_type() {
        DataType::Int64 if array.null_count() == 0 => {
            Column::Int(array.as_primitive::<types::Int64Type>().values().to_vec())
        }
        DataType::Boolean => Column::Bool(array.as_boolean().iter().collect()),
        DataType::Utf8 => Column::Text(
            array.as_string::<i32>().iter().map(|text| text.map(str::to_owned)).collect(),
        ),
        _ => {
            let mut values = Vec::new();
            append_numbers(&mut values, array);
            Column::Float(values)
        }
    };
    let named = |(field, array): (&arrow_schema::FieldRef, &arrow_array::ArrayRef)| {
        let coded = (!field.is_nullable()).then(|| statuses(array)).flatten();
        (field.name().clone(), coded.unwrap_or_else(|| column(array)))
    };
    Table { columns: batch.schema_ref().fields().iter().zip(batch.columns()).map(named).collect() }
}

/// Without the Arrow hints, dictionaries and views read as their plain types.
fn plain_types() -> ArrowReaderOptions {
    ArrowReaderOptions::new().with_skip_arrow_metadata(true)
}

pub struct ParquetFile {
    path: PathBuf,
    /// It lists no row groups if the index does.
    metadata: ArrowReaderMetadata,
    index: Option<Index>,
}

impl ParquetFile {
    pub fn open(path: &Path) -> Result<Self> {
        let (metadata, index) = decoding(path, || {
            let file = File::open(path)?;
            Ok(match Index::read(&file) {
                Some((index, rest)) => {
                    (ArrowReaderMetadata::try_new(Arc::new(rest), plain_types())?, Some(index))
                }
                None => (ArrowReaderMetadata::load(&file, plain_types())?, None),
            })
        })?;
        Ok(Self { path: path.to_owned(), metadata, index })
    }

    pub fn rows(&self) -> usize {
        let listed = || self.metadata.metadata().file_metadata().num_rows() as u64;
        self.index.as_ref().map_or_else(listed, |index| index.rows) as usize
    }

    pub fn property(&self, key: &str) -> Option<&str> {
        self.metadata
            .metadata()
            .file_metadata()
            .key_value_metadata()?
            .iter()
            .find(|pair| pair.key == key)?
            .value
            .as_deref()
    }

    /// Metadata that cover these columns, of one row group or of all, and the first column's place there.
    fn view(
        &self,
        columns: Range<usize>,
        group: Option<usize>,
    ) -> Fallible<(ArrowReaderMetadata, usize)> {
        let Some(index) = &self.index else { return Ok((self.metadata.clone(), columns.start)) };
        let groups = group.map_or(0..index.groups(), |group| group..group + 1);
        let view = index.view(self.metadata.metadata(), columns, groups)?;
        Ok((ArrowReaderMetadata::try_new(Arc::new(view), plain_types())?, 0))
    }

    fn reader(&self, view: ArrowReaderMetadata) -> Fallible<ParquetRecordBatchReaderBuilder<File>> {
        Ok(ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(&self.path)?, view))
    }

    fn full_column(&self, name: &str) -> Option<FullColumn> {
        let column = self.metadata.schema().index_of(name).ok()?;
        let (view, _) = guarded(|| self.view(column..column + 1, None)).ok()?;
        FullColumn::open(&self.path, view.metadata(), name)
    }

    /// Shows `visit` a column in batches, or only some of its rows.
    fn batches(
        &self,
        column: usize,
        selection: Option<RowSelection>,
        mut visit: impl FnMut(&RecordBatch),
    ) -> Result<()> {
        decoding(&self.path, || {
            let (view, column) = self.view(column..column + 1, None)?;
            let mut builder = self.reader(view)?;
            if let Some(selection) = selection {
                builder = builder.with_row_selection(selection);
            }
            let mask = ProjectionMask::roots(builder.parquet_schema(), [column]);
            for batch in builder.with_projection(mask).with_batch_size(PAGE_ROWS).build()? {
                visit(&batch?);
            }
            Ok(())
        })
    }

    /// Shows `visit` a numeric column, in batches.
    pub fn scan(&self, name: &str, visit: &mut dyn FnMut(&[f64])) -> Result<()> {
        match self.full_column(name) {
            Some(column) => decoding(&self.path, || Ok(column.scan(visit)?)),
            None => self.scan_some(name, None, visit),
        }
    }

    /// Shows `visit` each entry of a column of text.
    pub fn scan_text(&self, name: &str, visit: &mut dyn FnMut(Option<&str>)) -> Result<()> {
        let column = decoding(&self.path, || Ok(self.metadata.schema().index_of(name)?))?;
        self.batches(column, None, |batch| {
            batch.column(0).as_string_opt::<i32>().into_iter().flatten().for_each(&mut *visit);
        })
    }

    /// A numeric column's values in some rows, given in ascending order. Pages that hold none of them
    /// are not read.
    pub fn pick(&self, name: &str, rows: &[u64]) -> Result<Vec<f64>> {
        if let Some(column) = self.full_column(name) {
            return decoding(&self.path, || Ok(column.pick(rows)?));
        }
        let total = self.rows();
        let repeats = || rows.chunk_by(|a, b| a == b);
        let wanted = repeats().map(|same| same[0] as usize).filter(|&row| row < total);
        let selection =
            RowSelection::from_consecutive_ranges(wanted.map(|row| row..row + 1), total);
        let mut found = Vec::with_capacity(rows.len());
        self.scan_some(name, Some(selection), &mut |batch| found.extend_from_slice(batch))?;
        let found = found.into_iter().chain(std::iter::repeat(f64::NAN));
        Ok(repeats().zip(found).flat_map(|(same, value)| same.iter().map(move |_| value)).collect())
    }

    fn scan_some(
        &self,
        name: &str,
        selection: Option<RowSelection>,
        visit: &mut dyn FnMut(&[f64]),
    ) -> Result<()> {
        let (column, mut values) =
            (decoding(&self.path, || Ok(self.metadata.schema().index_of(name)?))?, Vec::new());
        self.batches(column, selection, |batch| {
            values.clear();
            append_numbers(&mut values, batch.column(0));
            visit(&values);
        })
    }

    /// The names and then the rows, as text. The row labels that pandas puts last come first.
    pub fn read_text(&self) -> Result<Vec<SheetRow>> {
        let (fields, count) = (self.metadata.schema().fields(), self.rows());
        if count.saturating_mul(fields.len().max(1)) > MOST_TEXT_CELLS {
            let error = Diagnostic::new(format!(
                "{} has more cells than the limit of {MOST_TEXT_CELLS}",
                self.path.display()
            ));
            return Err(error
                .help("save the columns that the model needs in a file of their own")
                .into());
        }
        let mut rows: Vec<SheetRow> =
            (0..=count as u64).map(|line| SheetRow { line, cells: Vec::new() }).collect();
        for (column, field) in fields.iter().enumerate() {
            let is_label = field.name().starts_with("__index_level_");
            let mut cells = vec![if is_label { String::new() } else { field.name().clone() }];
            self.batches(column, None, |batch| cells.extend(as_text(batch.column(0))))?;
            cells.resize(rows.len(), String::new());
            rows.iter_mut()
                .zip(cells)
                .for_each(|(row, cell)| row.cells.insert(if is_label { 0 } else { column }, cell));
        }
        Ok(rows)
    }

    /// A file that this program wrote, in pieces and with its integers. The first piece may be empty.
    pub fn tables(&self) -> impl Iterator<Item = Result<Table>> {
        let (mut reader, mut is_first) = (None::<ParquetRecordBatchReader>, true);
        let mut groups = 0..self.index.as_ref().map_or(1, Index::groups);
        let mut next = move || loop {
            if let Some(batch) = reader.as_mut().and_then(Iterator::next) {
                is_first = false;
                return Ok(Some(own_table(&batch?)));
            }
            let Some(group) = groups.next() else {
                let empty = || own_table(&RecordBatch::new_empty(self.metadata.schema().clone()));
                return Ok(std::mem::take(&mut is_first).then(empty));
            };
            let (view, _) = self.view(0..self.metadata.schema().fields().len(), Some(group))?;
            reader = Some(self.reader(view)?.with_batch_size(PAGE_ROWS).build()?);
        };
        std::iter::from_fn(move || decoding(&self.path, &mut next).transpose())
    }

    pub fn read_all(&self) -> Result<Table> {
        let read_column = |(index, field): (usize, &arrow_schema::FieldRef)| {
            let mut column = match field.data_type() {
                DataType::Utf8 => Column::Text(Vec::new()),
                DataType::Boolean => Column::Bool(Vec::new()),
                kind if kind.is_integer()
                    || kind.is_floating()
                    || matches!(kind, DataType::Decimal128(..) | DataType::Null) =>
                {
                    Column::Float(Vec::new())
                }
                kind => {
                    let reason = Diagnostic::new(format!(
                        "the column `{}` of {} has the type {kind}",
                        field.name(),
                        self.path.display()
                    ));
                    return Ok((
                        field.name().clone(),
                        Column::Unusable {
                            reason: reason.help("save it as numbers"),
                            partly_numeric: false,
                        },
                    ));
                }
            };
            self.batches(index, None, |batch| match &mut column {
                Column::Text(values) => values.extend(
                    batch.column(0).as_string::<i32>().iter().map(|text| text.map(str::to_owned)),
                ),
                Column::Bool(values) => values.extend(batch.column(0).as_boolean()),
                Column::Float(values) => append_numbers(values, batch.column(0)),
                Column::Int(_) | Column::Coded { .. } | Column::Unusable { .. } => {
                    unreachable!("no such column is made above")
                }
            })?;
            Ok((field.name().clone(), column))
        };
        let table = Table {
            columns: self
                .metadata
                .schema()
                .fields()
                .iter()
                .enumerate()
                .map(read_column)
                .collect::<Result<_>>()?,
        };
        let rows = self.rows();
        let ragged = table
            .columns
            .iter()
            .any(|(_, column)| matches!(column, Column::Float(values) if values.len() != rows));
        decoding(&self.path, || if ragged { Err("rows are missing".into()) } else { Ok(table) })
    }
}
