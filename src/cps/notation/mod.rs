//! `cps!`, which has two expansions.
//!
//! | file | job |
//! |---|---|
//! | this one | expands straight-line statements to a chain of `bind`s, one level of recursion each |
//! | `block.rs` | expands the rest of a block, from its first control flow or `try`, to a coroutine |
//! | `classify.rs` | decides whether an `if`, `match` or `loop` is control flow or a plain expression |
//! | `header.rs` | finds the braces that follow a condition, for both of those |

mod block;
mod classify;
mod header;

#[doc = include_str!("cps.md")]
#[macro_export]
macro_rules! cps {
    // `$fuel` has a dot for each level of recursion that `__cps_classify!` may still use.
    (@do $fuel:tt) => { $crate::Cps::pure(()) };
    (@do $fuel:tt try $($rest:tt)*) => { $crate::cps!(@coroutine try $($rest)*) };
    (@do $fuel:tt while $($rest:tt)*) => { $crate::cps!(@coroutine while $($rest)*) };
    (@do $fuel:tt for $($rest:tt)*) => { $crate::cps!(@coroutine for $($rest)*) };
    (@do $fuel:tt $label:lifetime : while $($rest:tt)*) => {
        $crate::cps!(@coroutine $label: while $($rest)*)
    };
    (@do $fuel:tt $label:lifetime : for $($rest:tt)*) => {
        $crate::cps!(@coroutine $label: for $($rest)*)
    };

    (@do [. . . . . . $($fuel:tt)*] $($label:lifetime :)? loop $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [$($label:)?] loop $($rest)*)
    };
    (@do [. . . . . . $($fuel:tt)*] if $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [] if $($rest)*)
    };
    (@do [. . . . . . $($fuel:tt)*] match $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [] match $($rest)*)
    };
    (@do [. . . . . . $($fuel:tt)*] $pattern:tt $($name:ident)? <- loop $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [$pattern $($name)? <-] loop $($rest)*)
    };
    (@do [. . . . . . $($fuel:tt)*] $pattern:tt $($name:ident)? <- if $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [$pattern $($name)? <-] if $($rest)*)
    };
    (@do [. . . . . . $($fuel:tt)*] $pattern:tt $($name:ident)? <- match $($rest:tt)*) => {
        $crate::__cps_classify!(@start [$($fuel)*] [$pattern $($name)? <-] match $($rest)*)
    };

    (@do $fuel:tt let $name:tt : $type:ty = $value:expr; $($rest:tt)*) => {{
        let $name: $type = $value;
        $crate::cps!(@do $fuel $($rest)*)
    }};
    (@do $fuel:tt let mut $name:ident : $type:ty = $value:expr; $($rest:tt)*) => {{
        let mut $name: $type = $value;
        $crate::cps!(@do $fuel $($rest)*)
    }};
    (@do $fuel:tt let $pattern:pat = $value:expr; $($rest:tt)*) => {{
        let $pattern = $value;
        $crate::cps!(@do $fuel $($rest)*)
    }};
    (@do $fuel:tt $pattern:tt $($name:ident)? <- $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($first, move |$pattern $($name)?| $crate::cps!(@do $fuel $($rest)*))
    };
    // Two mistakes, for `__cps_block!` to explain.
    (@do $fuel:tt $pattern:tt <- $($rest:tt)*) => {
        $crate::cps!(@coroutine $pattern <- $($rest)*)
    };
    (@do $fuel:tt $variant:ident $fields:tt <- $($rest:tt)*) => {
        $crate::cps!(@coroutine $variant $fields <- $($rest)*)
    };
    (@do $fuel:tt return $last:expr;) => { $last };
    (@do $fuel:tt return $(;)?) => { $crate::Cps::pure(()) };
    (@do $fuel:tt $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($crate::cps::__coroutine::Statement::computation($first), move |()| {
            $crate::cps!(@do $fuel $($rest)*)
        })
    };
    (@do $fuel:tt $last:expr) => { $last };
    (@do $fuel:tt $($other:tt)*) => { $crate::cps!(@coroutine $($other)*) };

    // A statement that `__cps_classify!` has found to be a plain expression. It must give a `Cps`,
    // so that branches whose computations would be dropped are a type error.
    (@plain $fuel:tt $pattern:tt $($name:ident)? <- $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($first, move |$pattern $($name)?| $crate::cps!(@do $fuel $($rest)*))
    };
    (@plain $fuel:tt $first:expr; $($rest:tt)*) => {
        $crate::Cps::bind($crate::Cps::map($first, ::core::mem::drop), move |()| {
            $crate::cps!(@do $fuel $($rest)*)
        })
    };
    (@plain $fuel:tt $last:expr) => { $last };
    (@plain $fuel:tt $($other:tt)*) => { $crate::cps!(@coroutine $($other)*) };

    (@coroutine $($block:tt)*) => {
        $crate::cps::__coroutine::start(async move { $crate::__cps_block!(give $($block)*) })
    };

    ($($block:tt)*) => {
        $crate::Cps::lazy(move || $crate::cps!(
            @do [. . . . . . . . . . . . . . . . . . . . . . . .
                 . . . . . . . . . . . . . . . . . . . . . . . .]
            $($block)*
        ))
    };
}
