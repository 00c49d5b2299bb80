//! The `[serve]` tables: what the servers that have no authentication offer, and to whom.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Scaling;
use super::modbus::Register;

/// What the plant file says of its servers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Served {
    /// `[serve.modbus]`.
    pub modbus: RegisterMap,
    /// `[serve.hse]`.
    pub hse: HseAccess,
}

/// The addresses that may write. The default is none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Writers(pub(crate) Vec<IpNet>);

impl Writers {
    /// Whether `peer` is among them.
    pub fn include(&self, peer: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&peer.to_canonical()))
    }
}

/// What the Modbus server has in its tables.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RegisterMap {
    /// By table and address. No two overlap.
    pub mappings: Vec<Mapping>,
    /// Who may write those that are writable.
    pub writers: Writers,
}

/// One value in a register map.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Mapping {
    /// Its name, such as `PID1.SP`.
    pub name: String,
    /// Its place and coding.
    pub register: Register,
    /// How the register's content becomes the value.
    pub scaling: Scaling,
    /// Whether it may be written.
    pub writable: bool,
    /// What the register holds while the value is Bad, if not its format's usual.
    pub when_bad: Option<f64>,
}

/// Who the HSE server is, and what may be written through it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct HseAccess {
    /// Its tag, if that is not the controller's name.
    pub tag: Option<String>,
    /// The names of the parameters and members that may be written.
    pub writable: Vec<String>,
    /// By whom.
    pub writers: Writers,
}
