//! The folder of certificates: `own/cert.der`, `private/private.pem`, `trusted/` and `rejected/`.

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use fieldloop_blocks::text::Problem;
use opcua::crypto::{CertificateStore, X509Data};

/// A certificate that runs out stops a plant's communication on a day that nobody chose.
const VALID_DAYS: u32 = 20 * 365;

pub(crate) fn host_name() -> String {
    X509Data::computer_hostnames().into_iter().next().unwrap_or_else(|| "localhost".to_owned())
}

/// The application URI of one end of this machine.
pub(crate) fn application_uri(role: &str) -> String {
    format!("urn:{}:fieldloop:{role}", host_name())
}

fn unusable(folder: &Path, error: impl std::fmt::Display) -> Problem {
    Problem::new(format!("cannot keep certificates in {}: {error}", folder.display()), "make it writable to this user")
}

/// The library would make the folder too, and leave the key open to everybody.
pub(crate) fn prepare(folder: &Path) -> Result<(), Problem> {
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder.join("private"))
        .map_err(|error| unusable(folder, error))
}

/// Makes a key and a certificate for these host names and addresses, unless there are some.
pub(crate) fn ensure_identity(folder: &Path, uri: &str, hosts: &[String]) -> Result<(), Problem> {
    prepare(folder)?;
    let store = CertificateStore::new(folder);
    if store.own_certificate_path().exists() {
        return store.read_own_cert().and(store.read_own_pkey()).map(drop).map_err(|cause| {
            Problem::new(cause, "put a sound certificate and key there, or remove both to have new ones made")
        });
    }
    let alt_host_names = X509Data::alt_host_names(uri, Some(hosts.to_vec()), false, true, false);
    let name = || "fieldloop".to_owned();
    let terms = X509Data {
        key_size: 2048,
        common_name: name(),
        organization: name(),
        organizational_unit: name(),
        country: "ZZ".to_owned(),
        state: name(),
        alt_host_names,
        certificate_duration_days: VALID_DAYS,
    };
    store.create_and_store_application_instance_cert(&terms, true).map(drop).map_err(|error| unusable(folder, error))
}
