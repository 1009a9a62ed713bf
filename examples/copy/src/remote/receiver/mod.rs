//! The side that has the destination: a source that is far away, as the walk sees it.

mod ahead;
mod assembly;
mod calls;
mod catalog;
mod file;
mod folder;
mod link;

pub use catalog::Catalog;
pub use file::FarFile;
pub use folder::{FarFolder, Want};
pub use link::Link;
