//! Every answer that is not a success: a status code, and JSON with cause and remedy.

use axum::Json;
use axum::extract::rejection::{JsonRejection, PathRejection, QueryRejection};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use fieldloop_blocks::text::{Problem, excerpt};
use serde_json::json;

pub(super) type Answer<T = Response> = Result<T, Refusal>;

pub(super) struct Refusal(pub(super) StatusCode, pub(super) Problem);

impl Refusal {
    /// The request is wrong in itself.
    pub(super) fn mistaken(problem: Problem) -> Self {
        Self(StatusCode::BAD_REQUEST, problem)
    }

    /// It names something that does not exist.
    pub(super) fn unknown(problem: Problem) -> Self {
        Self(StatusCode::NOT_FOUND, problem)
    }

    /// The controller cannot be reached or read.
    pub(super) fn unavailable(problem: Problem) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, problem)
    }

    /// The controller has not confirmed a write.
    pub(super) fn unwritten(problem: Problem) -> Self {
        Self(StatusCode::CONFLICT, problem)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "cause": self.1.cause, "remedy": self.1.remedy }))).into_response()
    }
}

pub(super) const SEE_REFERENCE: &str = "see docs/web-api.md";

macro_rules! from_rejection {
    ($($rejection:ty),*) => {$(
        impl From<$rejection> for Refusal {
            fn from(rejection: $rejection) -> Self {
                Self(rejection.status(), Problem::new(excerpt(&rejection.body_text()), SEE_REFERENCE))
            }
        }
    )*};
}
from_rejection!(JsonRejection, PathRejection, QueryRejection);

pub(super) async fn wrong_method(method: Method) -> Refusal {
    let cause = format!("this path does not take {}", excerpt(method.as_str()));
    Refusal(StatusCode::METHOD_NOT_ALLOWED, Problem::new(cause, SEE_REFERENCE))
}
