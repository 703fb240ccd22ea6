//! The footers of our own long files, which are too large to be held as the `parquet` crate holds them.
//!
//! A footer describes every column of every row group, and the crate takes over 400 bytes for each: for
//! 10,000 columns, half as much as the data. So the list of row groups is walked here, in Thrift's compact
//! protocol, and the crate is given the rest, or one column's or one group's share. The numbers of fields
//! are those of `parquet.thrift`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::Arc;

use parquet::errors::Result as Encoded;
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData,
};
use parquet::schema::types::{SchemaDescriptor, Type};

use super::parquet_pages::varint;
use super::parquet_write::{MAGIC, VERSION_KEY};

const I64: u8 = 6;
const LIST: u8 = 9;
const STRUCT: u8 = 12;
const DEEPEST: u32 = 8;

fn unfamiliar() -> io::Error {
    io::Error::other("its footer has an unfamiliar form")
}

struct Thrift<R> {
    source: R,
    position: u64,
}

impl<R: BufRead> Thrift<R> {
    fn byte(&mut self) -> io::Result<u8> {
        let mut byte = [0];
        self.position += 1;
        self.source.read_exact(&mut byte).map(|()| byte[0])
    }

    fn varint(&mut self) -> io::Result<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(unfamiliar())
    }

    /// A whole number that is not negative.
    fn number(&mut self) -> io::Result<u64> {
        let zigzag = self.varint()?;
        if zigzag % 2 == 0 { Ok(zigzag / 2) } else { Err(unfamiliar()) }
    }

    /// The length of a list, and the type of its items.
    fn list(&mut self) -> io::Result<(u64, u8)> {
        let header = self.byte()?;
        Ok((if header >> 4 == 15 { self.varint()? } else { u64::from(header >> 4) }, header & 15))
    }

    /// Shows `read` the number of each field of a struct. A field that it does not take is skipped.
    fn fields(
        &mut self,
        depth: u32,
        read: &mut dyn FnMut(&mut Self, u64) -> io::Result<bool>,
    ) -> io::Result<()> {
        let mut field = 0u64;
        loop {
            let header = self.byte()?;
            field = match header >> 4 {
                _ if header == 0 => return Ok(()),
                0 => self.number()?,
                step => field + u64::from(step),
            };
            // A truth value is all in its field's header.
            if !read(self, field)? && header & 15 > 2 {
                self.skip(header & 15, depth + 1)?;
            }
        }
    }

    fn skip(&mut self, kind: u8, depth: u32) -> io::Result<()> {
        match kind {
            _ if depth > DEEPEST => Err(unfamiliar()),
            1..=3 => self.byte().map(drop),
            4..=I64 => self.varint().map(drop),
            7 | 8 => {
                let length = if kind == 7 { 8 } else { self.varint()? };
                (0..length).try_for_each(|_| self.byte().map(drop))
            }
            LIST => {
                let (length, kind) = self.list()?;
                (0..length).try_for_each(|_| self.skip(kind, depth + 1))
            }
            STRUCT => self.fields(depth, &mut |_, _| Ok(false)),
            _ => Err(unfamiliar()),
        }
    }

    /// Goes through a footer up to the end of its row groups, which `group` must read. Gives the end of
    /// the schema, and the place of the groups.
    fn outline(
        &mut self,
        mut group: impl FnMut(&mut Self) -> io::Result<()>,
    ) -> io::Result<(u64, Range<u64>)> {
        // The version, the schema, the number of rows and the groups follow each other.
        let next = |thrift: &mut Self| match thrift.byte()? {
            header if header >> 4 == 1 => Ok(header & 15),
            _ => Err(unfamiliar()),
        };
        for _ in 0..2 {
            next(self).and_then(|kind| self.skip(kind, 0))?;
        }
        let head = self.position;
        next(self).and_then(|kind| self.skip(kind, 0))?;
        let (count, _) = next(self).and_then(|_| self.list())?;
        let start = self.position;
        (0..count).try_for_each(|_| group(self))?;
        Ok((head, start..self.position))
    }

    /// The bytes of a column chunk, which must not be compressed.
    fn chunk(&mut self) -> io::Result<Range<u64>> {
        let (mut start, mut length) = (u64::MAX, 0);
        let mut of_column = |thrift: &mut Self, field| {
            match field {
                4 if thrift.number()? != 0 => return Err(unfamiliar()),
                4 => {}
                7 => length = thrift.number()?,
                9 | 11 => start = start.min(thrift.number()?),
                _ => return Ok(false),
            }
            Ok(true)
        };
        self.fields(0, &mut |thrift, field| match field {
            3 => thrift.fields(1, &mut of_column).map(|()| true),
            _ => Ok(false),
        })?;
        Ok(start..start.checked_add(length).ok_or_else(unfamiliar)?)
    }

    fn group(&mut self) -> io::Result<Group> {
        let mut group = Group { rows: 0, start: 0, bounds: vec![0] };
        self.fields(0, &mut |thrift, field| {
            match field {
                1 => (0..thrift.list()?.0).try_for_each(|_| group.add(thrift.chunk()?))?,
                3 => group.rows = thrift.number()?,
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        group.bounds.shrink_to_fit();
        Ok(group)
    }
}

/// What stands between the schema and the first row group.
fn counts(rows: u64, groups: u64) -> Vec<u8> {
    let mut bytes = vec![1 << 4 | I64];
    varint(&mut bytes, 2 * rows as usize);
    bytes.extend([1 << 4 | LIST, (groups.min(15) as u8) << 4 | STRUCT]);
    if groups >= 15 {
        varint(&mut bytes, groups as usize);
    }
    bytes
}

/// The end of a file that the crate has written: before its counts, its row groups, and after those.
pub fn split(end: &[u8]) -> io::Result<[&[u8]; 3]> {
    let footer = &end[..end.len().saturating_sub(4 + MAGIC.len())];
    let (head, groups) =
        Thrift { source: footer, position: 0 }.outline(|thrift| thrift.skip(STRUCT, 0))?;
    let [head, start, end] = [head, groups.start, groups.end].map(|place| place as usize);
    Ok([&footer[..head], &footer[start..end], &footer[end..]])
}

/// Writes the end of a file: that of an `empty` one, with so many rows in so many `groups`.
pub fn splice(
    file: &mut impl Write,
    empty: &[u8],
    [rows, count]: [u64; 2],
    groups: impl Read,
) -> io::Result<()> {
    let ([head, _, tail], counts) = (split(empty)?, counts(rows, count));
    let length = io::copy(&mut head.chain(&counts[..]).chain(groups).chain(tail), file)?;
    let too_long = |_| io::Error::other("Parquet cannot hold so many columns of so many rows");
    file.write_all(&[&u32::try_from(length).map_err(too_long)?.to_le_bytes(), MAGIC].concat())
}

/// A row group whose columns follow each other.
struct Group {
    rows: u64,
    start: u64,
    /// Where each column starts, and then where the last ends, counted from `start`.
    bounds: Vec<u32>,
}

impl Group {
    fn add(&mut self, chunk: Range<u64>) -> io::Result<()> {
        if self.bounds.len() == 1 {
            self.start = chunk.start;
        }
        let follows = chunk.start == self.start + u64::from(self.bounds[self.bounds.len() - 1]);
        let end = follows.then(|| u32::try_from(chunk.end - self.start).ok()).flatten();
        self.bounds.push(end.ok_or_else(unfamiliar)?);
        Ok(())
    }
}

/// Where the columns of one of our files lie, in 4 bytes for each in each row group.
pub struct Index {
    groups: Vec<Group>,
    pub rows: u64,
}

impl Index {
    /// With the file's metadata, less its row groups. `None` unless the file has our own layout.
    pub fn read(mut file: &File) -> Option<(Self, ParquetMetaData)> {
        let (mut last, end) = ([0; 8], file.seek(SeekFrom::End(-8)).ok()?);
        file.read_exact(&mut last).ok().filter(|()| last.ends_with(MAGIC))?;
        let start = end.checked_sub(u32::from_le_bytes(*last.first_chunk()?).into())?;
        file.seek(SeekFrom::Start(start)).ok()?;
        let source = BufReader::with_capacity(1 << 16, file.take(end - start));
        let mut groups = Vec::new();
        let keep = |thrift: &mut Thrift<_>| thrift.group().map(|group| groups.push(group));
        let (head, listed) = Thrift { source, position: 0 }.outline(keep).ok()?;
        let mut stretch = |bytes: Range<u64>| {
            let mut found = vec![0; (bytes.end - bytes.start) as usize];
            file.seek(SeekFrom::Start(start + bytes.start)).ok()?;
            file.read_exact(&mut found).ok().map(|()| found)
        };
        let rest = [stretch(0..head)?, counts(0, 0), stretch(listed.end..end - start)?].concat();
        let metadata = ParquetMetaDataReader::decode_metadata(&rest).ok()?;
        let (whole, schema) = (metadata.file_metadata(), metadata.file_metadata().schema_descr());
        let fields = schema.root_schema().get_fields();
        let fits = |group: &Group| {
            group.bounds.len() == fields.len() + 1
                && group.start + u64::from(group.bounds[fields.len()]) <= start
        };
        let is_ours = whole.key_value_metadata()?.iter().any(|pair| pair.key == VERSION_KEY)
            && schema.columns().iter().all(|column| column.max_rep_level() == 0)
            && fields.iter().all(|field| field.is_primitive())
            && groups.iter().all(fits);
        let rows = groups.iter().try_fold(0u64, |rows, group| rows.checked_add(group.rows))?;
        (is_ours && i64::try_from(rows).is_ok()).then_some((Self { groups, rows }, metadata))
    }

    pub fn groups(&self) -> usize {
        self.groups.len()
    }

    /// The metadata of a file that has only these columns and row groups of the `whole`.
    pub fn view(
        &self,
        whole: &ParquetMetaData,
        columns: Range<usize>,
        groups: Range<usize>,
    ) -> Encoded<ParquetMetaData> {
        let fields = whole.file_metadata().schema().get_fields()[columns.clone()].to_vec();
        let root = Type::group_type_builder("schema").with_fields(fields).build()?;
        let schema = Arc::new(SchemaDescriptor::new(Arc::new(root)));
        let described = |group: &Group| {
            let chunk = |(column, bounds): (&_, &[u32])| {
                ColumnChunkMetaData::builder(Arc::clone(column))
                    .set_num_values(group.rows as i64)
                    .set_data_page_offset((group.start + u64::from(bounds[0])) as i64)
                    .set_total_compressed_size((bounds[1] - bounds[0]).into())
                    .build()
            };
            let chunks = schema.columns().iter().zip(group.bounds[columns.start..].windows(2));
            (RowGroupMetaData::builder(Arc::clone(&schema)))
                .set_column_metadata(chunks.map(chunk).collect::<Encoded<_>>()?)
                .set_num_rows(group.rows as i64)
                .build()
        };
        let groups: Vec<_> = self.groups[groups].iter().map(described).collect::<Encoded<_>>()?;
        let rows = groups.iter().map(RowGroupMetaData::num_rows).sum();
        Ok(ParquetMetaData::new(FileMetaData::new(1, rows, None, None, schema, None), groups))
    }
}
