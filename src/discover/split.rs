//! A host, a port, a user and the rest in variables of their own, whose names share a stem.

use super::{
    draft::{self, Attempt, Draft, needed},
    environment::{Environment, Variable},
    purpose::{self, Surroundings},
    value::Value,
    whole::is_word,
    words::{self, Product},
};
use crate::{
    api::Kind,
    endpoint::{Address, Host},
    ping::{self, driver_options::boolean},
};

const DATABASES: &[&str] = &["DB", "DATABASE", "SQL", "DATASOURCE", "RDS"];
const TLS_PORTS: [u16; 5] = [5671, 8883, 465, 636, 993];

pub fn drafts<'a>(environment: &'a Environment, around: &Surroundings<'_>) -> Vec<Attempt<'a>> {
    let attempt = |variable: &'a Variable| {
        let words = words::of(&variable.name);
        let stem = words::stem(&words, words::HOST)?;
        Some((variable.name.as_str(), draft(variable, stem, environment, around).transpose()?))
    };
    environment.variables().filter_map(attempt).collect()
}

/// Nothing, if the variable holds no host. A URL is read by itself.
fn draft(
    variable: &Variable,
    stem: &str,
    environment: &Environment,
    around: &Surroundings<'_>,
) -> Result<Option<Draft>, String> {
    let is_database = words::has_any(stem, DATABASES);
    let is_telling = is_database || Product::named_in(stem).is_some();
    let hosts = match &variable.value {
        Ok(value) => value,
        Err(unknown) if is_telling => return Err(unknown.why.clone()),
        Err(_) => return Ok(None),
    };
    let text = hosts.reveal();
    let is_virtual_host = words::stem(&words::of(&variable.name), words::VIRTUAL_HOST).is_some();
    if text.is_empty() || text.contains("://") || is_virtual_host {
        return Ok(None);
    }
    let servers = match Address::parse_hosts(&text) {
        Ok(servers) => servers,
        Err(problem) if is_telling => return Err(format!("it is no host and port ({problem})")),
        Err(_) => return Ok(None),
    };
    let Some((host, own_port)) = servers.first() else { return Ok(None) };
    purpose::check_name(stem)?;
    around.check_host(host)?;

    let own_stems = words::with_shorter(stem);
    let port = if own_port.is_some() { Value::default() } else { needed(environment.find(&own_stems, words::PORT))? };
    let number = match port.reveal().as_str() {
        "" => *own_port,
        text => Some(text.parse::<u16>().map_err(|_| "the variable for its port is no number from 1 to 65535")?),
    };
    let product = product(stem, host, number, environment);
    let scheme = match (product, number) {
        (Some(product), _) => scheme(product, number, environment, &own_stems),
        _ if stem.is_empty() || purpose::is_link(stem, "") => return Err(purpose::IS_A_LINK.into()),
        (None, None) if is_database => return Err("nothing says what kind of database it is; add its port".into()),
        (None, None) => return Err("nothing says what its port or protocol is".into()),
        (None, Some(_)) => "tcp",
    };

    let mut draft = Draft::with_url(Value::plain(&format!("{scheme}://")));
    draft.url.push(hosts);
    if !port.parts().is_empty() {
        draft.url.push_text(":");
        draft.url.push(&port);
    }
    if product.is_some() {
        let stems = draft::stems_for(stem, product, environment);
        add_path(&mut draft.url, scheme, environment, &stems)?;
        draft.add_login(environment, &stems, false)?;
    }
    Ok(Some(draft))
}

/// By the surest sign that there is.
fn product(stem: &str, host: &Host, port: Option<u16>, environment: &Environment) -> Option<&'static Product> {
    let by_driver = || {
        let driver = environment.find(&words::with_shorter(stem), words::DRIVER)?;
        Product::named_in(&driver.value.as_ref().ok()?.reveal())
    };
    let has_login = |product: &&Product| {
        let stems: Vec<_> = product.stems.iter().map(ToString::to_string).collect();
        environment.find(&stems, words::PASSWORD).is_some()
    };
    let for_database = || Product::named_in(&host.bare()).or_else(|| Product::all().find(has_login));
    let is_database = stem.is_empty() || words::has_any(stem, DATABASES) || words::has_any(stem, &["CACHE", "QUEUE"]);
    // `KAFKA_UI_HOST` and `REDIS_EXPORTER_HOST` name something else than Kafka and Redis.
    let last_words = words::with_shorter(stem).pop().unwrap_or_default();
    let by_name = Product::named_in(if is_database { stem } else { last_words.rsplit('_').next().unwrap_or_default() });
    by_driver().or(by_name).or(port.and_then(Product::on_port)).or_else(|| is_database.then(for_database)?)
}

fn scheme(product: &Product, port: Option<u16>, environment: &Environment, stems: &[String]) -> &'static str {
    let setting = environment.find(stems, words::TLS).and_then(|variable| variable.value.as_ref().ok());
    let setting = setting.map(|value| value.reveal().to_lowercase()).unwrap_or_default();
    let is_asked = boolean(&setting) == Some(true) || setting.ends_with("ssl") || setting == "tls";
    // For mail such a setting means STARTTLS, which smtp:// takes whenever it is offered.
    let is_secure = port.is_some_and(|port| TLS_PORTS.contains(&port)) || (is_asked && product.scheme != "smtp");
    product.secure_scheme.filter(|_| is_secure).unwrap_or(product.scheme)
}

/// The database with its `sslmode`, or the virtual host.
fn add_path(url: &mut Value, scheme: &str, environment: &Environment, stems: &[String]) -> Result<(), String> {
    let is_database = ping::kind_of(&Address { scheme: scheme.into(), ..Address::default() }) == Kind::Datasource;
    let endings = match scheme {
        "amqp" | "amqps" => words::VIRTUAL_HOST,
        _ if is_database => words::DATABASE,
        _ => return Ok(()),
    };
    let name = needed(environment.find(stems, endings))?;
    if !["", "/"].contains(&name.reveal().as_str()) {
        if !is_word(&name.reveal()) {
            return Err("the name of its database or virtual host is no plain word; write its resource by hand".into());
        }
        url.push_text("/");
        url.push(&name);
    }
    let mode = needed(environment.find(stems, words::SSL_MODE))?;
    if is_database && is_word(&mode.reveal()) {
        url.push_text("?sslmode=");
        url.push(&mode);
    }
    Ok(())
}
