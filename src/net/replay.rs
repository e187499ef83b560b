//! A server's bytes played back from memory, for the fuzz targets.

use std::{
    collections::VecDeque,
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A read gives no more than this, so that headers arrive in parts, as they can on a network.
const LONGEST_READ: usize = 7;

/// Gives its bytes whatever it is sent, and then hangs up. A clone goes on where the last one stopped.
#[derive(Clone)]
pub struct Replay(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    unread: VecDeque<u8>,
    sent: Vec<u8>,
    /// How much had been sent when the client first started TLS.
    sent_before_tls: Option<usize>,
}

impl Replay {
    pub fn new(bytes: &[u8]) -> Replay {
        Replay(Arc::new(Mutex::new(State { unread: bytes.to_vec().into(), ..State::default() })))
    }

    /// All that the client wrote.
    pub fn sent(&self) -> Vec<u8> {
        self.0.lock().sent.clone()
    }

    /// All that it wrote before it started TLS.
    pub fn sent_in_clear(&self) -> Vec<u8> {
        let state = self.0.lock();
        state.sent[..state.sent_before_tls.unwrap_or(state.sent.len())].to_vec()
    }

    /// Stands for a handshake that succeeds. Nothing is encrypted.
    pub(super) fn start_tls(&self) {
        let mut state = self.0.lock();
        let sent = state.sent.len();
        state.sent_before_tls.get_or_insert(sent);
    }
}

/// Runs a conversation with a [`Replay`] to its end. Nothing in one has a reason to wait.
#[allow(clippy::expect_used)]
pub fn finish<T>(conversation: impl Future<Output = T>) -> T {
    conversation.now_or_never().expect("the client hangs")
}

/// The same, and says whether it succeeded.
pub fn succeeds<E>(conversation: impl Future<Output = Result<(), E>>) -> bool {
    finish(conversation).is_ok()
}

impl AsyncRead for Replay {
    /// A read also ends with CRLF, where a server waits for the client.
    fn poll_read(self: Pin<&mut Self>, _: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let mut state = self.0.lock();
        for _ in 0..buf.remaining().min(LONGEST_READ) {
            let Some(byte) = state.unread.pop_front() else { break };
            buf.put_slice(&[byte]);
            if buf.filled().ends_with(b"\r\n") {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Replay {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        self.0.lock().sent.extend(buf);
        Poll::Ready(Ok(buf.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
