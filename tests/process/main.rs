//! Signals, child processes, and standard input and output.

#![cfg(all(target_os = "linux", not(unspool_loom)))]

mod signals;
mod support;
