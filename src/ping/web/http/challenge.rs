//! What a 401 asks for: Digest, which is answered, or a login that towline lacks.

use base64::{Engine, prelude::BASE64_STANDARD};
use http::{HeaderValue, StatusCode, header};
use http_auth::{ChallengeParser, ChallengeRef, DigestClient, PasswordParams};
use url::Position;

use super::request;
use crate::net::{
    Fault,
    http::{Request, Response},
};

fn challenges(response: &Response) -> impl Iterator<Item = ChallengeRef<'_>> {
    let values = response.headers.get_all(header::WWW_AUTHENTICATE).into_iter();
    let values = values.filter(|_| response.status == StatusCode::UNAUTHORIZED).filter_map(|value| value.to_str().ok());
    values.flat_map(|value| ChallengeParser::new(value).map_while(Result::ok))
}

fn is(challenge: &ChallengeRef<'_>, schemes: &[&str]) -> bool {
    schemes.iter().any(|scheme| challenge.scheme.eq_ignore_ascii_case(scheme))
}

/// The `Authorization` that gives the request's Basic login as Digest, if the response asks for that and not for Basic.
pub fn digest(request: &Request, response: &Response) -> Option<HeaderValue> {
    let mut client = challenges(response).find_map(|challenge| DigestClient::try_from(&challenge).ok())?;
    if challenges(response).any(|challenge| is(&challenge, &["Basic"])) {
        return None;
    }
    let basic = request.headers.get(header::AUTHORIZATION)?.as_bytes().strip_prefix(b"Basic ")?;
    let login = String::from_utf8(BASE64_STANDARD.decode(basic).ok()?).ok()?;
    let (username, password) = login.split_once(':')?;
    let (uri, method) = (&request.url[Position::BeforePath..Position::AfterQuery], request.method.as_str());
    let answer = client.respond(&PasswordParams { username, password, uri, method, body: Some(&request.body) });
    request::private(answer.ok()?.as_bytes())
}

/// The fault, if the response offers only logins that the application may have and towline does not.
pub fn lacking(response: &Response) -> Option<Fault> {
    let can_answer = |challenge: ChallengeRef<'_>| {
        is(&challenge, &["Basic", "Bearer"]) || DigestClient::try_from(&challenge).is_ok()
    };
    let offered = challenges(response).find(|challenge| is(challenge, &["NTLM", "Negotiate", "Kerberos", "Digest"]))?;
    let own = "the server wants a login that towline lacks; give a path that needs none, or leave out the user";
    (!challenges(response).any(can_answer)).then(|| Fault::lacking(own).quoting(offered.scheme))
}
