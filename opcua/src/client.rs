//! The driver: reads and writes the nodes of another server in each round.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Signal, Status};
use fieldloop_drivers::peer::{Driver, Points};
use fieldloop_schedules::io::{Location, Namespace, Peer, Point, Protocol};
use opcua::client::{ClientBuilder, IdentityToken, Session};
use opcua::crypto::SecurityPolicy;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, Error, MessageSecurityMode, NodeId, ReadValueId, StatusCode,
    TimestampsToReturn, Variant, WriteValue,
};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use crate::pki;
use crate::status::{kind, status_of};

/// How many nodes go in one request. Small servers take few.
const AT_A_TIME: usize = 500;
/// What the exchange of keys and the login may take, beside the time-out.
const HANDSHAKE: Duration = Duration::from_secs(5);

/// A point's node, and the type that a write to it must have.
struct Node {
    id: NodeId,
    data_type: Option<DataTypeId>,
}

struct Client {
    session: Arc<Session>,
    patience: Duration,
    /// By point, once they have been looked up.
    nodes: Option<Vec<Node>>,
    runtime: Runtime,
}

fn explain(code: StatusCode, pki: &Path) -> Problem {
    let pki = pki.display();
    let remedy = match kind(code) {
        StatusCode::BadCertificateUntrusted | StatusCode::BadSecurityChecksFailed => {
            format!(
                "move the server's certificate from rejected/ to trusted/ in {pki}, and make the server trust own/cert.der"
            )
        }
        StatusCode::BadUserAccessDenied
        | StatusCode::BadIdentityTokenRejected
        | StatusCode::BadIdentityTokenInvalid => "check `user` and its password".to_owned(),
        StatusCode::BadTcpEndpointUrlInvalid | StatusCode::BadSecurityPolicyRejected => {
            "check `address`, and that the server offers None or Basic256Sha256, as `encrypted` asks".to_owned()
        }
        _ => "check the server and the network".to_owned(),
    };
    Problem::new(format!("no session: {}", kind(code)), remedy)
}

/// The password is not in the plant file, which every watcher and every recording has.
fn identity(peer: &Peer, user: &str, pki: &Path) -> Result<IdentityToken, Problem> {
    let path = pki.join("private").join(format!("{}.password", peer.name));
    let text = std::fs::read_to_string(&path).map_err(|error| {
        Problem::new(
            format!("cannot read {}: {}", path.display(), error.kind()),
            format!("put the password of {user} there"),
        )
    })?;
    Ok(IdentityToken::new_user_name(user, text.trim_start_matches('\u{FEFF}').lines().next().unwrap_or_default()))
}

/// Opens a session with a peer of OPC UA. Certificates and passwords are in the folder `pki`.
pub fn connect(peer: &Peer, pki: &Path) -> Result<Box<dyn Driver>, Problem> {
    let Protocol::OpcUa { url, encrypted, user } = &peer.protocol else {
        return fieldloop_drivers::peer::connect(peer);
    };
    let uri = pki::application_uri("client");
    let (policy, mode) = if *encrypted {
        pki::ensure_identity(pki, &uri, &[])?;
        (SecurityPolicy::Basic256Sha256, MessageSecurityMode::SignAndEncrypt)
    } else {
        _ = pki::prepare(pki);
        (SecurityPolicy::None, MessageSecurityMode::None)
    };
    let identity = user.as_deref().map_or(Ok(IdentityToken::Anonymous), |user| identity(peer, user, pki))?;
    let unstarted =
        |cause: String| Problem::new(format!("its driver cannot start: {cause}"), "raise the limit on open files");
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(|it| unstarted(it.to_string()))?;
    // A certificate is trusted by being in a folder, so the names in it have nothing to add.
    let builder =
        ClientBuilder::new().application_name("fieldloop").application_uri(uri).pki_dir(pki).verify_server_certs(false);
    let builder = builder.session_retry_limit(0).session_timeout(30_000).ignore_clock_skew(true);
    let mut client = builder.client().map_err(|errors| unstarted(errors.join(", ")))?;
    let open = async {
        let endpoint = (url.as_str(), policy.to_str(), mode);
        let (session, events) =
            client.connect_to_matching_endpoint(endpoint, identity).await.map_err(|it| it.status())?;
        session.disable_reconnects();
        tokio::select! {
            true = session.wait_for_connection() => Ok(session),
            ended = events.spawn() => Err(ended.ok().filter(StatusCode::is_bad).unwrap_or(StatusCode::BadConnectionClosed)),
        }
    };
    let session = runtime
        .block_on(async { timeout(peer.timeout + HANDSHAKE, open).await.unwrap_or(Err(StatusCode::BadTimeout)) });
    Ok(Box::new(Client {
        session: session.map_err(|code| explain(code, pki))?,
        patience: peer.timeout,
        nodes: None,
        runtime,
    }))
}

/// The nearest to `raw` that the type holds. Nothing wraps round: the casts saturate.
fn variant(data_type: DataTypeId, raw: f64) -> Option<Variant> {
    let whole = raw.round();
    Some(match data_type {
        DataTypeId::Boolean => (raw != 0.0).into(),
        DataTypeId::SByte => (whole as i8).into(),
        DataTypeId::Byte => (whole as u8).into(),
        DataTypeId::Int16 => (whole as i16).into(),
        DataTypeId::UInt16 => (whole as u16).into(),
        DataTypeId::Int32 => (whole as i32).into(),
        DataTypeId::UInt32 => (whole as u32).into(),
        DataTypeId::Int64 => (whole as i64).into(),
        DataTypeId::UInt64 => (whole as u64).into(),
        DataTypeId::Float => (raw as f32).into(),
        DataTypeId::Double => raw.into(),
        _ => return None,
    })
}

pub(crate) fn number(value: &Variant) -> Option<f64> {
    if let Variant::Boolean(flag) = value { Some((*flag).into()) } else { value.as_f64() }
}

impl Client {
    fn ask<T>(&self, request: impl Future<Output = Result<T, Error>>) -> Result<T, Problem> {
        let answer = self.runtime.block_on(async { timeout(self.patience, request).await });
        answer.map_or(Err(StatusCode::BadTimeout), |answer| answer.map_err(|error| error.status())).map_err(|code| {
            Problem::new(
                format!("the session is lost: {}", kind(code)),
                "check the server and the network, or raise `timeout`",
            )
        })
    }

    /// Exactly one value for each node.
    fn read<'a>(
        &self,
        nodes: impl Iterator<Item = &'a NodeId>,
        attribute: AttributeId,
    ) -> Result<Vec<DataValue>, Problem> {
        let (wanted, mut values) =
            (Vec::from_iter(nodes.map(|id| ReadValueId::new(id.clone(), attribute))), Vec::new());
        for part in wanted.chunks(AT_A_TIME) {
            values.extend(counted(self.ask(self.session.read(part, TimestampsToReturn::Neither, 0.0))?, part.len())?);
        }
        Ok(values)
    }

    /// A node that cannot be named gets the null id, which every server refuses.
    fn look_up(&self, points: &[Point]) -> Result<Vec<Node>, Problem> {
        let namespaces = self.ask(self.session.read_namespace_array())?;
        let id = |point: &Point| {
            let Location::OpcUa { namespace, identifier } = &point.location else { return None };
            let index = match namespace {
                Namespace::Index(index) => *index,
                Namespace::Uri(uri) => namespaces.get_index(uri)?,
            };
            format!("ns={index};{identifier}").parse::<NodeId>().ok()
        };
        let ids: Vec<_> = points.iter().map(|point| id(point).unwrap_or_default()).collect();
        let (types, values) =
            (self.read(ids.iter(), AttributeId::DataType)?, self.read(ids.iter(), AttributeId::Value)?);
        let nodes = ids.into_iter().zip(types).zip(values).map(|((id, declared), present)| {
            let declared = if let Some(Variant::NodeId(declared)) = declared.value { Some(*declared) } else { None };
            // An enumeration or another subtype is written as what its value is.
            let types = declared.into_iter().chain(present.value.and_then(|value| Some(value.data_type()?.node_id)));
            Node {
                id,
                data_type: types.filter_map(|it| it.as_data_type_id().ok()).find(|&it| variant(it, 0.0).is_some()),
            }
        });
        Ok(nodes.collect())
    }

    fn write(&self, nodes: &[Node], points: &mut Points) -> Result<(), Problem> {
        for part in points.due().chunks(AT_A_TIME) {
            let writes = part.iter().map(|&(position, raw)| {
                let Node { id, data_type } = &nodes[position];
                let value = DataValue::value_only(data_type.and_then(|it| variant(it, raw)).unwrap_or(raw.into()));
                WriteValue {
                    node_id: id.clone(),
                    attribute_id: AttributeId::Value as u32,
                    value,
                    ..WriteValue::default()
                }
            });
            let results = counted(self.ask(self.session.write(&writes.collect::<Vec<_>>()))?, part.len())?;
            for (&(position, raw), code) in part.iter().zip(results) {
                if code.is_good() {
                    points.confirm(position, raw);
                } else {
                    points.refuse(
                        position,
                        Problem::new(
                            format!("the write is refused: {}", kind(code)),
                            "check the node and the user's rights",
                        ),
                    );
                }
            }
        }
        Ok(())
    }
}

fn counted<T>(results: Vec<T>, asked: usize) -> Result<Vec<T>, Problem> {
    let miscounted = Problem::new("the server does not give one result for each node", "check the server");
    if results.len() == asked { Ok(results) } else { Err(miscounted) }
}

impl Driver for Client {
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem> {
        let nodes = self.nodes.take().map_or_else(|| self.look_up(&points.peer().points), Ok)?;
        self.write(&nodes, points)?;
        let read: Vec<_> = (0..nodes.len()).filter(|&position| points.peer().points[position].is_read).collect();
        let mut are_known = true;
        for (&position, value) in read.iter().zip(self.read(read.iter().map(|&it| &nodes[it].id), AttributeId::Value)?)
        {
            let (code, status) = (kind(value.status()), status_of(value.status()));
            match value.value.as_ref().and_then(number) {
                _ if status == Status::BAD && code != StatusCode::Bad => {
                    are_known &= !matches!(code, StatusCode::BadNodeIdUnknown | StatusCode::BadNodeIdInvalid);
                    points.fail(
                        position,
                        status,
                        Problem::new(format!("it cannot be read: {code}"), "check the node id and the server"),
                    );
                }
                None if !status.is_bad() => {
                    points.fail(position, Status::BAD, Problem::new("it is not a number", "name a node that holds one"))
                }
                number => points.deliver(position, Signal::new(number.unwrap_or_default(), status)),
            }
        }
        // A server that is still starting adds namespaces and nodes as it goes.
        self.nodes = Some(nodes).filter(|_| are_known);
        Ok(())
    }

    /// The session is kept alive only while its runtime runs.
    fn rest(&mut self, _points: &mut Points, time: Duration) -> Result<(), Problem> {
        self.runtime.block_on(async { tokio::time::sleep(time).await });
        Ok(())
    }

    fn adopt(&mut self) -> bool {
        self.nodes = None;
        true
    }
}

impl Drop for Client {
    /// A server has few sessions, and would keep this one until it times out.
    fn drop(&mut self) {
        _ = self.ask(self.session.disconnect());
    }
}
