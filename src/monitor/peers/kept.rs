//! The session that `keepOpen` leaves open between two pings.

use std::future::{pending, poll_fn};

use tokio::{runtime::Handle, sync::watch, time::timeout};

use crate::net::{GOODBYE, Session};

/// Counts the kept sessions, so that the process can wait for their goodbyes before it ends.
#[derive(Default)]
pub struct Sessions(watch::Sender<()>);

impl Sessions {
    pub fn keep(&self, session: Option<Box<dyn Session>>) -> Kept {
        Kept(session.map(|session| (session, self.0.subscribe())))
    }

    /// Call it when the pingers have been dropped.
    pub async fn closed(&self) {
        let _ = timeout(GOODBYE * 2, self.0.closed()).await;
    }
}

/// A session or none. However it is dropped, its server gets a goodbye.
#[derive(Default)]
pub struct Kept(Option<(Box<dyn Session>, watch::Receiver<()>)>);

impl Kept {
    /// Ends when the session breaks, and never if there is none.
    pub async fn broken(&mut self) {
        let Some((session, _)) = &mut self.0 else { return pending().await };
        poll_fn(|cx| session.poll_broken(cx)).await;
        *self = Kept::default();
    }

    pub async fn close(mut self) {
        if let Some((session, _counted)) = self.0.take() {
            let _ = timeout(GOODBYE, session.close()).await;
        }
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        if let Some((session, counted)) = self.0.take()
            && let Ok(runtime) = Handle::try_current()
        {
            runtime.spawn(async move {
                let _ = timeout(GOODBYE, session.close()).await;
                drop(counted);
            });
        }
    }
}
