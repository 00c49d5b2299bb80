//! Alarms of whole plants, and `fieldloop alarms`.

use std::fmt::Write;

use crate::support::{FEEDFORWARD, Sandbox, VirtualPlant, edit, eventually, host_loop};

/// The host's list, as `NAME`, with `?` if it is unacknowledged and in brackets if it has cleared.
fn listed(plant: &VirtualPlant) -> Vec<String> {
    let alarms = plant.0.image().alarms().unwrap().alarms.into_iter().map(|listed| {
        let name = listed.name + if listed.alarm.acknowledged { "" } else { "?" };
        if listed.alarm.active { name } else { format!("({name})") }
    });
    alarms.collect()
}

#[test]
fn propagate_fault_forward_leaves_one_alarm_for_each_fault() {
    for transmitter in ["TIT_301", "TIT_302"] {
        let mut plant = VirtualPlant::new(FEEDFORWARD);
        assert_eq!(listed(plant.run("20s")), [""; 0], "a plant starts without an alarm");
        plant.play(&format!("20s sensor {transmitter}.1 0 bad:sensor_failure")).run("10s");
        assert_eq!(listed(&plant), ["PID1.BLOCK?"]);
    }
    let mut plant = VirtualPlant::new(&FEEDFORWARD.replace(", \"propagate_fault_forward\"", ""));
    plant.play("20s sensor TIT_301.1 0 bad:sensor_failure").run("10s");
    assert_eq!(listed(&plant), ["PID1.BLOCK?", "AI1.BLOCK?"]);
}

#[test]
fn a_devices_alarm_reaches_the_host_with_its_time_and_is_acknowledged_over_the_bus() {
    let mut plant = VirtualPlant::new(&edit(FEEDFORWARD, "[block.AI2]", "[block.AI2]\nHI_LIM = 45\nHI_PRI = 9"));
    plant.play("20s sensor TIT_302.1 47\n21s sensor TIT_302.1 release").run("10s");
    assert_eq!(listed(&plant), ["(AI2.HI?)"]);
    let alarm = plant.0.image().alarms().unwrap().alarms[0].alarm;
    assert_eq!((alarm.value, alarm.priority, alarm.since.as_secs()), (Some(47.0), 9, 21));
    plant.try_set("AI2.HI_ALM.UNACKNOWLEDGED", "acknowledged").unwrap();
    assert_eq!(listed(&plant), [""; 0]);
    plant.play("40s disconnect TIT_302").run("20s");
    assert_eq!(plant.0.image().alarms().unwrap().unheard, ["TIT_302"]);
    plant.play("60s disconnect TIT_301").run("20s");
    assert_eq!(plant.0.image().alarms().unwrap().unheard, ["TIT_301", "TIT_302"]);
}

/// 500 alarms on the host and 24 in a device flap every cycle for 20 s, and then half of them stay on.
#[test]
fn a_flood_loses_no_alarms_present_state() {
    let mut text =
        "format = 1\n[task.T]\nperiod = \"500ms\"\n[io.mem]\ndriver = \"memory\"\n[segment.H1]\ninterface = \"sim\"\n\
        macrocycle = \"500ms\"\n[device.D]\nsegment = \"H1\"\naddress = 20\nexecution = { AI = \"20ms\" }\n"
            .to_owned();
    let mut expected = Vec::new();
    for number in 0..262 {
        let place = if number < 12 { "on = \"D\"\nCHANNEL = 1" } else { "on = \"T\"\nCHANNEL = \"mem.1\"" };
        writeln!(text, "[block.A{number}]\ntype = \"AI\"\n{place}\nHI_LIM = 80\nHI_PRI = 5\nLO_LIM = 20\nLO_PRI = 9")
            .unwrap();
        expected.extend([format!("A{number}.HI?"), format!("(A{number}.LO?)")]);
    }
    let flap =
        |step: u32| ["D", "mem"].map(|bank| format!("{}ms sensor {bank}.1 {}\n", 10_000 + 500 * step, step % 2 * 100));
    let mut plant = VirtualPlant::new(&text);
    let mut found = listed(plant.play(&(0..40).flat_map(flap).collect::<String>()).run("30s"));
    assert!(found[..262].iter().all(|name| name.contains("LO")), "the higher priority comes first");
    found.sort();
    expected.sort();
    assert_eq!(found, expected);
}

#[test]
fn an_operator_lists_acknowledges_and_shelves() {
    let sandbox = Sandbox::new();
    let settings = "SP = 30\nLO_LIM = 10\nLO_PRI = 5\nDV_LO_LIM = -20\nDV_LO_PRI = 10\nTAG_DESC = \"Drum level\"";
    let _controller = sandbox.start(&host_loop("100ms", settings, ""));
    let run = |arguments: &str| sandbox.run(&arguments.split(' ').collect::<Vec<_>>());
    let lines = |arguments: &str| -> Vec<String> {
        let squeezed = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        run(arguments).done().lines().skip(1).map(squeezed).collect()
    };
    eventually("both are listed", || lines("alarms").len() == 2);
    let first = &lines("alarms")[0];
    assert!(first.starts_with("PID1.DV_LO 10 active, unacknowledged") && first.ends_with("-30 Drum level"), "{first}");

    run("alarms ack PID1.DV_LO PID1.LOW").refused(&["unknown alarm of PID1", "`LO`"]);
    run("alarms shelve PID1.LO --for 25h").refused(&["24h", "DISABLED"]);
    assert_eq!(run("alarms shelve PID1.LO").code, Some(2));
    assert_eq!(sandbox.get("PID1.ALARM_SUM.UNACKNOWLEDGED"), "[lo, dv_lo]");

    run("alarms shelve pid1.lo_alm --for 1h").done();
    run("alarms ack --all").done();
    assert_eq!(sandbox.get("PID1.ALARM_SUM.UNACKNOWLEDGED"), "[lo]", "what is out of sight is not acknowledged");
    assert_eq!(lines("alarms").len(), 1);
    assert!(lines("alarms --shelved")[0].starts_with("PID1.LO active, unacknowledged"));
    let json: serde_json::Value = serde_json::from_str(&run("alarms --json").done()).unwrap();
    assert_eq!((&json["alarms"][0]["shelved"], &json["shelves"][0]["name"]), (&true.into(), &"PID1.LO".into()));

    run("alarms unshelve PID1").done();
    assert_eq!(lines("alarms").len(), 2);
    run("alarms shelve PID1 --for 1s").done();
    eventually("the shelf ends by itself", || lines("alarms").len() == 2);
    run("alarms ack PID1").done();
    run("set PID1.SP 0").done();
    eventually("an acknowledged alarm that clears is gone", || lines("alarms").len() == 1);
}
