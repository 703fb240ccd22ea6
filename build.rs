//! Lists the files of `studies/`, so that `sweep new` has them built in.

use std::path::{Path, PathBuf};
use std::{env, fs};

/// The list names no folder itself, since Cargo may reuse it for a copy of the source elsewhere.
const STUDIES: &str = r#"env!("CARGO_MANIFEST_DIR"), "/studies/""#;

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=studies");
    let mut entries = Vec::new();
    for prefix in ["", "models/"] {
        for entry in fs::read_dir(Path::new("studies").join(prefix))? {
            let name = format!("{prefix}{}", entry?.file_name().display());
            if [".toml", ".csv", ".xml"].iter().any(|ending| name.ends_with(ending)) {
                entries.push(format!("({name:?}, include_str!(concat!({STUDIES}, {name:?}))),"));
            }
        }
    }
    entries.sort();
    let list = PathBuf::from(env::var_os("OUT_DIR").unwrap_or_default()).join("shipped.rs");
    fs::write(list, format!("&[{}]", entries.concat()))
}
