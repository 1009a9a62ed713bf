//! Catching. That no code runs after a throw shows in the nodes that record no value.

use super::Node;
use super::combinators::race;
use crate::program::Select;
use crate::runtime::Runtime;
use futures_util::FutureExt;
use std::future::ready;

impl<R: Runtime> Node<R> {
    pub(super) async fn catch(self) -> u64 {
        R::catch(self.child(0)).await.unwrap_or_else(|thrown| {
            self.record(format!("caught {thrown}"));
            thrown
        })
    }

    /// The throw may leave at once, or be dropped with its arm. It may not fire later.
    pub(super) async fn throw_beside_ready(self, select: Select) -> u64 {
        let (thrown, mut has_gone_on) = (self.id(), false);
        let body = async {
            race::<R>(select, R::throw(thrown), ready(0).boxed()).await;
            has_gone_on = true;
            R::yield_now().await;
        };
        let is_caught = R::catch(body.boxed()).await.is_err();
        self.record(format!("saw the throw fire late: {}", is_caught && has_gone_on));
        0
    }
}
