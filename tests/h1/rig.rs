//! Segments of flow loops, and ways to watch them. The benchmark uses them too.

use std::time::Duration;

use fieldloop_h1::host::{PeerReport, Stage};
use fieldloop_h1::{Frame, Node};
use fieldloop_rt::image::LinkState;
use fieldloop_sim::{DeviceHandle, Transmission};

use crate::support::VirtualPlant;

pub(crate) const SECOND: Duration = Duration::from_secs(1);

/// One segment with this many loops. Loop `n` has the transmitter `FTn` at 0x14 + 2n with `AIn`, and the valve `FVn`
/// at the next address with `AOn`. The flow is 0.8 of the valve's opening, and `PIDn` holds it at 30 + n.
/// `pid_on` gives the site of each PID, and `keys` further lines for each device's table.
pub(crate) fn flow_loops(
    loops: u8,
    macrocycle: &str,
    pid_on: impl Fn(u8) -> String,
    keys: impl Fn(&str) -> String,
) -> String {
    let flow_loop = |n: u8| {
        let device = |tag: String, address: u8, own: &str| {
            let execution = format!("execution = {{ {own}, PID = \"30ms\" }}");
            format!("[device.{tag}]\nsegment = \"H1\"\naddress = {address}\n{execution}\n{}\n", keys(&tag))
        };
        format!(
            r#"{}{}
            [block.AI{n}]
            type = "AI"
            on = "FT{n}"
            CHANNEL = 1
            [block.PID{n}]
            type = "PID"
            on = "{}"
            IN = "AI{n}.OUT"
            BKCAL_IN = "AO{n}.BKCAL_OUT"
            SP = {}
            GAIN = 0.5
            RESET = "3s"
            [block.AO{n}]
            type = "AO"
            on = "FV{n}"
            CHANNEL = 1
            CAS_IN = "PID{n}.OUT"
            FSTATE_VAL = 5
            IO_OPTS = ["fault_state_to_value"]
            [process.flow{n}]
            measured_by = "FT{n}.1"
            terms = [{{ input = "FV{n}.1", gain = 0.8, lag = "2s" }}]
            "#,
            device(format!("FT{n}"), 0x14 + 2 * n, "AI = \"20ms\""),
            device(format!("FV{n}"), 0x15 + 2 * n, "AO = \"25ms\""),
            pid_on(n),
            30 + n,
        )
    };
    let loops: String = (0..loops).map(flow_loop).collect();
    format!("format = 1\n[segment.H1]\ninterface = \"sim\"\nmacrocycle = \"{macrocycle}\"\n{loops}")
}

pub(crate) fn in_valve(n: u8) -> String {
    format!("FV{n}")
}

/// The keys of a device that is factory-new, and known to the plant by its id.
pub(crate) fn factory_new(tag: &str) -> String {
    format!("id = \"0011510644-{tag}\"\nsimulate = {{ factory_new = true }}")
}

/// Keys that go to the devices with these tags alone.
pub(crate) fn only(tags: &[&str], keys: &str) -> impl Fn(&str) -> String {
    move |tag| if tags.contains(&tag) { keys.to_owned() } else { String::new() }
}

pub(crate) const BACKUP: &str = "class = \"link_master\"";

pub(crate) fn frame(transmission: &Transmission) -> Option<Frame<'_>> {
    Frame::parse(&transmission.packet).ok()
}

impl VirtualPlant {
    pub(crate) fn device(&self, tag: &str) -> DeviceHandle {
        self.0.find_device(tag).unwrap()
    }

    /// The link of the last segment.
    pub(crate) fn link(&self) -> LinkState {
        self.0.image().link_state(self.0.image().units().len() - 1).unwrap()
    }

    pub(crate) fn peer(&self, address: u8) -> Option<PeerReport> {
        self.link().nodes.into_iter().map(|(peer, _)| peer).find(|peer| peer.node == Node(address))
    }

    pub(crate) fn all_run(&self) -> bool {
        self.link().nodes.iter().all(|(peer, _)| peer.planned.is_none() || peer.stage == Stage::Running)
    }

    /// Runs until the condition holds, and returns how long that took, to 10 ms.
    #[track_caller]
    pub(crate) fn until(&mut self, limit: Duration, mut condition: impl FnMut(&mut Self) -> bool) -> Duration {
        let began = self.0.now();
        while !condition(self) {
            let peers = || self.link().nodes.iter().map(|(it, _)| (it.node, it.stage, it.fault)).collect::<Vec<_>>();
            assert!(self.0.now() < began + limit, "not within {limit:?}: {:X?}", peers());
            self.run("10ms");
        }
        self.0.now() - began
    }

    /// Whether loop `n` is closed, and its flow at the setpoint.
    pub(crate) fn controls(&self, n: u8) -> bool {
        let modes = [self.text(&format!("PID{n}.MODE_BLK.ACTUAL")), self.text(&format!("AO{n}.MODE_BLK.ACTUAL"))];
        modes == ["Auto", "Cas"]
            && (self.number(&format!("AI{n}.OUT")) - self.number(&format!("PID{n}.SP"))).abs() < 0.1
    }
}
