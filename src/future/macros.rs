/// Waits for the first of its futures, and runs that one's arm.
///
/// Each arm is `pattern = future => expression`, or `pattern = future, if guard => expression`. A
/// comma follows it, which an arm that is a block may leave out.
///
/// - An arm whose guard is false is *out*: its future is made, but never polled. So is one whose
///   value does not fit its pattern, and that value is dropped. All guards are evaluated first.
/// - Once all arms are out, a last arm `else => expression` runs. Without one, that is a panic.
/// - Arms are polled in a random order, so none can starve another. With `biased;` before the
///   first, they are polled as written.
///
/// The losers have been [cancelled](crate::cancel) by the time that the expression runs, which may
/// `await`, `return`, `break` or use `?`. To keep a future for later, give it as `&mut pinned`.
///
/// Temporaries in a future's expression, such as a lock's guard, are dropped before the wait. The
/// exception is a `select!` of exactly two futures: there they last until the wait is over, as with
/// `.await` and [`join!`](crate::join!). Dozens of arms need a higher `recursion_limit`.
///
/// ```
/// use unspool::{select, sync::channel};
///
/// unspool::run(async {
///     let ((urgent, first), (routine, second)) = (channel(1), channel(1));
///     routine.send("routine").await.unwrap();
///     urgent.send("urgent").await.unwrap();
///     drop((urgent, routine));
///     let mut heard = Vec::new();
///     loop {
///         select! {
///             biased;
///             Ok(word) = first.recv() => { heard.push(word) }
///             Ok(word) = second.recv(), if heard.len() < 10 => heard.push(word),
///             else => break,
///         }
///     }
///     assert_eq!(heard, ["urgent", "routine"]);
/// });
/// ```
///
/// ```
/// use std::time::Duration;
/// use unspool::{select, sync::channel, time::sleep};
///
/// unspool::run(async {
///     let ((_words, word), (numbers, number)) = (channel::<&str>(1), channel(1));
///     numbers.send(7).await.unwrap();
///     let heard = select! {
///         word = word.recv() => word.unwrap().to_owned(),
///         number = number.recv() => number.unwrap().to_string(),
///         () = sleep(Duration::from_secs(9)) => return,
///     };
///     assert_eq!(heard, "7");
/// });
/// ```
#[macro_export]
macro_rules! select {
    (biased; $($arms:tt)*) => { $crate::__select!(@parse true [] $($arms)*) };
    ($($arms:tt)*) => { $crate::__select!(@parse false [] $($arms)*) };
}

/// `@parse` gathers the arms as `(flag variable guard, pattern, future, expression)`, with two new
/// variables for each.
#[doc(hidden)]
#[macro_export]
macro_rules! __select {
    (@parse $biased:tt []) => { ::core::compile_error!("`select!` needs at least one arm") };
    (@parse $biased:tt [] else => $otherwise:expr $(,)?) => { $otherwise };
    (@parse $biased:tt $arms:tt) => {
        $crate::__select!(@emit $biased $arms
            ::core::panic!("every arm of `select!` is out, and it has no `else`"))
    };
    (@parse $biased:tt $arms:tt else => $otherwise:expr $(,)?) => {
        $crate::__select!(@emit $biased $arms $otherwise)
    };
    (@parse $biased:tt [$($arms:tt)*]
        $pattern:pat = $future:expr $(, if $guard:expr)? => $arm:block else $($rest:tt)*
    ) => {
        $crate::__select!(@parse $biased
            [$($arms)* (flag future $($guard)?, $pattern, $future, $arm)] else $($rest)*)
    };
    (@parse $biased:tt [$($arms:tt)*]
        $pattern:pat = $future:expr $(, if $guard:expr)? => $arm:block $next:pat = $($rest:tt)*
    ) => {
        $crate::__select!(@parse $biased
            [$($arms)* (flag future $($guard)?, $pattern, $future, $arm)] $next = $($rest)*)
    };
    (@parse $biased:tt [$($arms:tt)*]
        $pattern:pat = $future:expr $(, if $guard:expr)? => $arm:expr $(, $($rest:tt)*)?
    ) => {
        $crate::__select!(@parse $biased
            [$($arms)* (flag future $($guard)?, $pattern, $future, $arm)] $($($rest)*)?)
    };

    (@emit $biased:tt
        [$(($flag:ident $variable:ident $($guard:expr)?, $pattern:pat, $future:expr, $arm:expr))+]
        $otherwise:expr
    ) => {{
        $(let $flag: bool = $crate::__select!(@guard $($guard)?);)+
        #[allow(unused_mut)]
        let mut winner = $crate::__select!(@wait $biased $(($flag, $variable, $pattern, $future))+);
        $crate::__select!(@match winner, [] $(($pattern, $arm))+ [] $otherwise)
    }};
    // Programs rely on two futures being able to borrow from temporaries.
    (@wait $biased:tt
        ($flag:ident, $_0:ident, $($first:tt)*) ($other_flag:ident, $_1:ident, $($second:tt)*)
    ) => {
        $crate::__select!(@race $biased ($flag, $($first)*) ($other_flag, $($second)*)).await
    };
    (@wait $biased:tt $(($flag:ident, $variable:ident, $pattern:pat, $future:expr))+) => {{
        $(let $variable = $future;)+
        $crate::__select!(@race $biased $(($flag, $pattern, $variable))+).await
    }};
    (@guard) => { true };
    (@guard $guard:expr) => { $guard };

    (@race $biased:tt $only:tt) => {
        $crate::__select!(@race true $only (false, (), ::core::future::ready(())))
    };
    (@race $biased:tt $first:tt $second:tt) => {
        $crate::future::__private::Arms::pair(
            $biased,
            $crate::__select!(@arm $first),
            $crate::__select!(@arm $second),
        )
    };
    (@race $biased:tt $first:tt $($rest:tt)+) => {{
        let first = $crate::__select!(@arm $first);
        $crate::__select!(@race $biased $($rest)+).preceded_by(first)
    }};
    // A pattern moves nothing before its guard has held, so this tests it and keeps the value.
    (@arm ($flag:expr, $pattern:pat, $future:expr)) => {
        $crate::future::__private::arm($flag, $future, |value| {
            #[allow(warnings, clippy::all, clippy::pedantic)]
            let kept = {
                let (mut value, mut fits) = (value, false);
                match value {
                    $pattern if { fits = true; false } => ::core::option::Option::None,
                    value => if fits { ::core::option::Option::Some(value) }
                        else { ::core::option::Option::None },
                }
            };
            kept
        })
    };

    // The first brackets hold one token for each `Second` around the next arm's value.
    (@match $winner:ident, [] ($pattern:pat, $arm:expr) [] $otherwise:expr) => {
        $crate::__select!(@finish $winner,
            [($crate::future::Either::First($pattern), $arm)] $otherwise)
    };
    (@match $winner:ident, $depth:tt ($pattern:pat, $arm:expr) [$($done:tt)*] $otherwise:expr) => {
        $crate::__select!(@finish $winner,
            [$($done)* ($crate::__select!(@nest $depth $pattern), $arm)] $otherwise)
    };
    (@match $winner:ident, [$($depth:tt)*] ($pattern:pat, $arm:expr) $(($($rest:tt)*))+
        [$($done:tt)*] $otherwise:expr
    ) => {
        $crate::__select!(@match $winner, [$($depth)* .] $(($($rest)*))+ [
            $($done)*
            ($crate::__select!(@nest [$($depth)*] $crate::future::Either::First($pattern)), $arm)
        ] $otherwise)
    };
    (@nest [] $pattern:pat) => { $pattern };
    (@nest [. $($depth:tt)*] $pattern:pat) => {
        $crate::future::Either::Second($crate::__select!(@nest [$($depth)*] $pattern))
    };
    (@finish $winner:ident, [$(($pattern:pat, $arm:expr))+] $otherwise:expr) => {
        match $winner {
            $(::core::option::Option::Some($pattern) => $arm,)+
            ::core::option::Option::None => $otherwise,
            #[allow(unreachable_patterns)]
            _ => ::core::unreachable!("an arm wins only with a value that fits its pattern"),
        }
    };
}

/// Waits for all of its futures, and gives a tuple of their values:
/// [`join`](crate::future::join) for any number. They are always polled as written, so a `biased;`
/// before the first changes nothing.
///
/// ```
/// let all = unspool::run(async { unspool::join!(async { 1 }, async { '2' }, async { "3" }) });
/// assert_eq!(all, (1, '2', "3"));
/// ```
#[macro_export]
macro_rules! join {
    (@future $last:expr) => { $last };
    (@future $first:expr, $($rest:expr),+) => {
        $crate::future::join($first, $crate::join!(@future $($rest),+))
    };
    (@flatten $value:ident [$($done:ident)*] $last:expr) => { ($($done,)* $value,) };
    (@flatten $value:ident [$($done:ident)*] $first:expr, $($rest:expr),+) => {{
        let (first, rest) = $value;
        $crate::join!(@flatten rest [$($done)* first] $($rest),+)
    }};
    (biased; $($future:tt)*) => { $crate::join!($($future)*) };
    () => { () };
    ($($future:expr),+ $(,)?) => {{
        let nested = $crate::join!(@future $($future),+).await;
        $crate::join!(@flatten nested [] $($future),+)
    }};
}

/// Like [`join!`](crate::join!) for futures that give a `Result`, but the first error cancels the
/// others: [`try_join`](crate::future::try_join) for any number.
///
/// ```
/// use std::future::{pending, ready};
///
/// unspool::run(async {
///     assert_eq!(unspool::try_join!(ready(Ok::<_, ()>(1)), ready(Ok('2'))), Ok((1, '2')));
///     let failed = unspool::try_join!(pending::<Result<(), _>>(), ready(Err::<(), _>("no")));
///     assert_eq!(failed, Err("no"));
/// });
/// ```
#[macro_export]
macro_rules! try_join {
    (@future $last:expr) => { $last };
    (@future $first:expr, $($rest:expr),+) => {
        $crate::future::__private::opaque(
            $crate::future::try_join($first, $crate::try_join!(@future $($rest),+)),
        )
    };
    (biased; $($future:tt)*) => { $crate::try_join!($($future)*) };
    () => { ::core::result::Result::Ok(()) };
    ($($future:expr),+ $(,)?) => {{
        let outcome = $crate::try_join!(@future $($future),+).await;
        ::core::result::Result::map(outcome, |nested| $crate::join!(@flatten nested [] $($future),+))
    }};
}
