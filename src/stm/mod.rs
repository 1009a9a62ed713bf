//! Software transactional memory: changes to several variables that happen at once or not at all.
//!
//! A transaction is a closure over [`TVar`]s, run by [`atomically`]. It waits with
//! [`retry`](Transaction::retry), and chooses with [`or_else`](Transaction::or_else).
//!
//! ```
//! use unspool::stm::{self, TVar, Transaction, atomically};
//!
//! fn pay(tx: &mut Transaction, from: &TVar<u32>, to: &TVar<u32>, sum: u32) -> stm::Result<()> {
//!     let Some(rest) = from.read(tx)?.checked_sub(sum) else { return tx.retry() };
//!     from.write(tx, rest);
//!     to.modify(tx, |balance| *balance += sum)
//! }
//!
//! unspool::run(async {
//!     let (wallet, shop) = (TVar::new(0), TVar::new(0));
//!     let payee = wallet.clone();
//!     unspool::fork(atomically(move |tx| payee.modify(tx, |balance| *balance += 50))).await;
//!
//!     atomically(|tx| pay(tx, &wallet, &shop, 30)).await;
//!     assert_eq!((wallet.get(), shop.get()), (20, 30));
//! });
//! ```
//!
//! It needs only a [`Waker`](std::task::Waker), so it works under any scheduler or executor, and
//! between them. In the monad, pass the future to [`Cps::from_future`](crate::Cps::from_future).

// An *attempt* is one run of the closure. It begins and ends within one poll, so nothing is held
// between polls. `snapshot` keeps its reads consistent, `log` holds back its writes, `commit`
// publishes them, and `priority` protects an attempt of a transaction that keeps failing.

mod atomically;
mod attempt;
mod commit;
mod draft;
mod log;
mod parked;
mod priority;
mod snapshot;
mod transaction;
mod tvar;
mod var;
mod waiters;

pub use atomically::{Atomically, atomically};
pub use transaction::{Abort, Result, Transaction};
pub use tvar::TVar;
