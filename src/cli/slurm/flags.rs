//! The user's flags for `sbatch`, read as it reads them, and shared out between the two kinds of job.

use std::ffi::{OsStr, OsString};

use crate::input::{Checked, Diagnostic};

/// The options that matter here: the name, its shortest abbreviation, and its letter.
const KNOWN: [(&str, &str, Option<char>); 14] = [
    ("array", "ar", Some('a')),
    ("clusters", "cluster", Some('M')),
    ("cpus-per-task", "cpus-per-t", Some('c')),
    ("dependency", "dep", Some('d')),
    ("help", "he", Some('h')),
    ("mem", "mem", None),
    ("mem-per-cpu", "mem-per-c", None),
    ("mem-per-gpu", "mem-per-g", None),
    ("quiet", "qu", Some('Q')),
    ("test-only", "te", None),
    ("usage", "usa", None),
    ("version", "vers", Some('V')),
    ("wait", "wait", Some('W')),
    ("wrap", "wr", None),
];
/// These would make `sbatch` do something else than what its output is read for.
const REFUSED: [&str; 7] = ["array", "help", "quiet", "test-only", "usage", "version", "wrap"];
/// The letters that take no value, so that another may follow in the same word.
const SWITCHES: &str = "hHOQsvVW";
/// They exclude each other. Each has its variable, which a flag overrides.
const MEMORY: [(&str, &str); 3] = [
    ("mem", "SBATCH_MEM_PER_NODE"),
    ("mem-per-cpu", "SBATCH_MEM_PER_CPU"),
    ("mem-per-gpu", "SBATCH_MEM_PER_GPU"),
];

#[derive(Clone)]
struct Flag {
    /// Empty unless it is among the known.
    name: &'static str,
    value: String,
    words: Vec<OsString>,
}

impl Flag {
    fn new(name: &'static str, value: &str) -> Self {
        let word = if value.is_empty() { format!("--{name}") } else { format!("--{name}={value}") };
        Self { name, value: value.to_owned(), words: vec![word.into()] }
    }

    fn is_memory(&self) -> bool {
        MEMORY.iter().any(|(name, _)| *name == self.name)
    }

    /// The flags in a word such as `--arr=1-3` or `-Ha1-3`, and whether the last may take the next
    /// word as its value.
    fn in_word(word: &OsStr) -> (Vec<Self>, bool) {
        let text = word.to_string_lossy();
        let flag = |known: Option<&(&'static str, _, _)>, value: &str, word: OsString| Self {
            name: known.map_or("", |known| known.0),
            value: value.to_owned(),
            words: vec![word],
        };
        if let Some(long) = text.strip_prefix("--") {
            let (given, value) = long.split_once('=').unwrap_or((long, ""));
            let known = (KNOWN.iter())
                .find(|(name, least, _)| name.starts_with(given) && given.starts_with(least));
            return (vec![flag(known, value, word.into())], !long.contains('='));
        }
        let mut flags = Vec::new();
        for (place, letter) in text.char_indices().skip(1) {
            let known = KNOWN.iter().find(|known| known.2 == Some(letter));
            if SWITCHES.contains(letter) {
                flags.push(flag(known, "", format!("-{letter}").into()));
                continue;
            }
            let value = &text[place + letter.len_utf8()..];
            let word = if place == 1 { word.into() } else { format!("-{letter}{value}").into() };
            flags.push(flag(known, value, word));
            return (flags, value.is_empty());
        }
        (flags, false)
    }
}

/// A size as Slurm writes it, in megabytes.
fn megabytes(size: &str) -> Option<f64> {
    let size = size.to_ascii_uppercase();
    let (number, unit) = size.split_at(size.find(char::is_alphabetic).unwrap_or(size.len()));
    let power = ["K", "M", "G", "T"].iter().position(|known| *known == unit.trim_end_matches('B'));
    let power = power.or(unit.is_empty().then_some(1))?;
    Some(number.parse::<f64>().ok()? * 1024f64.powi(power as i32 - 1))
}

#[derive(Clone, Default)]
pub struct Flags(Vec<Flag>);

impl Flags {
    pub fn read(words: &[OsString]) -> Checked<Self> {
        let is_option = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
        let (mut flags, mut words) = (Vec::new(), words.iter().peekable());
        while let Some(word) = words.next() {
            let refusal =
                Diagnostic::new(format!("`{}` cannot be passed on to sbatch", word.display()));
            if !is_option(word) || word == "-" || word == "--" {
                return Err(refusal.help("give only options, such as --time=2:00:00"));
            }
            let (mut found, is_open) = Flag::in_word(word);
            if found.iter().any(|flag| REFUSED.contains(&flag.name)) {
                return Err(refusal.help(
                    "--shards and --throttle shape the array, and --dry-run submits nothing",
                ));
            }
            if let Some(last) = found.last_mut().filter(|last| is_open && last.name != "wait")
                && let Some(value) = words.next_if(|next| !is_option(next))
            {
                last.value = value.to_string_lossy().into_owned();
                last.words.push(value.clone());
            }
            flags.extend(found);
        }
        Ok(Self(flags))
    }

    /// Flags in texts that are split into words as a shell would.
    pub fn split(texts: &[String]) -> Checked<Self> {
        let words = shell_words::split(&texts.join(" ")).map_err(|_| {
            Diagnostic::new("a quote in --merge-flags is not closed")
                .help("write them as in a shell: --merge-flags=\"--mem=64G --comment='the merge'\"")
        })?;
        Self::read(&words.into_iter().map(OsString::from).collect::<Vec<_>>())
    }

    pub fn words(&self) -> impl Iterator<Item = OsString> {
        self.0.iter().flat_map(|flag| flag.words.clone())
    }

    /// The last one prevails.
    pub fn value(&self, name: &str) -> Option<&str> {
        self.0.iter().rfind(|flag| flag.name == name).map(|flag| flag.value.as_str())
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.retain(|flag| flag.name != name);
        self
    }

    pub fn with(self, name: &'static str, value: &str) -> Self {
        let mut flags = self.without(name);
        flags.0.push(Flag::new(name, value));
        flags
    }

    fn without_memory(mut self) -> Self {
        self.0.retain(|flag| !flag.is_memory());
        self
    }

    /// The megabytes that a job is sure to get; `None` where the cluster's default applies.
    fn memory(&self) -> Option<f64> {
        let inherited = |&(name, variable): &(&'static str, &str)| {
            Some(Flag::new(name, &std::env::var(variable).ok()?))
        };
        let given = self.0.iter().rfind(|flag| flag.is_memory()).cloned();
        let flag = given.or_else(|| MEMORY.iter().find_map(inherited))?;
        let cpus = self.value("cpus-per-task").and_then(|cpus| cpus.parse().ok()).unwrap_or(1.0);
        Some(match megabytes(&flag.value) {
            // Zero asks for the whole node, and what is no size is left for `sbatch` to refuse.
            Some(0.0) | None => f64::INFINITY,
            Some(size) if flag.name == "mem-per-cpu" => size * cpus,
            Some(size) => size,
        })
    }

    /// The flags of a merge that needs this many bytes: these, and then its `own`. With a warning
    /// if its own ask for too little.
    pub fn for_merge(&self, own: &Self, need: f64) -> (Self, Option<String>) {
        let wanted = (1.2e-6 * need).ceil();
        let overrides = own.0.iter().any(Flag::is_memory);
        let shared = if overrides { self.clone().without_memory() } else { self.clone() };
        let all = Self([shared.0, own.0.clone()].concat());
        // A cluster's default is trusted up to a gigabyte, since some clusters refuse `--mem`.
        let is_short = all.memory().map_or(need > 1e9, |memory| memory < wanted);
        match (is_short, overrides) {
            (true, false) => (all.without_memory().with("mem", &format!("{wanted}M")), None),
            (true, true) => {
                let warning = format!(
                    "the merge may need --mem={wanted}M, which is more than --merge-flags gives it"
                );
                (all, Some(warning))
            }
            (false, _) => (all, None),
        }
    }

    /// Makes the job wait for these too. It starts after any ending, not only success: the merge
    /// then names what is missing, instead of waiting for ever.
    pub fn after(self, jobs: &[String]) -> Self {
        if jobs.is_empty() {
            return self;
        }
        let given = self.value("dependency").map_or(String::new(), |given| format!("{given},"));
        self.with("dependency", &format!("{given}afterany:{}", jobs.join(":")))
    }
}
