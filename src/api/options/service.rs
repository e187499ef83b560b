//! The options of the schemes for files, mail and terminals.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::api::unset;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ServiceBlocks {
    /// Options for `file` and `dir`.
    #[serde(default, skip_serializing_if = "unset")]
    pub file: Option<Box<FileOptions>>,
    /// Options for `ftp` and `ftps`.
    #[serde(default, skip_serializing_if = "unset")]
    pub ftp: Option<Box<FtpOptions>>,
    /// Options for `sftp`.
    #[serde(default, skip_serializing_if = "unset")]
    pub sftp: Option<Box<SftpOptions>>,
    /// Options for `smtp`, `smtps`, `smtptls`, `esmtp` and `esmtptls`.
    #[serde(default, skip_serializing_if = "unset")]
    pub smtp: Option<Box<SmtpOptions>>,
    /// Options for `pop3` and `pop3s`.
    #[serde(default, skip_serializing_if = "unset")]
    pub pop3: Option<Box<Pop3Options>>,
    /// Options for `imap` and `imaps`.
    #[serde(default, skip_serializing_if = "unset")]
    pub imap: Option<Box<ImapOptions>>,
    /// Options for `ldap` and `ldaps`.
    #[serde(default, skip_serializing_if = "unset")]
    pub ldap: Option<Box<LdapOptions>>,
    /// Options for `telnet`.
    #[serde(default, skip_serializing_if = "unset")]
    pub telnet: Option<Box<TelnetOptions>>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct FileOptions {
    /// If true, the directory must be readable, and need not be writable.
    #[serde(skip_serializing_if = "unset")]
    pub read_only: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct FtpOptions {
    /// Whether `ftps` starts with TLS, and not with AUTH TLS. The default is true on port 990 alone.
    #[serde(skip_serializing_if = "unset")]
    pub implicit_tls: Option<bool>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct SftpOptions {
    /// The server's public keys, one a line: as in OpenSSH's `known_hosts`, or just the key's type and Base64. Until
    /// one is given, no credential is sent, and the status shows the key that the server offers.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 262144))]
    pub known_hosts: String,
    /// If true, any host key is accepted, so whoever is in the path can read the password.
    #[serde(skip_serializing_if = "unset")]
    pub insecure_skip_host_key: bool,
    /// The private key to log in with, best given as a variable from a Secret: OpenSSH, PEM or PuTTY.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 65536))]
    pub private_key: String,
    /// A file that holds the private key, in place of `privateKey`. It must lie under the operator's `--file-roots`.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 4096))]
    pub keyfile: String,
    /// The private key's passphrase.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 8192))]
    pub passphrase: String,
    /// The path that must exist, in place of the URL's. Without a leading `/` it starts in the user's home.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 4096))]
    pub path: String,
    /// Appended to the path, with a `/` between.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 4096))]
    pub path_add: String,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct SmtpOptions {
    /// The name that towline gives in EHLO. The default is `[127.0.0.1]`.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 255))]
    pub hello_name: String,
    /// When `smtp` and `esmtp` use STARTTLS. The default is IfOffered.
    #[serde(skip_serializing_if = "unset")]
    pub start_tls: Option<StartTls>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Pop3Options {
    /// When `pop3` uses STLS. The default is IfOffered.
    #[serde(skip_serializing_if = "unset")]
    pub start_tls: Option<StartTls>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct ImapOptions {
    /// When `imap` uses STARTTLS. The default is IfOffered.
    #[serde(skip_serializing_if = "unset")]
    pub start_tls: Option<StartTls>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct LdapOptions {
    /// When `ldap` uses StartTLS. The default is Never, as in LDAP's clients.
    #[serde(skip_serializing_if = "unset")]
    pub start_tls: Option<StartTls>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum StartTls {
    IfOffered,
    Always,
    Never,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct TelnetOptions {
    /// A regular expression for the line that asks for the user. The default knows `login:` and `Username:`. It takes
    /// no variables.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 1024))]
    pub login_prompt: String,
    /// A regular expression for the line that asks for the password. The default knows `Password:`. It takes no
    /// variables.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 1024))]
    pub password_prompt: String,
    /// A regular expression that the server's output must match after the login, or in its greeting if there is no
    /// login. By default any output will do that is no refusal. It takes no variables.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 1024))]
    pub prompt: String,
    /// If true, an empty line is sent first, for a console that is silent until a key is pressed.
    #[serde(skip_serializing_if = "unset")]
    pub press_enter: bool,
}
