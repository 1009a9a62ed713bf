//! The copier, run as a user runs it, on trees in temporary folders.

mod access;
mod disks;
mod faults;
mod guards;
mod jobs;
mod kill;
mod links;
mod mirror;
mod model;
mod moves;
mod property;
mod rule;
mod support;
mod switches;
