//! Reads a column of doubles straight from the file, if it has no null and [our own](super::parquet_pages)
//! layout. Then each row has a known place, and nothing needs decoding.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;

use parquet::basic::{Compression, Type};
use parquet::file::metadata::ParquetMetaData;

use super::parquet_pages::{PAGE_ROWS, start_of_full_page};

/// Rows that are no further apart than this are fetched by one read.
const NEAR: u64 = 512;

struct Page {
    rows: Range<u64>,
    /// Where in the file its first number is.
    offset: u64,
}

pub struct FullColumn {
    file: File,
    pages: Vec<Page>,
}

fn read_at(mut file: &File, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.read_exact(bytes)
}

fn number(bytes: &[u8; 8]) -> f64 {
    Some(f64::from_le_bytes(*bytes)).filter(|value| value.is_finite()).unwrap_or(f64::NAN)
}

impl FullColumn {
    /// `None` unless every page begins with the very bytes that a full one of ours would.
    pub fn open(path: &Path, metadata: &ParquetMetaData, name: &str) -> Option<Self> {
        let columns = metadata.file_metadata().schema_descr().columns();
        let column = columns.iter().position(|column| column.path().parts() == [name])?;
        let levels = (columns[column].max_def_level(), columns[column].max_rep_level());
        (columns[column].physical_type() == Type::DOUBLE && levels == (1, 0)).then_some(())?;
        let (file, mut pages, mut row) = (File::open(path).ok()?, Vec::new(), 0);
        for group in metadata.row_groups() {
            let chunk = group.columns().get(column)?;
            (chunk.compression() == Compression::UNCOMPRESSED).then_some(())?;
            let mut offset = u64::try_from(chunk.data_page_offset()).ok()?;
            let end = row + u64::try_from(group.num_rows()).ok()?;
            while row < end {
                let rows = (end - row).min(PAGE_ROWS as u64);
                let expected = start_of_full_page(rows as usize);
                let mut found = vec![0; expected.len()];
                read_at(&file, offset, &mut found).ok().filter(|()| found == expected)?;
                offset += expected.len() as u64;
                pages.push(Page { rows: row..row + rows, offset });
                (row, offset) = (row + rows, offset + 8 * rows);
            }
        }
        Some(Self { file, pages })
    }

    fn read<'b>(
        &self,
        page: &Page,
        rows: Range<u64>,
        buffer: &'b mut Vec<[u8; 8]>,
    ) -> io::Result<&'b [[u8; 8]]> {
        buffer.resize((rows.end - rows.start) as usize, [0; 8]);
        let offset = page.offset + 8 * (rows.start - page.rows.start);
        read_at(&self.file, offset, buffer.as_flattened_mut()).map(|()| &buffer[..])
    }

    /// Shows `visit` all rows, in batches of [`PAGE_ROWS`] whatever the pages are, since the last bits of a
    /// sum may depend on the batches.
    pub fn scan(&self, visit: &mut dyn FnMut(&[f64])) -> io::Result<()> {
        let (mut buffer, mut values) = (Vec::new(), Vec::new());
        for page in &self.pages {
            values.extend(self.read(page, page.rows.clone(), &mut buffer)?.iter().map(number));
            if values.len() >= PAGE_ROWS {
                visit(&values[..PAGE_ROWS]);
                values.drain(..PAGE_ROWS);
            }
        }
        if !values.is_empty() {
            visit(&values);
        }
        Ok(())
    }

    /// The values in some rows, given in ascending order. Those past the end are NaN.
    pub fn pick(&self, rows: &[u64]) -> io::Result<Vec<f64>> {
        let (mut buffer, mut values) = (Vec::new(), Vec::with_capacity(rows.len()));
        for page in &self.pages {
            let own = &rows[values.len()..rows.partition_point(|&row| row < page.rows.end)];
            for near in own.chunk_by(|a, b| b - a <= NEAR) {
                let found = self.read(page, near[0]..near[near.len() - 1] + 1, &mut buffer)?;
                values.extend(near.iter().map(|row| number(&found[(row - near[0]) as usize])));
            }
        }
        values.resize(rows.len(), f64::NAN);
        Ok(values)
    }
}
