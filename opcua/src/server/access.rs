//! Who may log in, and who may write.

use async_trait::async_trait;
use fieldloop_gateway::Operators;
use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{AuthManager, Password, UserToken, user_pass_security_policy_id};
use opcua::server::node_manager::RequestContext;
use opcua::types::{Error, MessageSecurityMode, StatusCode, UserTokenPolicy, UserTokenType};

/// Leads an operator's token, so that no name can be taken for the library's own for nobody.
const OPERATOR: &str = "operator:";

pub(super) struct Doorkeeper(pub(super) Operators);

/// The name of the operator behind a request, if it has come on an encrypted channel.
pub(super) fn operator(context: &RequestContext) -> Option<&str> {
    let is_encrypted = context.session.read().message_security_mode() == MessageSecurityMode::SignAndEncrypt;
    context.token.0.strip_prefix(OPERATOR).filter(|_| is_encrypted)
}

fn is_encrypted(endpoint: &ServerEndpoint) -> bool {
    endpoint.message_security_mode() == MessageSecurityMode::SignAndEncrypt
}

#[async_trait]
impl AuthManager for Doorkeeper {
    async fn authenticate_anonymous_token(&self, _endpoint: &ServerEndpoint) -> Result<(), Error> {
        Ok(())
    }

    async fn authenticate_username_identity_token(
        &self,
        endpoint: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        if is_encrypted(endpoint) && self.0.holder(password.get().as_bytes()) == Some(name) {
            return Ok(UserToken(format!("{OPERATOR}{name}")));
        }
        Err(Error::new(StatusCode::BadUserAccessDenied, "wrong name or password"))
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let by_name = || UserTokenPolicy {
            policy_id: user_pass_security_policy_id(endpoint),
            token_type: UserTokenType::UserName,
            ..UserTokenPolicy::default()
        };
        [UserTokenPolicy::anonymous()].into_iter().chain(is_encrypted(endpoint).then(by_name)).collect()
    }
}
