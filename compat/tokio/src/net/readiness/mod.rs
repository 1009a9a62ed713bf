//! What `tokio::io` has about readiness.

pub mod unix;

pub use unspool::io::{Interests as Interest, Ready};
