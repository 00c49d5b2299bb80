//! What a running device serves and reports: its resource and transducer blocks, views, alerts, trends and reports.

use fieldloop_blocks::BlockType;
use fieldloop_h1::fms::{Pdu, Service, Verb};
use fieldloop_h1::unconfirmed::report::Trend;
use fieldloop_h1::unconfirmed::{Description, Object, REPORTS, Record};
use fieldloop_h1::{Address, Frame, Node, Sample};
use fieldloop_rt::LinkRequest;
use fieldloop_schedules::Source;
use fieldloop_sim::Noise;

use super::rig::{SECOND, flow_loops, frame, in_valve, only};
use crate::support::{VirtualPlant, edit, plan};

fn one_loop(tag: &str, keys: &str) -> String {
    flow_loops(1, "500ms", in_valve, only(&[tag], keys))
}

fn settled(text: &str) -> VirtualPlant {
    let mut plant = VirtualPlant::new(text);
    plant.run("120s");
    plant
}

/// Asks the valve, whose PID is block 0.
fn ask(plant: &mut VirtualPlant, verb: Verb, index: u16, data: &[u8]) -> Option<Vec<u8>> {
    plant.0.ask_link(0, LinkRequest::Ask(Node(0x15), verb, index, data.try_into().unwrap())).ok()
}

fn pid(name: &str) -> u16 {
    Object::Parameter { block: 0, index: BlockType::find("PID").unwrap().named(name).unwrap().index }.index()
}

/// The start and body of each report to this group since the last capture.
fn reports(plant: &mut VirtualPlant, group: Address) -> Vec<(std::time::Duration, Vec<u8>)> {
    let report = |transmission: &fieldloop_sim::Transmission| match frame(transmission)? {
        Frame::Data { destination, payload, .. } if destination == group => match Pdu::parse(payload)?.service {
            Service::Report(_, body) | Service::Event(_, body) => Some((transmission.start, body.to_vec())),
            _ => None,
        },
        _ => None,
    };
    plant.0.capture(0).iter().filter_map(report).collect()
}

#[test]
fn the_dictionary_views_and_variable_lists_agree_with_single_reads() {
    let plant = &mut settled(&one_loop("", ""));
    plant.try_set("PID0.MODE_BLK", "OOS").unwrap();
    plant.run("5s");
    let read = |plant: &mut VirtualPlant, names: &str| -> Vec<u8> {
        names.split(' ').flat_map(|name| ask(plant, Verb::Read, pid(name), &[]).unwrap()).collect()
    };
    let view =
        |plant: &mut VirtualPlant, view| ask(plant, Verb::Read, Object::View { block: 0, view }.index(), &[]).unwrap();
    assert_eq!(read(plant, "GAIN"), 0.5f32.to_be_bytes());
    // The list of the DVC6200f's manual, which is 43 octets long.
    assert_eq!(view(plant, 1), read(plant, "ST_REV MODE_BLK BLOCK_ERR PV SP OUT CAS_IN TRK_IN_D TRK_VAL ALARM_SUM"));
    assert_eq!(view(plant, 1).len(), 2 + 4 + 2 + 4 * 5 + 2 + 5 + 8);
    assert!(view(plant, 2).starts_with(&read(plant, "ST_REV PV_SCALE OUT_SCALE")));
    assert!(view(plant, 3).starts_with(&read(plant, "ST_REV MODE_BLK BLOCK_ERR PV SP OUT IN")));
    assert!(view(plant, 4).starts_with(&read(plant, "TAG_DESC STRATEGY ALERT_KEY PV_SCALE")));

    let list = ask(plant, Verb::DefineList, 0, &[pid("SP"), pid("GAIN")].map(u16::to_be_bytes).concat()).unwrap();
    let list = u16::from_be_bytes(list.try_into().unwrap());
    assert_eq!(ask(plant, Verb::Read, list, &[]), Some(read(plant, "SP GAIN")));
    assert_eq!([ask(plant, Verb::DeleteList, list, &[]), ask(plant, Verb::Read, list, &[])], [Some(vec![]), None]);
    assert_eq!(
        ask(plant, Verb::DefineList, 0, &pid("TAG_DESC").to_be_bytes().repeat(4)),
        None,
        "128 octets do not fit"
    );

    let entry = Description::parse(&ask(plant, Verb::GetOd, pid("GAIN"), &[]).unwrap()).unwrap();
    assert_eq!((entry.index, entry.name.as_str(), entry.octets), (pid("GAIN"), "GAIN", 4));
}

#[test]
fn a_download_that_a_device_cannot_run_is_refused_whole() {
    let plant = &mut settled(&one_loop("", ""));
    let (links, rubbish) = (Object::Domain(fieldloop_h1::unconfirmed::domain::Domain::Links).index(), [1, 2, 3]);
    let checksum = fieldloop_h1::unconfirmed::domain::checksum(&rubbish).to_be_bytes();
    let steps: [(_, &[u8], _); 5] = [
        (Verb::InitiateDownload, &[], true),
        (Verb::DownloadSegment, &[0, 1, 2, 3], false),
        (Verb::DownloadSegment, &[0, 0, 1, 2, 3], true),
        (Verb::TerminateDownload, &[0; 4], false),
        (Verb::TerminateDownload, &checksum, true),
    ];
    steps
        .into_iter()
        .for_each(|(verb, data, taken)| assert_eq!(ask(plant, verb, links, data).is_some(), taken, "{verb:?}"));
    assert_eq!(ask(plant, Verb::Write, Object::Version.index(), &[0; 4]), None);
    assert!(plant.run("10s").controls(0));
}

#[test]
fn on_a_lossy_wire_each_write_is_retried_and_taken_once() {
    let plant = &mut settled(&one_loop("", ""));
    plant.0.set_noise(0, Noise { loss: 0.04, ..Noise::default() }, 1);
    let taken =
        (0..100).filter(|strategy| plant.run("1s").try_set("PID0.STRATEGY", &strategy.to_string()).is_ok()).count();
    assert!(plant.run("2s").link().nodes[1].1.retries >= 8 && taken >= 97, "{taken}");
    assert!((taken as f64..=100.0).contains(&plant.number("PID0.ST_REV")));
}

#[test]
fn a_write_on_a_full_segment_is_answered_within_two_macrocycles() {
    let mut plant = settled(&flow_loops(8, "1s", |n| format!("FT{n}"), |_| String::new()));
    for write in 0..48u32 {
        let began = plant.run("1371ms").0.now();
        plant.try_set(&format!("{}{}.STRATEGY", ["AO", "PID"][write as usize % 2], write / 2 % 8), "1").unwrap();
        assert!(plant.0.now() - began <= 2 * SECOND, "{:?}", plant.0.now() - began);
    }
}

#[test]
fn the_resource_block_forces_locks_and_stops_a_device() {
    let plant = &mut settled(&one_loop("", ""));
    plant.play(
        "120s set FV0/RB.SET_FSTATE set
        122s expect FV0/RB.FAULT_STATE active
        122s expect FV0/RB.SET_FSTATE off
        122s expect AO0.OUT 5
        122s restart FV0
        130s expect AO0.MODE_BLK LO
        130s set FV0/RB.CLR_FSTATE clear
        135s expect AO0.MODE_BLK Cas
        135s set FT0/RB.MODE_BLK OOS
        137s expect FT0/RB.RS_STATE standby
        137s expect AI0.MODE_BLK.ACTUAL OOS
        137s expect AI0.MODE_BLK.TARGET Auto
        137s expect PID0.IN.STATUS bad:out_of_service
        137s set FT0/RB.MODE_BLK Auto
        140s expect PID0.MODE_BLK Auto
        140s set FV0/RB.WRITE_LOCK locked",
    );
    for (name, value) in [("PID0.SP", "40"), ("FV0/RB.RESTART", "defaults")] {
        assert_eq!(plant.try_set(name, value).unwrap_err().remedy, "set FV0/RB.WRITE_LOCK unlocked");
    }
    plant.0.stop_host();
    assert_eq!(plant.text("AO0.OUT"), "5", "no lock keeps an output from safety");
}

#[test]
fn the_three_restarts_differ_in_what_they_keep() {
    for (degree, gain, [restarts, downloads]) in
        [("resource", "0.75", [0, 0]), ("processor", "0.75", [1, 0]), ("defaults", "0.5", [0, 1])]
    {
        let plant = &mut settled(&one_loop("", ""));
        plant.play(&format!("120s set PID0.GAIN 0.75\n121s set FV0/RB.RESTART {degree}"));
        plant.until(10 * SECOND, |plant| plant.text("PID0.MODE_BLK.ACTUAL") != "Auto");
        let valve = plant.run("90s").peer(0x15).unwrap();
        assert_eq!(
            (plant.text("PID0.GAIN").as_str(), [valve.restarts.count, valve.downloads.count]),
            (gain, [restarts, downloads])
        );
        assert!(plant.controls(0) && plant.text("FV0/RB.RESTART") == "run");
    }
}

#[test]
fn a_restart_is_told_from_an_outage_of_the_wire() {
    let plant = &mut settled(&one_loop("", ""));
    let transmitter =
        plant.play("120s disconnect FT0\n125s connect FT0\n130s restart FT0").run("10s").peer(0x14).unwrap();
    assert_eq!([transmitter.counters.departures.count, transmitter.restarts.count], [2, 1]);
    assert_eq!(transmitter.counters.departures.last.as_secs(), 130);
    // Ten slots in the outage, and four in the two seconds of the restart, before the device is probed.
    assert!((14..=18).contains(&plant.link().slots[0].unanswered.count));
}

#[test]
fn a_remote_setpoint_is_shed_after_the_resource_blocks_time() {
    let plant = &mut settled(&one_loop("FV0", "shed_rcas = \"7s\""));
    assert_eq!(plant.shown("FV0/RB.SHED_RCAS"), "7");
    plant.play(
        "120s set FV0/RB.SHED_RCAS 3
        121s set PID0.MODE_BLK RCas
        122s set PID0.RCAS_IN 30 good_cascade
        123s set PID0.RCAS_IN 30 good_cascade:initialization_acknowledge
        125s expect PID0.MODE_BLK.ACTUAL RCas
        127.5s expect PID0.MODE_BLK.ACTUAL Auto",
    );
}

#[test]
fn a_transducer_shows_its_channel_and_takes_it_out_of_service() {
    settled(&one_loop("", "")).play(
        "120s expect FT0/TB1.PRIMARY_VALUE 30 ~ 0.001
        120s expect FV0/TB1.FINAL_VALUE 37.5 ~ 0.001
        120s set FT0/TB1.MODE_BLK OOS
        122s expect AI0.OUT.STATUS bad
        122s set FT0/TB1.MODE_BLK Auto
        122s set FV0/TB1.MODE_BLK OOS
        123s set FV0/RB.SET_FSTATE set
        140s expect AO0.OUT 5
        140s expect AI0.OUT 30 ~ 0.001",
    );
}

#[test]
fn an_alert_is_repeated_until_it_is_confirmed_and_keeps_its_time_across_hosts() {
    let text = edit(&one_loop("FT0", super::rig::BACKUP), "[block.AI0]", "[block.AI0]\nHI_LIM = 80\nHI_PRI = 9");
    let plant = &mut settled(&text);
    plant.try_set("FT0/RB.CONFIRM_TIME", "4").unwrap();
    plant.run("2s").0.kill_host();
    plant.0.capture(0);
    let alerts = reports(plant.play("130s sensor FT0.1 90").run("10s"), Address::ALERTS);
    assert_eq!(
        alerts.iter().map(|(start, body)| (start.as_secs(), body[0])).collect::<Vec<_>>(),
        [(130, 9), (134, 9), (138, 9)]
    );

    let epoch = plant.0.start_host(&plan(&text)).unwrap();
    assert_eq!(plant.run("10s").shown("AI0.HI_ALM.ALARM_STATE"), "active_reported");
    plant.0.capture(0);
    assert_eq!(reports(plant.play("160s sensor FT0.1 10").run("20s"), Address::ALERTS).len(), 1);
    let stamp = |text: String| text.parse::<f64>().unwrap();
    assert!((stamp(plant.text("AI0.HI_ALM.TIME_STAMP")) - 160.0).abs() <= 0.5, "the application clock goes on");
    assert!((stamp(plant.shown("AI0.HI_ALM.TIME_STAMP")) - (160.0 - epoch.as_secs_f64())).abs() <= 0.5);
}

#[test]
fn a_trend_brings_sixteen_executions_at_a_time() {
    let plant = &mut settled(&one_loop("FT0", "trends = [\"ai0.out\"]"));
    plant.0.capture(0);
    let steps: String = (0..64).map(|step| format!("{}ms sensor FT0.1 {step}\n", 120_250 + 500 * step)).collect();
    let trends = reports(plant.play(&steps), Address::TRENDS);
    let values = trends[1..].iter().flat_map(|(_, body)| Trend::parse(body).unwrap().samples);
    let values: Vec<_> = values
        .map(|sample| if let Sample::Analog { value, status: 0x80 } = sample { value } else { panic!() })
        .collect();
    assert!(values.len() >= 32 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0), "{values:?}");
    assert!(plant.link().nodes[0].1.trends.count >= 120 / 8);
}

#[test]
fn a_scheduled_report_comes_at_its_multiple_of_the_macrocycle_and_reaches_the_image() {
    let plant = &mut settled(&one_loop(
        "FV0",
        "report = { every = 4, values = [\"PID0.SP\", \"AO0.MODE_BLK\", \"PID0.GAIN\"] }",
    ));
    plant.0.capture(0);
    let sent = reports(plant.run("10s"), REPORTS);
    assert_eq!(
        sent.iter().map(|(start, body)| (start.as_secs(), body.len())).collect::<Vec<_>>(),
        [120, 122, 124, 126, 128].map(|at| (at, 2 + 5 + 4 + 4))
    );
    assert_eq!(sent[0].1[3..7], 30f32.to_be_bytes());
    assert!(plant.link().nodes[1].1.reports.count >= 60);
}

#[test]
fn every_block_type_survives_its_download() {
    for block_type in BlockType::ALL.iter().filter(|block_type| !block_type.needs_host()) {
        let mut block = block_type.instantiate();
        block
            .configure(&fieldloop_blocks::Selector::find(block_type, "TAG_DESC").unwrap().parse("x", None).unwrap())
            .unwrap();
        let all = block_type.parameters.iter().filter(|it| {
            it.class == fieldloop_blocks::Class::Static && it.access != fieldloop_blocks::Access::ReadOnly
        });
        let everything: Vec<_> =
            all.map(|it| (it.index, block.encode_parameter(it.index, None).unwrap().to_vec())).collect();
        assert_eq!(
            block_type.with_settings(&everything).unwrap().settings(|_| false),
            [(2, format!("{:32}", "x").into_bytes())],
            "{}",
            block_type.name
        );
        assert!((1..=4).all(|view| block.encode_numbered_view(view).is_some()), "{}", block_type.name);
    }
}

#[test]
fn check_holds_a_device_to_its_limits_and_explains_its_keys() {
    let errors =
        |text: &str| fieldloop_schedules::load(&Source::new("plant.toml", text)).err().map(|errors| errors.to_string());
    // The valve has a PID and an AO, three linked inputs, and one subscription beside the host's two VCRs.
    assert_eq!(errors(&one_loop("FV0", "limits = { blocks = 2, PID = 1, links = 3, vcrs = 3 }")), None);
    for (keys, words) in [
        ("limits = { blocks = 1 }", "FV0 has room for 1 blocks, and needs 2"),
        ("limits = { pid = 0 }", "room for 0 PID blocks, and needs 1"),
        ("limits = { links = 3 }\ntrends = \"AO0.OUT\"", "needs 4 (linked inputs 3, published outputs 0, trends 1)"),
        ("limits = { VCRs = 2 }", "needs 3 (publications 0, subscriptions 1, to the host 2)"),
        ("limits = { vcr = 2 }", "vcrs"),
        ("class = \"bridge\"", "a field device cannot be a bridge"),
        ("id = \"005100\"", "is not a device id"),
        ("trends = [\"AI0.OUT\"]", "unknown block"),
        ("trends = [\"PID0.GAIN\"]", "not a value with a status"),
        (
            "report = { values = [\"PID0.TAG_DESC\", \"AO0.TAG_DESC\", \"PID0.TAG_DESC\", \"PID0.GAIN\"] }",
            "takes 100 octets, and a message holds 98",
        ),
        ("simulate = { factory = true }", "factory_new"),
    ] {
        let errors = errors(&one_loop("FV0", keys)).unwrap_or_default();
        assert!(errors.contains(words), "{keys}: {errors}");
    }
    assert!(
        errors(&flow_loops(1, "500ms", in_valve, |_| "id = \"0011510644X\"".to_owned()))
            .unwrap()
            .contains("FT0 has this id too")
    );
    assert!(
        errors(&flow_loops(1, "500.01ms", in_valve, |_| String::new())).unwrap().contains("whole number of 1/32 ms")
    );
}
