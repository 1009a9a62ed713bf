//! Who runs next.

mod ring;
mod round_robin;
mod shared_queue;
mod work_stealing;

pub use round_robin::RoundRobin;
pub use shared_queue::SharedQueue;
pub use work_stealing::WorkStealing;
