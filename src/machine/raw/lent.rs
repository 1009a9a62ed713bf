//! What a scheduler lends to the step that it forces, to be asked from within that step.

use super::running;
use crate::primitives::os_thread_local;
use crate::trace::Layer;
use std::cell::Cell;
use std::ptr::NonNull;

type MayGoOn<'a> = dyn FnMut(bool) -> bool + 'a;

// Each pointer is set only while its lender's borrow lasts, further up this stack, and nobody is
// using it.
os_thread_local! {
    static MAY_GO_ON: Cell<Option<NonNull<MayGoOn<'static>>>> = Cell::new(None);
}

os_thread_local! {
    static LAYER: Cell<Option<NonNull<dyn Layer>>> = Cell::new(None);
}

os_thread_local! {
    /// The thread in whose step the layer was lent, or 0.
    static LENDER: Cell<usize> = Cell::new(0);
}

struct RestoreClosure(Option<NonNull<MayGoOn<'static>>>);

impl Drop for RestoreClosure {
    fn drop(&mut self) {
        MAY_GO_ON.with(|lent| lent.set(self.0));
    }
}

struct RestoreLayer(Option<NonNull<dyn Layer>>);

impl Drop for RestoreLayer {
    #[inline(always)]
    fn drop(&mut self) {
        LAYER.with(|lent| lent.set(self.0));
    }
}

struct RestoreLender(usize);

impl Drop for RestoreLender {
    #[inline(always)]
    fn drop(&mut self) {
        LENDER.with(|lender| lender.set(self.0));
    }
}

/// Has `may_go_on` answer each [`ask`] during `body`.
pub(crate) fn lend_closure<R>(may_go_on: &mut MayGoOn<'_>, body: impl FnOnce() -> R) -> R {
    // SAFETY: only the lifetime changes, and the guard takes the pointer back before that ends.
    let erased: NonNull<MayGoOn<'static>> =
        unsafe { std::mem::transmute(NonNull::from(may_go_on)) };
    let _restore = RestoreClosure(MAY_GO_ON.with(|lent| lent.replace(Some(erased))));
    body()
}

/// False if there is nobody to ask.
pub(crate) fn ask(has_unseen_nodes: bool) -> bool {
    let taken = RestoreClosure(MAY_GO_ON.with(Cell::take));
    // SAFETY: the closure is alive, and taking it out makes this call the only one.
    taken.0.is_some_and(|mut may_go_on| unsafe { may_go_on.as_mut() }(has_unseen_nodes))
}

#[inline(always)]
pub(crate) fn lend_layer<R>(layer: &mut dyn Layer, body: impl FnOnce() -> R) -> R {
    let _layer = RestoreLayer(LAYER.with(|lent| lent.replace(Some(layer.into()))));
    let _lender = RestoreLender(LENDER.with(|lender| lender.replace(running::address())));
    body()
}

/// For a step that runs within another. The layer of the outer step is not that of the inner.
pub(crate) fn hide_outer_layer() -> impl Sized {
    let is_outer = LENDER.with(Cell::get) != running::address();
    is_outer.then(|| RestoreLayer(LAYER.with(Cell::take)))
}

/// Whether a layer looks at the running step's calls.
#[inline(always)]
pub(crate) fn has_layer() -> bool {
    LAYER.with(Cell::get).is_some()
}

#[inline(always)]
pub(crate) fn with_layer<R>(access: impl FnOnce(&mut dyn Layer) -> R) -> Option<R> {
    let taken = RestoreLayer(LAYER.with(Cell::take));
    // SAFETY: the layer is alive, and taking it out makes this borrow the only one.
    taken.0.map(|mut layer| access(unsafe { layer.as_mut() }))
}
