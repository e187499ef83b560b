//! One request, from its token to its reply.

use std::sync::Arc;

use axum::body::Body;
use futures::{FutureExt, StreamExt};
use http::{HeaderValue, Method, Request, Response, StatusCode, header};
use hyper::body::Incoming;
use serde_json::json;
use tokio::time::timeout;

use super::{
    Api, acquire,
    arguments::Arguments,
    call::Call,
    caller::Caller,
    control,
    error::{Error, Result},
    limits::{CLIENT_TIME, Seat},
    read,
    resource::is_name,
    routes::{DESCRIPTION, DESCRIPTION_PATH, Operation, Path},
    store,
};
use crate::{api::duration, qorus::Category};

const LARGEST_BODY: usize = 128 << 10;

pub async fn answer(api: Arc<Api>, seat: Seat, request: Request<Incoming>) -> Response<Body> {
    let limit = api.settings.timeout;
    let late = |_| {
        let desc = format!("there was no answer in {}; a change may still take effect", duration::format(limit));
        Err(Error::late(desc))
    };
    let result = timeout(limit, serve(api, seat, request).boxed()).await.unwrap_or_else(late);
    let (mut response, mut more) = (Response::new(Body::empty()), None);
    let body = result.unwrap_or_else(|error| {
        // A description may hold what an admission webhook made of the request, so it is not logged.
        tracing::debug!(status = error.status.as_u16(), err = error.err, "a REST request failed");
        *response.status_mut() = error.status;
        more = match error.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))),
            _ => error.allow.as_ref().and_then(|allow| Some((header::ALLOW, allow.parse().ok()?))),
        };
        error.body().to_string()
    });
    let always = [(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-store")];
    let always = always.map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(always.into_iter().chain(more));
    response.map(|_| Body::from(body + "\n"))
}

async fn serve(api: Arc<Api>, seat: Seat, request: Request<Incoming>) -> Result<String> {
    let (head, body) = request.into_parts();
    if head.uri.path() == DESCRIPTION_PATH && head.method == Method::GET {
        return Ok(DESCRIPTION.to_string());
    }
    // The body of a stranger is never read.
    let caller = Caller::identify(&api.anonymous, &head.headers).await?;
    let path = Path::parse(head.uri.path())?;
    let content_type = head.headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let query = head.uri.query().unwrap_or_default();
    let arguments = Arguments::parse(query, content_type.unwrap_or_default(), &read_body(body).await?)?;
    let route = path.route(&head.method, arguments.text("action")?.unwrap_or_default())?;
    let (operation, warnings) = (route.operation, arguments.check(route)?);
    if operation == Operation::Kinds {
        return Ok(json!(Category::ALL.map(Category::route)).to_string());
    }
    let namespace = namespace(&api, &caller, &arguments)?;
    let call = Call { api, caller, path, namespace, arguments, warnings };
    if !matches!(operation, Operation::Create | Operation::Update | Operation::Delete) {
        return perform(&call, operation).await;
    }
    // These write a Secret too, and a client that hangs up must not leave the two out of step.
    let task = tokio::spawn(async move {
        let _seat = seat;
        perform(&call, operation).await
    });
    let crashed = || Error::new(StatusCode::INTERNAL_SERVER_ERROR, "INTERNAL-ERROR", "this is a bug in towline");
    task.await.map_err(|_| crashed())?
}

async fn perform(call: &Call, operation: Operation) -> Result<String> {
    let reply = match operation {
        Operation::Kinds | Operation::All => return read::list(call, &Category::ALL).await,
        Operation::List => return read::list(call, &[call.path.category]).await,
        Operation::Get => read::one(call).await,
        Operation::Acquire => acquire::acquire(call).await,
        Operation::Unregister => acquire::unregister(call).await,
        Operation::Create => store::create(call).await,
        Operation::Update => store::update(call).await,
        Operation::Delete => store::delete(call).await,
        Operation::Ping => control::ping(call).await,
        Operation::Reset => control::reset(call).await,
        Operation::Enable => control::enable(call).await,
        Operation::Disable => control::disable(call).await,
    };
    Ok(reply?.to_string())
}

fn namespace(api: &Api, caller: &Caller, arguments: &Arguments) -> Result<String> {
    match arguments.text("namespace")?.or(caller.namespace.as_deref()) {
        None => Err(Error::bad("namespace is required, since this token is not a ServiceAccount's")),
        Some(name) if !is_name(name) => Err(Error::bad("namespace must be the name of one")),
        Some(name) if !api.watches(name) => Err(Error::forbidden(format!(
            "this towline does not watch the namespace {name}; choose another with namespace="
        ))),
        Some(name) => Ok(name.to_owned()),
    }
}

async fn read_body(body: Incoming) -> Result<Vec<u8>> {
    let read = async {
        let (mut pieces, mut whole) = (Body::new(body).into_data_stream(), Vec::new());
        while let Some(piece) = pieces.next().await {
            whole.extend(piece.map_err(|_| Error::bad("the body was cut short"))?);
            if whole.len() > LARGEST_BODY {
                return Err(Error::new(StatusCode::PAYLOAD_TOO_LARGE, "ARGUMENT-ERROR", "the body is over 128 KiB"));
            }
        }
        Ok(whole)
    };
    let late = |_| Error::new(StatusCode::REQUEST_TIMEOUT, "TIMEOUT", "the body did not arrive in 10s");
    timeout(CLIENT_TIME, read).await.map_err(late)?
}
