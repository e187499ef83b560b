//! From the reply to an instant query to one number. Pure.

use http::StatusCode;
use serde_json::Value;

use crate::net::{Note, http::Response};

const ONE_NUMBER: &str = "errorRate.query must give one number";

/// Nothing if there is no sample. No label's value is ever quoted: a spec's author is given a number, and no more.
pub fn number_in(response: &Response) -> Result<Option<f64>, Note> {
    let status = response.status;
    if response.truncated && status.is_success() {
        return Err(Note::new(format!("{ONE_NUMBER}, and its reply is too long; put sum(...) or max(...) around it")));
    }
    let reply: Value = serde_json::from_slice(&response.body).unwrap_or_default();
    if let (Some("error"), Some(words)) = (reply["status"].as_str(), reply["error"].as_str()) {
        let own = match status {
            StatusCode::BAD_REQUEST | StatusCode::UNPROCESSABLE_ENTITY => {
                "Prometheus refused errorRate.query; correct it"
            }
            _ => &format!("Prometheus could not run errorRate.query: {}", explain(status)),
        };
        return Err(Note::new(own).quoting(words));
    }
    if !status.is_success() {
        return Err(Note::new(format!("errorRate.url: {}", explain(status))));
    }
    let result = &reply["data"]["result"];
    let sample = match (reply["data"]["resultType"].as_str(), result.as_array().map(Vec::as_slice)) {
        (Some("scalar"), _) => result,
        (Some("vector"), Some([]) | None) => return Ok(None),
        (Some("vector"), Some([series])) => &series["value"],
        (Some("vector"), Some(all)) => {
            let count = all.len();
            return Err(Note::new(format!(
                "{ONE_NUMBER}, and gave {count} series; put sum(...) or max(...) around it"
            )));
        }
        (Some("matrix"), _) => {
            return Err(Note::new(format!("{ONE_NUMBER}, and gave a range; put rate(...) around it")));
        }
        (Some("string"), _) => return Err(Note::new(format!("{ONE_NUMBER}, and gave a string"))),
        _ => {
            return Err(Note::new(
                "errorRate.url: the reply is not that of a Prometheus; check the host, port and path",
            ));
        }
    };
    match sample[1].as_str().and_then(|text| text.parse().ok()) {
        Some(number) => Ok(Some(number)),
        None => Err(Note::new(format!("{ONE_NUMBER}, and gave something else; for a histogram, use histogram_count"))),
    }
}

fn explain(status: StatusCode) -> String {
    let cure = match status {
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "check errorRate.bearerToken and errorRate.headers",
        StatusCode::NOT_FOUND => "give the URL that stands before /api/v1/query",
        _ if status.is_redirection() => "no redirect is followed, so give the URL that it leads to",
        _ => "check that server",
    };
    format!("it answered {status}; {cure}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::endpoint::Redactor;

    fn read(status: u16, body: Value) -> Result<Option<f64>, String> {
        let (status, body) = (StatusCode::from_u16(status).unwrap(), body.to_string().into_bytes());
        let response = Response { status, headers: Default::default(), body, truncated: false };
        number_in(&response).map_err(|note| note.render(&Redactor::default()))
    }

    fn vector(result: Value) -> Result<Option<f64>, String> {
        read(200, json!({"status": "success", "data": {"resultType": "vector", "result": result}}))
    }

    #[test]
    fn every_spelling_of_a_number_is_read() {
        let of = |text: &str| vector(json!([{"metric": {}, "value": [1.5, text]}])).unwrap().unwrap();
        assert_eq!([of("0.25"), of("1e-3"), of("+Inf"), of("-Inf")], [0.25, 0.001, f64::INFINITY, f64::NEG_INFINITY]);
        assert!(of("NaN").is_nan());
        assert_eq!(vector(json!([])), Ok(None));
        assert_eq!(vector(Value::Null), Ok(None));
    }

    #[test]
    fn nothing_of_a_reply_is_quoted_but_the_words_of_a_refusal() {
        let series = json!({"metric": {"user": "private"}, "value": [1, "private"]});
        for error in [
            vector(json!([series, series])),
            vector(json!([series])),
            read(200, json!({"error": "private"})),
            read(500, json!("private")),
        ] {
            assert!(!error.unwrap_err().contains("private"));
        }
        let refusal = read(400, json!({"status": "error", "error": "1:5: parse error"}));
        assert_eq!(refusal.unwrap_err(), "Prometheus refused errorRate.query; correct it (1:5: parse error)");
    }
}
