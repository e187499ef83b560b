use serde_json::{Value, json};

use super::python;
use crate::support::{
    certs, check,
    scripted::{Scripted, reply},
};

fn ping(port: u16, path: &str, mut aws: Value, http: Value) -> check::Checked {
    aws["region"] = json!("us-east-1");
    // moto loads a service when it is first called.
    let url = format!("awsrests://127.0.0.1:{port}{path}");
    check::connection(json!({"url": url, "aws": aws, "http": http, "tls": {"ca": "$CA"}, "timeout": "80s"}))
}

#[test]
fn moto_checks_the_signature_of_each_services_call() {
    let mut moto = python::start("moto");
    let keys: Value = serde_json::from_str(&std::fs::read_to_string(moto.path("keys.json")).unwrap()).unwrap();
    let (admin, port) = (&keys["admin"], moto.port);
    let call = |service: &str, key: &Value, secret: &str| {
        ping(port, "", json!({"service": service, "keyId": key, "secret": secret}), json!({}))
    };
    for service in ["sts", "iam", "s3", "sqs", "sns", "dynamodb", "kinesis", "kms", "secretsmanager"] {
        call(service, admin, "$PASSWORD").is_up().says("200 OK\"").timed(&["connect", "tls", "request"]);
        call(service, admin, "$WRONG").fails_with("LoginRejected").says("SignatureDoesNotMatch");
    }
    for (service, code) in [("iam", "InvalidClientTokenId"), ("s3", "InvalidAccessKeyId")] {
        call(service, &json!("AKIAUNKNOWN"), "$PASSWORD").fails_with("LoginRejected").says(code);
        call(service, &keys["nobody"], "$PASSWORD").is_up().says("(AccessDenied)");
    }
    let s3 = json!({"s3": true, "keyId": admin, "secret": "$PASSWORD"});
    ping(port, "/bucket", s3.clone(), json!({"method": "PUT"})).is_up().says("200 OK");
    ping(port, "/bucket/a%20b/c", s3.clone(), json!({"method": "PUT", "body": "text"})).is_up().says("200 OK");
    ping(port, "/bucket/", s3.clone(), json!({"path": "a%20b/c", "expectBody": "^text$"})).is_up();
    ping(port, "/bucket/", s3, json!({"path": "missing"})).fails_with("BadResponse").says("NoSuchKey");
    moto.stop();
    call("sts", admin, "$PASSWORD").fails_with("ConnectionRefused");
}

#[test]
fn an_error_is_told_by_its_code_in_each_of_awss_protocols() {
    let xml = |code: &str| format!("<Error><Code>{code}</Code><Message>MARKED</Message></Error>");
    let signature = |message: &str| json!({"__type": "a.b#InvalidSignatureException", "message": message}).to_string();
    for (answer, reason) in [
        (reply(403, "x-amzn-ErrorType: UnrecognizedClientException:http://a/\r\n", ""), "LoginRejected"),
        (reply(400, "", &xml("ExpiredToken")), "LoginRejected"),
        (reply(400, "", &signature("MARKED")), "LoginRejected"),
        (reply(400, "", &signature("Signature expired: it is now later")), "LocalFault"),
        (reply(403, "", &xml("RequestTimeTooSkewed")), "LocalFault"),
        (reply(400, "", &signature("Credential should be scoped to a valid region")), "InvalidSpec"),
        (reply(401, "", &xml("NotAuthorized")), "Reachable"),
        (reply(404, "", &xml("NoSuchBucket")), "BadResponse"),
        (reply(503, "", &xml("SlowDown")), "Reachable"),
        (reply(500, "", &xml("InternalFailure")), "BadResponse"),
    ] {
        let (server, _) = Scripted::http(move |_| answer.clone());
        let front = python::front(&certs::good(), server.port, false);
        let checked = ping(front.port, "/a", json!({"service": "a", "keyId": "id", "secret": "$WRONG"}), json!({}));
        assert_eq!(checked.entry["reason"], reason, "{}", checked.output);
    }
}

#[test]
fn each_hop_is_signed_until_one_leaves_the_origin() {
    let (other, elsewhere) = Scripted::http(|_| reply(200, "", ""));
    let away = format!("Location: http://127.0.0.1:{}/\r\n", other.port);
    let (server, requests) = Scripted::http(move |request| match request.starts_with("GET /a ") {
        true => reply(307, "Location: /b\r\n", ""),
        false => reply(307, &away, ""),
    });
    let front = python::front(&certs::good(), server.port, false);
    ping(front.port, "/a", json!({"service": "a", "keyId": "id", "secret": "$PASSWORD", "token": "$WRONG"}), json!({}))
        .is_up();
    let requests = requests.lock().unwrap();
    let signature = |i: usize| requests[i].split_once("Signature=").unwrap().1[..64].to_owned();
    assert!(signature(0) != signature(1) && requests[1].contains("x-amz-security-token: MARKED-wrong"), "{requests:?}");
    let last = elsewhere.lock().unwrap()[0].clone();
    assert!(!last.contains("x-amz") && !last.contains("authorization"), "{last}");
}
