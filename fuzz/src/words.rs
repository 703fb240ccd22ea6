//! Changes whole words, numbers and lines. Most changes of single bytes only break the syntax, and
//! never reach the code behind it.

use std::ops::Range;
use std::sync::LazyLock;

use xxhash_rust::xxh3::xxh3_64_with_seed;

const NUMBERS: &str = "0 1 2 -1 0.5 64 2000 99999 1e-320 1e-300 1e-17 1e17 1e308 -1e308 nan inf \
    4294967295 4294967296 9223372036854775807 18446744073709551615";

/// The strings of the parser's source, one on each line.
static KNOWN: LazyLock<String> =
    LazyLock::new(|| std::fs::read_to_string("words").expect("run.py has written the words"));

fn runs(bytes: &[u8], belongs: impl Fn(u8) -> bool) -> Vec<Range<usize>> {
    let mut start = 0;
    let placed = |run: &[u8]| {
        start += run.len();
        belongs(run[0]).then_some(start - run.len()..start)
    };
    bytes.chunk_by(|&a, &b| belongs(a) == belongs(b)).filter_map(placed).collect()
}

/// `None` leaves this change to libFuzzer.
pub fn changed(bytes: &[u8], seed: u32) -> Option<Vec<u8>> {
    let draw = |which: u8, count: usize| {
        (xxh3_64_with_seed(&[which], seed.into()) as usize).checked_rem(count)
    };
    let among = |all: &'static str| {
        let word = all.split_whitespace().nth(draw(3, all.split_whitespace().count())?);
        word.map(str::as_bytes)
    };
    let way = draw(0, 10).filter(|&way| way < 7)?;
    let pieces = match way {
        0 | 1 => runs(bytes, |byte| byte != b'\n'),
        2 | 3 => runs(bytes, |byte| byte.is_ascii_digit() || byte == b'.'),
        _ => runs(bytes, |byte| byte.is_ascii_alphanumeric() || byte == b'_'),
    };
    let [old, other] = [draw(1, pieces.len())?, draw(2, pieces.len())?].map(|at| &pieces[at]);
    let new = match way {
        0 => &[],
        2 | 3 => among(NUMBERS)?,
        4 => among(&KNOWN)?,
        _ => &bytes[other.clone()],
    };
    Some([&bytes[..old.start], new, &bytes[old.end..]].concat())
}
