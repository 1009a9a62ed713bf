//! The copier, run as a user runs it, on trees in temporary folders.

mod faults;
mod guards;
mod links;
mod mirror;
mod support;
mod switches;
