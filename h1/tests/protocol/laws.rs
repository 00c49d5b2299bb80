//! What must hold for any octets at all. The property tests and the fuzz targets both check it.
//!
//! A decoder never panics, and what it accepts encodes to octets that decode to the same again.

use std::time::Duration;

use fieldloop_h1::device::{Domains, Kernel};
use fieldloop_h1::host::{Command, Roster, Target};
use fieldloop_h1::unconfirmed::connection::Connect;
use fieldloop_h1::unconfirmed::domain::{Backup, BlockSettings, Domain, Download, Links, Start};
use fieldloop_h1::unconfirmed::link::Notice;
use fieldloop_h1::unconfirmed::report::{Alert, Trend};
use fieldloop_h1::unconfirmed::{Description, Record, Status, sm};
use fieldloop_h1::*;

pub(crate) const ALL: [fn(&[u8]); 6] = [frames, fms, management, domains, reports, dialogue];

/// A fuzzer would seldom find a right FCS.
fn with_fcs(octets: &[u8]) -> Option<Packet> {
    let (&control, body) = octets.split_first()?;
    Frame::Other { control, body }.emit().ok()
}

pub(crate) fn frames(octets: &[u8]) {
    dissect::dissect(octets);
    if let Some(packet) = with_fcs(octets) {
        assert_eq!(Frame::parse(&packet).unwrap().emit().unwrap(), packet);
        assert!(dissect::dissect(&packet).text.chars().all(|it| it.is_ascii_graphic() || it == ' '));
    }
}

pub(crate) fn fms(octets: &[u8]) {
    if let Some(pdu) = fms::Pdu::parse(octets).filter(|_| octets.len() <= fms::MAX_PDU) {
        assert_eq!(fms::Pdu::parse(&pdu.emit().unwrap()), Some(pdu));
    }
    if let Some(connect) = Connect::parse(octets) {
        assert_eq!(connect.emit()[..], *octets);
    }
}

pub(crate) fn management(octets: &[u8]) {
    if let Some(pdu) = sm::Pdu::parse(octets) {
        assert_eq!(sm::Pdu::parse(&pdu.emit()), Some(pdu));
    }
    if let Some(notice) = Notice::parse(octets) {
        assert_eq!(notice.emit()[..], *octets);
    }
    if let Some(activation) = Activation::parse(octets) {
        assert_eq!(Activation::parse(&activation.emit()), Some(activation));
    }
    if let Some(id) = str::from_utf8(octets).ok().and_then(DeviceId::new) {
        assert_eq!(DeviceId::new(&id.to_string()), Some(id));
    }
}

pub(crate) fn domains(octets: &[u8]) {
    fn record<R: Record + PartialEq + std::fmt::Debug>(octets: &[u8]) -> Option<R> {
        R::parse(octets).inspect(|record| assert_eq!(R::parse(&record.emit()).as_ref(), Some(record)))
    }
    record::<BlockSettings>(octets);
    record::<Links>(octets);
    record::<Status>(octets);
    record::<Description>(octets);
    if let Some(starts) = Start::parse_all(octets) {
        assert_eq!(Start::emit_all(&starts), octets);
    }
    // Whatever schedule a link master accepts, it can run.
    if let Some(backup) = record::<Backup>(octets) {
        let (mut link, mut station, mut now) = (Link::primary(backup), Station::new(Node::HOST, 1), Duration::ZERO);
        for _ in 0..20 {
            now = link.poll_at(now, &station).max(now);
            link.poll(now, now, &mut station);
        }
    }
}

/// The payload that a publisher of this container sends when it is compelled.
pub(crate) fn publish(container: &Container, samples: &[Sample]) -> Option<Vec<u8>> {
    let (mut link, mut station) =
        (Link::device(LinkSettings::default(), Needs::default(), 0), Station::new(container.address.node, 0));
    link.assume_online();
    station.configure([container], []);
    samples.iter().enumerate().for_each(|(member, &sample)| station.publish(0, member, sample));
    let compel =
        Frame::CompelData { priority: Priority::Urgent, last: false, destination: container.address, source: None };
    link.hear(Some(&compel), Duration::ZERO, Duration::ZERO, &mut station);
    let now = link.poll_at(Duration::ZERO, &station);
    let packet = link.poll(now, now, &mut station)?;
    if let Ok(Frame::Publication { payload, .. }) = Frame::parse(&packet) { Some(payload.to_vec()) } else { None }
}

/// The values that a subscriber to this container takes from a payload.
pub(crate) fn subscribe(container: &Container, payload: &[u8]) -> Option<Vec<Sample>> {
    let mut station = Station::new(Node::HOST, 0);
    station.configure([], [container]);
    station.hear_publication(container.address, payload, Duration::ZERO)?;
    let value = |member| {
        if let Reading::Current(sample) = station.reading(0, member, Duration::ZERO, 1) { Some(sample) } else { None }
    };
    (0..container.members.len()).map(value).collect()
}

pub(crate) fn reports(octets: &[u8]) {
    if let Some(trend) = Trend::parse(octets) {
        assert_eq!(trend.emit()[..], *octets);
    }
    if let Some(emitted) = Alert::parse(octets).and_then(|alert| alert.emit()) {
        assert_eq!(emitted[..], *octets);
    }
    let &[count, kinds, ref payload @ ..] = octets else { return };
    let members = (0..=count % 8).map(|bit| Member { index: 0, discrete: kinds >> bit & 1 == 1 }).collect();
    let container = Container { address: Node(0x14).at(0x21), period: Duration::from_secs(1), revision: 0, members };
    if let Some(samples) = subscribe(&container, payload) {
        let head = if samples.len() > 1 { 3 } else { 2 };
        assert_eq!(publish(&container, &samples).unwrap()[head..], payload[head..]);
    }
}

/// A host and a backup link master hear any frames at any times. Neither panics, and the host, for as long as it is
/// the LAS, starts each slot on time.
pub(crate) fn dialogue(mut octets: &[u8]) {
    let (settings, node, ms) = (LinkSettings::default(), Node(0x14), Duration::from_millis);
    let slot = Slot { start: ms(100), end: ms(131), period: ms(250), publisher: node.at(0x21) };
    let plan = Backup {
        settings,
        schedule: LinkSchedule { macrocycle: ms(250), slots: vec![slot] },
        expected: Nodes::from_iter([node]),
    };
    let identity = Identity { tag: Tag([b'T'; 32]), id: DeviceId([b'I'; 32]) };
    let download = Download(vec![(Domain::Links, vec![0; 100])]);
    let mut roster = Roster::new(vec![Target::new(identity.tag, node, Some(identity.id), download, ms(500))], ms(300));
    let (mut host, mut station) = (Link::primary(plan.clone()), Station::new(Node::HOST, 16));
    let (mut backup, mut buffers) = (Link::device(settings, Needs::default(), 1), Station::new(node, 4));
    let (mut kernel, mut domains, mut now) = (Kernel::new(identity), Domains::default(), Duration::ZERO);
    backup.load_schedule(Some(plan));
    while let Some(&[pause, length]) = octets.split_off(..2) {
        let packet = with_fcs(octets.split_off(..usize::from(length).min(octets.len())).unwrap_or_default());
        let start = now + OCTET * (4 * u32::from(pause));
        let end = start + settings.frame_time(packet.as_ref().map_or(3, |packet| packet.len()));
        while host.poll_at(now, &station) < end {
            now = host.poll_at(now, &station).max(now);
            let sent = host.poll(now, now.min(start), &mut station);
            if let Some(Ok(Frame::CompelData { .. })) = sent.as_deref().map(Frame::parse) {
                assert_eq!(now.as_nanos() % slot.period.as_nanos(), slot.start.as_nanos());
            }
            roster.advance(now, &mut host, &mut station);
            backup.poll(now, now.min(start), &mut buffers);
        }
        now = end;
        let frame = packet.as_deref().and_then(|packet| Frame::parse(packet).ok());
        host.hear(frame.as_ref(), start, end, &mut station);
        backup.hear(frame.as_ref(), start, end, &mut buffers);
        if let Some(Frame::Data { source: Some(source), payload, .. }) = frame {
            if let Some(pdu) = sm::Pdu::parse(payload) {
                roster.hear_manager(source.node, &pdu, now, &mut host, &mut station);
                kernel.hear(source, &pdu, &mut buffers);
                kernel.advance(&mut backup, &mut buffers);
            }
            if let Some(pdu) = fms::Pdu::parse(payload) {
                roster.hear_server(source.node, &pdu, now, &mut host, &mut station);
                if let fms::Service::Request(verb, _, data) = pdu.service {
                    _ = domains.serve(verb, Domain::Links, data);
                }
            }
        }
        let command =
            [Command::Decommission(node), Command::Commission { address: node, id: identity.id, replace: true }];
        if let Some(&command) = command.get(usize::from(u8::MAX - pause)) {
            _ = roster.command(command, now, &mut host, &mut station);
        }
    }
}
