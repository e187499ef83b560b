//! AMQP's write check: begin to publish a message, and close the connection in place of sending its body.
//!
//! RabbitMQ blocks a publisher as soon as it has read a message's header. A message with no body is never routed, so this needs
//! no permission, reaches no queue, and is not counted as unroutable.

use amq_protocol::{
    frame::{AMQPContentHeader, AMQPFrame},
    protocol::{
        AMQPClass,
        basic::{self, AMQPProperties, Publish},
        channel,
        connection::{AMQPMethod, CloseOk},
    },
};

use super::wire::{self, goodbye};
use crate::{
    net::{Fault, Probe, Stream},
    ping::write_check::{Finding, Patience},
};

/// In seconds. RabbitMQ does not read from a connection that it has blocked, and finds that the client has gone only when it
/// fails to send a heartbeat.
pub const HEARTBEAT: u16 = 1;
const CHANNEL: u16 = 1;
const BASIC_CLASS: u16 = 60;

/// It ends the connection.
pub async fn run(probe: &Probe<'_>, mut stream: Stream) -> Finding {
    let patience = Patience::begin(probe);
    match patience.wait(begin_to_publish(&mut stream)).await {
        Some(found) => found.unwrap_or_else(Finding::cut_short),
        None => patience.ran_out("the broker has stopped reading from a publisher"),
    }
}

async fn begin_to_publish(stream: &mut Stream) -> Result<Finding, Fault> {
    let on_channel = |class| wire::bytes_of(&AMQPFrame::Method(CHANNEL, class));
    stream.send(&on_channel(AMQPClass::Channel(channel::AMQPMethod::Open(channel::Open {})))?).await?;
    match wire::receive_any(stream).await? {
        AMQPClass::Channel(channel::AMQPMethod::OpenOk(_)) => {}
        other => return Ok(judge(stream, other).await),
    }
    let publish = Publish { exchange: "".into(), routing_key: "towline".into(), mandatory: false, immediate: false };
    let header = AMQPContentHeader { class_id: BASIC_CLASS, body_size: 1, properties: AMQPProperties::default() };
    let frames = [
        on_channel(AMQPClass::Basic(basic::AMQPMethod::Publish(publish)))?,
        wire::bytes_of(&AMQPFrame::Header(CHANNEL, header))?,
        goodbye()?,
    ];
    stream.send(&frames.concat()).await?;
    Ok(match wire::receive_any(stream).await? {
        AMQPClass::Connection(AMQPMethod::CloseOk(_)) => Finding::Writable,
        other => judge(stream, other).await,
    })
}

/// For what came in place of an answer.
async fn judge(stream: &mut Stream, method: AMQPClass) -> Finding {
    const BLOCKS: &str = "the broker blocks publishers";
    match method {
        AMQPClass::Connection(AMQPMethod::Blocked(blocked)) => Finding::refused(BLOCKS, blocked.reason),
        AMQPClass::Channel(channel::AMQPMethod::Flow(flow)) if !flow.active => Finding::refused(BLOCKS, "channel.flow"),
        AMQPClass::Channel(channel::AMQPMethod::Close(close)) => {
            Finding::unclear(format!("{} {}", close.reply_code, close.reply_text))
        }
        AMQPClass::Connection(AMQPMethod::Close(close)) => {
            let _ = wire::send(stream, AMQPMethod::CloseOk(CloseOk {})).await;
            let own = "the broker closed the connection; let the user open one more channel";
            Finding::unknown(own, format!("{} {}", close.reply_code, close.reply_text))
        }
        _ => Finding::unclear(""),
    }
}
