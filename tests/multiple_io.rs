//! Blocks of eight channels, and every type of block at every kind of site.

use std::fmt::Write;

use fieldloop_blocks::BlockType;

use crate::support::{Sandbox, VirtualPlant};

/// Each kind of site, with the bank that its channels are in.
const SITES: [(&str, &str); 3] = [("T", "mem"), ("H1", "mem"), ("D", "D")];

/// A plant of `blocks`, each a tag, a type, a channel and further keys.
fn plant((site, bank): (&str, &str), blocks: &[(&str, &str, u16, &str)]) -> String {
    let times: Vec<_> = BlockType::ALL.iter().map(|block_type| format!("{} = \"5ms\"", block_type.name)).collect();
    let mut text = format!(
        "format = 1\n[task.T]\nperiod = \"100ms\"\n[io.mem]\ndriver = \"memory\"\n[segment.H1]\ninterface = \"sim\"\n\
        macrocycle = \"500ms\"\n[device.D]\nsegment = \"H1\"\naddress = 20\nexecution = {{ {} }}\n",
        times.join(", ")
    );
    for (tag, block_type, channel, keys) in blocks {
        writeln!(text, "[block.{tag}]\ntype = \"{block_type}\"\non = \"{site}\"\n{keys}").unwrap();
        if BlockType::find(block_type).unwrap().has_channel() {
            let name = if bank == "D" { channel.to_string() } else { format!("\"{bank}.{channel}\"") };
            writeln!(text, "CHANNEL = {name}").unwrap();
        }
    }
    text
}

#[test]
fn every_type_runs_in_a_task_an_interface_module_and_a_device() {
    let types = || BlockType::ALL.iter().filter(|block_type| !block_type.needs_host());
    let blocks: Vec<_> =
        (1..).zip(types()).map(|(number, it)| (it.name, it.name, 10 * number, "MODE_BLK = \"OOS\"")).collect();
    for site in SITES {
        let mut plant = VirtualPlant::new(&plant(site, &blocks));
        plant.run("30s");
        for block_type in types() {
            let mode = format!("{}.MODE_BLK", block_type.name);
            assert_eq!(plant.text(&mode), "OOS");
            plant
                .try_set(&mode, if block_type.modes.iter().any(|it| it.name() == "Man") { "Man" } else { "Auto" })
                .unwrap();
            assert_ne!(plant.run("1s").text(&mode), "OOS", "{mode} on {}", site.0);
        }
    }
}

#[test]
fn each_analog_channel_has_its_own_value_status_and_fault_state() {
    let outputs =
        "IN_1 = 11\nIN_3 = 33\nIN_8 = 88\nFSTATE_TIME = 5\nFSTATE_VAL3 = 7\nMO_OPTS = [\"fault_state_to_value_3\"]";
    for site @ (_, bank) in SITES {
        let process =
            format!("[process.P]\nmeasured_by = \"{bank}.12\"\nterms = [{{ input = \"{bank}.8\", gain = 0.5 }}]");
        VirtualPlant::new(&(plant(site, &[("O", "MAO", 1, outputs), ("I", "MAI", 1, ""), ("J", "MAI", 11, "")]) + &process)).play(&format!(
            "20s expect I.OUT_1 11\n20s expect I.OUT_3 33\n20s expect I.OUT_8 88\n20s expect J.OUT_2 44
            21s sensor {bank}.2 0 bad:sensor_failure\n21s set O.IN_3 50 bad\n21s set O.IN_8 50 bad
            25s expect I.OUT_2.STATUS bad\n25s expect I.OUT_1.STATUS good\n25s expect I.OUT_3 33
            30s expect I.OUT_3 7\n30s expect I.OUT_8 88\n30s expect O.FSTATE_STATUS [out_3, out_8]\n30s expect O.MODE_BLK Auto
            31s sensor {bank}.2 release\n33s expect I.OUT_2.STATUS good"
        ));
    }
}

#[test]
fn discrete_outputs_follow_their_inputs_or_one_pattern() {
    let outputs = "IN_D2 = 1\nCAS_IN_D = 129\nFSTATE_VAL_D4 = 1\nMO_OPTS = [\"fault_state_to_value_4\"]";
    for site in SITES {
        VirtualPlant::new(&plant(site, &[("O", "MDO", 1, outputs), ("I", "MDI", 1, "")])).play(
            "20s expect I.OUT_D2 1\n20s expect O.BKCAL_OUT_D 2\n21s set O.MODE_BLK Cas
            25s expect I.OUT_D1 1\n25s expect I.OUT_D2 0\n25s expect I.OUT_D8 1\n26s set O.CAS_IN_D 0 bad:no_comm_last_value
            30s expect O.MODE_BLK LO\n30s expect I.OUT_D4 1\n30s expect I.OUT_D8 1",
        );
    }
}

#[test]
fn channels_that_overlap_or_do_not_exist_are_refused() {
    for (blocks, words) in [
        (&[("O", "MAO", 1, ""), ("V", "AO", 8, "")][..], ["O drives channel mem.8 too"]),
        (&[("I", "MAI", 65_529, "")], ["at most 65528"]),
    ] {
        Sandbox::new().write("p.toml", plant(SITES[0], blocks)).run(&["check", "p.toml"]).refused(&words);
    }
}
