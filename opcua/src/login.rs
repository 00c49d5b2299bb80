//! How the driver gets a session, or says what stands in the way.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use fieldloop_blocks::text::Problem;
use opcua::client::{ClientBuilder, IdentityToken, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{MessageSecurityMode, StatusCode};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use crate::pki;
use crate::status::kind;

/// What the exchange of keys and the login may take, beside the time-out.
const HANDSHAKE: Duration = Duration::from_secs(5);
/// How long the server is asked to keep a session that is silent.
const SESSION_LIFE: Duration = Duration::from_secs(15);
/// A login that is refused leaves a session behind, and a server has few. So the same is not tried again any sooner.
const HOLD_OFF: Duration = Duration::from_secs(5);

thread_local! {
    /// The last that was refused, and when. Each peer has a thread of its own.
    static REFUSED: RefCell<Option<(Login, StatusCode, Instant)>> = const { RefCell::new(None) };
}

/// All that decides, at this end, whether a login succeeds.
#[derive(PartialEq, Eq)]
pub(crate) struct Login {
    url: String,
    is_encrypted: bool,
    /// A name and its password.
    user: Option<(String, String)>,
    pki: PathBuf,
    trust_changed: Option<SystemTime>,
}

/// The password is not in the plant file, which every watcher and every recording has.
fn password(peer: &str, user: &str, pki: &Path) -> Result<String, Problem> {
    let path = pki.join("private").join(format!("{peer}.password"));
    let text = std::fs::read_to_string(&path).map_err(|error| {
        Problem::new(
            format!("cannot read {}: {}", path.display(), error.kind()),
            format!("put the password of {user} there"),
        )
    })?;
    Ok(text.trim_start_matches('\u{FEFF}').lines().next().unwrap_or_default().to_owned())
}

impl Login {
    pub(crate) fn new(
        peer: &str,
        url: &str,
        is_encrypted: bool,
        user: Option<&str>,
        pki: &Path,
    ) -> Result<Self, Problem> {
        if is_encrypted {
            pki::ensure_identity(pki, &pki::application_uri("client"), &[])?;
        } else {
            _ = pki::prepare(pki);
        }
        let user =
            user.map(|user| password(peer, user, pki).map(|password| (user.to_owned(), password))).transpose()?;
        let trust_changed = pki.join("trusted").metadata().and_then(|folder| folder.modified()).ok();
        Ok(Self { url: url.to_owned(), is_encrypted, user, pki: pki.to_owned(), trust_changed })
    }

    /// The session lives only while its runtime runs.
    pub(crate) fn open(self, patience: Duration) -> Result<(Arc<Session>, Runtime), Problem> {
        let recent = REFUSED.with_borrow(|refused| {
            refused.as_ref().filter(|(login, _, at)| *login == self && at.elapsed() < HOLD_OFF).map(|it| it.1)
        });
        if let Some(code) = recent {
            return Err(self.explain(code));
        }
        let runtime = fieldloop_drivers::peer::runtime()?;
        let session = runtime.block_on(async { timeout(patience + HANDSHAKE, self.session()).await });
        session.unwrap_or(Err(StatusCode::BadTimeout)).map(|session| (session, runtime)).map_err(|code| {
            let problem = self.explain(code);
            if self.remedy_for_refusal(code).is_some() {
                REFUSED.set(Some((self, code, Instant::now())));
            }
            problem
        })
    }

    async fn session(&self) -> Result<Arc<Session>, StatusCode> {
        // A certificate is trusted by being in a folder, so the names in it have nothing to add.
        let mut client = ClientBuilder::new()
            .application_name("fieldloop")
            .application_uri(pki::application_uri("client"))
            .pki_dir(&self.pki)
            .verify_server_certs(false)
            .session_retry_limit(0)
            .session_timeout(SESSION_LIFE.as_millis() as u32)
            .keep_alive_interval(SESSION_LIFE / 3)
            .ignore_clock_skew(true)
            .client()
            .map_err(|_| StatusCode::BadConfigurationError)?;
        let (policy, mode) = if self.is_encrypted {
            (SecurityPolicy::Basic256Sha256, MessageSecurityMode::SignAndEncrypt)
        } else {
            (SecurityPolicy::None, MessageSecurityMode::None)
        };
        let by_name = |(name, password): &(String, String)| IdentityToken::new_user_name(name, password.as_str());
        let identity = self.user.as_ref().map_or(IdentityToken::Anonymous, by_name);
        let endpoint = (self.url.as_str(), policy.to_str(), mode);
        let (session, events) =
            client.connect_to_matching_endpoint(endpoint, identity).await.map_err(|error| error.status())?;
        session.disable_reconnects();
        tokio::select! {
            true = session.wait_for_connection() => Ok(session),
            ended = events.spawn() => Err(ended.ok().filter(StatusCode::is_bad).unwrap_or(StatusCode::BadConnectionClosed)),
        }
    }

    /// `None` unless one end has refused the other's credentials.
    fn remedy_for_refusal(&self, code: StatusCode) -> Option<String> {
        let pki = self.pki.display();
        Some(match kind(code) {
            StatusCode::BadCertificateUntrusted | StatusCode::BadSecurityChecksFailed => format!(
                "move the server's certificate from rejected/ to trusted/ in {pki}, and make the server trust own/cert.der"
            ),
            StatusCode::BadCertificateTimeInvalid => {
                "check the clocks of both ends, and the dates in both certificates".to_owned()
            }
            StatusCode::BadUserAccessDenied
            | StatusCode::BadIdentityTokenRejected
            | StatusCode::BadIdentityTokenInvalid => "check `user` and its password".to_owned(),
            _ => return None,
        })
    }

    fn explain(&self, code: StatusCode) -> Problem {
        let other = match kind(code) {
            StatusCode::BadTcpEndpointUrlInvalid | StatusCode::BadSecurityPolicyRejected => {
                "check `address`, and that the server offers None or Basic256Sha256, as `encrypted` asks"
            }
            _ => "check the server and the network",
        };
        Problem::new(format!("no session: {}", kind(code)), self.remedy_for_refusal(code).unwrap_or(other.to_owned()))
    }
}
