//! A server's bytes played back from memory, for the fuzz targets.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    task::{Context, Poll},
};

use futures::FutureExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A read gives no more than this, so that headers arrive in parts, as they can on a network.
const LONGEST_READ: usize = 7;

/// Gives its bytes whatever it is sent, and then hangs up.
pub struct Replay {
    unread: VecDeque<u8>,
    /// All that the client wrote.
    pub sent: Vec<u8>,
}

impl Replay {
    pub fn new(bytes: &[u8]) -> Replay {
        Replay { unread: bytes.to_vec().into(), sent: Vec::new() }
    }
}

/// Runs a conversation with a [`Replay`], and says whether it succeeded. Nothing in one has a reason to wait.
pub fn succeeds<E>(conversation: impl Future<Output = Result<(), E>>) -> bool {
    let ended = conversation.now_or_never();
    assert!(ended.is_some(), "the client hangs");
    matches!(ended, Some(Ok(())))
}

impl AsyncRead for Replay {
    fn poll_read(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let space = buf.initialize_unfilled_to(buf.remaining().min(LONGEST_READ));
        let size = io::Read::read(&mut self.unread, space)?;
        buf.advance(size);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Replay {
    fn poll_write(mut self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.sent.extend(buf);
        Poll::Ready(Ok(buf.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
