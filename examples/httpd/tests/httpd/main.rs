//! Runs the real binary on a free loopback port, over a temporary folder.

mod confinement;
mod files;
mod harness;
mod limits;
mod protocol;
mod startup;
