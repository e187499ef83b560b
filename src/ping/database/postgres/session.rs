//! A PostgreSQL session after its queries.

use std::task::{Context, Poll};

use futures::{
    FutureExt,
    future::{BoxFuture, Fuse, FusedFuture},
};
use tokio_postgres::{Client, Error};

use crate::net::Session;

pub struct Open {
    pub client: Client,
    pub connection: Fuse<BoxFuture<'static, Result<(), Error>>>,
}

impl Session for Open {
    fn poll_broken(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.connection.is_terminated() { Poll::Ready(()) } else { self.connection.poll_unpin(cx).map(drop) }
    }

    fn close(self: Box<Self>) -> BoxFuture<'static, ()> {
        // With its client gone, the connection sends Terminate.
        drop(self.client);
        if self.connection.is_terminated() { async {}.boxed() } else { self.connection.map(drop).boxed() }
    }
}
