//! The pool that a Datasource asks for. Each setting is the URL's, or else `spec.pool`'s, or else `spec.options`'.

use super::spelling::alike;
use crate::{
    api::{LARGEST_POOL, PoolOptions, Spec},
    endpoint::{Address, SpecError, Variables},
};

pub fn of(spec: &Spec, address: &Address, variables: &Variables) -> Result<Option<PoolOptions>, SpecError> {
    let Some(spec) = spec.datasource() else { return Ok(None) };
    let mut pool = spec.pool;
    let mut beneath = PoolOptions::default();
    for (name, value) in &spec.options {
        let field = format!("spec.options.{name}");
        // An empty value here is an option that is unset, and not a flag that is on.
        if let Some(value) = Some(variables.text(&field, value)?).filter(|value| !value.trim().is_empty()) {
            set(&mut beneath, &field, name, &value)?;
        }
    }
    (pool.min, pool.max) = (pool.min.or(beneath.min), pool.max.or(beneath.max));
    pool.coordinated = pool.coordinated.or(beneath.coordinated);
    for (name, value) in &address.options {
        set(&mut pool, "spec.url", name, value)?;
    }
    if let Some((min, max)) = pool.min.zip(pool.max).filter(|(min, max)| min > max) {
        let field = if spec.pool.min == pool.min || spec.pool.max == pool.max { "spec.pool" } else { "spec.url" };
        return Err(SpecError::invalid(field, format!("the pool's min of {min} is above its max of {max}; lower it")));
    }
    Ok(Some(pool).filter(|pool| *pool != PoolOptions::default()))
}

/// Takes an option in, if it is the pool's.
fn set(pool: &mut PoolOptions, field: &str, name: &str, value: &str) -> Result<(), SpecError> {
    let value = value.trim();
    let number = |what: &str, least: u32| {
        let problem = || format!("the pool's {what} must be a whole number from {least} to {LARGEST_POOL}");
        let number = value.parse().ok().filter(|number| (least..=LARGEST_POOL).contains(number));
        number.ok_or_else(|| SpecError::invalid(field, problem()))
    };
    if alike(name, "min") && !value.is_empty() {
        pool.min = Some(number("min", 0)?);
    } else if alike(name, "max") && !value.is_empty() {
        pool.max = Some(number("max", 1)?);
    } else if alike(name, "coord-mode") {
        let on = switch(value).ok_or_else(|| SpecError::invalid(field, "coord-mode must be true or false"))?;
        pool.coordinated = Some(on);
    }
    Ok(())
}

/// A name with no value is on.
fn switch(value: &str) -> Option<bool> {
    match value.to_ascii_lowercase().as_str() {
        "" | "true" | "t" | "yes" | "y" | "on" | "enable" | "enabled" => Some(true),
        "false" | "f" | "no" | "n" | "off" | "disable" | "disabled" => Some(false),
        other => other.parse::<i64>().ok().map(|number| number != 0),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::api::Kind;

    fn pool(options: &str, mut spec: Value) -> Result<Value, String> {
        spec["url"] = format!("db://pgsql:orders%db.example.com{{{options}}}").into();
        let (spec, variables) = (Spec::read(Kind::Datasource, spec).unwrap(), Variables::default());
        let address = variables.address("spec.url", &spec.common().url).unwrap();
        of(&spec, &address, &variables).map(|pool| json!(pool)).map_err(|error| error.to_string())
    }

    #[test]
    fn the_url_wins_over_the_pool_and_the_pool_over_the_options() {
        let spec = json!({"pool": {"min": 2, "max": 20}, "options": {"min": "3", "Coord_Mode": "no"}});
        assert_eq!(pool("max=8", spec.clone()), Ok(json!({"min": 2, "max": 8, "coordinated": false})));
        assert_eq!(pool("coord_mode,min=0", spec), Ok(json!({"min": 0, "max": 20, "coordinated": true})));
        assert_eq!(pool("sslmode=require,max=", json!({"options": {"coord-mode": ""}})), Ok(Value::Null));
    }

    #[test]
    fn a_setting_that_cannot_be_meant_is_named_and_not_quoted() {
        let max = "spec.url: the pool's max must be a whole number from 1 to 1000000";
        for (options, spec, expected) in [
            ("max=0", json!({}), max),
            ("max=eight", json!({}), max),
            ("max=4294967297", json!({}), max),
            ("", json!({"options": {"min": "-1"}}), "spec.options.min: the pool's min must be a whole number from 0"),
            ("coord-mode=ture", json!({}), "spec.url: coord-mode must be true or false"),
            ("min=9,max=8", json!({}), "spec.url: the pool's min of 9 is above its max of 8"),
            ("max=8", json!({"pool": {"min": 9}}), "spec.pool: the pool's min of 9 is above its max of 8"),
        ] {
            let error = pool(options, spec).unwrap_err();
            assert!(error.starts_with(expected), "{options}: {error}");
        }
    }
}
