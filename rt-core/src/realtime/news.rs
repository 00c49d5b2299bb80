//! What has changed on a link and its interface, as lines for the journal.

use std::collections::HashMap;

use fieldloop_h1::host::Stage;
use fieldloop_h1::{LinkSettings, Node};

use crate::InterfaceState;
use crate::diagnosis::{device_name, device_problem};
use crate::image::LinkState;

/// What has been said about a link, so that the log has each change once.
#[derive(Default)]
pub(super) struct LinkNews {
    /// By address: the last line about it, and its restarts and downloads by then.
    said: HashMap<Node, (String, [u64; 2])>,
    backup: Option<Node>,
    interface: InterfaceNews,
}

impl LinkNews {
    pub(super) fn since_last(&mut self, state: &LinkState, settings: &LinkSettings) -> Vec<String> {
        let mut lines = state.interface.map(|interface| self.interface.since_last(interface)).unwrap_or_default();
        let backup = state.scheduler.map_or(self.backup, |node| Some(node).filter(|&node| node != Node::HOST));
        if backup != std::mem::replace(&mut self.backup, backup) {
            lines.push(backup.map_or("the host is the LAS again".to_owned(), |node| format!("{node} is the LAS")));
        }
        for (peer, _) in &state.nodes {
            let (name, counts) = (device_name(peer), [peer.restarts.count, peer.downloads.count]);
            let (said, before) = self.said.entry(peer.node).or_default();
            let line = match peer.stage {
                Stage::Absent if peer.identity.is_some() => format!("{name} has left the bus"),
                Stage::Running if peer.fault.is_none() => {
                    let (troubled, before) = (!std::mem::take(said).is_empty(), std::mem::replace(before, counts));
                    let news = [
                        (counts[1] != before[1], "is commissioned"),
                        (counts[0] != before[0], "is back on the bus after a restart"),
                        (troubled, "is back on the bus"),
                    ];
                    lines.extend(
                        news.into_iter().find(|(applies, _)| *applies).map(|(_, what)| format!("{name} {what}")),
                    );
                    continue;
                }
                _ => device_problem(peer, settings).map(|problem| problem.to_string()).unwrap_or_default(),
            };
            if !line.is_empty() && line != *said {
                said.clone_from(&line);
                lines.push(line);
            }
        }
        lines
    }
}

/// What has been said about an interface, so that the log has each change once.
#[derive(Default)]
struct InterfaceNews(Option<InterfaceState>);

impl InterfaceNews {
    fn since_last(&mut self, state: InterfaceState) -> Vec<String> {
        let (first, before) = (self.0.is_none(), self.0.replace(state).unwrap_or_default());
        let lost = state.fault.filter(|_| state.losses != before.losses);
        let timing = match (state.turnaround, state.drift_ppb) {
            (Some(turnaround), _) => format!(", with a turnaround of {:.1} ms", turnaround.as_secs_f64() * 1e3),
            (None, Some(_)) => String::new(),
            (None, None) => "; no device answered, so its turnaround is not known".to_owned(),
        };
        let lines = [
            lost.map(|fault| format!("the interface is lost, so the segment's inputs go Bad: {fault}")),
            (state.down && state.obstacle != before.obstacle && !state.obstacle.is_empty())
                .then(|| format!("waiting for the interface: {}", state.obstacle)),
            (!state.down && (before.down || lost.is_some())).then(|| format!("the interface is back{timing}")),
            (!state.down && first && lost.is_none()).then(|| format!("the interface is open{timing}")),
        ];
        lines.into_iter().flatten().collect()
    }
}
