//! Locks, latches, totals and edge detectors through restarts, moves, relinks and Bad samples.

use fieldloop_blocks::Class;

use crate::rig::{Rig, assert_near};

const AWAITED: &str = "bad:no_comm_no_value:constant";

impl Rig {
    /// The block as a device has it after a move: a new one that has been sent the parameters, and no alarm records.
    pub(crate) fn moved(&self) -> Self {
        let mut block = self.block.fresh();
        for parameter in block.block_type().parameters.iter().filter(|it| it.class != Class::Alert) {
            let octets = self.block.encode_parameter(parameter.index, None).unwrap();
            block.load_parameter(parameter.index, &mut octets.as_slice()).unwrap();
        }
        block.load_words(|| None);
        block.resume_from_parameters();
        Self { block, ..self.clone() }
    }

    /// The block after a move, a power cycle, a cold start, and two power cycles with no execution between.
    pub(crate) fn interrupted(&self) -> [Self; 4] {
        let with = |block| Self { block, ..self.clone() };
        let cycled = self.block.power_cycled();
        [self.moved(), with(cycled.clone()), with(self.block.cold_started()), with(cycled.power_cycled())]
    }

    pub(crate) fn relink(&mut self, input: &str) -> &mut Self {
        let parameter = self.selector(input).parameter;
        self.block.relink(parameter);
        self
    }

    /// Sets inputs as a link would: unlike an operator's write, that presses nothing.
    fn deliver(&mut self, settings: &str) -> &mut Self {
        settings.split(';').for_each(|setting| self.block.configure(&self.parse(setting)).unwrap());
        self
    }
}

#[test]
fn a_lock_and_its_cause_last_until_a_new_reset() {
    let mut rig = Rig::new("DC", "MODE_BLK = Cas; CAS_IN_D = 1; INTERLOCK_D = 1; DEVICE_OPTS = [reset_required]");
    rig.deliver("RESET_D = 1")
        .steps(3)
        .expect("OUT_D = 1")
        .deliver("INTERLOCK_D = 0")
        .step()
        .deliver("INTERLOCK_D = 1")
        .step();
    for mut rig in rig.interrupted() {
        rig.seconds(1).expect("OUT_D = 0; DC_STATE = locked; FAIL = [interlock]");
        rig.deliver("RESET_D = 0").step().deliver("RESET_D = 1").seconds(1);
        rig.expect("OUT_D = 0; DC_STATE = confirmed_passive; FAIL = []");
        rig.deliver("CAS_IN_D = 0").step().deliver("CAS_IN_D = 1").step().expect("OUT_D = 1");
    }
}

#[test]
fn a_tripped_motor_stays_stopped_under_a_standing_demand() {
    let mut rig = Rig::new("DC", "MODE_BLK = Cas; CAS_IN_D = 1; F_IN_D1 = 1; DEVICE_OPTS = [trip]");
    rig.steps(3).expect("OUT_D = 1").deliver("F_IN_D1 = 0").step();
    for mut rig in rig.interrupted() {
        rig.seconds(1).expect("OUT_D = 0; DC_STATE = tripped; FAIL = [active_1_lost, tripped]");
    }
}

#[test]
fn writing_passive_to_a_locked_motor_keeps_the_cause() {
    let mut rig = Rig::new("DC", "SP_D = 1; SHUTDOWN_D = 0; DEVICE_OPTS = [reset_required]");
    rig.step().deliver("SHUTDOWN_D = 1").step().deliver("SHUTDOWN_D = 0").step();
    rig.set("SP_D = 0").step().expect("FAIL = [shutdown]");
}

#[test]
fn a_new_block_does_not_start_a_protected_motor_for_a_demand_that_it_finds() {
    for (inputs, out) in [("SHUTDOWN_D = 0; F_IN_D1 = 0", 0), ("SHUTDOWN_D = 0; F_IN_D1 = 1", 1), ("F_IN_D1 = 0", 1)] {
        let mut rig = Rig::new("DC", "MODE_BLK = Cas");
        rig.deliver(inputs).deliver(&format!("CAS_IN_D = 0 @ {AWAITED}")).steps(3);
        rig.deliver("CAS_IN_D = 1").seconds(1).expect(&format!("OUT_D = {out}"));
        rig.deliver("CAS_IN_D = 0").step().deliver("CAS_IN_D = 1").step().expect("OUT_D = 1");
    }
}

#[test]
fn a_move_keeps_a_bypass_and_an_arrival_and_a_power_cycle_keeps_the_restart_time() {
    let mut rig = Rig::new("DC", "SP_D = 1; F_IN_D1 = 0; DEVICE_OPTS = [passive_on_active_timeout]");
    rig.step().set("ACCEPT_D = 1").step().moved().seconds(9).expect("OUT_D = 1; FAIL = []");
    let mut rig = Rig::new("DC", "SP_D = 1; F_IN_D1 = 1; DELAY_TIME = 1; DEVICE_OPTS = [passive_when_confirmed]");
    let mut rig = rig.seconds(2).moved();
    (0..30).for_each(|_| _ = rig.step().expect("OUT_D = 0; DC_STATE = confirmed_active_1"));
    let mut rig = Rig::new("DC", "MODE_BLK = Cas; CAS_IN_D = 1; RESTART_TIME = 5");
    rig.block = rig.seconds(1).block.power_cycled();
    rig.seconds(4).expect("OUT_D = 0").seconds(2).expect("OUT_D = 1");
}

#[test]
fn a_failed_contact_spoils_the_feedback_only_if_it_matters() {
    let mut rig = Rig::new("DC", "SP_D = 1; F_IN_D1 = 1; F_IN_D2 = 0; F_IN_D3 = 0 @ bad; DEVICE_OPTS = [trip]");
    rig.seconds(9).expect("DC_STATE = confirmed_active_1; BLOCK_ERR = [input_failure]");
    rig.deliver("F_IN_D2 = 0 @ bad").step().expect("DC_STATE = tripped; FV_D.STATUS = bad");
}

/// Each block with an input that acts as it comes on, and how it stands with no edge and after one.
const EDGES: [(&str, &str, &str, &str, &str); 4] = [
    ("INT", "IN_1 = 1", "RESET_IN", "N_RESET = 0", "N_RESET = 1"),
    ("SPG", "START_VAL = [0, 9]; DURATION = [90]", "START", "SPG_STATE = ready", "SPG_STATE = active"),
    ("TMR", "TIMER_TYPE = pulse; TIMER_SP = 60", "IN_D1", "OUT_D = 0", "OUT_D = 1"),
    ("TMR", "TIMER_TYPE = retriggerable_pulse; TIMER_SP = 60", "IN_D1", "OUT_D = 0", "OUT_D = 1"),
];

#[test]
fn a_contact_comes_on_only_if_it_has_been_seen_off() {
    for (block_type, settings, input, idle, fired) in EDGES {
        let [on, off, bad] = ["1", "0", "0 @ bad"].map(|state| format!("{input} = {state}"));
        let mut held = Rig::new(block_type, settings);
        held.deliver(&on).steps(2).expect(idle).deliver(&bad).steps(2).deliver(&on).steps(2).expect(idle);
        for mut rig in held.interrupted() {
            rig.deliver(&format!("{input} = 0 @ {AWAITED}")).steps(2).deliver(&on).steps(2).expect(idle);
        }
        let released = held.deliver(&off).step().clone();
        for mut rig in released.interrupted() {
            rig.deliver(&on).step().expect(fired);
        }
        released.clone().deliver(&bad).step().deliver(&on).step().expect(fired);
        released.clone().relink(input).deliver(&on).steps(2).expect(idle);
        released.clone().set("MODE_BLK = OOS").step().deliver(&on).step().set("MODE_BLK = Auto").steps(2).expect(idle);
    }
}

#[test]
fn a_timer_keeps_its_time_its_count_and_its_latch() {
    let mut rig = Rig::new("TMR", "TIMER_TYPE = compare; TIMER_SP = 2; IN_D1 = 0");
    rig.step().deliver("IN_D1 = 1").seconds(3).deliver("IN_D1 = 0").step();
    for mut rig in rig.interrupted() {
        rig.step().expect("OUT_D = 1; N_START = 1; OUT_EXP = 3");
    }
}

#[test]
fn a_combination_is_good_just_if_no_failed_input_could_change_it() {
    let combinations = "and or any_2 any_3 exactly_1 exactly_2 exactly_3 even odd nand nor".split(' ');
    for (combination, inverted) in combinations.flat_map(|it| [(it, "[]"), (it, "[in_d2, pv_d]")]) {
        let rig = Rig::new("TMR", &format!("COMB_TYPE = {combination}; INVERT_OPTS = {inverted}"));
        let run = |on: u8, failed: u8| {
            let mut rig = rig.clone();
            for input in 0..4 {
                let status = if failed >> input & 1 == 1 { "bad" } else { "good" };
                rig.deliver(&format!("IN_D{} = {} @ {status}", input + 1, on >> input & 1));
            }
            rig.step().signal("OUT_D")
        };
        let healthy: Vec<_> = (0..16).map(|on| run(on, 0).value).collect();
        for (on, failed) in (0..16).flat_map(|on| (1..16).map(move |failed| (on, failed))) {
            let is_decided =
                (0..16).all(|any: u8| healthy[usize::from(on ^ (any & failed))] == healthy[usize::from(on)]);
            let out = run(on, failed);
            assert_eq!(out.status.is_good(), is_decided, "{combination} {inverted} {on:04b} {failed:04b}");
            assert!(!is_decided || out.value == healthy[usize::from(on)]);
        }
    }
    let mut rig = Rig::new("TMR", "COMB_TYPE = or; IN_D1 = 1 @ uncertain; IN_D2 = 0 @ bad");
    rig.step().expect("OUT_D = 1; OUT_D.STATUS = uncertain; BLOCK_ERR = [input_failure]");
}

#[test]
fn an_undecided_timer_keeps_its_clock_and_a_pulse_runs_out() {
    let mut rig = Rig::new("TMR", "TIMER_SP = 2; IN_D1 = 1");
    rig.seconds(1).deliver("IN_D1 = 0 @ bad").step().deliver("IN_D1 = 1").steps(9).expect("OUT_D = 0");
    rig.step().expect("OUT_D = 1; N_START = 1");
    let mut rig = Rig::new("TMR", "TIMER_TYPE = compare; TIMER_SP = 2; IN_D1 = 1");
    rig.step()
        .deliver("IN_D1 = 1 @ bad")
        .seconds(5)
        .expect("OUT_D = 0")
        .deliver("IN_D1 = 0")
        .step()
        .expect("OUT_D = 0");
    let mut rig = Rig::new("TMR", "TIMER_TYPE = extend; TIMER_SP = 2; IN_D1 = 1; ALARM_SUM.DISABLED = [block]");
    rig.step().deliver("IN_D1 = 0").step().deliver("IN_D1 = 0 @ bad").steps(19).expect("OUT_D.STATUS = good");
    rig.step().expect("OUT_D = 1; OUT_D.STATUS = bad").deliver("IN_D1 = 0").step().expect("OUT_D = 0");
    let mut rig = Rig::new("TMR", "TIMER_TYPE = pulse; TIMER_SP = 2; IN_D1 = 1; ALARM_SUM.DISABLED = [block]");
    rig.step().deliver("IN_D1 = 0 @ bad").steps(19).expect("OUT_D = 1; OUT_D.STATUS = good");
    rig.step().expect("OUT_D = 0; OUT_D.STATUS = good").step().expect("OUT_D = 0; OUT_D.STATUS = bad");
}

#[test]
fn the_trips_of_a_batch_last_until_the_reset() {
    for counting in ["up_demand", "down_demand"] {
        let mut rig = Rig::new("INT", &format!("IN_1 = 10; TOTAL_SP = 100; PRE_TRIP = 10; INTEG_TYPE = {counting}"));
        rig.seconds(11).deliver("IN_1 = -10").seconds(6).deliver("IN_1 = 0");
        for mut rig in rig.interrupted() {
            rig.step().expect("TOTAL = 50; OUT_PTRIP = 1; OUT_TRIP = 1");
            rig.clone().set("TOTAL_SP = 200").step().expect("OUT_PTRIP = 0; OUT_TRIP = 0");
            rig.set("OP_CMD_INT = reset").step().expect("OUT_PTRIP = 0; OUT_TRIP = 0");
        }
    }
}

#[test]
fn an_integrator_keeps_its_clock_its_trip_time_and_its_direction() {
    let mut rig = Rig::new("INT", "IN_1 = 1; REV_FLOW1 = 1; INTEG_TYPE = periodic; CLOCK_PER = 10");
    for mut rig in rig.seconds(6).deliver("REV_FLOW1 = 0 @ bad").interrupted() {
        rig.seconds(4).expect("N_RESET = 1; STOTAL = -10");
    }
    let mut rig = Rig::new("INT", "IN_1 = 10; TOTAL_SP = 100; INTEG_TYPE = up_auto");
    for mut rig in rig.seconds(12).interrupted() {
        rig.seconds(2).expect("OUT_TRIP = 1").seconds(1).expect("OUT_TRIP = 0");
    }
}

fn counter(counts: &[u32]) -> Rig {
    let mut rig = Rig::new("INT", "INTEG_OPTS = [input_1_accumulate]; ROLLOVER1 = 65536");
    counts.iter().for_each(|count| _ = rig.deliver(&format!("IN_1 = {count}")).step());
    rig
}

#[test]
fn a_counter_that_jumps_and_comes_back_adds_nothing() {
    for start in [500, 20_000, 40_000, 65_000] {
        for glitch in [&[0][..], &[0, 0, 0], &[start - 7], &[start + 30_000], &[3, 0]] {
            // A short step forward, over the wrap or not, is a count like any other.
            if glitch[0] > 65_535 || (start == 65_000 && glitch[0] == 3) {
                continue;
            }
            let counts = [&[start, start + 20], glitch, &[start + 30]].concat();
            assert_eq!(counter(&counts).number("ATOTAL"), 30.0, "{counts:?}");
        }
    }
    counter(&[100, 30_100, 30_100]).expect("OUT = 30000");
    counter(&[60_000, 0, 5]).expect("OUT = 5541");
}

#[test]
fn a_counter_makes_up_for_an_interruption_but_not_for_a_new_source() {
    for mut rig in counter(&[40_000, 40_020]).interrupted() {
        rig.deliver("IN_1 = 40050").step().expect("OUT = 50");
    }
    let mut rig = counter(&[40_000, 40_020]);
    rig.clone().relink("IN_1").deliver("IN_1 = 40500").step().deliver("IN_1 = 40501").step().expect("OUT = 21");
    // The counter has lost its power too. That is no wrap.
    rig.block = rig.block.power_cycled();
    rig.deliver("IN_1 = 2").step().deliver("IN_1 = 5").step().expect("OUT = 23");
}

#[test]
fn a_profile_keeps_its_pause_its_output_and_its_segment() {
    let mut rig = Rig::new("SPG", "START_VAL = [0, 10, 50]; DURATION = [10, 40]; START = 1");
    rig.step().seconds(20).deliver("PAUSE = 1").step().expect("OUT = 20");
    rig.clone()
        .set("MODE_BLK = OOS; DURATION = [30, 40]; MODE_BLK = Auto")
        .step()
        .expect("STEP_POSN = 2; PRE_OUT = 20");
    rig.set("MODE_BLK = Man; OUT = 60")
        .step()
        .set("MODE_BLK = Auto")
        .steps(51)
        .deliver("PAUSE = 0 @ bad")
        .expect("OUT = 40");
    for mut rig in rig.interrupted() {
        assert_near(rig.step().number("OUT"), 40.0, 1e-4);
        assert_near(rig.seconds(11).expect("SPG_STATE = paused").number("OUT"), 20.0, 1e-4);
    }
    let mut rig = Rig::new("SPG", "START_VAL = [0, 10]; DURATION = [10]; START = 1");
    rig.seconds(11).set("MODE_BLK = OOS; DURATION = [30]; MODE_BLK = Auto").seconds(20).expect("OUT = 10");
}

#[test]
fn a_selector_keeps_its_backup_and_its_disabled_inputs() {
    let mut rig = Rig::new("IS", "SELECT_TYPE = hot_backup; IN_1 = 1 @ bad; IN_2 = 2; IN_3 = 3; DISABLE_2 = 1");
    rig.step().deliver("IN_1 = 1; DISABLE_2 = 0 @ bad").step().expect("SELECTED = 3");
    for mut rig in rig.interrupted() {
        rig.deliver(&format!("IN_3 = 0 @ {AWAITED}"))
            .step()
            .expect("OUT = 1")
            .deliver("IN_3 = 3")
            .step()
            .expect("OUT = 3");
        rig.deliver("IN_1 = 1 @ bad; IN_3 = 3 @ bad").step().expect("OUT.STATUS = bad");
    }
}

#[test]
fn an_input_past_the_end_of_its_sensor_keeps_its_rank() {
    let (top, bottom) = ("100 @ uncertain:high_limited", "0 @ uncertain:low_limited");
    for (selection, inputs, out, is_good) in [
        ("maximum", format!("IN_1 = {top}; IN_2 = 60"), 100.0, false),
        ("minimum", format!("IN_1 = {bottom}; IN_2 = 60"), 0.0, false),
        ("maximum", format!("IN_1 = {bottom}; IN_2 = 60"), 60.0, true),
        ("maximum", "IN_1 = 100 @ bad:sensor_failure:high_limited; IN_2 = 60".to_owned(), 60.0, true),
        ("middle", format!("IN_1 = {top}; IN_2 = 60; IN_3 = 70"), 70.0, true),
        ("middle", format!("IN_1 = {top}; IN_2 = 60; IN_3 = {top}"), 100.0, false),
    ] {
        let result = Rig::new("IS", &format!("SELECT_TYPE = {selection}; {inputs}")).step().signal("OUT");
        assert_eq!((result.value, result.status.is_good()), (out, is_good), "{selection} of {inputs}");
    }
}

#[test]
fn an_interlock_alarm_lasts_inside_its_hysteresis_and_needs_no_second_delay() {
    let mut rig = Rig::new("AALM", "IN = 85; HI_LIM = 80; HI_PRI = 8; ALARM_HYS = 5; IGNORE_TIME = 3");
    for mut rig in rig.seconds(4).deliver("IN = 78").step().interrupted() {
        rig.step().expect("OUT_ALM = 1; HI_ALM.VALUE = 78").deliver("IN = 70").step().expect("OUT_ALM = 0");
    }
}

#[test]
fn expanded_limits_outlast_a_second_step_a_bad_sample_and_an_interruption() {
    for (sign, limit) in [(1.0, "HI_LIMX"), (-1.0, "LO_LIMX")] {
        let mut rig = Rig::new("AALM", "IN = 50; PSP = 50; HI_BIAS = 10; LO_BIAS = 10; EXPAND_UP = 60; EXPAND_DN = 60");
        rig.step().deliver(&format!("PSP = {}", 50.0 + sign * 30.0)).step().deliver("PSP = 50").seconds(30);
        rig.deliver("PSP = 50 @ bad").step().deliver("PSP = 50");
        for mut rig in rig.interrupted().into_iter().chain([rig]) {
            assert_near(rig.seconds(30).number(limit), 50.0 + sign * (10.0 + 30.0 * (-1.0f64).exp()), 1e-4);
        }
    }
}

#[test]
fn one_bad_sample_restarts_no_delay_and_no_debounce() {
    let mut rig = Rig::new("AI", "HI_LIM = 80; HI_PRI = 8; HI_DELAY_ON = 2; HI_DELAY_OFF = 2");
    for (value, alarms) in [(90.0, ["[]", "[hi]"]), (50.0, ["[hi]", "[]"])] {
        rig.sense(value, "good").seconds(1).sense(value, "bad").step().sense(value, "good").seconds(1);
        rig.expect(&format!("ALARM_SUM.CURRENT = {}", alarms[0])).step();
        rig.expect(&format!("ALARM_SUM.CURRENT = {}", alarms[1]));
    }
    let mut rig = Rig::new("AALM", "IN = 70; PSP = 50; HI_BIAS = 10; HI_PRI = 8; IGNORE_TIME = 2");
    rig.seconds(1).deliver("PSP = 50 @ bad").step().deliver("PSP = 50").steps(11).expect("OUT_ALM = 1");

    let mut rig = Rig::new("DI", "PV_FTIME = 1");
    rig.step().sense(0.0, "bad").step().sense(1.0, "good").steps(5).expect("OUT_D = 0");
    rig.sense(0.0, "bad").step().sense(1.0, "good").steps(5).expect("OUT_D = 0").step().expect("OUT_D = 1");
    rig.sense(0.0, "bad").seconds(1).sense(0.0, "good").step().expect("OUT_D = 0");
}

#[test]
fn tracking_goes_on_while_its_switch_is_bad() {
    for (block_type, inputs) in [("PID", "IN = 50"), ("FLC", "IN = 50"), ("RA", "IN_1 = 1"), ("BG", "IN_1 = 1")] {
        let mut rig =
            Rig::new(block_type, &format!("{inputs}; CONTROL_OPTS = [track_enable]; TRK_VAL = 7; TRK_IN_D = 1"));
        for mut rig in rig.step().deliver("TRK_IN_D = 0 @ bad").step().interrupted() {
            rig.steps(3).expect("MODE_BLK = LO; OUT = 7");
        }
    }
}

#[test]
fn a_fault_state_goes_on_until_its_cause_is_seen_to_have_gone() {
    for (block_type, input) in [("AO", "CAS_IN"), ("DO", "CAS_IN_D")] {
        let options = "IO_OPTS = [fault_state_to_value, target_to_man_if_fault_state]";
        let mut rig = Rig::new(block_type, &format!("MODE_BLK = Cas; {input} = 1; FSTATE_TIME = 5; {options}"));
        rig.steps(3).deliver(&format!("{input} = 1 @ bad:no_comm_last_value")).seconds(6).expect("MODE_BLK = LO");
        for mut rig in rig.interrupted() {
            rig.step()
                .expect("MODE_BLK = LO")
                .deliver(&format!("{input} = 0 @ {AWAITED}"))
                .step()
                .expect("MODE_BLK = LO");
            rig.deliver(&format!("{input} = 1")).steps(3).expect("MODE_BLK = Man");
            assert_eq!(rig.drive.unwrap().value, 0.0);
        }
    }
}
