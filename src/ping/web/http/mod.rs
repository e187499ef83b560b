//! `http(s)` and `rest(s)`: one request. The schemes that are built on HTTP share this [`Client`].

pub(in crate::ping) mod challenge;
mod client;
mod cookies;
mod encoding;
mod expect;
pub(super) mod oauth2;
mod redirect;
pub(in crate::ping) mod request;
mod swagger;

pub(in crate::ping) use client::Client;
pub(super) use expect::{Expect, describe, overloaded};
pub(super) use redirect::{Answer, Body};
use swagger::Swagger;

use crate::{
    api::DataFormat,
    endpoint::SpecError,
    net::{Probe, http::Request},
    ping::{PingResult, Prepared, Protocol, Setup},
};

pub(super) struct Http {
    pub client: Client,
    expect: Expect,
    swagger: Option<Box<Swagger>>,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let format = setup.scheme.name.starts_with("rest").then_some(DataFormat::Auto);
    Ok(Box::new(Http::new(setup, format)?))
}

impl Http {
    pub fn new(setup: &mut Setup, format: Option<DataFormat>) -> Result<Http, SpecError> {
        let mut client = Client::new(setup)?;
        client.name_format(setup, format);
        Ok(Http { client, expect: Expect::new(setup)?, swagger: Swagger::new(setup)?.map(Box::new) })
    }

    pub async fn ask(&self, probe: &Probe<'_>, request: Request) -> PingResult {
        let Some(swagger) = &self.swagger else {
            let request = Request { needs_body: self.expect.has_body(), ..request };
            return self.expect.judge(probe, &self.client.send(probe, request).await?);
        };
        let schema = swagger.load(probe).await;
        let answer = self.client.send(probe, request.clone()).await?;
        let note = self.expect.judge(probe, &answer)?;
        Ok(swagger::check(probe, schema, &request, &answer.response, note))
    }
}

impl Protocol for Http {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        self.client.authorized(probe, |request| self.ask(probe, request)).await
    }
}
