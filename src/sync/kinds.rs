//! What each wait is called in thread dumps and reports.

use crate::trace::ResourceKind;

pub(super) const BROADCAST: ResourceKind = ResourceKind::Receive;
pub(super) const CLOSING: ResourceKind = ResourceKind::Condvar;
pub(super) const NOTIFY: ResourceKind = ResourceKind::Condvar;
pub(super) const ONESHOT: ResourceKind = ResourceKind::Promise;
pub(super) const SET_ONCE: ResourceKind = ResourceKind::Promise;
pub(super) const WATCH: ResourceKind = ResourceKind::Receive;
