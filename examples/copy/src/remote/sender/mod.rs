//! The side that has the source. It serves what the command covers, and nothing else.

mod file;
mod gate;
mod lister;
mod service;

pub use gate::Gate;
pub use service::Service;
