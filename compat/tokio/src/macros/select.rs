/// Waits for the first of up to 64 branches, `pattern = future, if guard => handler`, and runs its
/// handler. `else => handler` runs once all are disabled, and `biased;` has them polled in order.
#[macro_export]
macro_rules! select {
    ($(biased;)?) => { ::std::compile_error!("`select!` needs at least one branch") };
    ($(biased;)? else => $otherwise:expr $(,)?) => { $otherwise };
    (biased; $($branches:tt)*) => { $crate::__select!(@start true $($branches)*) };
    ($($branches:tt)*) => { $crate::__select!(@start false $($branches)*) };
}

/// `@parse` gives each branch a variant's name, and new variables for its flag and its future.
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    (@start $biased:tt $($branches:tt)*) => {
        $crate::__select!(@parse $biased [
            B0 B1 B2 B3 B4 B5 B6 B7 B8 B9 B10 B11 B12 B13 B14 B15
            B16 B17 B18 B19 B20 B21 B22 B23 B24 B25 B26 B27 B28 B29 B30 B31
            B32 B33 B34 B35 B36 B37 B38 B39 B40 B41 B42 B43 B44 B45 B46 B47
            B48 B49 B50 B51 B52 B53 B54 B55 B56 B57 B58 B59 B60 B61 B62 B63
        ] [] $($branches)*)
    };

    (@parse $biased:tt $names:tt $parsed:tt) => {
        $crate::__select!(@emit $biased $parsed
            ::std::panic!("all branches are disabled and there is no else branch"))
    };
    (@parse $biased:tt $names:tt $parsed:tt else => $otherwise:expr $(,)?) => {
        $crate::__select!(@emit $biased $parsed $otherwise)
    };
    (@parse $biased:tt [] $($rest:tt)*) => {
        ::std::compile_error!("`select!` takes up to 64 branches")
    };
    (@parse $biased:tt [$name:ident $($names:ident)*] [$($parsed:tt)*]
        $pattern:pat = $source:expr $(, if $guard:expr)? => $handler:block, $($rest:tt)*
    ) => {
        $crate::__select!(@parse $biased [$($names)*]
            [$($parsed)* ($name flag future [$($guard)?] $pattern, $source, $handler)] $($rest)*)
    };
    (@parse $biased:tt [$name:ident $($names:ident)*] [$($parsed:tt)*]
        $pattern:pat = $source:expr $(, if $guard:expr)? => $handler:block $($rest:tt)*
    ) => {
        $crate::__select!(@parse $biased [$($names)*]
            [$($parsed)* ($name flag future [$($guard)?] $pattern, $source, $handler)] $($rest)*)
    };
    (@parse $biased:tt [$name:ident $($names:ident)*] [$($parsed:tt)*]
        $pattern:pat = $source:expr $(, if $guard:expr)? => $handler:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__select!(@parse $biased [$($names)*]
            [$($parsed)* ($name flag future [$($guard)?] $pattern, $source, $handler)]
            $($($rest)*)?)
    };

    (@guard) => { true };
    (@guard $guard:expr) => { $guard };

    (@emit $biased:tt [$((
        $name:ident $flag:ident $future:ident [$($guard:expr)?]
        $pattern:pat, $source:expr, $handler:expr
    ))+] $otherwise:expr) => {{
        enum __SelectOutput<$($name),+> {
            $($name($name),)+
            Disabled,
        }

        $(let mut $flag: bool = $crate::__select!(@guard $($guard)?);)+
        #[allow(unused_mut)]
        let mut output = {
            $(let $future = $source;)+
            $(let mut $future =
                $crate::macros::pin!($crate::macros::IntoFuture::into_future($future));)+
            let mut coop = <$crate::macros::Coop as ::std::default::Default>::default();
            #[allow(warnings, clippy::all, clippy::pedantic, clippy::restriction)]
            let race = $crate::macros::poll_fn(|cx| {
                // With the budget spent, a branch that ignores it would win for ever.
                ::std::task::ready!(coop.poll_proceed(cx.waker()));
                let count = [$(::std::stringify!($name)),+].len();
                let first = $crate::macros::first_branch($biased, count);
                for is_from_first in [true, false] {
                    let mut index = 0;
                    $(
                        index += 1;
                        while $flag && (index > first) == is_from_first {
                            // An arm that diverges also gives a type to a future that never ends.
                            let poll = $crate::macros::Future::poll($future.as_mut(), cx);
                            let mut value = match poll {
                                $crate::macros::Poll::Ready(value) => value,
                                $crate::macros::Poll::Pending => break,
                            };
                            $flag = false;
                            // A pattern moves nothing before its guard has held.
                            let mut fits = false;
                            match value {
                                $pattern if { fits = true; false } => {}
                                value if fits => {
                                    let output = __SelectOutput::$name(value);
                                    return $crate::macros::Poll::Ready(output);
                                }
                                _ => {}
                            }
                        }
                    )+
                }
                match false $(|| $flag)+ {
                    true => $crate::macros::Poll::Pending,
                    false => $crate::macros::Poll::Ready(__SelectOutput::Disabled),
                }
            });
            race.await
        };
        #[allow(unreachable_patterns)]
        match output {
            $(__SelectOutput::$name($pattern) => $handler,)+
            __SelectOutput::Disabled => $otherwise,
            _ => ::std::unreachable!("a branch wins only with a value that fits its pattern"),
        }
    }};
}
