//! AMQP's frames.

use amq_protocol::{
    frame::{AMQPFrame, WriteContext, frame_len, gen_frame, parse_frame},
    protocol::{
        AMQPClass,
        connection::{AMQPMethod, Close},
        constants::{FRAME_HEARTBEAT, FRAME_METHOD},
    },
};
use tokio::io::AsyncReadExt;

use crate::{
    api::Reason,
    net::{Fault, Stream},
    ping::broker::not_speaking,
};

pub const HEADER: &[u8; 8] = b"AMQP\0\0\x09\x01";
const LONGEST_FRAME: u64 = 128 << 10;
const SUCCESS: u16 = 200;

pub async fn call(stream: &mut Stream, method: AMQPMethod) -> Result<AMQPMethod, Fault> {
    send(stream, method).await?;
    receive(stream).await
}

pub async fn send(stream: &mut Stream, method: AMQPMethod) -> Result<(), Fault> {
    Ok(stream.send(&frame_of(method)?).await?)
}

/// The frame that closes the connection.
pub fn goodbye() -> Result<Vec<u8>, Fault> {
    frame_of(AMQPMethod::Close(Close { reply_code: SUCCESS, reply_text: "Goodbye".into(), class_id: 0, method_id: 0 }))
}

fn frame_of(method: AMQPMethod) -> Result<Vec<u8>, Fault> {
    bytes_of(&AMQPFrame::Method(0, AMQPClass::Connection(method)))
}

pub fn bytes_of(frame: &AMQPFrame) -> Result<Vec<u8>, Fault> {
    let bytes = gen_frame(frame)(WriteContext::from(Vec::new())).map(|written| written.write);
    bytes.map_err(|_| Fault::new(Reason::InvalidSpec, "spec.url: a name does not fit in an AMQP frame"))
}

/// The next method, which must be the connection's.
pub async fn receive(stream: &mut Stream) -> Result<AMQPMethod, Fault> {
    match receive_any(stream).await? {
        AMQPClass::Connection(method) => Ok(method),
        _ => Err(not_speaking("AMQP")),
    }
}

/// The next method. Each heartbeat before it is answered.
pub async fn receive_any(stream: &mut Stream) -> Result<AMQPClass, Fault> {
    loop {
        // No frame is shorter than a protocol header.
        let mut frame = vec![0; HEADER.len()];
        stream.read_exact(&mut frame).await?;
        if let [b'A', b'M', b'Q', b'P', _, 1, 0, 0] = frame[..] {
            let own = "the server speaks AMQP 1.0, and towline 0-9-1; use tcp:// or tls://, or a delegate";
            return Err(Fault::lacking(own));
        }
        let expected = matches!(frame[0], FRAME_METHOD | FRAME_HEARTBEAT);
        let size = frame_len(&frame[..]).ok().filter(|size| expected && *size <= LONGEST_FRAME);
        frame.resize(size.ok_or_else(|| not_speaking("AMQP"))? as usize, 0);
        stream.read_exact(&mut frame[HEADER.len()..]).await?;
        match parse_frame(&frame[..]).map(|(_, frame)| frame) {
            Ok(AMQPFrame::Method(_, method)) => return Ok(method),
            Ok(AMQPFrame::Heartbeat) => stream.send(&frame).await?,
            _ => return Err(not_speaking("AMQP")),
        }
    }
}
