//! A channel that holds only its latest value.
//!
//! It is tokio's `watch` with one `Notify` in place of eight. That one takes 350 bytes, which five times over would be a
//! fifth of a resource's memory.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering},
};

use parking_lot::{RwLock, RwLockReadGuard};
use tokio::sync::Notify;

struct Shared<T> {
    value: RwLock<T>,
    version: AtomicU64,
    is_closed: AtomicBool,
    changes: Notify,
}

pub struct Sender<T>(Arc<Shared<T>>);

pub struct Receiver<T> {
    shared: Arc<Shared<T>>,
    seen: u64,
}

/// The sender is gone.
pub struct Closed;

pub fn channel<T>(value: T) -> (Sender<T>, Receiver<T>) {
    let shared = Arc::new(Shared {
        value: RwLock::new(value),
        version: AtomicU64::new(0),
        is_closed: AtomicBool::new(false),
        changes: Notify::new(),
    });
    (Sender(shared.clone()), Receiver { shared, seen: 0 })
}

impl<T> Sender<T> {
    pub fn send(&self, value: T) {
        self.send_if_modified(|old| {
            *old = value;
            true
        });
    }

    /// The receivers are told only if `modify` returns true, which is also the result.
    pub fn send_if_modified(&self, modify: impl FnOnce(&mut T) -> bool) -> bool {
        let mut value = self.0.value.write();
        if !modify(&mut value) {
            return false;
        }
        self.0.version.fetch_add(1, Ordering::SeqCst);
        drop(value);
        self.0.changes.notify_waiters();
        true
    }

    pub fn borrow(&self) -> RwLockReadGuard<'_, T> {
        self.0.value.read()
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        self.0.is_closed.store(true, Ordering::SeqCst);
        self.0.changes.notify_waiters();
    }
}

impl<T> Receiver<T> {
    pub fn borrow(&self) -> RwLockReadGuard<'_, T> {
        self.shared.value.read()
    }

    /// Also marks the value as seen.
    pub fn borrow_and_update(&mut self) -> RwLockReadGuard<'_, T> {
        let value = self.shared.value.read();
        self.seen = self.shared.version.load(Ordering::SeqCst);
        value
    }

    /// Waits for a value that has not been seen, and marks it as seen.
    pub async fn changed(&mut self) -> Result<(), Closed> {
        loop {
            // Made first, so that it misses no change that comes after the version is read.
            let notified = self.shared.changes.notified();
            let is_closed = self.shared.is_closed.load(Ordering::SeqCst);
            let version = self.shared.version.load(Ordering::SeqCst);
            if std::mem::replace(&mut self.seen, version) != version {
                return Ok(());
            } else if is_closed {
                return Err(Closed);
            }
            notified.await;
        }
    }

    /// Waits until `test` holds for the value, which may be at once.
    pub async fn wait_for(&mut self, test: impl Fn(&T) -> bool) -> Result<(), Closed> {
        while !test(&self.borrow_and_update()) {
            self.changed().await?;
        }
        Ok(())
    }
}

impl<T> Receiver<Option<T>> {
    /// Takes the value out, for a channel with one receiver. It also marks it as seen.
    pub fn take(&mut self) -> Option<T> {
        let mut value = self.shared.value.write();
        self.seen = self.shared.version.load(Ordering::SeqCst);
        value.take()
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Receiver<T> {
        Receiver { shared: self.shared.clone(), seen: self.seen }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    #[test]
    fn each_receiver_sees_a_change_once_and_the_last_one_before_the_end() {
        let (sender, mut first) = channel(0);
        let mut second = first.clone();
        sender.send_if_modified(|_| false);
        assert!(first.changed().now_or_never().is_none());
        sender.send(1);
        assert!(matches!(first.changed().now_or_never(), Some(Ok(()))));
        assert!(first.changed().now_or_never().is_none());
        drop(sender);
        assert!(matches!(second.changed().now_or_never(), Some(Ok(()))));
        assert!(matches!(second.changed().now_or_never(), Some(Err(Closed))));
    }

    #[tokio::test]
    async fn two_receivers_in_one_task_are_both_woken_from_another_thread() {
        let (sender, mut first) = channel(0);
        let mut second = first.clone();
        std::thread::spawn(move || (1..=10_000).for_each(|value| sender.send(value)));
        let seen = tokio::join!(first.wait_for(|value| *value == 10_000), second.wait_for(|value| *value == 10_000));
        assert!(matches!(seen, (Ok(()), Ok(()))));
    }

    #[tokio::test]
    async fn so_are_two_in_tasks_of_their_own() {
        let (sender, receiver) = channel(0);
        let tasks = [receiver.clone(), receiver]
            .map(|mut receiver| tokio::spawn(async move { receiver.changed().await.is_ok() }));
        tokio::task::yield_now().await;
        sender.send(1);
        for task in tasks {
            assert!(tokio::time::timeout(std::time::Duration::from_secs(60), task).await.unwrap().unwrap());
        }
    }
}
