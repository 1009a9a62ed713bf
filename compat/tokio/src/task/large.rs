//! Taking large futures without overflowing the stack.

/// Evaluates `$start` with `$future`, which is boxed first if it is over 16 KiB.
///
/// A debug build keeps a copy of a future on the stack for each function that it is passed to. So
/// this is a macro, which adds no function.
macro_rules! box_if_large {
    ($future:ident: $type:ty => $start:expr) => {
        if const { size_of::<$type>() > 16 << 10 } {
            let $future = Box::pin($future);
            $start
        } else {
            $start
        }
    };
}
pub(crate) use box_if_large;
