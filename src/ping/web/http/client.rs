//! Builds the request that `spec.http` describes, and gives it its credentials.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use http::{HeaderName, HeaderValue, Method, header};
use url::Url;

use super::{
    Answer, Body, encoding,
    oauth2::OAuth2,
    redirect::Redirects,
    request::{self, with_path},
};
use crate::{
    api::{DataFormat, Encoding, Reason},
    endpoint::{Secret, SpecError},
    net::{
        Fault, Probe,
        http::{Request, Response},
    },
    ping::{PingResult, Setup},
};

pub struct Client {
    /// The request as the spec has it.
    pub request: Request,
    /// The URL, before `spec.http.path` is applied.
    pub base: Url,
    /// `spec.http.path`.
    pub path: String,
    pub redirects: Redirects,
    send_encoding: Option<Encoding>,
    oauth2: Option<Box<OAuth2>>,
}

impl Client {
    pub fn new(setup: &mut Setup) -> Result<Client, SpecError> {
        let options = setup.block(|spec| &spec.web.http);
        let (base, path) = (base(setup)?, setup.variables.text("spec.http.path", &options.path)?.trim().to_owned());
        let mut client = Client {
            request: Request { version: options.version, ..Request::get(with_path(&base, &path)) },
            base,
            path,
            redirects: Redirects::new(&options),
            send_encoding: options.send_encoding.or(options.content_encoding),
            oauth2: options.oauth2.as_ref().map(|oauth2| OAuth2::new(setup, oauth2).map(Box::new)).transpose()?,
        };
        if !options.method.is_empty() {
            client.request.method = Method::from_bytes(options.method.to_ascii_uppercase().as_bytes())
                .ok()
                .filter(|method| method != Method::CONNECT)
                .ok_or_else(|| SpecError::invalid("spec.http.method", "must be a method such as GET, HEAD or POST"))?;
        }
        let body = setup.variables.secret("spec.http.body", &options.body)?;
        encoding::set_body(&mut client.request, body.bytes(), client.send_encoding);
        encoding::ask_for(&mut client.request, options.content_encoding);

        if let Some((user, password)) = setup.login() {
            client.request.headers.extend(request::basic(user.as_bytes(), password.bytes()));
        }
        if !options.bearer_token.is_empty() {
            if client.oauth2.is_some() {
                return Err(SpecError::invalid("spec.http.bearerToken", "give this or oauth2, not both"));
            }
            let token = setup.variables.secret("spec.http.bearerToken", &options.bearer_token)?;
            client.set_bearer("spec.http.bearerToken", &token)?;
        }
        for (name, value) in &options.headers {
            let (name, field) = request::header_name("spec.http.headers", name)?;
            client.set_header(&field, name, &setup.variables.secret(&field, value)?)?;
        }
        Ok(client)
    }

    /// Space and line ends around the value are dropped, since a header cannot carry them.
    pub fn set_header(&mut self, field: &str, name: HeaderName, value: &Secret) -> Result<(), SpecError> {
        let value = request::private(value.bytes()).ok_or_else(|| request::unfit_value(field))?;
        self.request.headers.insert(name, value);
        Ok(())
    }

    pub fn set_bearer(&mut self, field: &str, token: &Secret) -> Result<(), SpecError> {
        self.set_header(field, header::AUTHORIZATION, &Secret::new([b"Bearer ", token.bytes().trim_ascii()].concat()))
    }

    /// Applies `spec.http.data`, or else the scheme's own format.
    pub fn name_format(&mut self, setup: &Setup, default: Option<DataFormat>) {
        if let Some(format) = setup.block(|spec| &spec.web.http).data.or(default) {
            encoding::name_format(&mut self.request, format);
        }
    }

    /// Gives the request a path of the scheme's own, unless `spec.http.path` names one.
    pub fn default_path(&mut self, path: &str) {
        if self.path.is_empty() {
            self.request.url = with_path(&self.base, path);
        }
    }

    /// For a scheme that logs in by itself: the user and the password do not go out as Basic.
    pub fn leave_login(&mut self, setup: &Setup) -> Result<(), SpecError> {
        let options = setup.block(|spec| &spec.web.http);
        let field = if options.oauth2.is_some() { "spec.http.oauth2" } else { "spec.http.bearerToken" };
        if options.oauth2.is_some() || !options.bearer_token.is_empty() {
            return Err(SpecError::invalid(
                field,
                format!("{} has a login of its own; remove this", setup.scheme.name),
            ));
        }
        self.request.headers.remove(header::AUTHORIZATION);
        Ok(())
    }

    /// Makes `request` a POST of a scheme's own call. A `Content-Type` in the spec's headers wins.
    pub fn post_call(&self, request: &mut Request, content_type: &'static str, call: &str) {
        request.method = Method::POST;
        request.headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(content_type));
        encoding::set_body(request, call.as_bytes(), self.send_encoding);
    }

    /// A GET of another URL, with the spec's headers.
    pub fn get(&self, url: Url) -> Request {
        let mut request = Request { method: Method::GET, url, ..self.request.clone() };
        request::drop_body(&mut request);
        request
    }

    /// Calls `ask` with [`Client::request`], and an OAuth2 token in it if the spec asks for one. If a kept token is
    /// rejected, `ask` is called again with a new one.
    pub async fn authorized<F: Future<Output = PingResult>>(
        &self,
        probe: &Probe<'_>,
        ask: impl Fn(Request) -> F,
    ) -> PingResult {
        let Some(oauth2) = &self.oauth2 else { return ask(self.request.clone()).await };
        let has_asked = AtomicBool::new(false);
        let with_token = |token: Arc<HeaderValue>| {
            has_asked.store(true, Ordering::Relaxed);
            let mut request = self.request.clone();
            request.headers.insert(header::AUTHORIZATION, HeaderValue::clone(&token));
            ask(request)
        };
        let note = oauth2.session.run(probe, oauth2.log_in(probe, &self.redirects), with_token).await?;
        if has_asked.into_inner() {
            return Ok(note);
        }
        // Tokens are rationed. Without one, any answer at all shows that the server itself is there.
        match Box::pin(ask(self.request.clone())).await {
            Err(fault) if ![Reason::BadResponse, Reason::LoginRejected].contains(&fault.reason) => Err(fault),
            _ => Ok(note),
        }
    }

    /// Sends `request`, which is [`Client::request`] or made from it, to where it leads.
    pub async fn send(&self, probe: &Probe<'_>, request: Request) -> Result<Answer, Fault> {
        self.redirects.follow(probe, request, Body::Ordinary).await
    }

    /// [`Client::send`], with `exchange` in place of a plain HTTP request.
    pub async fn send_over<F: Future<Output = Result<Response, Fault>>>(
        &self,
        probe: &Probe<'_>,
        request: Request,
        exchange: impl Fn(Request) -> F,
    ) -> Result<Answer, Fault> {
        self.redirects.follow_over(probe, request, Body::Ordinary, exchange).await
    }
}

fn base(setup: &mut Setup) -> Result<Url, SpecError> {
    let scheme = if setup.scheme.tls { "https" } else { "http" };
    let mut url = Url::parse(&format!("{scheme}://{}", setup.server()?))
        .map_err(|_| SpecError::invalid("spec.url", "the host is not valid in an HTTP URL"))?;
    url.set_path(&setup.address.path);
    url.set_query(setup.address.query.as_deref());
    Ok(url)
}
