//! io
pub use real::io::*;
