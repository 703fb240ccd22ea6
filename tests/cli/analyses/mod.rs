//! The analyses, one file each. `crate::cases::assert_case("analyses/NAME", claims)` runs a study of
//! `tests/cases/analyses` and checks its header.
mod rt;
mod seasonal;
