//! Child processes, which are [`unspool::process`]'s. In the simulator starting one fails as
//! `Unsupported`.

mod child;
mod command;

pub use child::{Child, ChildStderr, ChildStdin, ChildStdout};
pub use command::Command;
