//! The parts that requests are made of: URLs, credentials and forms.

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderName, HeaderValue, Method, header};
use url::{Url, form_urlencoded::byte_serialize};

use crate::{
    endpoint::{Address, SpecError},
    net::http::Request,
};

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";

/// A GET of a URL that an option names, with the URL's own login.
pub fn to(field: &str, address: &Address) -> Result<Request, SpecError> {
    let invalid = || SpecError::invalid(field, "must be an http:// or https:// URL with one host");
    let ("http" | "https", [(host, port)]) = (address.scheme.as_str(), &address.hosts[..]) else {
        return Err(invalid());
    };
    let mut url = Url::parse(&format!("{}://{host}", address.scheme)).map_err(|_| invalid())?;
    url.set_port(*port).map_err(|()| invalid())?;
    url.set_path(&address.path);
    url.set_query(address.query.as_deref());
    let mut request = Request::get(url);
    if address.user.is_some() || address.password.is_some() {
        let password = address.password.as_ref().map_or(&[][..], |password| password.bytes());
        request.headers.extend(basic(address.user.as_deref().unwrap_or_default().as_bytes(), password));
    }
    Ok(request)
}

/// A `path` with a leading `/` replaces that of `base`, and any other is appended. The queries are joined.
pub fn with_path(base: &Url, path: &str) -> Url {
    let (path, query) = path.split_once('?').map_or((path, None), |(path, query)| (path, Some(query)));
    let mut url = base.clone();
    match path {
        "" => {}
        _ if path.starts_with('/') => url.set_path(path),
        _ => url.set_path(&format!("{}/{path}", base.path().trim_end_matches('/'))),
    }
    let queries: Vec<_> = base.query().into_iter().chain(query).collect();
    url.set_query(Some(queries.join("&")).filter(|_| !queries.is_empty()).as_deref());
    url
}

/// A URL that a server names. Credentials in it are not towline's to send.
pub fn foreign(base: &Url, text: &str) -> Option<Url> {
    let mut url = base.join(text).ok().filter(|url| crate::net::http::server_of(url).is_some())?;
    let _ = (url.set_username(""), url.set_password(None));
    Some(url)
}

/// A value that is never shown, and never sent to another origin. Space and line ends around it are dropped.
pub fn private(bytes: &[u8]) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_bytes(bytes.trim_ascii()).ok()?;
    value.set_sensitive(true);
    Some(value)
}

pub fn unfit_value(field: &str) -> SpecError {
    SpecError::invalid(field, "holds a line break or another control character; remove it")
}

/// A name in a spec's map of `headers`, and the field of its value.
pub fn header_name(headers: &str, name: &str) -> Result<(HeaderName, String), SpecError> {
    let name = HeaderName::try_from(name.trim())
        .map_err(|_| SpecError::invalid(headers, "a name may hold only letters, digits and -; write `Name: value`"))?;
    let field = format!("{headers}.{name}");
    if [header::CONTENT_LENGTH, header::TRANSFER_ENCODING].contains(&name) {
        return Err(SpecError::invalid(field, "is set from the body; remove it"));
    }
    Ok((name, field))
}

pub fn basic(user: &[u8], password: &[u8]) -> Option<(HeaderName, HeaderValue)> {
    let login = BASE64_STANDARD.encode([user, b":", password].concat());
    Some((header::AUTHORIZATION, private(format!("Basic {login}").as_bytes())?))
}

/// None, if the token is empty or cannot go in a header.
pub fn bearer(token: &[u8]) -> Option<HeaderValue> {
    private(&[b"Bearer ", token.trim_ascii()].concat()).filter(|_| !token.trim_ascii().is_empty())
}

/// Whether a 401 would reject something. A parameter must be named plainly, since `author` and `sortKey` are none.
pub fn has_credentials(request: &Request) -> bool {
    let in_header = |name: &HeaderName| {
        ["auth", "key", "token", "secret", "cookie"].iter().any(|word| name.as_str().contains(word))
    };
    let in_query =
        |name: &str| ["apikey", "accesstoken", "token"].contains(&name.to_lowercase().replace(['_', '-'], "").as_str());
    request.headers.keys().any(in_header) || request.url.query_pairs().any(|(name, _)| in_query(&name))
}

pub fn drop_private_headers(request: &mut Request) {
    let public = request.headers.iter().filter(|(_, value)| !value.is_sensitive());
    request.headers = public.map(|(name, value)| (name.clone(), value.clone())).collect();
}

pub fn drop_body(request: &mut Request) {
    request.body.clear();
    request.headers.remove(header::CONTENT_TYPE);
    request.headers.remove(header::CONTENT_ENCODING);
}

/// Makes it a POST of `body`, uncompressed.
pub fn post(request: &mut Request, content_type: &'static str, body: impl Into<Vec<u8>>) {
    drop_body(request);
    request.method = Method::POST;
    request.body = body.into().into();
    request.headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
}

pub fn form_encoded(bytes: &[u8]) -> String {
    byte_serialize(bytes).collect()
}

pub fn form(pairs: &[(&str, &[u8])]) -> String {
    let pair = |(name, value): &(&str, &[u8])| format!("{}={}", form_encoded(name.as_bytes()), form_encoded(value));
    pairs.iter().map(pair).collect::<Vec<_>>().join("&")
}
