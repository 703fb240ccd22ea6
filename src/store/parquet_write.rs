//! Writes Parquet: four flat types and no compression, which every reader has. Random doubles do
//! not compress in any case.

use std::fs::File;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{LogicalType, Repetition, Type as Physical};
use parquet::errors::{ParquetError, Result as Encoded};
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, KeyValue, ParquetMetaData, ParquetMetaDataReader,
    ParquetMetaDataWriter, RowGroupMetaData,
};
use parquet::file::statistics::Statistics;
use parquet::schema::types::{SchemaDescPtr, SchemaDescriptor, Type};
use tempfile::{SpooledTempFile, TempPath};

use super::atomic::temporary_for;
use super::guard::guarded;
use super::{Column, FORMAT_VERSION, Table, parquet_footer, parquet_pages};
use crate::error::{Error, Result};

pub const VERSION_KEY: &str = "sweep.format_version";
pub const HASH_KEY: &str = "sweep.study_hash";
pub const PART_KEY: &str = "sweep.part";
pub const MAGIC: &[u8] = b"PAR1";
/// A longer list of row groups waits on the disk.
const MOST_LISTED: usize = 4 << 20;

fn schema(table: &Table) -> Encoded<SchemaDescPtr> {
    let field = |(name, column): &(String, Column)| {
        let (physical, repetition) = match column {
            Column::Int(_) => (Physical::INT64, Repetition::REQUIRED),
            Column::Float(_) => (Physical::DOUBLE, Repetition::OPTIONAL),
            Column::Bool(_) => (Physical::BOOLEAN, Repetition::OPTIONAL),
            Column::Text(_) | Column::Unusable { .. } => {
                (Physical::BYTE_ARRAY, Repetition::OPTIONAL)
            }
            Column::Coded { .. } => (Physical::BYTE_ARRAY, Repetition::REQUIRED),
        };
        let logical = (physical == Physical::BYTE_ARRAY).then_some(LogicalType::String);
        let field = Type::primitive_type_builder(name, physical).with_repetition(repetition);
        field.with_logical_type(logical).build().map(Arc::new)
    };
    let fields = table.columns.iter().map(field).collect::<Encoded<_>>()?;
    let root = Type::group_type_builder("schema").with_fields(fields).build()?;
    Ok(Arc::new(SchemaDescriptor::new(Arc::new(root))))
}

/// Appends the pages of all columns.
fn row_group(
    file: &mut Vec<u8>,
    table: &Table,
    schema: SchemaDescPtr,
) -> Encoded<RowGroupMetaData> {
    let (first, rows, mut columns) = (file.len() as i64, table.rows() as i64, Vec::new());
    // In a series each time and each sample number stands many times.
    let is_series = table.column("time").is_some();
    for ((name, column), described) in table.columns.iter().zip(schema.columns()) {
        let (start, repeats) = (file.len(), is_series && ["sample", "time"].contains(&&**name));
        let written = parquet_pages::write(file, column, repeats);
        let mut chunk = ColumnChunkMetaData::builder(Arc::clone(described))
            .set_encodings(written.encodings)
            .set_num_values(rows)
            .set_total_compressed_size((file.len() - start) as i64)
            .set_total_uncompressed_size((file.len() - start) as i64)
            .set_dictionary_page_offset((written.data > start).then_some(start as i64))
            .set_data_page_offset(written.data as i64);
        // With these a reader finds a sample's row group without reading the others.
        if let ("sample", Column::Int(numbers)) = (name.as_str(), column) {
            let (min, max) = (numbers.iter().copied().min(), numbers.iter().copied().max());
            chunk = chunk.set_statistics(Statistics::int64(min, max, None, Some(0), false));
        }
        columns.push(chunk.build()?);
    }
    (RowGroupMetaData::builder(schema).set_column_metadata(columns))
        .set_num_rows(rows)
        .set_total_byte_size(file.len() as i64 - first)
        .build()
}

fn footer(
    file: impl Write,
    (schema, groups): (SchemaDescPtr, Vec<RowGroupMetaData>),
    hash: &str,
    part: Option<String>,
) -> Encoded<()> {
    let pairs = [(VERSION_KEY, FORMAT_VERSION.to_string()), (HASH_KEY, hash.to_owned())]
        .into_iter()
        .chain(part.map(|part| (PART_KEY, part)))
        .map(|(key, value)| KeyValue::new(key.to_owned(), value));
    let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
    let whole =
        FileMetaData::new(1, rows, Some("sweep".into()), Some(pairs.collect()), schema, None);
    ParquetMetaDataWriter::new(file, &ParquetMetaData::new(whole, groups)).finish()
}

/// A table as a Parquet file of one row group. `part` is kept in its metadata.
pub fn encode(table: Table, hash: &str, part: Option<String>) -> Bytes {
    let mut file = Vec::with_capacity((8 * table.rows() + 256) * table.columns.len() + 4096);
    file.extend(MAGIC);
    let write = |file: &mut Vec<u8>| {
        let schema = schema(&table)?;
        let group = (table.rows() > 0).then(|| row_group(file, &table, Arc::clone(&schema)));
        footer(file, (schema, Vec::from_iter(group.transpose()?)), hash, part)
    };
    write(&mut file).expect("a table of flat columns of equal length can be written to memory");
    file.into()
}

/// Joins Parquet files of one schema by copying their row groups, without decoding them.
pub struct Joiner {
    pub(super) path: PathBuf,
    hash: String,
    temporary: TempPath,
    file: File,
    length: i64,
    /// That of the first table.
    schema: Option<SchemaDescPtr>,
    /// The row groups as the footer will list them, their rows and their number.
    listed: SpooledTempFile,
    rows: u64,
    groups: u64,
}

impl Joiner {
    pub fn new(path: &Path, hash: &str) -> Result<Self> {
        let begin = || {
            let (mut file, temporary) = temporary_for(path)?.into_parts();
            file.write_all(MAGIC).map(|()| (file, temporary))
        };
        let (file, temporary) = begin().map_err(|cause| Error::io("write", path, cause))?;
        let listed = SpooledTempFile::new_in(MOST_LISTED, temporary.parent().unwrap_or(path));
        Ok(Self {
            path: path.to_owned(),
            hash: hash.to_owned(),
            temporary,
            file,
            length: MAGIC.len() as i64,
            schema: None,
            listed,
            rows: 0,
            groups: 0,
        })
    }

    fn copy(&mut self, table: &Bytes) -> Encoded<()> {
        let metadata = ParquetMetaDataReader::new().parse_and_finish(table)?;
        let own = metadata.file_metadata().schema_descr_ptr();
        let schema = self.schema.get_or_insert_with(|| Arc::clone(&own));
        if schema.columns() != own.columns() {
            return Err(ParquetError::General("its parts have different columns".into()));
        }
        for group in metadata.row_groups() {
            let ranges = || group.columns().iter().map(ColumnChunkMetaData::byte_range);
            let start = ranges().map(|(start, _)| start).min().unwrap_or(0);
            let end = ranges().map(|(start, length)| start + length).max().unwrap_or(0);
            let pages = table.get(start as usize..end as usize);
            self.file.write_all(pages.ok_or(ParquetError::EOF("a part is cut short".into()))?)?;
            let shift = self.length - start as i64;
            let moved = |column: &ColumnChunkMetaData| {
                (column.clone().into_builder())
                    .set_data_page_offset(column.data_page_offset() + shift)
                    .set_dictionary_page_offset(
                        column.dictionary_page_offset().map(|at| at + shift),
                    )
                    .build()
            };
            let moved = RowGroupMetaData::builder(Arc::clone(schema))
                .set_column_metadata(group.columns().iter().map(moved).collect::<Encoded<_>>()?)
                .set_num_rows(group.num_rows())
                .set_total_byte_size(group.total_byte_size());
            let mut alone = Vec::new();
            footer(&mut alone, (Arc::clone(schema), vec![moved.build()?]), "", None)?;
            self.listed.write_all(parquet_footer::split(&alone)?[1])?;
            let rows = u32::try_from(group.num_rows())?;
            (self.rows, self.groups) = (self.rows + u64::from(rows), self.groups + 1);
            self.length += (end - start) as i64;
        }
        Ok(())
    }

    pub fn append(&mut self, table: Bytes) -> Result<()> {
        guarded(|| Ok(self.copy(&table)?)).map_err(|cause| Error::io("write", &self.path, cause))
    }

    pub fn close(mut self) -> Result<Unnamed> {
        let close = || -> std::result::Result<(), Box<dyn std::error::Error>> {
            let schema = self.schema.map_or_else(|| schema(&Table::default()), Ok)?;
            let mut empty = Vec::new();
            footer(&mut empty, (schema, Vec::new()), &self.hash, None)?;
            self.listed.rewind()?;
            parquet_footer::splice(&mut self.file, &empty, [self.rows, self.groups], self.listed)?;
            Ok(super::atomic::close(self.file)?)
        };
        close().map_err(|cause| Error::io("write", &self.path, cause))?;
        Ok(Unnamed { temporary: self.temporary, path: self.path })
    }

    pub fn finish(self) -> Result<()> {
        self.close()?.name()
    }
}

/// A whole file under a temporary name. It goes when this is dropped, unless it is given its own.
pub struct Unnamed {
    pub temporary: TempPath,
    path: PathBuf,
}

impl Unnamed {
    pub fn name(self) -> Result<()> {
        self.temporary.persist(&self.path).map_err(|cause| Error::io("write", &self.path, cause))
    }
}
