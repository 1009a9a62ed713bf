//! Runs the real binary on a free loopback port, over a temporary folder.

mod access_log;
mod bodies;
mod cache;
mod clients;
mod conditions;
mod confinement;
mod files;
mod harness;
mod limits;
mod listings;
mod protocol;
mod signals;
mod simulated;
mod slow_disk;
mod soak;
mod startup;
mod tls;
