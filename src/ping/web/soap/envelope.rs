//! SOAP's envelopes, in both versions.

use http::{HeaderValue, header};
use roxmltree::Node;

use crate::{
    net::{
        Fault, OneAtATime,
        http::{Request, Response},
    },
    ping::web::{
        document::{self, Unreadable, xml},
        http::Answer,
    },
};

#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    V11,
    V12,
}

pub enum Reply<T> {
    Content(T),
    /// Its code, without the prefix.
    Fault(String),
}

impl Version {
    pub fn content_type(self) -> &'static str {
        match self {
            Version::V11 => "text/xml; charset=utf-8",
            Version::V12 => "application/soap+xml; charset=utf-8",
        }
    }

    /// Headers in the spec win.
    pub fn label(self, request: &mut Request) {
        request.headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(self.content_type()));
        if self == Version::V11 {
            request.headers.entry("soapaction").or_insert(HeaderValue::from_static("\"\""));
        }
    }

    pub fn wrap(self, header: &str, body: &str) -> String {
        let namespace = match self {
            Version::V11 => "http://schemas.xmlsoap.org/soap/envelope/",
            Version::V12 => "http://www.w3.org/2003/05/soap-envelope",
        };
        let header = if header.is_empty() { String::new() } else { format!("<s:Header>{header}</s:Header>") };
        format!(
            "<?xml version=\"1.0\" encoding=\"utf-8\"?>\
             <s:Envelope xmlns:s=\"{namespace}\">{header}<s:Body>{body}</s:Body></s:Envelope>"
        )
    }
}

/// Opens the envelope on `parser`'s thread. `read` is given a body that holds no fault.
pub async fn open<T: Send + 'static>(
    parser: &OneAtATime,
    answer: Answer,
    read: fn(Node) -> Option<T>,
) -> Result<(Result<Reply<T>, Unreadable>, Answer), Fault> {
    let content = move |root: Node| {
        let body = xml::child(root, "Body").filter(|_| root.tag_name().name() == "Envelope")?;
        let Some(fault) = xml::child(body, "Fault") else { return read(body).map(Reply::Content) };
        let subcode = || xml::text_of(xml::child(xml::child(fault, "Code")?, "Subcode")?, "Value");
        let code = xml::text_of(fault, "faultcode").or_else(subcode).or_else(|| xml::text_of(fault, "Value"));
        Some(Reply::Fault(xml::local(code.unwrap_or_default()).to_owned()))
    };
    parser.run(move || Ok((xml_part(&answer.response).and_then(|part| xml::parse(part, content)), answer))).await
}

/// A service that uses MTOM sends even its faults as the first part of a multipart body.
fn xml_part(response: &Response) -> Result<&[u8], Unreadable> {
    let content_type = response.headers.get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
    let is = |start: &str| content_type.as_ref().is_some_and(|name| name.starts_with(start.as_bytes()));
    let body = document::whole(response);
    if is("text/html") {
        // A web page may be large, and need not close its tags.
        return body.ok().filter(|body| body.starts_with(b"<?xml")).ok_or(Unreadable::Malformed);
    } else if !is("multipart/") {
        return body;
    }
    let find = |bytes: &[u8], mark: &[u8; 4]| bytes.windows(4).position(|four| four == mark);
    let body = body?;
    let part = &body[find(body, b"\r\n\r\n").ok_or(Unreadable::Malformed)? + 4..];
    Ok(&part[..find(part, b"\r\n--").unwrap_or(part.len())])
}
