//! Cores do not change results.

use std::collections::HashMap;

use fieldloop_rt::realtime::Cpus;

use crate::support::{Sandbox, VirtualPlant, eventually};

const TASKS: [(&str, u64); 3] = [("FAST", 20), ("MID", 30), ("SLOW", 100)];

/// A ring of three tasks that never settles, closed by links and a memory channel. Each task also counts its cycles.
fn plant(cpus: [usize; 3]) -> String {
    let tasks = TASKS.iter().zip(cpus).map(|((name, period), cpu)| {
        format!(
            "task.{name} = {{ period = \"{period}ms\", cpu = {cpu} }}
            block.{name}_N = {{ type = \"PID\", on = \"{name}\", IN = 0, SP = 1, RESET = 10 }}\n"
        )
    });
    let blocks = r#"io.mem.driver = "memory"
        block.AI = { type = "AI", on = "SLOW", CHANNEL = "mem.1", PV_FTIME = 0.1 }
        block.SLOW_X = { type = "LL", on = "SLOW", IN = "AI.OUT", LAG_TIME = 0.2 }
        block.MID_X = { type = "PID", on = "MID", IN = "SLOW_X.OUT", BKCAL_IN = "FAST_X.BKCAL_OUT", SP = 40, GAIN = 3, RESET = 0.2 }
        block.FAST_X = { type = "AO", on = "FAST", CHANNEL = "mem.1", CAS_IN = "MID_X.OUT", SP_RATE_UP = 170, SP_RATE_DN = 130 }"#;
    format!("format = 1\n{}{blocks}", tasks.collect::<String>())
}

#[test]
fn a_value_crosses_at_the_end_of_its_producers_period() {
    let text = r#"format = 1
        task = { P = { period = "30ms" }, C = { period = "20ms" } }
        block.TIME = { type = "PID", on = "P", IN = 0, SP = 1, RESET = "1ms", OUT_SCALE = [0, 10000], PV_SCALE = [0, 10000] }
        block.SEEN = { type = "LL", on = "C", IN = "TIME.OUT" }"#;
    let mut plant = VirtualPlant::new(text);
    plant.play("20ms expect SEEN.OUT.STATUS bad");
    for now in (40..400).step_by(20) {
        plant.play(&format!("{now}ms expect SEEN.OUT {}", (now / 30 - 1) * 30));
    }
}

#[test]
fn a_multi_rate_plant_is_bit_identical_on_one_core_on_two_and_in_simulation() {
    let allowed = Cpus::detect().allowed;
    let [first, .., last] = allowed[..] else { panic!("this test needs two CPUs") };

    // By task and cycle count: its output. Text at full precision stands for the bits.
    let (mut simulated, mut virtual_plant) = (HashMap::new(), VirtualPlant::new(&plant([0; 3])));
    for _ in 0..20_000 {
        for (task, _) in TASKS {
            simulated.insert(
                (task, virtual_plant.text(&format!("{task}_N.OUT"))),
                virtual_plant.text(&format!("{task}_X.OUT")),
            );
        }
        virtual_plant.run("10ms");
    }

    for cpus in [[last; 3], [first, last, first]] {
        // A cycle that the machine made late may differ by design, so only a run without one counts.
        eventually("a run in which every cycle was on time", || {
            let sandbox = Sandbox::new();
            let (_controller, connection) = (sandbox.start(&plant(cpus)), sandbox.connect());
            let (image, mut seen) = (connection.image(), HashMap::new());
            eventually("enough cycles are seen", || {
                for (task, _) in TASKS {
                    let names = ["N", "X"].map(|block| image.resolve(&format!("{task}_{block}.OUT")).unwrap());
                    let blocks = image.observe_all(&[names[0].block, names[1].block]).unwrap();
                    seen.insert(
                        (task, names[0].selector.print(&blocks[0].block)),
                        names[1].selector.print(&blocks[1].block),
                    );
                }
                seen.len() >= 120
            });
            let status = sandbox.status();
            let on_time = status["tasks"]
                .as_array()
                .unwrap()
                .iter()
                .all(|task| task["overruns"] == 0 && task["late_inputs"] == 0);
            if on_time {
                seen.iter().for_each(|(cycle, output)| {
                    assert_eq!(simulated.get(cycle), Some(output), "{cycle:?} on {cpus:?}")
                });
                assert!(
                    seen.values().collect::<std::collections::HashSet<_>>().len() > 40,
                    "the plant must keep moving"
                );
            }
            on_time
        });
    }
}

#[test]
fn segments_that_share_a_worker_each_close_their_loop() {
    let segment = |name: &str| {
        format!(
            r#"segment.{name} = {{ interface = "sim", macrocycle = "500ms" }}
            device.V{name} = {{ segment = "{name}", address = 0x14, execution = {{ AO = "20ms" }} }}
            block.P{name} = {{ type = "PID", on = "{name}", IN = 0, BKCAL_IN = "O{name}.BKCAL_OUT", SP = 50, RESET = 1, OUT_HI_LIM = 37 }}
            block.O{name} = {{ type = "AO", on = "V{name}", CHANNEL = 1, CAS_IN = "P{name}.OUT" }}
            "#
        )
    };
    let sandbox = Sandbox::new();
    let _controller = sandbox.start(&format!("format = 1\n{}", ["A", "B", "C"].map(segment).concat()));
    for valve in ["OA.OUT", "OB.OUT", "OC.OUT"] {
        eventually("the valve follows its PID to the limit", || sandbox.run(&["get", valve]).stdout == "37\n");
    }
}
