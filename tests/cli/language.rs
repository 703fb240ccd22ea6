//! Indices, data and functions.
