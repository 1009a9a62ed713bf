/// Expands statements to the body of a coroutine.
///
/// `$mode` says what becomes of the last expression. With `give`, the block evaluates to that
/// computation, not yet run. With `run`, the block runs it and evaluates to `()`. With `value`, the
/// block runs it while its variables live, and evaluates to a pure computation of the result.
#[doc(hidden)]
#[macro_export]
macro_rules! __cps_block {
    // Statements.
    (give $(;)?) => { $crate::Cps::pure(()) };
    (value $(;)?) => { $crate::Cps::pure(()) };
    (run $(;)?) => { () };
    ($mode:ident ; $($rest:tt)*) => { $crate::__cps_block!($mode $($rest)*) };
    ($mode:ident let $pattern:pat = $value:expr; $($rest:tt)*) => {{
        let $pattern = $value;
        $crate::__cps_block!($mode $($rest)*)
    }};
    ($mode:ident let $($rest:tt)*) => { $crate::__cps_block!(@let $mode [let] $($rest)*) };
    ($mode:ident if $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [if] $($rest)*)
    };
    ($mode:ident match $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [match] $($rest)*)
    };
    ($mode:ident while $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [while] $($rest)*)
    };
    ($mode:ident for $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [for] $($rest)*)
    };
    ($mode:ident loop $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [loop] $($rest)*)
    };
    ($mode:ident $label:lifetime : $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode [] []] [$label:] $($rest)*)
    };
    ($mode:ident {$($body:tt)*} $($rest:tt)*) => {
        $crate::__cps_block!(@body [$mode [] []] [] {$($body)*} $($rest)*)
    };
    ($mode:ident try let $pattern:pat = $result:expr; $($rest:tt)*) => {{
        let $pattern = $crate::__cps_block!(@try $result);
        $crate::__cps_block!($mode $($rest)*)
    }};
    ($mode:ident try let $pattern:tt $($name:ident)? : $type:ty = $result:expr; $($rest:tt)*) => {{
        let $pattern $($name)?: $type = $crate::__cps_block!(@try $result);
        $crate::__cps_block!($mode $($rest)*)
    }};
    ($mode:ident try $pattern:tt $($name:ident)? <- $($rest:tt)*) => {
        $crate::__cps_block!(@bind $mode [try [$pattern $($name)?]] $($rest)*)
    };
    ($mode:ident try $first:expr $(; $($rest:tt)*)?) => {
        $crate::__cps_block!(@bind $mode [try [_]] $first; $($($rest)*)?)
    };
    ($mode:ident $pattern:tt $($name:ident)? <- $($rest:tt)*) => {
        $crate::__cps_block!(@bind $mode [[$pattern $($name)?]] $($rest)*)
    };
    ($mode:ident try $variant:ident $fields:tt <- $($rest:tt)*) => {
        $crate::__cps_block!($mode $variant $fields <-)
    };
    ($mode:ident $variant:ident $fields:tt <- $($rest:tt)*) => {
        ::core::compile_error!(
            "in `cps!`, `<-` binds a name or a tuple: bind a name, and then use `let` or `match`"
        )
    };
    ($mode:ident return $last:expr $(;)?) => { return $last };
    ($mode:ident return $(;)?) => { return $crate::Cps::pure(()) };
    ($mode:ident break $($label:lifetime)? $(;)?) => {{ break $($label)? }};
    ($mode:ident break $label:lifetime $last:expr $(;)?) => {{
        break $label $crate::__cps_block!(value $last)
    }};
    ($mode:ident break $last:expr $(;)?) => {{ break $crate::__cps_block!(value $last) }};
    ($mode:ident continue $($rest:tt)*) => {{ continue $($rest)* }};
    ($mode:ident $first:expr; $($rest:tt)*) => {{
        $crate::__cps_block!(@run $first);
        $crate::__cps_block!($mode $($rest)*)
    }};
    (give $last:expr) => { $last };
    (value $last:expr) => { $crate::Cps::pure($crate::__cps_block!(@await $last)) };
    (run $last:expr) => { $crate::__cps_block!(@run $last) };
    ($mode:ident $($other:tt)*) => { $crate::__cps_block!(@unknown $($other)*) };

    // A `let` with a type or an `else`, whose end is sought three tokens at a time. An `else` that
    // follows braces belongs to an `if`.
    (@let $mode:ident [$($head:tt)*] {$($first:tt)*} else $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* {$($first)*} else] $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt {$($first:tt)*} else $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a {$($first)*} else] $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt $b:tt {$($first:tt)*} else $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a $b {$($first)*} else] $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] else {$($body:tt)*}; $($rest:tt)*) => {{
        $($head)* else { $crate::__cps_block!(run $($body)*) };
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@let $mode:ident [$($head:tt)*] ; $($rest:tt)*) => {{
        $($head)*;
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@let $mode:ident [$($head:tt)*] $a:tt ; $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a] ; $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt else $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a] else $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt $b:tt ; $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a $b] ; $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt $b:tt else $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a $b] else $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $a:tt $b:tt $c:tt $($rest:tt)*) => {
        $crate::__cps_block!(@let $mode [$($head)* $a $b $c] $($rest)*)
    };
    (@let $mode:ident [$($head:tt)*] $($other:tt)*) => {
        $crate::__cps_block!(@unknown $($head)* $($other)*)
    };

    // A `let` comes before each `await`, so that the expression's temporaries need not be `Send`.
    (@run $statement:expr) => {{
        #[allow(unreachable_code)]
        let done = $crate::cps::__coroutine::run_remainder(
            $crate::cps::__coroutine::Statement::remainder($statement),
        );
        done.await
    }};
    (@await $first:expr) => {{
        #[allow(unreachable_code, clippy::diverging_sub_expression)]
        let value = $crate::cps::__coroutine::run($first);
        value.await
    }};
    (@try $result:expr) => {
        match $result {
            ::core::result::Result::Ok(value) => value,
            ::core::result::Result::Err(error) => {
                let error = ::core::convert::From::from(error);
                return $crate::Cps::pure(::core::result::Result::Err(error));
            }
        }
    };

    // What follows `<-`. `$target` is the pattern in brackets, after any `try`.
    (@bind $mode:ident $target:tt if $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode $target []] [if] $($rest)*)
    };
    (@bind $mode:ident $target:tt match $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode $target []] [match] $($rest)*)
    };
    (@bind $mode:ident $target:tt $($label:lifetime :)? loop $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block [$mode $target []] [$($label:)? loop] $($rest)*)
    };
    (@bind $mode:ident [try [$($pattern:tt)*]] $first:expr; $($rest:tt)*) => {{
        let $($pattern)* = $crate::__cps_block!(@try $crate::__cps_block!(@await $first));
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@bind $mode:ident [[$($pattern:tt)*]] $first:expr; $($rest:tt)*) => {{
        let $($pattern)* = $crate::__cps_block!(@await $first);
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@bind $($other:tt)*) => {
        ::core::compile_error!("in `cps!`, a statement `x <- m` must end with `;`")
    };

    // `__cps_header!` has found braces. The state is `[$mode $target $parts]`, and the parts are the
    // heads and bodies of the `if`s before this one. The first braces may belong to a pattern.
    (@body $state:tt [$($head:tt)*] $fields:tt = $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block $state [$($head)* $fields =] $($rest)*)
    };
    (@body $state:tt [$($head:tt)*] $fields:tt in $($rest:tt)*) => {
        $crate::__cps_header!(__cps_block $state [$($head)* $fields in] $($rest)*)
    };
    (@body [$mode:ident $target:tt [$($part:tt)*]] $head:tt $body:tt else if $($rest:tt)*) => {
        $crate::__cps_header!(
            __cps_block [$mode $target [$($part)* $head $body]] [else if] $($rest)*
        )
    };
    (@body [$mode:ident [] [$($part:tt)*]] $head:tt $body:tt $(else $otherwise:tt)?) => {
        $crate::__cps_block!(@flow $mode $($part)* $head $body $([else] $otherwise)?)
    };
    // These four only save a level of recursion where control flow follows control flow.
    (@body [$mode:ident [] [$($part:tt)*]]
        $head:tt $body:tt $(else $last:tt)? if $($rest:tt)*
    ) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body $([else] $last)?);
        $crate::__cps_header!(__cps_block [$mode [] []] [if] $($rest)*)
    }};
    (@body [$mode:ident [] [$($part:tt)*]]
        $head:tt $body:tt $(else $last:tt)? match $($rest:tt)*
    ) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body $([else] $last)?);
        $crate::__cps_header!(__cps_block [$mode [] []] [match] $($rest)*)
    }};
    (@body [$mode:ident [] [$($part:tt)*]]
        $head:tt $body:tt $(else $last:tt)? while $($rest:tt)*
    ) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body $([else] $last)?);
        $crate::__cps_header!(__cps_block [$mode [] []] [while] $($rest)*)
    }};
    (@body [$mode:ident [] [$($part:tt)*]]
        $head:tt $body:tt $(else $last:tt)? for $($rest:tt)*
    ) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body $([else] $last)?);
        $crate::__cps_header!(__cps_block [$mode [] []] [for] $($rest)*)
    }};
    (@body [$mode:ident [] [$($part:tt)*]] $head:tt $body:tt else $otherwise:tt $($rest:tt)*) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body [else] $otherwise);
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@body [$mode:ident [] [$($part:tt)*]] $head:tt $body:tt $($rest:tt)*) => {{
        $crate::__cps_block!(@flow run $($part)* $head $body);
        $crate::__cps_block!($mode $($rest)*)
    }};
    (@body [$mode:ident $target:tt [$($part:tt)*]]
        $head:tt $body:tt else $otherwise:tt $($rest:tt)*
    ) => {
        $crate::__cps_block!(@bind $mode $target
            $crate::__cps_block!(@flow value $($part)* $head $body [else] $otherwise) $($rest)*
        )
    };
    (@body [$mode:ident $target:tt [$($part:tt)*]] $head:tt $body:tt $($rest:tt)*) => {
        $crate::__cps_block!(@bind $mode $target
            $crate::__cps_block!(@flow value $($part)* $head $body) $($rest)*
        )
    };
    (@no_body $state:tt $($head:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "in `cps!`, expected `{ ... }` after `", ::core::stringify!($($head)*), "`"
        ))
    };

    // A whole `if`, `match`, loop or nested block, as pairs of a head and a body.
    (@flow $mode:ident [match $($value:tt)*] {$($arms:tt)*}) => {
        $crate::__cps_block!(@arms $mode [$($value)*] [] $($arms)*)
    };
    (@flow run [$($label:lifetime :)? loop] {$($body:tt)*}) => {
        $crate::__cps_block!(@run $($label:)? loop { $crate::__cps_block!(run $($body)*) })
    };
    (@flow $mode:ident [$($label:lifetime :)? loop] {$($body:tt)*}) => {{
        let value = $($label:)? loop { $crate::__cps_block!(run $($body)*) };
        #[allow(unreachable_code)]
        $crate::cps::__coroutine::LoopValue::computation(value)
    }};
    (@flow $mode:ident [] {$($body:tt)*}) => { $crate::__cps_block!($mode $($body)*) };
    (@flow run $([$($head:tt)*] {$($body:tt)*})*) => {
        $($($head)* { $crate::__cps_block!(run $($body)*) })*
    };
    (@flow $mode:ident [if $($condition:tt)*] {$($first:tt)*}
        $([else if $($other:tt)*] {$($body:tt)*})* [else] {$($last:tt)*}
    ) => {
        if $($condition)* { $crate::__cps_block!($mode $($first)*) }
        $(else if $($other)* { $crate::__cps_block!($mode $($body)*) })*
        else { $crate::__cps_block!($mode $($last)*) }
    };
    (@flow $mode:ident $($part:tt)*) => {{
        $crate::__cps_block!(@flow run $($part)*);
        $crate::Cps::pure(())
    }};

    (@arms $mode:ident [$($value:tt)*] [$([$($pattern:tt)*] {$($body:tt)*})*]) => {
        match $($value)* { $($($pattern)* => $crate::__cps_block!($mode $($body)*),)* }
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => {$($body:tt)*}, $($rest:tt)*
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {$($body)*}] $($rest)*
        )
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => {$($body:tt)*} $($rest:tt)*
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {$($body)*}] $($rest)*
        )
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => try $body:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {try $body}] $($($rest)*)?
        )
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => break $($label:lifetime)? $(, $($rest:tt)*)?
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {break $($label)?}]
            $($($rest)*)?
        )
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => break $label:lifetime $last:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {break $label $last}]
            $($($rest)*)?
        )
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => break $last:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {break $last}]
            $($($rest)*)?
        )
    };
    // As plain Rust, these would drop their computations.
    (@arms $mode:ident $value:tt $done:tt $pattern:pat $(if $guard:expr)? => if $($_:tt)*) => {
        $crate::__cps_block!(@needs_braces if)
    };
    (@arms $mode:ident $value:tt $done:tt $pattern:pat $(if $guard:expr)? => match $($_:tt)*) => {
        $crate::__cps_block!(@needs_braces match)
    };
    (@arms $mode:ident $value:tt $done:tt $pattern:pat $(if $guard:expr)? => for $($_:tt)*) => {
        $crate::__cps_block!(@needs_braces for)
    };
    (@arms $mode:ident $value:tt $done:tt $pattern:pat $(if $guard:expr)? => while $($_:tt)*) => {
        $crate::__cps_block!(@needs_braces while)
    };
    (@arms $mode:ident $value:tt $done:tt $pattern:pat $(if $guard:expr)? => loop $($_:tt)*) => {
        $crate::__cps_block!(@needs_braces loop)
    };
    (@arms $mode:ident $value:tt [$($done:tt)*]
        $pattern:pat $(if $guard:expr)? => $body:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__cps_block!(
            @arms $mode $value [$($done)* [$pattern $(if $guard)?] {$body}] $($($rest)*)?
        )
    };
    (@arms $mode:ident $value:tt $done:tt $($other:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "in `cps!`, expected `pattern => m,` or `pattern => { ... }` at `",
            ::core::stringify!($($other)*), "`"
        ))
    };

    (@needs_braces $keyword:tt) => {
        ::core::compile_error!(::core::concat!(
            "in `cps!`, an arm that starts with `", ::core::stringify!($keyword), "` needs braces"
        ))
    };
    (@unknown $($other:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "in `cps!`, expected `x <- m;`, `m;`, `let`, `try`, `if`, `match`, a loop or a last ",
            "computation at `", ::core::stringify!($($other)*), "`"
        ))
    };
}
