//! `awsrests`: one request, signed with Signature Version 4.

mod scope;

use std::time::SystemTime;

use aws_credential_types::Credentials;
use aws_sigv4::{
    http_request::{
        PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
        UriPathNormalizationMode, sign,
    },
    sign::v4,
};
use http::{HeaderName, HeaderValue, Method, header};
use scope::Scope;
use url::Position;

use super::{
    document::{self, xml},
    error_code,
    http::{
        Answer, Body, Client, Expect, overloaded,
        request::{self, FORM},
    },
    key, missing,
};
use crate::{
    api::Reason,
    endpoint::{Secret, SpecError},
    net::{
        Fault, Note, Probe,
        http::{Request, Response},
    },
    ping::{PingResult, Prepared, Protocol, Setup},
};

/// An error is a few hundred bytes, so a longer body is not searched for one.
const LONGEST_ERROR: usize = 64 << 10;

struct Aws {
    client: Client,
    expect: Expect,
    scope: Scope,
    s3: bool,
    credentials: Credentials,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    let options = setup.block(|spec| &spec.web.aws);
    let mut client = Client::new(setup)?;
    client.leave_login(setup)?;
    client.name_format(setup, None);
    let credential = |field: &str, text: &str, otherwise: Option<Secret>| {
        let value = key(setup, field, text)?.or(otherwise).map(|value| value.text().trim().to_owned());
        match value {
            Some(value) if !value.bytes().all(|c| (b' '..=b'~').contains(&c)) => {
                Err(SpecError::invalid(field, "holds a character that no AWS credential has; remove it"))
            }
            value => Ok(value),
        }
    };
    let required = |field, text, otherwise| credential(field, text, otherwise)?.ok_or_else(|| missing(setup, field));
    let credentials = Credentials::new(
        required("spec.aws.keyId", &options.key_id, setup.address.user.clone().map(Secret::new))?,
        required("spec.aws.secret", &options.secret, setup.address.password.clone())?,
        credential("spec.aws.token", &options.token, None)?,
        None,
        "towline",
    );
    let scope = Scope::new(setup, &options, client.base.host_str().unwrap_or_default())?;
    let request = &mut client.request;
    if request.method == Method::GET && &request.url[Position::BeforePath..] == "/" && request.body.is_empty() {
        harmless_call(request, &scope.service);
    }
    // This stands where the signature will be. A redirect to another origin drops it, and so ends the signing.
    request.headers.extend(request::private(b"").map(|blank| (header::AUTHORIZATION, blank)));
    let s3 = options.s3 || scope.service == "s3";
    Ok(Box::new(Aws { client, expect: Expect::new(setup)?, scope, s3, credentials }))
}

/// Many services answer `GET /` before they look at the signature, so these get a call that reads next to nothing.
fn harmless_call(request: &mut Request, service: &str) {
    let mut json = |version: &'static str, target: &'static str, body: &str| {
        request::post(request, version, body);
        request.headers.insert("x-amz-target", HeaderValue::from_static(target));
    };
    const JSON_1_0: &str = "application/x-amz-json-1.0";
    const JSON_1_1: &str = "application/x-amz-json-1.1";
    match service {
        "dynamodb" => json(JSON_1_0, "DynamoDB_20120810.ListTables", r#"{"Limit":1}"#),
        "sqs" => json(JSON_1_0, "AmazonSQS.ListQueues", r#"{"MaxResults":1}"#),
        "kinesis" => json(JSON_1_1, "Kinesis_20131202.ListStreams", r#"{"Limit":1}"#),
        "kms" => json(JSON_1_1, "TrentService.ListKeys", r#"{"Limit":1}"#),
        "secretsmanager" => json(JSON_1_1, "secretsmanager.ListSecrets", r#"{"MaxResults":1}"#),
        "sts" => request::post(request, FORM, "Action=GetCallerIdentity&Version=2011-06-15"),
        "iam" => request::post(request, FORM, "Action=ListAccountAliases&Version=2010-05-08"),
        "sns" => request::post(request, FORM, "Action=ListTopics&Version=2010-03-31"),
        "s3" => request.url.set_query(Some("max-keys=1")),
        _ => {}
    }
}

impl Protocol for Aws {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let exchange = |mut request: Request| async move {
            if request.headers.contains_key(header::AUTHORIZATION) {
                self.sign(&mut request).ok_or_else(|| {
                    Fault::new(Reason::InvalidSpec, "the request cannot be signed; check the URL and the headers")
                })?;
            }
            probe.exchange(&request).await
        };
        let request = self.client.request.clone();
        let answer = self.client.redirects.follow_over(probe, request, Body::Ordinary, exchange).await?;
        let status = answer.response.status;
        let (code, message) = error_of(&answer.response).unwrap_or_default();
        let fault = |reason, own: &str| Err(Fault::new(reason, own).quoting(error_code(&code)));
        match classify(&code, &message).filter(|_| !self.expect.waives(status)) {
            Some(Trouble::Throttled) => overloaded(probe, Note::new("AWS throttled the request").quoting(&code)),
            Some(Trouble::Clock) => fault(Reason::LocalFault, "AWS refuses the time of towline's clock; set it"),
            Some(Trouble::Scope) => {
                fault(Reason::InvalidSpec, "the request was signed for another place; set spec.aws.region and service")
            }
            Some(Trouble::Rejected) => {
                fault(Reason::LoginRejected, "AWS rejected the credentials; check keyId, secret and token in spec.aws")
            }
            Some(Trouble::Gone) => fault(Reason::BadResponse, "the bucket or queue does not exist, or is switched off"),
            // Any other 401 or 403 is a lack of permission, which only credentials that were accepted can have.
            None => match self.expect.judge(probe, &Answer { logged_in: false, ..answer }) {
                Ok(note) => Ok(note.quoting(error_code(&code))),
                Err(fault) => Err(fault.quoting(error_code(&code))),
            },
        }
    }
}

impl Aws {
    fn sign(&self, request: &mut Request) -> Option<()> {
        // Set here so that it is signed as it is sent, even with `tls.serverName`.
        let host = HeaderValue::from_str(&request.url[Position::BeforeHost..Position::AfterPort]).ok()?;
        request.headers.entry(header::HOST).or_insert(host);
        let mut settings = SigningSettings::default();
        if self.s3 {
            settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
            settings.percent_encoding_mode = PercentEncodingMode::Single;
            settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
        }
        let identity = self.credentials.clone().into();
        let params = v4::SigningParams::builder()
            .identity(&identity)
            .region(&self.scope.region)
            .name(&self.scope.service)
            .time(SystemTime::now())
            .settings(settings);
        // A proxy may change any other header.
        let is_signed = |name: &str| ["host", "content-type"].contains(&name) || name.starts_with("x-amz-");
        let headers = request.headers.iter().filter(|(name, _)| is_signed(name.as_str()));
        let headers = headers.filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let body = SignableBody::Bytes(&request.body);
        let signable = SignableRequest::new(request.method.as_str(), request.url.as_str(), headers, body).ok()?;
        let (signed, _) = sign(signable, &params.build().ok()?.into()).ok()?.into_parts();
        for (name, value) in signed.headers() {
            request.headers.insert(HeaderName::try_from(name).ok()?, request::private(value.as_bytes())?);
        }
        Some(())
    }
}

/// The code and the message of an error, in whichever of AWS's protocols it is written.
fn error_of(response: &Response) -> Option<(String, String)> {
    if response.status.is_success() {
        return None;
    }
    let body = response.body.get(..LONGEST_ERROR).map_or(&response.body[..], |_| &[]);
    let owned = |text: Option<&str>| text.unwrap_or_default().to_owned();
    let (code, message) = match document::json(body) {
        Ok(error) => {
            let first = |names: &[&str]| owned(names.iter().find_map(|name| error[name].as_str()));
            (first(&["__type", "code", "Code"]), first(&["message", "Message"]))
        }
        Err(_) => {
            xml::parse(body, |root| Some((owned(xml::text_of(root, "Code")), owned(xml::text_of(root, "Message")))))
                .unwrap_or_default()
        }
    };
    let code = response.headers.get("x-amzn-errortype").and_then(|code| code.to_str().ok()).unwrap_or(&code);
    // As in `com.amazon.coral.service#Name` and `Name:http://internal.amazon.com/`.
    Some((code.split(':').next()?.rsplit('#').next()?.to_owned(), message))
}

#[derive(Debug, PartialEq)]
enum Trouble {
    Rejected,
    Throttled,
    Clock,
    Scope,
    Gone,
}

/// A wrong clock and a wrong region come with the code of a wrong secret, and only the message tells them apart.
fn classify(code: &str, message: &str) -> Option<Trouble> {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| message.contains(phrase));
    Some(match code.trim_end_matches("Exception") {
        "RequestTimeTooSkewed" | "RequestExpired" | "RequestInTheFuture" => Trouble::Clock,
        _ if says(&["Signature expired", "Signature not yet current"]) => Trouble::Clock,
        "AuthorizationHeaderMalformed" | "PermanentRedirect" | "IncompleteSignature" => Trouble::Scope,
        _ if says(&["should be scoped to"]) => Trouble::Scope,
        "InvalidClientTokenId"
        | "UnrecognizedClient"
        | "InvalidAccessKeyId"
        | "SignatureDoesNotMatch"
        | "InvalidSignature"
        | "AuthFailure"
        | "ExpiredToken"
        | "InvalidToken"
        | "TokenRefreshRequired" => Trouble::Rejected,
        _ if says(&["security token included in the request", "signature we calculated"]) => Trouble::Rejected,
        "Throttling"
        | "Throttled"
        | "RequestThrottled"
        | "RequestLimitExceeded"
        | "TooManyRequests"
        | "SlowDown"
        | "ProvisionedThroughputExceeded"
        | "LimitExceeded" => Trouble::Throttled,
        "NoSuchBucket" | "AllAccessDisabled" | "QueueDoesNotExist" | "AWS.SimpleQueueService.NonExistentQueue" => {
            Trouble::Gone
        }
        _ => return None,
    })
}
