//! Columns of any length: in memory while the [`Room`] lasts, and else in its scratch file.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use rayon::prelude::*;

use super::room::{Extent, Lease, Room};
use crate::error::Result;

/// The rows that are read or written at a time.
const BLOCK: usize = 1 << 15;
/// Columns that are read side by side share this many values, in multiples of [`Spool::ALIGNMENT`] rows.
const SHARED_BLOCK: usize = 1 << 18;

enum Place<T> {
    Memory { values: Vec<T>, _lease: Option<Lease> },
    Disk(Extent),
}

/// A column that is written once and then read by blocks. Its clones share the values.
#[derive(Clone)]
pub struct Spool<T> {
    place: Arc<Place<T>>,
    length: usize,
}

fn bytes<T>(rows: usize) -> u64 {
    rows as u64 * size_of::<T>() as u64
}

/// Consecutive ranges of this length, and a last that may be shorter.
pub fn blocks(rows: Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(length).map(move |first| first..rows.end.min(first + length))
}

/// Values that take nothing of any room.
impl<T> From<Vec<T>> for Spool<T> {
    fn from(values: Vec<T>) -> Self {
        Self::leased(values, None)
    }
}

impl<T> Spool<T> {
    /// Blocks of [`Self::side_by_side`] are multiples of this.
    pub const ALIGNMENT: usize = 512;

    pub fn leased(values: Vec<T>, lease: Option<Lease>) -> Self {
        Self { length: values.len(), place: Arc::new(Place::Memory { values, _lease: lease }) }
    }

    pub fn len(&self) -> usize {
        self.length
    }

    pub fn in_memory(&self) -> Option<&[T]> {
        match &*self.place {
            Place::Memory { values, .. } => Some(values),
            Place::Disk(_) => None,
        }
    }
}

impl<T: Pod> Spool<T> {
    /// Some rows. The buffer is used only if they are on the disk.
    pub fn read<'a>(&'a self, rows: Range<usize>, buffer: &'a mut Vec<T>) -> Result<&'a [T]> {
        match &*self.place {
            Place::Memory { values, .. } => Ok(&values[rows]),
            Place::Disk(extent) => {
                crate::stop::check();
                buffer.resize(rows.len(), T::zeroed());
                extent.read(bytes::<T>(rows.start), bytemuck::cast_slice_mut(buffer))?;
                Ok(buffer)
            }
        }
    }

    /// All rows, whatever memory they take.
    pub fn whole(&self) -> Result<Cow<'_, [T]>> {
        if let Some(values) = self.in_memory() {
            return Ok(values.into());
        }
        let mut values = Vec::new();
        self.read(0..self.length, &mut values)?;
        Ok(values.into())
    }

    /// Shows `visit` the first row and the values of each block. Blocks are multiples of `unit` rows.
    pub fn scan(&self, unit: usize, mut visit: impl FnMut(usize, &[T])) -> Result<()> {
        let mut buffer = Vec::new();
        for rows in blocks(0..self.length, BLOCK.next_multiple_of(unit)) {
            visit(rows.start, self.read(rows, &mut buffer)?);
        }
        Ok(())
    }

    /// Shows `visit` each block of these rows, with the values of every column.
    pub fn side_by_side(
        columns: &[&Self],
        rows: Range<usize>,
        mut visit: impl FnMut(Range<usize>, &[&[T]]) -> Result<()>,
    ) -> Result<()> {
        let length = (SHARED_BLOCK / columns.len().max(1)).clamp(1, BLOCK);
        let mut buffers = vec![Vec::new(); columns.len()];
        for rows in blocks(rows, length.next_multiple_of(Self::ALIGNMENT)) {
            let values = columns.iter().zip(&mut buffers);
            let values = values.map(|(column, buffer)| column.read(rows.clone(), buffer));
            visit(rows.clone(), &values.collect::<Result<Vec<_>>>()?)?;
        }
        Ok(())
    }

    /// Whether the test holds for any row of this column and another.
    pub fn any_with<U: Pod>(&self, other: &Spool<U>, test: impl Fn(T, U) -> bool) -> Result<bool> {
        let (mut own, mut others) = (Vec::new(), Vec::new());
        for rows in blocks(0..self.length, BLOCK) {
            let pairs =
                self.read(rows.clone(), &mut own)?.iter().zip(other.read(rows, &mut others)?);
            if pairs.fold(false, |any, (&a, &b)| any | test(a, b)) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// A spool that is written from its start to its end.
pub struct Spooler<T> {
    /// All rows so far, or those that are not on the disk yet.
    values: Vec<T>,
    lease: Option<Lease>,
    disk: Option<Extent>,
    written: usize,
    length: usize,
}

impl<T: Pod> Spooler<T> {
    /// Appends the first value and each `stride`-th after it. Rows beyond the spool's length are dropped.
    pub fn extend(&mut self, values: &[T], stride: usize) -> Result<()> {
        let wanted = self.length - self.written - self.values.len();
        match stride {
            1 => self.values.extend_from_slice(&values[..wanted.min(values.len())]),
            _ => self.values.extend(values.iter().step_by(stride).take(wanted)),
        }
        if self.values.len() < BLOCK / 8 { Ok(()) } else { self.flush() }
    }

    fn flush(&mut self) -> Result<()> {
        if let Some(extent) = &self.disk {
            extent.write(bytes::<T>(self.written), bytemuck::cast_slice(&self.values))?;
            self.written += self.values.len();
            self.values.clear();
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<Spool<T>> {
        self.flush()?;
        Ok(match self.disk {
            Some(extent) => Spool { place: Arc::new(Place::Disk(extent)), length: self.written },
            None => Spool::leased(self.values, self.lease),
        })
    }
}

impl Room {
    pub fn spooler<T: Pod>(&self, length: usize) -> Result<Spooler<T>> {
        let lease = self.lease(bytes::<T>(length) as usize);
        let disk = lease.is_none().then(|| self.extent(bytes::<T>(length))).transpose()?;
        let values = Vec::with_capacity(if lease.is_some() { length } else { 0 });
        Ok(Spooler { values, lease, disk, written: 0, length })
    }

    /// A spool of pieces with these lengths, which threads make side by side. `fill` is given a piece's
    /// number, and appends its values. Besides those it may take `scratch` bytes for each.
    pub fn join<T: Pod + Send + Sync>(
        &self,
        lengths: &[usize],
        scratch: usize,
        fill: impl Fn(usize, &mut Vec<T>) -> Result<()> + Sync,
    ) -> Result<Spool<T>> {
        let make = |piece: usize, keep: &mut dyn FnMut(&[T]) -> Result<()>| {
            crate::stop::check();
            let _turn = self.work(lengths[piece] * (size_of::<T>() + scratch));
            let mut values = Vec::with_capacity(lengths[piece]);
            fill(piece, &mut values).and_then(|()| keep(&values))
        };
        let length = lengths.iter().sum();
        if let Some(lease) = self.lease(bytes::<T>(length) as usize) {
            let mut all = vec![T::zeroed(); length];
            let mut rest = &mut all[..];
            let places: Vec<_> =
                lengths.iter().filter_map(|&length| rest.split_off_mut(..length)).collect();
            places.into_par_iter().enumerate().try_for_each(|(piece, place)| {
                make(piece, &mut |values| {
                    place.copy_from_slice(values);
                    Ok(())
                })
            })?;
            return Ok(Spool::leased(all, Some(lease)));
        }
        let (extent, starts) = (self.extent(bytes::<T>(length))?, starts(lengths.iter().copied()));
        (0..lengths.len()).into_par_iter().try_for_each(|piece| {
            let offset = bytes::<T>(starts[piece]);
            make(piece, &mut |values| extent.write(offset, bytemuck::cast_slice(values)))
        })?;
        Ok(Spool { place: Arc::new(Place::Disk(extent)), length })
    }

    /// A spool of this length. `fill` appends the values of some rows.
    pub fn collect<T: Pod + Send + Sync>(
        &self,
        length: usize,
        fill: impl Fn(Range<usize>, &mut Vec<T>) -> Result<()> + Sync,
    ) -> Result<Spool<T>> {
        let lengths: Vec<usize> = blocks(0..length, BLOCK).map(|rows| rows.len()).collect();
        self.join(&lengths, 16, |piece, values| {
            fill(piece * BLOCK..piece * BLOCK + lengths[piece], values)
        })
    }

    /// What `combine` makes of each row of two columns.
    pub fn zip<A: Pod + Send + Sync, B: Pod + Send + Sync, T: Pod + Send + Sync>(
        &self,
        (a, b): (&Spool<A>, &Spool<B>),
        combine: impl Fn(A, B) -> T + Sync,
    ) -> Result<Spool<T>> {
        self.collect(a.len(), |rows, values| {
            let (mut first, mut second) = (Vec::new(), Vec::new());
            let pairs = a.read(rows.clone(), &mut first)?.iter().zip(b.read(rows, &mut second)?);
            values.extend(pairs.map(|(&a, &b)| combine(a, b)));
            Ok(())
        })
    }
}

/// Where each of some consecutive pieces starts, and then where the last ends.
pub fn starts(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let ends = lengths.scan(0, |end, length| {
        *end += length;
        Some(*end)
    });
    [0].into_iter().chain(ends).collect()
}
