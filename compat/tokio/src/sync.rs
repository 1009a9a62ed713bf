//! sync
pub use real::sync::*;
