/// Moves tokens to `[$head]` up to the first braces, and then calls
/// `$then!(@body $state [$head] { ... } $rest)`.
///
/// An `expr` fragment cannot be followed by braces, so the search goes by tokens, eight at a time.
#[doc(hidden)]
#[macro_export]
macro_rules! __cps_header {
    ($then:ident $state:tt [$($head:tt)*] {$($body:tt)*} $($rest:tt)*) => {
        $crate::$then!(@body $state [$($head)*] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*] $a:tt {$($body:tt)*} $($rest:tt)*) => {
        $crate::$then!(@body $state [$($head)* $a] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*] $a:tt $b:tt {$($body:tt)*} $($rest:tt)*) => {
        $crate::$then!(@body $state [$($head)* $a $b] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*] $a:tt $b:tt $c:tt {$($body:tt)*} $($rest:tt)*) => {
        $crate::$then!(@body $state [$($head)* $a $b $c] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*] $a:tt $b:tt $c:tt $d:tt {$($body:tt)*} $($rest:tt)*) => {
        $crate::$then!(@body $state [$($head)* $a $b $c $d] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*]
        $a:tt $b:tt $c:tt $d:tt $e:tt {$($body:tt)*} $($rest:tt)*
    ) => {
        $crate::$then!(@body $state [$($head)* $a $b $c $d $e] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*]
        $a:tt $b:tt $c:tt $d:tt $e:tt $f:tt {$($body:tt)*} $($rest:tt)*
    ) => {
        $crate::$then!(@body $state [$($head)* $a $b $c $d $e $f] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*]
        $a:tt $b:tt $c:tt $d:tt $e:tt $f:tt $g:tt {$($body:tt)*} $($rest:tt)*
    ) => {
        $crate::$then!(@body $state [$($head)* $a $b $c $d $e $f $g] {$($body)*} $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*]
        $a:tt $b:tt $c:tt $d:tt $e:tt $f:tt $g:tt $h:tt $($rest:tt)*
    ) => {
        $crate::__cps_header!($then $state [$($head)* $a $b $c $d $e $f $g $h] $($rest)*)
    };
    ($then:ident $state:tt [$($head:tt)*] $($rest:tt)*) => {
        $crate::$then!(@no_body $state $($head)* $($rest)*)
    };
}
