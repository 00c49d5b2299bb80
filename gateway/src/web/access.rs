//! Who may read and who may write.
//!
//! Reading needs only a connection, so another site's page in an operator's browser must not be able to borrow one:
//! `Host` is checked against DNS rebinding, and `Origin` against requests across sites. Writing needs a token.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::{self, HeaderName};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use fieldloop_blocks::text::{Problem, excerpt};

use super::refusal::{Answer, Refusal};
use crate::Operators;

/// On every response. The page loads nothing from elsewhere, has no inline script and cannot be framed.
const PROTECTIONS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

/// The rules of one server.
#[derive(Default)]
#[non_exhaustive]
pub struct Access {
    /// Who may write.
    pub operators: Operators,
    /// The names by which it may be reached, beside `localhost` and its addresses.
    pub hosts: Vec<String>,
}

impl Access {
    fn check_source(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let text = |name| headers.get(name).map(|value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()));
        let host = text(header::HOST).unwrap_or_default();
        let authority = host.parse::<Authority>().ok().filter(|_| !host.contains('@'));
        let is_known = |name: &str| {
            name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
                || self.hosts.iter().map(String::as_str).chain(["localhost"]).any(|it| it.eq_ignore_ascii_case(name))
        };
        if !authority.is_some_and(|authority| is_known(authority.host())) {
            let cause = format!("this server is not known as `{}`", excerpt(&host));
            return Err(Problem::new(cause, "use its address, or start it with --host NAME"));
        }
        let is_own = |origin: &str| {
            origin
                .strip_prefix("http://")
                .or(origin.strip_prefix("https://"))
                .is_some_and(|it| it.eq_ignore_ascii_case(&host))
        };
        match text(header::ORIGIN) {
            Some(origin) if !is_own(&origin) => Err(Problem::new(
                format!("a page from `{}` may not use this server", excerpt(&origin)),
                "open the server's own page; a proxy must pass Host on unchanged",
            )),
            _ => Ok(()),
        }
    }
}

/// Stands before every path.
pub(super) async fn admit(State(access): State<Arc<Access>>, request: Request, next: Next) -> Response {
    let mut response = match access.check_source(request.headers()) {
        Ok(()) => next.run(request).await,
        Err(problem) => Refusal(StatusCode::FORBIDDEN, problem).into_response(),
    };
    let challenge = (response.status() == StatusCode::UNAUTHORIZED).then_some((header::WWW_AUTHENTICATE, "Bearer"));
    let headers = PROTECTIONS.into_iter().chain(challenge).map(|(name, value)| (name, HeaderValue::from_static(value)));
    response.headers_mut().extend(headers);
    response
}

/// The holder of the token that came with a request.
#[derive(Clone)]
pub(super) struct Operator(pub(super) String);

/// Stands before the paths that write.
pub(super) async fn identify(State(access): State<Arc<Access>>, mut request: Request, next: Next) -> Answer {
    if access.operators.is_empty() {
        let problem = Problem::new("this server is read-only", "start it without --read-only");
        return Err(Refusal(StatusCode::FORBIDDEN, problem));
    }
    let credentials =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let token = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let Some(name) = token.and_then(|token| access.operators.holder(token.as_bytes())) else {
        let cause = if token.is_some() { "the token is not valid" } else { "writing needs a token" };
        let remedy = "use the one in the address that the server printed, or one from its --tokens file";
        return Err(Refusal(StatusCode::UNAUTHORIZED, Problem::new(cause, remedy)));
    };
    request.extensions_mut().insert(Operator(name.to_owned()));
    Ok(next.run(request).await)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_server_s_own_names_and_pages_are_admitted() {
        let access = Access { hosts: vec!["plant.test".to_owned()], ..Access::default() };
        let cases = [
            (Some("127.0.0.1:80"), None, true),
            (Some("[::1]:80"), Some("http://[::1]:80"), true),
            (Some("LOCALHOST"), Some("http://localhost"), true),
            (Some("plant.test"), Some("https://plant.test"), true),
            (None, None, false),
            (Some("other.test"), None, false),
            (Some("localhost.other.test"), None, false),
            (Some("other.test@localhost"), None, false),
            (Some("localhost:80"), Some("http://localhost:81"), false),
            (Some("localhost"), Some("null"), false),
        ];
        for (host, origin, admitted) in cases {
            let headers = [(header::HOST, host), (header::ORIGIN, origin)].into_iter();
            let headers = headers.filter_map(|(name, value)| Some((name, HeaderValue::from_static(value?)))).collect();
            assert_eq!(access.check_source(&headers).is_ok(), admitted, "{host:?} {origin:?}");
        }
    }
}
