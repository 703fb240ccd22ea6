//! Which equilibrium is given, and that it is right.

mod cases;
mod generated;
mod kinds;
mod network;
