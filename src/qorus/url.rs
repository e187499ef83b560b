//! Rewrites a URL of Qorus's as a spec's: the same endpoint, with variables where its credentials were.

use std::{collections::BTreeMap, ops::Range};

use super::{
    credentials::Writer,
    schemes,
    text::{FILL, Text},
};
use crate::endpoint::Address;

/// The scheme in lower case and what follows its `://`, unless a variable hides them.
pub fn split_scheme(url: &Text) -> Option<(String, Text)> {
    let shape = url.shape();
    let (scheme, _) = shape.split_once("://")?;
    let is_scheme = (1..=32).contains(&scheme.len())
        && scheme.starts_with(|c: char| c.is_ascii_alphabetic())
        && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+.-".contains(c));
    is_scheme.then(|| (scheme.to_ascii_lowercase(), url.from(scheme.len() + 3)))
}

/// What stands in the password's place, if this is a URL that has one.
pub fn password(url: &Text) -> Option<Text> {
    let shape = url.shape();
    let (start, end) = (shape.find("://")? + 3, shape.rfind('@')?);
    let separator = if url.trim().starts_with("db://") { '/' } else { ':' };
    Some(url.slice(start + shape.get(start..end)?.find(separator)? + 1..end))
}

pub struct Rewriter<'a> {
    pub writer: &'a mut Writer,
    pub warnings: &'a mut Vec<String>,
    /// The option that holds the URL, or `url`.
    pub option: &'a str,
}

impl Rewriter<'_> {
    /// A URL or a path, in an option.
    pub fn any(&mut self, url: &Text) -> Result<String, String> {
        let url = url.trim();
        match split_scheme(&url) {
            Some((scheme, rest)) => self.ordinary(&scheme, &rest),
            None => self.schemeless(&url),
        }
    }

    /// Whatever stands before an `@` is hidden, since it is not known where a login would start.
    pub fn schemeless(&mut self, url: &Text) -> Result<String, String> {
        let shape = url.shape();
        let Some(at) = shape.rfind('@') else { return self.writer.parameters(url, '&') };
        let start = shape[..at].find("://").map_or(0, |scheme| scheme + 3);
        let (head, login) = (self.writer.open(&url.slice(0..start)), self.login(url, start..at, ':')?);
        Ok(head + &login + &self.writer.parameters(&url.from(at + 1), '&')?)
    }

    /// `rest` is `user:password@host:port/path?query`.
    pub fn ordinary(&mut self, scheme: &str, rest: &Text) -> Result<String, String> {
        let escaped = |path: Text| match schemes::decodes_path(scheme) {
            true => path.replace('%', "%25").replace('?', "%3F").replace('#', "%23"),
            false => path,
        };
        if scheme == "file" || scheme == "dir" {
            return Ok(format!("{scheme}://{}", self.writer.open(&escaped(rest.clone()))));
        }
        let shape = rest.shape();
        let at = self.end_of_login(&shape);
        let start = at.map_or(0, |at| at + 1);
        let hosts = hosts(&shape[start..]);
        // A URL that cannot be read may have a password anywhere, so none of it is written.
        read_hosts(hosts).map_err(|problem| format!("{}: {problem}", self.option))?;
        let login = at.map(|at| self.login(rest, 0..at, ':')).transpose()?.unwrap_or_default();
        let path = start + hosts.len();
        let hosts = self.writer.open(&rest.slice(start..path));
        Ok(format!("{scheme}://{login}{hosts}{}", self.writer.parameters(&escaped(rest.from(path)), '&')?))
    }

    /// Finds the `@` that ends the credentials. Nothing is escaped in them, so one after a `/` may be it too.
    fn end_of_login(&mut self, shape: &str) -> Option<usize> {
        let (first, last) = (hosts(shape).rfind('@'), shape.rfind('@')?);
        let host_after = |at: Option<usize>| hosts(&shape[at.map_or(0, |at| at + 1)..]);
        let is_valid = |host: &str| !host.is_empty() && read_hosts(host).is_ok();
        let (near, far) = (host_after(first), host_after(Some(last)));
        if first == Some(last) || !is_valid(near) {
            return Some(last);
        } else if !is_valid(far) || !shape[..last].contains(':') {
            return first;
        }
        let is_evident = |host: &str| host.contains(['.', '[', FILL]) || host.starts_with("localhost");
        let (at, place) = if !is_evident(near) && is_evident(far) { (Some(last), "password") } else { (first, "path") };
        self.warnings.push(format!(
            "{} has an @ after a /, ? or #, which was taken as part of the {place}; check the host in the result",
            self.option
        ));
        at
    }

    /// Ends with its `@`.
    fn login(&mut self, url: &Text, span: Range<usize>, separator: char) -> Result<String, String> {
        let name = |part| if self.option == "url" { String::from(part) } else { format!("{}_{part}", self.option) };
        let split = url.shape()[span.clone()].find(separator).map(|at| span.start + at);
        if split.is_none() && url.slice(span.clone()).known().is_none() {
            self.warnings.push(format!(
                "the variable before the @ in {} is taken for the user alone; if it holds the password too, import with --expand-env",
                self.option
            ));
        }
        let mut login = self.writer.hidden(&name("username"), &url.slice(span.start..split.unwrap_or(span.end)))?;
        if let Some(split) = split {
            login.push(separator);
            login += &self.writer.hidden(&name("password"), &url.slice(split + 1..span.end))?;
        }
        Ok(login + "@")
    }

    /// `rest` is `driver:user/password@database(encoding)%host:port{options}`.
    pub fn database(&mut self, rest: &Text) -> Result<Database, String> {
        const FORM: &str = "url: must be as in db://pgsql:user/password@orders%db.example.com";
        let shape = rest.shape();
        let main = &shape[..options_start(&shape).unwrap_or(shape.len())];
        let Some((driver, _)) = main.split_once(':').filter(|(driver, _)| !driver.contains(['/', '@'])) else {
            let is_variable = !main.is_empty() && main.chars().all(|c| c == FILL) && main.len() == shape.len();
            let url = is_variable.then(|| format!("db://{}", self.writer.open(rest))).ok_or(FORM)?;
            return Ok(Database { url, driver: None, has_no_host: false, options: BTreeMap::new() });
        };
        let start = driver.len() + 1;
        // The JDBC URL of an Oracle database has an `@` of its own.
        let own = main.to_ascii_lowercase().rfind("oracle:thin:@");
        let at = main[..own.unwrap_or(main.len())].rfind('@');
        let target = at.map_or(start, |at| at + 1);
        let driver = rest.slice(0..driver.len()).known().map(|driver| driver.to_ascii_lowercase());
        // With its `@` forgotten, `user/password` stands where the database belongs.
        let takes_slash = driver.as_deref().is_some_and(|driver| match driver {
            "oracle" => main[start..].split('/').next().is_some_and(|host| host.is_empty() || host.contains(':')),
            other => ["sqlite", "sqlite3", "jdbc"].contains(&other),
        });
        if main[target..].trim().is_empty() || (at.is_none() && main.contains('/') && !takes_slash) {
            return Err(FORM.into());
        }
        let mut url = format!("db://{}", self.writer.open(&rest.slice(0..start)));
        url.extend(at.map(|at| self.login(rest, start..at, '/')).transpose()?);
        url += &self.writer.vendor_parameters(&rest.slice(target..main.len()))?;

        let (mut options, mut written, mut start) = (BTreeMap::new(), Vec::new(), main.len() + 1);
        for pair in shape.get(start..shape.len() - 1).into_iter().flat_map(|inside| inside.split(',')) {
            let (equals, end) = (pair.find('=').map(|at| start + at), start + pair.len());
            let name = rest.slice(start..equals.unwrap_or(end)).trim();
            let value = equals.map(|equals| rest.slice(equals + 1..end).trim());
            if !pair.trim().is_empty() {
                let shown = value.as_ref().map(|value| self.writer.guarded(&name.written(), value)).transpose()?;
                written.push(self.writer.open(&name) + &shown.map(|value| format!("={value}")).unwrap_or_default());
                options.insert(option_name(&name.written()), value.unwrap_or(Text::literal("true")));
            }
            start = end + 1;
        }
        if !written.is_empty() {
            url += &format!("{{{}}}", written.join(","));
        }
        // After an encoding, the host needs no `%`.
        let after_encoding = main[target..].split_once(')').map_or("", |(_, rest)| rest.trim());
        let has_host = main[target..].contains(['%', '/', '=', FILL])
            || !(after_encoding.is_empty() || after_encoding.starts_with(':'));
        Ok(Database { url, driver, has_no_host: !has_host, options })
    }
}

pub struct Database {
    pub url: String,
    /// Unless it is a variable.
    pub driver: Option<String>,
    pub has_no_host: bool,
    /// Those in the braces, by [`option_name`].
    pub options: BTreeMap<String, Text>,
}

/// One spelling for a datasource's option.
pub fn option_name(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}

/// The `{` that matches a final `}`.
fn options_start(shape: &str) -> Option<usize> {
    let mut depth = 0;
    let is_match = |(_, c): &(usize, char)| {
        depth += i64::from(*c == '}') - i64::from(*c == '{');
        depth == 0
    };
    shape.ends_with('}').then(|| shape.char_indices().rev().find(is_match))?.map(|(at, _)| at)
}

fn hosts(shape: &str) -> &str {
    shape.split(['/', '?', '#']).next().unwrap_or_default()
}

/// A variable may stand for any part of a host, or for the port.
fn read_hosts(shape: &str) -> Result<(), &'static str> {
    let mut sample = String::new();
    for (i, part) in shape.split(FILL).enumerate() {
        if i > 0 && !sample.ends_with(['x', '1']) {
            sample.push(if sample.ends_with(':') { '1' } else { 'x' });
        }
        sample += part;
    }
    match Address::parse_hosts(&sample) {
        // A variable in an IP address makes no valid sample, so only the port is looked at.
        Err(_) if shape.contains(FILL) && is_port(sample.rsplit(']').next().unwrap_or_default()) => Ok(()),
        other => other.map(drop),
    }
}

fn is_port(host: &str) -> bool {
    host.split_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_ok())
}
