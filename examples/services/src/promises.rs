//! A guard on the promises that a peer makes in this process.
//!
//! A peer can pass the results of a pending call as a parameter. If methods return such promises,
//! the peer can make one resolve to another, in a chain of any length or in a ring. `capnp-rpc`
//! calls, polls and drops those by recursion. So a method gets each one inside a [`Guarded`], which
//! skips the links that have resolved, and breaks a ring or a chain that is still too long.

use capnp::any_pointer::{self, Owned as Any};
use capnp::capability::{Promise, Request};
use capnp::message::{Builder, HeapAllocator};
use capnp::private::capability::{ClientHook, ParamsHook, ResultsHook};
use capnp::traits::{Imbue, ImbueMut};
use capnp::{Error, MessageSize};
use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::Poll;

const MAX_DEPTH: u32 = 32;

type Hook = Box<dyn ClientHook>;

thread_local! {
    /// How many guards are on the stack. Neither this nor the next is set across a wait.
    static DEPTH: Cell<u32> = const { Cell::new(0) };
    /// While a guard is being dropped, what the guards inside it have left to drop.
    static TO_DROP: RefCell<Option<Vec<Box<dyn std::any::Any>>>> = const { RefCell::new(None) };
}

/// Copies `params`, which is the only way to replace their capabilities. Pointers that lead to
/// the same place could make the copy far larger than the message, which had the size `sent`.
pub(crate) fn guard(params: &dyn ParamsHook, sent: MessageSize) -> Box<dyn ParamsHook> {
    let copy = params.get().and_then(|original| {
        let size = original.target_size()?;
        if size.word_count > sent.word_count || size.cap_count > sent.cap_count {
            return Err(Error::failed("the parameters are larger than their message".into()));
        }
        let allocator = HeapAllocator::new().first_segment_words(size.word_count as u32 + 1);
        let (mut message, mut table) = (Builder::new(allocator), Vec::new());
        let mut root: any_pointer::Builder<'_> = message.init_root();
        root.imbue_mut(&mut table);
        root.set_as(original)?;
        Ok((message, table.into_iter().map(|hook| hook.map(Guarded::around)).collect()))
    });
    Box::new(Copied(copy))
}

struct Copied(capnp::Result<(Builder<HeapAllocator>, Vec<Option<Hook>>)>);

impl ParamsHook for Copied {
    fn get(&self) -> capnp::Result<any_pointer::Reader<'_>> {
        let (message, table) = self.0.as_ref().map_err(Error::clone)?;
        let mut root: any_pointer::Reader<'_> = message.get_root_as_reader()?;
        root.imbue(table);
        Ok(root)
    }
}

#[derive(Clone)]
struct Guarded(Rc<RefCell<Flat<Hook>>>);

impl Guarded {
    fn around(hook: Hook) -> Hook {
        Box::new(Self(Rc::new(RefCell::new(Flat(Some(Box::new(hook)))))))
    }

    /// What the promise has resolved to so far, which this holds from now on.
    fn target(&self) -> Hook {
        let mut target = self.0.borrow_mut().get().add_ref();
        let followed = nested(|| {
            while let Some(next) = target.get_resolved() {
                target = next;
            }
        });
        if let Err(error) = followed {
            target = capnp_rpc::new_broken_cap(error).hook;
        }
        drop(self.0.replace(Flat(Some(Box::new(target.add_ref())))));
        target
    }
}

impl ClientHook for Guarded {
    fn add_ref(&self) -> Hook {
        Box::new(self.clone())
    }

    fn new_call(
        &self,
        interface: u64,
        method: u16,
        size: Option<MessageSize>,
    ) -> Request<Any, Any> {
        self.target().new_call(interface, method, size)
    }

    fn call(
        &self,
        interface: u64,
        method: u16,
        params: Box<dyn ParamsHook>,
        results: Box<dyn ResultsHook>,
    ) -> Promise<(), Error> {
        shallow(self.target().call(interface, method, params, results))
    }

    fn get_brand(&self) -> usize {
        0
    }

    fn get_ptr(&self) -> usize {
        Rc::as_ptr(&self.0) as usize
    }

    /// An open promise of this process stays inside, or the peer would get it back unguarded.
    fn get_resolved(&self) -> Option<Hook> {
        let target = self.target();
        let is_open = target.get_brand() == 0 && target.when_more_resolved().is_some();
        (!is_open).then_some(target)
    }

    fn when_more_resolved(&self) -> Option<Promise<Hook, Error>> {
        let target = self.target();
        let Some(resolution) = target.when_more_resolved() else {
            return Some(Promise::ok(target));
        };
        // The promise is kept as well, since dropping it would fail `resolution`.
        Some(shallow(Promise::from_future(async move {
            let next = resolution.await;
            drop(target);
            next.map(Self::around)
        })))
    }

    fn when_resolved(&self) -> Promise<(), Error> {
        shallow(self.target().when_resolved())
    }
}

/// Runs `body` one guard deeper, unless that is too deep.
fn nested<T>(body: impl FnOnce() -> T) -> capnp::Result<T> {
    struct Restore(u32);
    impl Drop for Restore {
        fn drop(&mut self) {
            DEPTH.set(self.0);
        }
    }
    let outer = Restore(DEPTH.replace(DEPTH.get() + 1));
    if outer.0 >= MAX_DEPTH {
        return Err(Error::failed(format!(
            "a promise leads back to itself, or through more than {MAX_DEPTH} others"
        )));
    }
    Ok(body())
}

/// A call that is passed from promise to promise gains a layer of futures at each.
fn shallow<T: 'static>(promise: Promise<T, Error>) -> Promise<T, Error> {
    let mut promise = Flat(Some(Box::new(promise)));
    Promise::from_future(poll_fn(move |cx| {
        nested(|| Pin::new(promise.get()).poll(cx)).unwrap_or_else(|error| Poll::Ready(Err(error)))
    }))
}

/// Holds a value that may hold another `Flat`, and so on. They are dropped in a loop.
struct Flat<T: 'static>(Option<Box<T>>);

impl<T> Flat<T> {
    fn get(&mut self) -> &mut T {
        self.0.as_mut().expect("it has not been dropped")
    }
}

impl<T> Drop for Flat<T> {
    fn drop(&mut self) {
        struct Finish;
        impl Drop for Finish {
            fn drop(&mut self) {
                drop(TO_DROP.take());
            }
        }
        let Some(value) = self.0.take() else { return };
        let is_outermost = TO_DROP.try_with(|list| {
            let mut list = list.borrow_mut();
            let is_outermost = list.is_none();
            list.get_or_insert_default().push(value);
            is_outermost
        });
        if is_outermost == Ok(true) {
            let _even_after_a_panic = Finish;
            while let Some(next) = TO_DROP.with_borrow_mut(|list| list.as_mut()?.pop()) {
                drop(next);
            }
        }
    }
}
