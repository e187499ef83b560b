//! The cookies of one chain of redirects. They are dropped at its end.

use cookie_store::{CookieStore, RawCookie};
use http::header;

use super::request;
use crate::net::http::{Request, Response};

#[derive(Default)]
pub struct Cookies(Option<Box<CookieStore>>);

impl Cookies {
    pub fn keep(&mut self, request: &Request, response: &Response) {
        let texts = response.headers.get_all(header::SET_COOKIE).into_iter().filter_map(|value| value.to_str().ok());
        let cookies = texts.filter_map(|text| RawCookie::parse(text.to_owned()).ok());
        self.0.get_or_insert_default().store_response_cookies(cookies, &request.url);
    }

    /// The request, with the cookies for its URL after the spec's own.
    pub fn add_to(&self, mut request: Request) -> Request {
        let kept = self.0.iter().flat_map(|store| store.get_request_values(&request.url));
        let mut pairs: Vec<_> = kept.map(|(name, value)| format!("{name}={value}").into_bytes()).collect();
        if !pairs.is_empty() {
            pairs.splice(0..0, request.headers.get(header::COOKIE).map(|own| own.as_bytes().to_vec()));
            if let Some(all) = request::private(&pairs.join(&b"; "[..])) {
                request.headers.insert(header::COOKIE, all);
            }
        }
        request
    }
}
