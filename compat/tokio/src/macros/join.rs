/// Waits for all of its futures, and gives a tuple of their values. Each poll starts one future
/// further on, unless `biased;` comes first.
#[macro_export]
macro_rules! join {
    ($(biased;)?) => { async {}.await };
    (biased; $($future:expr),+ $(,)?) => { $crate::__join!(all true [] $($future,)+) };
    ($($future:expr),+ $(,)?) => { $crate::__join!(all false [] $($future,)+) };
}

/// Like [`join!`](crate::join!) for futures that give a `Result`, but ends at the first error.
#[macro_export]
macro_rules! try_join {
    ($(biased;)?) => { async { ::std::result::Result::Ok(()) }.await };
    (biased; $($future:expr),+ $(,)?) => { $crate::__join!(ok true [] $($future,)+) };
    ($($future:expr),+ $(,)?) => { $crate::__join!(ok false [] $($future,)+) };
}

/// Gives each branch two new variables, one for its future and one for its output.
#[doc(hidden)]
#[macro_export]
macro_rules! __join {
    ($kind:ident $biased:tt [$($named:tt)*] $first:expr, $($rest:tt)*) => {
        $crate::__join!($kind $biased [$($named)* (future output $first)] $($rest)*)
    };
    (all $biased:tt [$(($future:ident $output:ident $source:expr))+]) => {{
        $(let $future = $source;)+
        $(let mut $output = ::std::option::Option::None;)+
        $crate::__join!(@run $biased [$(($future $output {}))+] ());
        ($($crate::macros::finished($output),)+)
    }};
    (ok $biased:tt [$(($future:ident $output:ident $source:expr))+]) => {{
        use ::std::option::Option::{None as __None, Some as __Some};
        $(let $future = $source;)+
        $(let mut $output = __None;)+
        let failure = $crate::__join!(@run $biased [$(($future $output {
            if let __Some(error) = $crate::macros::take_error(&mut $output) {
                return $crate::macros::Poll::Ready(__Some(error));
            }
        }))+] __None);
        match failure {
            __Some(error) => ::std::result::Result::Err(error),
            __None => ::std::result::Result::Ok((
                $($crate::macros::finished($output.and_then(::std::result::Result::ok)),)+
            )),
        }
    }};
    (@run $biased:tt [$(($future:ident $output:ident $check:block))+] $all_done:expr) => {{
        $(let mut $future = $crate::macros::pin!(::std::option::Option::Some(
            $crate::macros::IntoFuture::into_future($future)
        ));)+
        let mut next = 0;
        $crate::macros::poll_fn(|cx| {
            let count = [$(::std::stringify!($future)),+].len();
            let first = $crate::macros::next_first_branch($biased, count, &mut next);
            let mut is_done = true;
            for is_from_first in [true, false] {
                let mut index = 0;
                $(
                    index += 1;
                    if (index > first) == is_from_first {
                        is_done &= $crate::macros::poll_branch($future.as_mut(), &mut $output, cx);
                        $check
                    }
                )+
            }
            match is_done {
                true => $crate::macros::Poll::Ready($all_done),
                false => $crate::macros::Poll::Pending,
            }
        })
        .await
    }};
}
