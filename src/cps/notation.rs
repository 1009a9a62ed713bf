/// Do-notation for [`Cps`](crate::Cps).
///
/// | statement | meaning |
/// |---|---|
/// | `x <- m;` | runs `m`, and binds its value to a name, `mut` name or tuple pattern |
/// | `m;` | runs `m`, and drops its value |
/// | `let x = e;` | an ordinary `let` |
/// | `m` at the end | runs `m`, whose value is the block's; without one, the value is `()` |
///
/// Nothing in the block is evaluated until it is run, so a function can call itself in one. The
/// block takes its variables by move.
///
/// ```
/// use unspool::cps::sys_yield;
/// use unspool::{Cps, cps};
///
/// fn sum_to(n: u64) -> Cps<u64> {
///     if n == 0 {
///         return Cps::pure(0);
///     }
///     cps! {
///         sys_yield();
///         rest <- sum_to(n - 1);
///         let total = n + rest;
///         Cps::pure(total)
///     }
/// }
/// assert_eq!(unspool::run(sum_to(100_000)), 5_000_050_000);
/// ```
#[macro_export]
macro_rules! cps {
    (@do) => { $crate::Cps::pure(()) };
    (@do let $name:tt : $type:ty = $value:expr; $($rest:tt)*) => {{
        let $name: $type = $value;
        $crate::cps!(@do $($rest)*)
    }};
    (@do let mut $name:ident : $type:ty = $value:expr; $($rest:tt)*) => {{
        let mut $name: $type = $value;
        $crate::cps!(@do $($rest)*)
    }};
    (@do let $pattern:pat = $value:expr; $($rest:tt)*) => {{
        let $pattern = $value;
        $crate::cps!(@do $($rest)*)
    }};
    (@do mut $name:ident <- $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($first, move |mut $name| $crate::cps!(@do $($rest)*))
    };
    (@do $pattern:tt <- $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($first, move |$pattern| $crate::cps!(@do $($rest)*))
    };
    (@do $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($crate::Cps::map($first, ::core::mem::drop), move |()| {
            $crate::cps!(@do $($rest)*)
        })
    };
    (@do $last:expr) => { $last };
    (@do $($other:tt)*) => {
        ::core::compile_error!("expected `x <- m;`, `m;`, `let x = e;` or a last computation")
    };
    ($($block:tt)*) => { $crate::Cps::lazy(move || $crate::cps!(@do $($block)*)) };
}
