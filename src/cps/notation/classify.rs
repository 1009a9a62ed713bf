/// Decides whether an `if`, `match` or `loop` in a chain of binds is a plain Rust expression that
/// gives a `Cps`, or control flow whose branches are `cps!` blocks.
///
/// It is control flow if it cannot be such an expression: it has no `else`, the next statement
/// follows without a `;`, it contains `<-` or `try`, or nothing in it gives a value. Whatever this
/// macro does not understand is left to the compiler as an expression.
///
/// The rest of the block is expanded inside this macro's recursion, so each level burns a dot of
/// the block's fuel. When the fuel is gone the answer is "plain": an expression of any size fits
/// under the recursion limit.
#[doc(hidden)]
#[macro_export]
macro_rules! __cps_classify {
    // `$source` is the statement and the rest of its block, untouched. `$work` has the bodies still
    // to be searched: statements in braces, and a `match`'s arms in parentheses.
    (@start $fuel:tt [$($prefix:tt)*] $keyword:tt $($rest:tt)*) => {
        $crate::__cps_header!(__cps_classify
            [top $fuel [$keyword [$($prefix)* $keyword $($rest)*]] []] [$keyword] $($rest)*
        )
    };
    (@plain $fuel:tt [$keyword:tt [$($source:tt)*]]) => { $crate::cps!(@plain $fuel $($source)*) };
    (@flow [$keyword:tt [$($source:tt)*]]) => { $crate::cps!(@coroutine $($source)*) };

    // The statement's own bodies.
    (@no_body [$place:tt $fuel:tt $source:tt $($state:tt)*] $($head:tt)*) => {
        $crate::__cps_classify!(@plain $fuel $source)
    };
    (@body $state:tt [$($head:tt)*] $fields:tt = $($rest:tt)*) => {
        $crate::__cps_header!(__cps_classify $state [$($head)*] $($rest)*)
    };
    (@body $state:tt [$($head:tt)*] $fields:tt in $($rest:tt)*) => {
        $crate::__cps_header!(__cps_classify $state [$($head)*] $($rest)*)
    };
    (@body [top [. . $($fuel:tt)*] $source:tt [$($work:tt)*]]
        $head:tt $body:tt else if $($rest:tt)*
    ) => {
        $crate::__cps_header!(
            __cps_classify [top [$($fuel)*] $source [$($work)* $body]] [if] $($rest)*
        )
    };
    (@body [top $fuel:tt $source:tt [$($work:tt)*]]
        $head:tt $body:tt else $otherwise:tt $(; $($rest:tt)*)?
    ) => {
        $crate::__cps_classify!(@search $fuel $source [] $($work)* $body $otherwise)
    };
    (@body [top $fuel:tt $source:tt $work:tt] [if $($head:tt)*] $body:tt $(; $($rest:tt)*)?) => {
        $crate::__cps_classify!(@flow $source)
    };
    (@body [top $fuel:tt $source:tt $work:tt]
        [match $($head:tt)*] {$($arms:tt)*} $(; $($rest:tt)*)?
    ) => {
        $crate::__cps_classify!(@search $fuel $source [] ($($arms)*))
    };
    (@body [top $fuel:tt $source:tt $work:tt] $head:tt $body:tt $(; $($rest:tt)*)?) => {
        $crate::__cps_classify!(@search $fuel $source [] $body)
    };
    (@body [top $fuel:tt $source:tt $work:tt] $head:tt $body:tt else {$($_:tt)*} $($rest:tt)*) => {
        $crate::__cps_classify!(@follows [@flow $source] [@plain $fuel $source] $($rest)*)
    };
    (@body [top $fuel:tt $source:tt $work:tt] $head:tt $body:tt else $($rest:tt)*) => {
        $crate::__cps_classify!(@plain [] $source)
    };
    (@body [top $fuel:tt $source:tt $work:tt] $head:tt $body:tt $($rest:tt)*) => {
        $crate::__cps_classify!(@follows [@flow $source] [@plain $fuel $source] $($rest)*)
    };

    // Control flow that the search has come upon. Its body is searched last, as `<-` tends to be
    // near the surface.
    (@body [nested $fuel:tt $source:tt $found:tt $($work:tt)*]
        [match $($head:tt)*] {$($arms:tt)*} $($rest:tt)*
    ) => {
        $crate::__cps_classify!(@follows
            [@search $fuel $source $found {$($rest)*} $($work)* ($($arms)*)]
            [@plain $fuel $source] $($rest)*
        )
    };
    (@body [nested $fuel:tt $source:tt $found:tt $($work:tt)*] $head:tt $body:tt $($rest:tt)*) => {
        $crate::__cps_classify!(@follows
            [@search $fuel $source $found {$($rest)*} $($work)* $body]
            [@plain $fuel $source] $($rest)*
        )
    };

    // Goes on with `$yes` if the tokens after some braces start anew, and with `$no` if they may
    // continue an expression.
    (@follows $yes:tt [$($no:tt)*] as $($rest:tt)*) => { $crate::__cps_classify!($($no)*) };
    (@follows [$($yes:tt)*] $no:tt $word:ident $($rest:tt)*) => {
        $crate::__cps_classify!($($yes)*)
    };
    (@follows [$($yes:tt)*] $no:tt $label:lifetime $($rest:tt)*) => {
        $crate::__cps_classify!($($yes)*)
    };
    (@follows [$($yes:tt)*] $no:tt $pattern:tt <- $($rest:tt)*) => {
        $crate::__cps_classify!($($yes)*)
    };
    (@follows [$($yes:tt)*] $no:tt * $word:ident $($rest:tt)*) => {
        $crate::__cps_classify!($($yes)*)
    };
    (@follows [$($yes:tt)*] $no:tt $(; $($rest:tt)*)?) => { $crate::__cps_classify!($($yes)*) };
    (@follows $yes:tt [$($no:tt)*] $($rest:tt)*) => { $crate::__cps_classify!($($no)*) };

    // The search. `$found` lists the ways seen to give a value: `last` for a last expression, which
    // a `loop` cannot use, and `exit` for `return m` or `break m`.
    (@search $fuel:tt $source:tt []) => { $crate::__cps_classify!(@flow $source) };
    (@search $fuel:tt [loop $source:tt] [$(last)*]) => {
        $crate::__cps_classify!(@flow [loop $source])
    };
    (@search $fuel:tt $source:tt $found:tt) => { $crate::__cps_classify!(@plain $fuel $source) };
    (@search [] $source:tt $($_:tt)*) => { $crate::__cps_classify!(@plain [] $source) };
    (@search $fuel:tt $source:tt $found:tt {try $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@flow $source)
    };
    (@search $fuel:tt $source:tt $found:tt
        {$pattern:tt $($name:ident)? <- $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@flow $source)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        {$(break $($label:lifetime)?)? $(continue $($target:lifetime)?)? $(; $($rest:tt)*)?}
        $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found $({$($rest)*})? $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt {break $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [exit] $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt {return $(;)?} $($work:tt)*) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt {return $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [exit] $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {if $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [if] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {else $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [else] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {match $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [match] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {loop $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [loop] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {while $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [while] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {for $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [for] {$($rest)*} $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        {$label:lifetime : $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found {$($rest)*} $($work)*)
    };
    (@search $fuel:tt $source:tt $found:tt {{$($body:tt)*} $($rest:tt)*} $($work:tt)*) => {
        $crate::__cps_classify!(@nested $fuel $source $found [] {{$($body)*} $($rest)*} $($work)*)
    };
    // A `loop`'s only exit may be inside a `let`: in its `match`, its `if` or its `else`.
    (@search $fuel:tt [loop $source:tt] $found:tt
        {let $pattern:pat = match $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@nested $fuel [loop $source] $found [match] {$($rest)*} $($work)*)
    };
    (@search $fuel:tt [loop $source:tt] $found:tt
        {let $pattern:pat = if $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@nested $fuel [loop $source] $found [if] {$($rest)*} $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        {let $pattern:pat = $value:expr; $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found {$($rest)*} $($work)*)
    };
    (@search $fuel:tt [loop $source:tt] $found:tt
        {let $pattern:pat = $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@nested $fuel [loop $source] $found [else] {$($rest)*} $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        {$statement:stmt; $($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found {$($rest)*} $($work)*)
    };

    (@search [. $($fuel:tt)*] $source:tt $found:tt ($(, $($rest:tt)*)?) $($work:tt)*) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found $(($($rest)*))? $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        ($pattern:pat $(if $guard:expr)? => {$($body:tt)*} $($rest:tt)*) $($work:tt)*
    ) => {
        $crate::__cps_classify!(
            @search [$($fuel)*] $source $found {$($body)*} ($($rest)*) $($work)*
        )
    };
    (@search $fuel:tt $source:tt $found:tt
        ($pattern:pat $(if $guard:expr)? => try $($rest:tt)*) $($work:tt)*
    ) => {
        $crate::__cps_classify!(@flow $source)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        ($pattern:pat $(if $guard:expr)? => $(return)? $(break)? $(, $($rest:tt)*)?) $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source $found $(($($rest)*))? $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        ($pattern:pat $(if $guard:expr)? => break $value:expr $(, $($rest:tt)*)?) $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [exit] $(($($rest)*))? $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt $found:tt
        ($pattern:pat $(if $guard:expr)? => return $value:expr $(, $($rest:tt)*)?) $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [exit] $(($($rest)*))? $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt [$($found:tt)*]
        ($pattern:pat $(if $guard:expr)? => $value:expr, $($rest:tt)*) $($work:tt)*
    ) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [$($found)* last] ($($rest)*) $($work)*)
    };
    (@search [. $($fuel:tt)*] $source:tt [$($found:tt)*] $last:tt $($work:tt)*) => {
        $crate::__cps_classify!(@search [$($fuel)*] $source [$($found)* last] $($work)*)
    };

    (@nested [. . . . . $($fuel:tt)*] $source:tt $found:tt $head:tt
        {$($rest:tt)*} $($work:tt)*
    ) => {
        $crate::__cps_header!(
            __cps_classify [nested [$($fuel)*] $source $found $($work)*] $head $($rest)*
        )
    };
    (@nested $fuel:tt $source:tt $($_:tt)*) => { $crate::__cps_classify!(@plain [] $source) };
}
