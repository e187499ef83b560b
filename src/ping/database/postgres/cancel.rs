//! Asks PostgreSQL to end the statement that a session is running.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::{
    Client,
    tls::{ChannelBinding, TlsStream},
};

use super::secured::AlreadySecured;
use crate::net::Stream;

/// `stream` is a new connection, secured as the session's is.
pub async fn send(client: &Client, stream: Stream) {
    let _ = client.cancel_token().cancel_query_raw(Lingering(stream), AlreadySecured).await;
}

/// Waits for the server to hang up first, as libpq does. PgBouncer drops the request of a client that has gone.
pub struct Lingering(Stream);

impl AsyncRead for Lingering {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Lingering {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_read(cx, &mut ReadBuf::new(&mut [0]))
    }
}

impl TlsStream for Lingering {
    fn channel_binding(&self) -> ChannelBinding {
        ChannelBinding::none()
    }
}
