//! Which equilibrium is given, and that it is right.

mod cases;
mod edges;
mod generated;
mod kinds;
mod network;
