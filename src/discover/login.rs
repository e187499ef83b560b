//! The user and password, wherever a connection string has them.

use crate::{endpoint::Address, ping::driver_options::Options};

pub struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
}

impl Login {
    pub fn of(address: &Address) -> Login {
        let options = Options(address.options.clone());
        let user = address.user.as_deref().or(options.get(&["user", "username", "uid", "user id"]));
        let password = address.password.as_ref().map(|password| password.text().into_owned());
        let password = password.or(options.get(&["password", "pwd"]).map(str::to_owned));
        Login {
            user: user.filter(|user| !user.is_empty()).map(str::to_owned),
            password: password.filter(|password| !password.is_empty()),
        }
    }
}
