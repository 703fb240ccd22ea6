//! The pages of one Parquet column.
//!
//! A plain page of doubles is a short header and then the column's own bytes. The `parquet` crate takes
//! as long to arrive at that as a small model takes to integrate, so pages are laid out here, and the
//! crate writes the footer. The format is that of `parquet.thrift` and `Encodings.md` in Apache's
//! `parquet-format`: version 1 pages, without compression.

use std::hash::Hash;

use parquet::basic::Encoding;
use parquet::data_type::SliceAsBytes;
use rustc_hash::FxHashMap;

use super::Column;

/// A reader that wants a few rows must read their whole pages.
pub const PAGE_ROWS: usize = 1 << 14;

/// The numbers that the format gives to kinds of page, to encodings, and to Thrift's types.
const DATA_PAGE: usize = 0;
const DICTIONARY_PAGE: usize = 2;
const PLAIN: usize = 0;
const RLE: usize = 3;
const RLE_DICTIONARY: usize = 8;
const THRIFT_I32: u8 = 5;
const THRIFT_STRUCT: u8 = 12;

pub fn varint(bytes: &mut Vec<u8>, mut value: usize) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}

/// A page's header, in Thrift's compact protocol. `details` are the fields of its own kind of header.
fn header(file: &mut Vec<u8>, kind: usize, length: usize, details: &[usize]) {
    // A field starts with the step from the last field's number, and a whole number is zigzagged.
    let fields = |file: &mut Vec<u8>, values: &[usize]| {
        for &value in values {
            file.push(1 << 4 | THRIFT_I32);
            varint(file, 2 * value);
        }
    };
    fields(file, &[kind, length, length]);
    file.push((2 + kind as u8) << 4 | THRIFT_STRUCT);
    fields(file, details);
    file.extend([0, 0]);
}

/// Appends numbers of `width` bits each, the lowest bit first, in whole groups of eight.
fn pack(bytes: &mut Vec<u8>, values: &[u32], width: usize) {
    let (end, mut pending, mut bits) = (bytes.len() + values.len().div_ceil(8) * width, 0u64, 0);
    for &value in values {
        (pending, bits) = (pending | u64::from(value) << bits, bits + width);
        if bits >= 32 {
            bytes.extend((pending as u32).to_le_bytes());
            (pending, bits) = (pending >> 32, bits - 32);
        }
    }
    bytes.extend((pending as u32).to_le_bytes());
    bytes.resize(end, 0);
}

fn run(bytes: &mut Vec<u8>, value: u32, length: usize, width: usize) {
    varint(bytes, length << 1);
    bytes.extend(&value.to_le_bytes()[..width.div_ceil(8)]);
}

/// The format's hybrid encoding: as runs of equal numbers or as packed bits, whichever is shorter.
fn hybrid(bytes: &mut Vec<u8>, values: &[u32], width: usize) {
    let runs = 1 + values.iter().zip(values.iter().skip(1)).filter(|(a, b)| a != b).count();
    if 8 * runs * (1 + width.div_ceil(8)) < values.len() * width {
        values.chunk_by(|a, b| a == b).for_each(|same| run(bytes, same[0], same.len(), width));
    } else {
        varint(bytes, values.len().div_ceil(8) << 1 | 1);
        pack(bytes, values, width);
    }
}

/// Which rows of a page have a value.
enum Presence {
    /// The column cannot hold a null.
    Required,
    All,
    /// 1 for each row that has.
    Some(Vec<u32>),
}

impl Presence {
    fn of<T>(rows: &[T], has_value: impl Fn(&T) -> bool) -> Self {
        match rows.iter().fold(true, |all, row| all & has_value(row)) {
            true => Self::All,
            false => Self::Some(rows.iter().map(|row| u32::from(has_value(row))).collect()),
        }
    }

    /// All of a data page but its values, which take `length` bytes.
    fn begin_page(&self, file: &mut Vec<u8>, rows: usize, encoding: usize, length: usize) {
        let mut levels = Vec::new();
        match self {
            Self::Required => {}
            Self::All => run(&mut levels, 1, rows, 1),
            Self::Some(present) => hybrid(&mut levels, present, 1),
        }
        if !levels.is_empty() {
            levels.splice(..0, (levels.len() as u32).to_le_bytes());
        }
        header(file, DATA_PAGE, levels.len() + length, &[rows, encoding, RLE, RLE]);
        file.extend(levels);
    }

    fn page(&self, file: &mut Vec<u8>, rows: usize, encoding: usize, values: &[u8]) {
        self.begin_page(file, rows, encoding, values.len());
        file.extend_from_slice(values);
    }
}

/// What stands before the numbers in a page of doubles, none of which is null.
pub fn start_of_full_page(rows: usize) -> Vec<u8> {
    let mut start = Vec::new();
    Presence::All.begin_page(&mut start, rows, PLAIN, 8 * rows);
    start
}

/// How a column was written.
pub struct Written {
    /// Where its data pages start. Only a dictionary comes before them.
    pub data: usize,
    pub encodings: Vec<Encoding>,
}

fn plain<T>(file: &mut Vec<u8>, rows: &[T], page: impl Fn(&mut Vec<u8>, &[T])) -> Written {
    let data = file.len();
    rows.chunks(PAGE_ROWS).for_each(|rows| page(file, rows));
    Written { data, encodings: vec![Encoding::PLAIN, Encoding::RLE] }
}

/// Each distinct value once, and then the rows as places among those. `key` is `None` for a null.
fn dictionary<'a, T, K: Copy + Eq + Hash>(
    file: &mut Vec<u8>,
    (rows, nullable): (&'a [T], bool),
    key: impl Fn(&'a T) -> Option<K>,
    spell: impl Fn(&mut Vec<u8>, &T),
) -> Written {
    let (mut known, mut entries, mut last) = (FxHashMap::default(), Vec::new(), None);
    let mut place = |row: &'a T| {
        let key = key(row)?;
        if last.is_none_or(|(same, _)| same != key) {
            let next = known.len() as u32;
            let place = known.entry(key).or_insert_with(|| {
                spell(&mut entries, row);
                next
            });
            last = Some((key, *place));
        }
        last.map(|(_, place)| place)
    };
    let places: Vec<Vec<u32>> = (rows.chunks(PAGE_ROWS))
        .map(|rows| rows.iter().map(|row| place(row).unwrap_or(u32::MAX)).collect())
        .collect();
    header(file, DICTIONARY_PAGE, entries.len(), &[known.len(), PLAIN]);
    file.extend(entries);
    let (data, width) = (file.len(), (known.len().max(2) - 1).ilog2() as usize + 1);
    for mut places in places {
        let (rows, mut values) = (places.len(), vec![width as u8]);
        let has_value = |place: &u32| *place != u32::MAX;
        let presence = if nullable { Presence::of(&places, has_value) } else { Presence::Required };
        if matches!(presence, Presence::Some(_)) {
            places.retain(has_value);
        }
        hybrid(&mut values, &places, width);
        presence.page(file, rows, RLE_DICTIONARY, &values);
    }
    Written { data, encodings: vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY] }
}

fn spell_text(bytes: &mut Vec<u8>, text: &str) {
    bytes.extend((text.len() as u32).to_le_bytes());
    bytes.extend(text.as_bytes());
}

fn floats(file: &mut Vec<u8>, rows: &[f64]) {
    let presence = Presence::of(rows, |value| value.is_finite());
    let values: &[f64] = match presence {
        Presence::Some(_) => &Vec::from_iter(rows.iter().copied().filter(|x| x.is_finite())),
        Presence::All | Presence::Required => rows,
    };
    presence.page(file, rows.len(), PLAIN, f64::slice_as_bytes(values));
}

fn truths(file: &mut Vec<u8>, rows: &[Option<bool>]) {
    let (kept, mut bits): (Vec<u32>, _) =
        (rows.iter().flatten().map(|&truth| u32::from(truth)).collect(), Vec::new());
    pack(&mut bits, &kept, 1);
    Presence::of(rows, Option::is_some).page(file, rows.len(), PLAIN, &bits);
}

/// Appends a column's pages. Numbers that are not finite become null, and those of a column that
/// `repeats` few values go into a dictionary.
pub fn write(file: &mut Vec<u8>, column: &Column, repeats: bool) -> Written {
    match column {
        Column::Int(rows) if repeats => {
            dictionary(file, (rows, false), |&x| Some(x), |bytes, x| bytes.extend(x.to_le_bytes()))
        }
        Column::Int(rows) => plain(file, rows, |file, rows| {
            Presence::Required.page(file, rows.len(), PLAIN, i64::slice_as_bytes(rows));
        }),
        Column::Float(rows) if repeats => {
            let key = |x: &f64| x.is_finite().then_some(x.to_bits());
            dictionary(file, (rows, true), key, |bytes, x| bytes.extend(x.to_le_bytes()))
        }
        Column::Float(rows) => plain(file, rows, floats),
        Column::Bool(rows) => plain(file, rows, truths),
        Column::Text(rows) => dictionary(file, (rows, true), Option::as_deref, |bytes, text| {
            spell_text(bytes, text.as_deref().unwrap_or_default());
        }),
        Column::Coded { words, codes } => {
            let spell = |bytes: &mut _, &code: &u8| spell_text(bytes, words[usize::from(code)]);
            dictionary(file, (codes, false), |&code| Some(code), spell)
        }
        Column::Unusable { .. } => unreachable!("only imported tables have such columns"),
    }
}
