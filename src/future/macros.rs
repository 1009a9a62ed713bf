/// Waits for the first of two or more futures, and runs its arm: [`select`](crate::future::select)
/// for any number.
///
/// Each arm is `pattern = future => expression`, and commas part them. The pattern must fit every
/// value. The losers have been cancelled by the time that the expression runs, which may `await`,
/// `return`, `break` or use `?`.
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
    (@future $only:expr) => { compile_error!("`select!` needs two arms or more: just await one") };
    (@future $first:expr, $second:expr) => { $crate::future::select($first, $second) };
    (@future $first:expr, $($rest:expr),+) => {{
        let first = $first;
        $crate::select!(@future $($rest),+).__preceded_by(first)
    }};
    (@match $value:ident, $pattern:pat => $arm:expr) => { match $value { $pattern => $arm } };
    (@match $value:ident, $pattern:pat => $arm:expr, $($rest:tt)+) => {
        match $value {
            $crate::future::Either::First($pattern) => $arm,
            $crate::future::Either::Second(rest) => $crate::select!(@match rest, $($rest)+),
        }
    };
    ($($pattern:pat = $future:expr => $arm:expr),+ $(,)?) => {{
        let winner = $crate::select!(@future $($future),+).await;
        $crate::select!(@match winner, $($pattern => $arm),+)
    }};
}

/// Waits for all of its futures, and gives a tuple of their values:
/// [`join`](crate::future::join) for any number.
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
    ($($future:expr),+ $(,)?) => {{
        let nested = $crate::join!(@future $($future),+).await;
        $crate::join!(@flatten nested [] $($future),+)
    }};
}
