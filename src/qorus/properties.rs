//! Qorus's system properties, which stand in for the login that a Salesforce SOAP connection leaves out.

use super::{Record, record::Setting, text::Text, url};

/// Each key of the domain `salesforce.com`, and the variable that takes its place.
const SALESFORCE: [(&str, &str); 3] =
    [("username", "${SALESFORCE_USERNAME}"), ("password", "${SALESFORCE_PASSWORD}"), ("token", "${SALESFORCE_TOKEN}")];

impl Record {
    /// Puts a variable wherever Qorus would look for a system property.
    pub fn refer_to_system_properties(&mut self) {
        let Some((scheme, rest)) = url::split_scheme(&self.url.trim()) else { return };
        if !["sfsoap", "sfsoaps"].contains(&scheme.as_str()) {
            return;
        }
        let has_login_in_url = rest.shape().contains('@');
        for (option, variable) in SALESFORCE {
            let is_given = self.options.keys().any(|given| given.eq_ignore_ascii_case(option))
                || (has_login_in_url && option != "token");
            if !is_given {
                self.options.insert(option.into(), Setting::Text(Text::with_variables(variable)));
            }
        }
    }
}
