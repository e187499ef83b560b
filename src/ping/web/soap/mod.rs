//! `soap(s)`: finds the service in its WSDL, and sends it a message that no operation takes. Its fault is Up.

pub(super) mod envelope;
mod locator;
mod wsdl;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use envelope::Reply;
use http::Method;
pub(super) use locator::{Locator, Service};

use super::{
    document::Unreadable,
    error_code,
    http::{Body, Client, Expect, request},
};
use crate::{
    net::{Fault, Note, OneAtATime, Probe, http::Request},
    ping::{PingResult, Prepared, Protocol, Setup},
};

/// An empty body would be a call of any operation that takes no arguments.
const UNKNOWN_CALL: &str = "<towlinePing xmlns=\"urn:towline.dev\"/>";

struct Soap {
    client: Client,
    expect: Expect,
    locator: Locator,
    /// Whether the spec leaves the method to the scheme.
    posts: bool,
    parser: OneAtATime,
    /// Whether it has ever answered the call in SOAP.
    speaks_soap: AtomicBool,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let client = Client::new(setup)?;
    let posts = client.request.method == Method::POST || setup.block(|spec| &spec.web.http).method.is_empty();
    let locator = Locator::new(setup, &client, |_| None)?;
    let (parser, speaks_soap) = Default::default();
    Ok(Box::new(Soap { client, expect: Expect::new(setup)?, locator, posts, parser, speaks_soap }))
}

impl Protocol for Soap {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let call = |service, request| self.call(probe, service, request);
        self.client.authorized(probe, |request| self.locator.reach(probe, &self.client, request, call)).await
    }
}

impl Soap {
    async fn call(&self, probe: &Probe<'_>, service: Arc<Service>, mut request: Request) -> PingResult {
        request.url = request::with_path(&request.url, &self.client.path);
        if !service.trusted {
            request::drop_body(&mut request);
        }
        let body = if request.body.is_empty() { Body::Public } else { Body::Private };
        if self.posts {
            request.method = Method::POST;
            service.version.label(&mut request);
            if body == Body::Public {
                let call = service.version.wrap("", UNKNOWN_CALL);
                self.client.post_call(&mut request, service.version.content_type(), &call);
            }
        }
        let answer = self.client.redirects.follow(probe, request, body).await;
        let answer = answer.map_err(|fault| fault.elsewhere("the service at the WSDL's address failed"))?;
        let (reply, answer) = envelope::open(&self.parser, answer, |_| Some(())).await?;
        let status = answer.response.status;
        let is_not_found = reply.is_err() && matches!(status.as_u16(), 404 | 410);
        // A gateway may have faults of its own, but not with these statuses.
        if reply.is_ok() && matches!(status.as_u16(), 200 | 400 | 500) {
            self.speaks_soap.store(true, Ordering::Relaxed);
        } else if is_not_found && self.speaks_soap.load(Ordering::Relaxed) && !self.expect.waives(status) {
            return Err(Fault::bad_response(
                "the service's address now answers \"not found\"; has it been undeployed?",
            ));
        }
        let has_credentials = answer.logged_in || body == Body::Private;
        match (reply, answer) {
            // WS-Security's code.
            (Ok(Reply::Fault(code)), _)
                if code == "FailedAuthentication" && has_credentials && !self.expect.waives(status) =>
            {
                Err(Fault::login_rejected().quoting(code))
            }
            (Ok(Reply::Fault(code)), answer) => {
                self.expect.judge_call(probe, &answer)?;
                Ok(Note::new("the service is alive: it answered with a SOAP fault").quoting(error_code(&code)))
            }
            (Ok(Reply::Content(())), answer) => self.expect.judge_call(probe, &answer),
            (Err(why @ Unreadable::Refused(_)), answer) if !self.expect.waives(answer.response.status) => {
                Err(why.in_reply("SOAP"))
            }
            // Some services turn an unknown call away with a bare 400 or 404.
            (Err(_), answer) => self.expect.judge(probe, &answer),
        }
    }
}
