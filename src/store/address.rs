//! The URL of a PostgreSQL database, read as `psql` reads it.

use anyhow::{anyhow, ensure};
use url::Url;

/// How the connections of a node show in `pg_stat_activity`.
pub(super) const APPLICATION: &str = "wavemend";

/// What the driver understands. It would log any other parameter with its value, which may be a password.
const UNDERSTOOD: [&str; 17] = [
    "sslmode",
    "ssl-mode",
    "sslrootcert",
    "ssl-root-cert",
    "ssl-ca",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "statement-cache-capacity",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
];

const ROOT_CERTIFICATE: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];

/// Whether the server at `url` is to be trusted by one root certificate.
pub(crate) fn names_root_certificate(url: &str) -> bool {
    let names = |url: Url| url.query_pairs().any(|(name, _)| ROOT_CERTIFICATE.contains(&&*name));
    Url::parse(url).is_ok_and(names) || std::env::var_os("PGSSLROOTCERT").is_some()
}

/// The URL to give the driver. `variable` looks up the environment.
pub(super) fn for_driver(given: &str, variable: impl Fn(&str) -> Option<String>) -> anyhow::Result<String> {
    ensure!(
        given.starts_with("postgres://") || given.starts_with("postgresql://"),
        "--database-url must start with postgres://; leave it out to use SQLite"
    );
    let mut url = Url::parse(given).map_err(|error| {
        anyhow!("--database-url: {error}; percent-encode a password's / ? # and @, or give it as PGPASSWORD")
    })?;
    let (mut parameters, ignored): (Vec<_>, Vec<_>) = url
        .query_pairs()
        .into_owned()
        .partition(|(name, _)| UNDERSTOOD.contains(&name.as_str()) || name.starts_with("options"));
    for (parameter, _) in ignored {
        tracing::warn!(parameter, "ignoring a parameter of --database-url");
    }
    let setting = |names: &[&str], fallback| {
        let given = parameters.iter().rfind(|(name, _)| names.contains(&name.as_str()));
        given.map(|(_, value)| value.clone()).or_else(|| variable(fallback))
    };
    let mode = setting(&["sslmode", "ssl-mode"], "PGSSLMODE");
    let has_root = setting(&ROOT_CERTIFICATE, "PGSSLROOTCERT").is_some();
    let is_named = setting(&["application_name"], "PGAPPNAME").is_some();
    // The driver would accept any certificate.
    if has_root && mode.is_some_and(|mode| mode.eq_ignore_ascii_case("require")) {
        parameters.push(("sslmode".into(), "verify-ca".into()));
    }
    if !is_named {
        parameters.push(("application_name".into(), APPLICATION.into()));
    }
    url.query_pairs_mut().clear().extend_pairs(parameters);
    Ok(url.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_certificate_is_verified_and_unknown_secrets_are_dropped() {
        let query = |given: &str, root: Option<&str>| {
            let variable = |name: &str| root.filter(|_| name == "PGSSLROOTCERT").map(str::to_owned);
            let url = for_driver(&format!("postgres://db/w?application_name=a&{given}"), variable).unwrap();
            url.split_once("application_name=a").unwrap().1.to_owned()
        };
        assert_eq!(query("sslmode=require&sslpassword=hush", None), "&sslmode=require");
        assert_eq!(query("sslmode=require", Some("ca")), "&sslmode=require&sslmode=verify-ca");
        assert!(query("sslmode=require&sslrootcert=ca", None).ends_with("sslmode=verify-ca"));
        assert!(!query("sslmode=verify-full&sslrootcert=ca", None).contains("verify-ca"));
    }

    #[test]
    fn a_password_with_a_slash_is_explained_and_not_shown() {
        let error = for_driver("postgres://me:hush/hush@db/w", |_| None).unwrap_err().to_string();
        assert!(error.contains("PGPASSWORD") && !error.contains("hush"), "{error}");
    }
}
