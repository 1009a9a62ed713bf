//! Signals, child processes, and standard input and output.

#![cfg(all(target_os = "linux", not(unspool_loom)))]

mod children;
mod reaping;
mod signals;
mod stdio;
mod support;
