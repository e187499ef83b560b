//! The URL, which also says what kind of connection it is.

use super::{Conversion, refuse_code};
use crate::{
    api::Kind,
    endpoint::Address,
    ping,
    qorus::{
        Category, Record,
        credentials::holds_credential,
        schemes,
        text::{FILL, Text},
        url,
    },
};

impl Conversion {
    /// Also settles the category and the scheme.
    pub(super) fn url(&mut self, record: &Record) -> Result<(), String> {
        let url = record.url.trim();
        refuse_code("url", &url)?;
        let url = match url::split_scheme(&url) {
            _ if url.is_empty() => return Err("url is required".into()),
            Some((scheme, rest)) if scheme == "db" => self.database(&rest)?,
            Some((scheme, rest)) => self.ordinary(record, scheme, rest)?,
            None if url.starts_with("jdbc:") => {
                self.category = Category::Datasource;
                self.jdbc(&url)?
            }
            // Qorus shows a datasource's URL without its `db://` in places.
            None if record.category == Some(Category::Datasource) => self.database(&url)?,
            None if url.shape().starts_with(FILL) => {
                self.category = record.category.unwrap_or(Category::User);
                self.warnings.push(
                    "the scheme is in a variable, so this is taken for a Connection, and no option of a scheme is \
                     known; set it, and import with --expand-env"
                        .into(),
                );
                self.rewriter("url").schemeless(&url)?
            }
            None => return Err("url: must start with a scheme, as in https://example.com".into()),
        };
        self.spec["url"] = url.into();
        if self.category == Category::Datasource {
            self.blocks = vec!["pool", "login"];
        }
        match record.category {
            Some(given) if given != self.category => Err(format!(
                "url: this scheme belongs under {}, and not under {}",
                self.category.route(),
                given.route()
            )),
            _ => Ok(()),
        }
    }

    fn jdbc(&mut self, url: &Text) -> Result<String, String> {
        let shape = url.shape().to_ascii_lowercase().replace("thin:@", "");
        match shape.contains('@') || (holds_credential(&shape) && shape.contains(['{', '%', '+'])) {
            // Where its credentials stand, and how they are escaped, is each vendor's own affair. A variable may hold
            // a whole URL.
            true => self.writer.hidden("url", url),
            false => self.writer.vendor_parameters(url),
        }
    }

    fn database(&mut self, rest: &Text) -> Result<String, String> {
        let database = self.rewriter("url").database(rest)?;
        (self.category, self.in_url, self.has_no_host) = (Category::Datasource, database.options, database.has_no_host);
        if let Some(driver) = database.driver {
            self.foreign = !is_driver(&driver);
            self.scheme = driver;
        }
        Ok(database.url)
    }

    fn ordinary(&mut self, record: &Record, mut scheme: String, mut rest: Text) -> Result<String, String> {
        if let Some((inner, after)) = url::split_scheme(&rest).filter(|(inner, _)| inner.starts_with("http")) {
            self.warnings.push(format!("url has a second scheme, {inner}://, which is a misprint and was left out"));
            rest = after;
        }
        // An add-on's login is its own, and as Basic it could be rejected where Qorus's is not.
        let mut takes_login = true;
        if let Some(protocol) = schemes::of_add_on(&scheme) {
            self.warnings.push(format!("the add-on scheme {scheme} is pinged as {protocol}"));
            (takes_login, scheme) = (!protocol.starts_with("rest"), protocol.into());
        }
        if record.category == Some(Category::Remote) && (scheme == "http" || scheme == "https") {
            scheme = scheme.replace("http", "qorus");
        }
        let is_users_own_type = record.category == Some(Category::User) || record.options.contains_key("delegate");
        self.category = match scheme.as_str() {
            "qorus" | "qoruss" => Category::Remote,
            // Qorus has no such driver, so it may be a user connection that a delegate pings.
            "mongodb" | "mongodb+srv" if is_users_own_type => Category::User,
            driver if is_driver(driver) => Category::Datasource,
            _ => Category::User,
        };
        let blocks = schemes::blocks(&scheme);
        self.foreign = blocks.is_none() && self.category == Category::User;
        self.blocks = blocks.unwrap_or_default().iter().copied().chain(takes_login.then_some("login")).collect();
        let url = self.rewriter("url").ordinary(&scheme, &rest);
        self.scheme = scheme;
        url
    }
}

fn is_driver(scheme: &str) -> bool {
    ping::kind_of(&Address { scheme: scheme.into(), ..Address::default() }) == Kind::Datasource
}
