//! A connection whose conversation is over. A protocol hands it to the probe, which says goodbye at once or leaves it
//! open for `keepOpen`.

use std::{
    borrow::Cow,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use futures::{FutureExt, future::BoxFuture};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf, sink};

use super::Stream;

/// The most time that a polite end may take.
pub const GOODBYE: Duration = Duration::from_millis(500);

pub trait Session: Send + 'static {
    /// Ready once the server has ended the session, or is about to.
    fn poll_broken(&mut self, cx: &mut Context<'_>) -> Poll<()>;

    /// Says goodbye as the protocol asks. The caller bounds its time.
    fn close(self: Box<Self>) -> BoxFuture<'static, ()>;
}

/// The session of a protocol in which a server says nothing unasked, but for why it hangs up.
pub struct Idle {
    stream: Stream,
    farewell: Cow<'static, [u8]>,
    is_answered: bool,
}

impl Idle {
    /// The client's farewell is the last word.
    pub fn new(stream: Stream, farewell: impl Into<Cow<'static, [u8]>>) -> Idle {
        Idle { stream, farewell: farewell.into(), is_answered: false }
    }

    /// The server answers the farewell, and minds a client that hangs up before.
    pub fn answered(stream: Stream, farewell: impl Into<Cow<'static, [u8]>>) -> Idle {
        Idle { is_answered: true, ..Idle::new(stream, farewell) }
    }

    async fn say_goodbye(mut self) -> std::io::Result<()> {
        self.stream.send(&self.farewell).await?;
        if self.is_answered {
            return self.stream.read(&mut [0; 512]).await.map(drop);
        }
        // Closing with unread data would reset the connection.
        self.stream.shutdown().await?;
        tokio::io::copy(&mut self.stream, &mut sink()).await.map(drop)
    }
}

impl Session for Idle {
    fn poll_broken(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        Pin::new(&mut self.stream).poll_read(cx, &mut ReadBuf::new(&mut [0; 512])).map(drop)
    }

    fn close(self: Box<Self>) -> BoxFuture<'static, ()> {
        self.say_goodbye().map(drop).boxed()
    }
}
