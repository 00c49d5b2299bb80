//! The driver: reads and writes the nodes of another server in each round.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use fieldloop_blocks::text::Problem;
use fieldloop_blocks::{Signal, Status};
use fieldloop_drivers::peer::{Driver, Points};
use fieldloop_schedules::io::{Location, Namespace, Peer, Point, Protocol};
use opcua::client::Session;
use opcua::types::{
    AttributeId, DataTypeId, DataValue, Error, NodeId, ReadValueId, StatusCode, TimestampsToReturn, Variant, WriteValue,
};
use tokio::runtime::Runtime;
use tokio::time::timeout;

use crate::login::Login;
use crate::numbers::{number, variant};
use crate::status::{kind, status_of};

/// How many nodes go in one request. Small servers take few.
const AT_A_TIME: usize = 500;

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

/// Opens a session with a peer of OPC UA. Certificates and passwords are in the folder `pki`.
pub fn connect(peer: &Peer, pki: &Path) -> Result<Box<dyn Driver>, Problem> {
    let Protocol::OpcUa { url, encrypted, user } = &peer.protocol else {
        return fieldloop_drivers::peer::connect(peer);
    };
    let (session, runtime) = Login::new(&peer.name, url, *encrypted, user.as_deref(), pki)?.open(peer.timeout)?;
    Ok(Box::new(Client { session, patience: peer.timeout, nodes: None, runtime }))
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

    /// Says whether the server knows every node, with the type that it was written as.
    fn write(&self, nodes: &[Node], points: &mut Points) -> Result<bool, Problem> {
        let mut are_known = true;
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
                    are_known &= nodes[position].data_type.is_some() && !is_mistaken(code);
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
        Ok(are_known)
    }
}

/// Whether a node is not what it was when it was looked up.
fn is_mistaken(code: StatusCode) -> bool {
    matches!(kind(code), StatusCode::BadNodeIdUnknown | StatusCode::BadNodeIdInvalid | StatusCode::BadTypeMismatch)
}

fn counted<T>(results: Vec<T>, asked: usize) -> Result<Vec<T>, Problem> {
    let miscounted = Problem::new("the server does not give one result for each node", "check the server");
    if results.len() == asked { Ok(results) } else { Err(miscounted) }
}

impl Driver for Client {
    fn exchange(&mut self, points: &mut Points) -> Result<(), Problem> {
        let nodes = self.nodes.take().map_or_else(|| self.look_up(&points.peer().points), Ok)?;
        let mut are_known = self.write(&nodes, points)?;
        let read: Vec<_> = (0..nodes.len()).filter(|&position| points.peer().points[position].is_read).collect();
        for (&position, value) in read.iter().zip(self.read(read.iter().map(|&it| &nodes[it].id), AttributeId::Value)?)
        {
            let (code, status) = (kind(value.status()), status_of(value.status()));
            match value.value.as_ref().and_then(number) {
                _ if status == Status::BAD && code != StatusCode::Bad => {
                    are_known &= !is_mistaken(code);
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
