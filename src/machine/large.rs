//! Starting large futures without overflowing the stack.

/// Evaluates `$start` with the future of `$body`, which is boxed first if it is over 96 KiB.
///
/// A debug build keeps a copy of a future on the stack for each function that it is passed to. So
/// this is a macro, for the first function that gets the future.
macro_rules! box_if_large {
    ($body:ident: $type:ty => $start:expr) => {
        if const { size_of::<<$type as IntoFuture>::IntoFuture>() > 96 << 10 } {
            let $body = Box::pin($body.into_future());
            $start
        } else {
            $start
        }
    };
}
pub(crate) use box_if_large;
