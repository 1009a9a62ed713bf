//! Notices that the real tokio's runtime is in the build too.
//!
//! That happens if a crate reaches the real tokio and asks for `rt`. Cargo builds one copy of it,
//! so the feature shows in the copy that this crate uses.

use std::any::TypeId;
use std::io::Write;
use std::sync::Once;

/// What [`has_runtime`] finds if the real tokio has no public module of this name.
mod runtime {
    pub(super) struct Runtime;
}

fn has_runtime() -> bool {
    let absent = TypeId::of::<runtime::Runtime>();
    {
        #[allow(unused_imports, reason = "it is used only if there is a runtime")]
        use real::*;
        TypeId::of::<runtime::Runtime>() != absent
    }
}

pub(super) fn warning() -> Option<&'static str> {
    has_runtime().then_some(
        "the real tokio's runtime is in this program beside the stand-in, and a crate that uses it \
         will find none running. `cargo tree -e features -i tokio` lists both versions: run it \
         again with the lower, as in `-i tokio@1.54.0`, and see who asks for `rt`",
    )
}

pub(super) fn warn_once() {
    static ONCE: Once = Once::new();
    if let Some(warning) = warning() {
        ONCE.call_once(|| drop(writeln!(std::io::stderr(), "unspool: {warning}")));
    }
}
