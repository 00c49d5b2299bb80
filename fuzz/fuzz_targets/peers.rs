//! What other systems send: HSE messages, HART responses and Modbus requests.

#![no_main]

use fieldloop_drivers::peer::hart;
use fieldloop_gateway::modbus::frame::{self, Query};
use fieldloop_h1::hse::Message;
use fieldloop_h1::hse::convention::Shape;
use fieldloop_schedules::io::HartVariable;

/// What is accepted comes out again as the same message.
fn hse(octets: &[u8]) {
    // Few inputs would have the right length by chance.
    let mut framed = octets.to_vec();
    framed.get_mut(8..12).into_iter().for_each(|length| length.copy_from_slice(&(octets.len() as u32).to_be_bytes()));
    for message in [octets, &framed].into_iter().filter_map(Message::parse) {
        assert_eq!(Message::parse(&message.emit()), Some(message));
    }
    Shape::NAMES.into_iter().for_each(|(_, shape)| _ = shape.decode(octets));
}

/// No number that is not finite comes with a usable status.
fn hart(octets: &[u8]) {
    let checksum = octets.iter().fold(0, |sum, octet| sum ^ octet);
    for response in hart::Response::all_in(&[&[0xFF; 2], octets, &[checksum]].concat()) {
        _ = hart::Identity::parse(&response.data).map(|identity| identity.to_string());
        use HartVariable::*;
        let readings = [Current, Pv, Sv, Tv, Qv].into_iter().filter_map(|variable| hart::reading(&response, variable));
        readings.for_each(|(signal, _)| assert!(signal.value.is_finite() || signal.status.is_bad()));
    }
}

/// Every request has an answer that is itself a frame.
fn modbus(request: &[u8]) {
    let words = Query::parse(request).map(|query| {
        assert!(query.words.as_ref().is_none_or(|words| words.len() == usize::from(query.count)));
        vec![1; query.count.into()]
    });
    let response = frame::response([0; frame::HEADER], request, words);
    assert_eq!(response.first_chunk().copied().and_then(frame::length), Some(response.len() - frame::HEADER));
}

libfuzzer_sys::fuzz_target!(|octets: &[u8]| {
    [hse, hart, modbus].iter().for_each(|law| law(octets));
});
