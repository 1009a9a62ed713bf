//! Auto traits, which no signature shows: those that programs rely on, and those that would be unsound.

use static_assertions::{assert_impl_all, assert_not_impl_any};
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use unspool::cancel::Token;
use unspool::fs::File;
use unspool::io::Buffer;
use unspool::net::{TcpListener, TcpStream, UdpSocket, UnixStream};
use unspool::stm::TVar;
use unspool::sync::*;
use unspool::trace::{Join, Lot};
use unspool::{Handle, JoinError, JoinHandle, Runtime, Thread, Trace};

type SyncOnly = std::sync::MutexGuard<'static, u8>;

assert_not_impl_any!(Thread: Clone);
assert_not_impl_any!(JoinHandle<u8>: Clone);
assert_not_impl_any!(JoinHandle<Rc<u8>>: Send);
assert_not_impl_any!(Join<Rc<u8>>: Send);
assert_not_impl_any!(unspool::Fork<Rc<u8>>: Send);
assert_not_impl_any!(Mutex<Rc<u8>>: Send, Sync);
assert_not_impl_any!(MutexGuard<'static, Cell<u8>>: Sync);
assert_not_impl_any!(MutexGuard<'static, Rc<u8>>: Send);
assert_not_impl_any!(OwnedMutexGuard<Cell<u8>>: Sync);
assert_not_impl_any!(OwnedMutexGuard<Rc<u8>>: Send);
assert_not_impl_any!(RwLock<Cell<u8>>: Sync);
assert_not_impl_any!(RwLock<SyncOnly>: Sync);
assert_not_impl_any!(RwLockReadGuard<'static, Cell<u8>>: Send, Sync);
assert_not_impl_any!(RwLockWriteGuard<'static, SyncOnly>: Send);
assert_not_impl_any!(Sender<Rc<u8>>: Send, Sync);
assert_not_impl_any!(Receiver<Rc<u8>>: Send, Sync);

assert_impl_all!((Thread, Trace): Send);
assert_impl_all!((Runtime, Handle, Lot, JoinHandle<u8>, JoinError, Token): Send, Sync, Unpin);
assert_impl_all!((TcpListener, TcpStream, UdpSocket, UnixStream, File, Buffer): Send, Sync, Unpin);
assert_impl_all!((Mutex<Cell<u8>>, RwLock<u8>, Semaphore, Condvar, Barrier, TVar<u8>): Send, Sync);
assert_impl_all!((Sender<Cell<u8>>, Receiver<Cell<u8>>, Promise<u8>): Send, Sync, Unpin);
assert_impl_all!((MutexGuard<'static, u8>, RwLockWriteGuard<'static, u8>, OwnedPermit): Send, Sync);

/// Programs poll these without pinning them, so none may become an `async fn`.
#[expect(dead_code, reason = "it only has to compile")]
fn waits_are_send_and_unpin(
    (mutex, lock, semaphore, barrier): (&Mutex<u8>, &RwLock<u8>, &Arc<Semaphore>, &Barrier),
    (sender, receiver): (&Sender<u8>, &Receiver<u8>),
    (stream, buffer): (&TcpStream, &mut [u8]),
) {
    fn check(_: impl Future + Send + Unpin) {}

    check(mutex.lock());
    check(lock.read());
    check(lock.write());
    check(semaphore.acquire());
    check(semaphore.acquire_many(2));
    check(barrier.wait());
    check(sender.send(1));
    check(sender.reserve());
    check(receiver.recv());
    check(stream.receive());
    check(stream.read(buffer));
    check(stream.write(buffer));
    check(stream.write_vectored(&[]));
    check(stream.write_all(buffer));
    check(unspool::stream::next(&mut unspool::stream::iter([1])));
    check(unspool::yield_now());
}
