//! Numbers and amounts as people read them.

/// `1234567` as `1,234,567`.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// A count with its noun, as in `1 sample` or `2,000 samples`.
pub fn counted(count: u64, noun: &str) -> String {
    match (count, noun.strip_suffix('y')) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ies", grouped(count)),
        _ => format!("{} {noun}s", grouped(count)),
    }
}

/// A number to so many significant digits, without trailing zeros; a dash if it is missing.
pub fn rounded(value: f64, digits: usize) -> String {
    if !value.is_finite() {
        return "–".to_owned();
    }
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e7).contains(&value.abs()) {
        (value + 0.0).to_string()
    } else {
        format!("{value:e}")
    }
}

/// A share in per cent, which shows as 0% or 100% only if it is exactly that.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        share if share > 99.9 && part < whole => "over 99.9%".to_owned(),
        share if share < 0.01 && part > 0 => "under 0.01%".to_owned(),
        share => format!("{}%", rounded(share, 3)),
    }
}

pub fn bytes(count: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB")];
    let (size, unit) = units.into_iter().find(|&(size, _)| count >= size).unwrap_or((1e3, "kB"));
    format!("{} {unit}", rounded(count / size, 3))
}

pub fn duration(seconds: f64) -> String {
    let units = [(86_400.0, "days"), (3_600.0, "h"), (60.0, "min")];
    let (size, unit) =
        units.into_iter().find(|&(size, _)| seconds >= 2.0 * size).unwrap_or((1.0, "s"));
    format!("{} {unit}", rounded((seconds / size).max(0.001), 2))
}

/// `a`, `a and b`, or `a, b and c`.
pub fn joined(items: &[String]) -> String {
    match items {
        [rest @ .., last] if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// Ascending numbers with runs shortened, as in `1-3,7`: the form that `sbatch --array` takes.
pub fn ranges(numbers: &[u64]) -> Vec<String> {
    let run = |run: &[u64]| {
        if let [first, .., last] = run { format!("{first}-{last}") } else { run[0].to_string() }
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect()
}

/// The array and the subscript of a name such as `E[adult,2]`.
pub fn element(name: &str) -> Option<(&str, &str)> {
    name.strip_suffix(']')?.split_once('[').filter(|(array, _)| !array.is_empty())
}

/// The items in stretches: the consecutive elements of one array, or one other item.
pub fn arrays<T>(items: &[T], name: fn(&T) -> &String) -> impl Iterator<Item = &[T]> {
    items.chunk_by(move |a, b| {
        let (a, b) = (element(name(a)), element(name(b)));
        a.zip(b).is_some_and(|(a, b)| a.0 == b.0)
    })
}

/// At most so many of the items, in their order. A long array gives way before any other name does.
pub fn foremost<T>(items: &[T], name: fn(&T) -> &String, most: usize) -> Vec<&T> {
    let ranks = arrays(items, name).flat_map(|elements| 0..elements.len());
    let mut chosen: Vec<(usize, usize)> = ranks.zip(0..).collect();
    chosen.sort_unstable();
    chosen.truncate(most);
    chosen.sort_unstable_by_key(|&(_, place)| place);
    chosen.into_iter().map(|(_, place)| &items[place]).collect()
}

/// Those of the items that get a table or a figure of their own. A long array's would all look
/// alike, so its first element stands for it.
pub fn shown<T>(items: &[T], name: fn(&T) -> &String, most: usize) -> Vec<&T> {
    const LONGEST_IN_FULL: usize = 6;
    let kept = arrays(items, name)
        .flat_map(|all| &all[..if all.len() > LONGEST_IN_FULL { 1 } else { all.len() }]);
    let items: Vec<(&String, &T)> = kept.map(|item| (name(item), item)).collect();
    foremost(&items, |(name, _)| name, most).into_iter().map(|&(_, item)| item).collect()
}

#[test]
fn amounts_read_naturally() {
    assert_eq!(
        [counted(1, "sample"), counted(1_234_567, "trajectory")],
        ["1 sample", "1,234,567 trajectories"]
    );
    assert_eq!(
        [9.855_67, -0.0, 2.072e-5, 123_456.0].map(|x| rounded(x, 3)),
        ["9.86", "0", "2.07e-5", "123000"]
    );
    assert_eq!(
        [percent(999_999, 1_000_000), percent(1, 3), percent(5, 5)],
        ["over 99.9%", "33.3%", "100%"]
    );
    assert_eq!(ranges(&[1, 2, 3, 7]).join(","), "1-3,7");
}
