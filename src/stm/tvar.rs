use super::transaction::{Result, Transaction};
use super::var::{Value, Var};
use std::fmt;
use std::sync::Arc;

/// A variable that transactions read and write. Its clones are handles to the same variable.
///
/// ```
/// use unspool::stm::{TVar, atomically};
///
/// let names = TVar::new(vec!["Ada"]);
/// let shared = names.clone();
/// unspool::run(atomically(move |tx| shared.modify(tx, |names| names.push("Grace"))));
/// assert_eq!(names.get(), ["Ada", "Grace"]);
/// ```
///
/// None of its methods parks the thread, so none can be cancelled or has a turn to wait for. At
/// most they block while another OS thread copies the value or commits.
///
/// # Cost
/// Every read clones the value, so put a large one in an [`Arc`], or spread it over many `TVar`s.
/// A type that needs dropping takes one allocation for each write, and is cloned and dropped with
/// no lock held. Any other type takes none in a small transaction, but is cloned under the
/// variable's lock: a `Clone` written by hand for such a type must not block or use a `TVar`.
pub struct TVar<T>(Arc<Var<Value<T>>>);

impl<T> TVar<T> {
    /// Makes a variable, inside a transaction or outside.
    pub fn new(value: T) -> Self {
        Self(Arc::new(Var::new(Value::new(value))))
    }
}

impl<T: Clone> TVar<T> {
    /// The value last committed, read without a transaction. Two calls may straddle a commit.
    ///
    /// Called inside a transaction, it is no part of it: it misses the transaction's own writes,
    /// need not agree with its reads, and does not count for [`retry`](Transaction::retry).
    pub fn get(&self) -> T {
        let value = self.0.lock().value.clone();
        value.into_inner()
    }
}

impl<T: Clone + Send + Sync + 'static> TVar<T> {
    /// The value as `tx` sees it, which includes its own writes.
    ///
    /// # Errors
    /// If the value might not agree with what `tx` has read before, or `tx` has stopped already.
    /// Pass the error up, and the transaction starts over.
    pub fn read(&self, tx: &mut Transaction) -> Result<T> {
        tx.read(&self.0).map(Value::into_inner)
    }

    /// Sets the value for the rest of `tx`, and for everyone once `tx` commits.
    pub fn write(&self, tx: &mut Transaction, value: T) {
        tx.write(&self.0, value);
    }

    /// Reads the value, lets `change` alter it, and writes it. Returns what `change` returns.
    ///
    /// # Errors
    /// As for [`read`](Self::read).
    pub fn modify<R>(&self, tx: &mut Transaction, change: impl FnOnce(&mut T) -> R) -> Result<R> {
        let mut value = self.read(tx)?;
        let result = change(&mut value);
        self.write(tx, value);
        Ok(result)
    }
}

impl<T> Clone for TVar<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Default> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Clone + fmt::Debug> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TVar").field(&self.get()).finish()
    }
}
