//! The plant file of a control loop and its process.
//!
//! | Tag | Block |
//! |---|---|
//! | `Q`, `J`, `D` | The transmitters of the main measurement, the secondary one and the load. `Q2` and `D2` are spares. |
//! | `C`, `S` | The main controller, and the slave or the constraint controller. |
//! | `R`, `L` | The ratio, bias, selector or splitter, and the lead-lag. |
//! | `V`, `W` | The valve, and the splitter's shut valve. |
//! | `LOAD` | Sets the load, which is 50 at rest. |

use super::plant_file::{PlantFile, channel, channel_name};
use crate::design::{
    ALPHA, BALANCE_CYCLES, CONSTRAINT_MARGIN, Design, Group, MOVE_LIMIT, SPARE_LOAD_OFFSET, Strategy, Tuning,
    VALVE_PER_LOAD,
};
use crate::units::{Quantity, Range};

/// The error that an FLC counts as wholly positive.
const FUZZY_ERROR: f64 = 40.0;

pub(super) fn write(file: &mut PlantFile<'_>) {
    let design = file.design;
    transmitters(file);
    let command = match design.strategy {
        Strategy::Cascade => cascade(file),
        Strategy::Ratio => ratio(file),
        Strategy::Override => override_pair(file),
        Strategy::SplitRange => split_range(file),
        Strategy::Predictive => predictive(file),
        _ => single(file),
    };
    valve(file, &design.output_tag(), channel::VALVE, command);
    // A renamed output has to find its position for itself.
    if design.renames == 0 {
        file.set("SP", design.units.of(Quantity::Valve).value(design.resting_valve));
    }
    if let Some(limits) = design.valve_limits {
        set_limits(file, "SP", limits);
    }
    file.rig_block("LOAD", "AO").set("SP", 50);
    process(file);
}

/// The settings that a retune changes, by their names.
pub(super) fn tunable(file: &PlantFile<'_>) -> Vec<(&'static str, f64)> {
    let design = file.design;
    let Tuning { gain, reset, .. } = design.main_tuning();
    let mut settings = vec![("Q.PV_FTIME", file.seconds(design.transmitter_filter * design.time_factor))];
    match design.strategy {
        Strategy::Predictive => settings.push(("C.MV_1.MOVE_WEIGHT", 5.0 / design.gain_factor)),
        Strategy::Fuzzy => {
            let change = FUZZY_ERROR / file.seconds(reset);
            settings.extend([("C.SF_DELTERR", change), ("C.SF_OUTPUT", 4.0 * gain * change)]);
        }
        _ => settings.extend([("C.GAIN", gain), ("C.RESET", file.seconds(reset))]),
    }
    if design.strategy != Strategy::Predictive {
        settings.push(("C.PV_FTIME", file.seconds(design.controller_filter * design.time_factor)));
    }
    if design.has_feedforward() {
        let lag = file.seconds(design.feedforward_lag());
        settings.extend([("L.LEAD_TIME", design.lead_ratio * lag), ("L.LAG_TIME", lag)]);
    }
    settings
}

fn set_tunable(file: &mut PlantFile<'_>, tag: &str) {
    for (name, value) in tunable(file) {
        if let Some(key) = name.strip_prefix(tag).and_then(|rest| rest.strip_prefix('.')) {
            file.set(key, value);
        }
    }
}

fn set_limits(file: &mut PlantFile<'_>, prefix: &str, limits: [f64; 2]) {
    let [low, high] = file.design.units.of(Quantity::Valve).sorted(limits);
    file.set(&format!("{prefix}_LO_LIM"), low).set(&format!("{prefix}_HI_LIM"), high);
}

/// Links the block that feeds the valve back to it.
fn feed_valve(file: &mut PlantFile<'_>) {
    file.set("BKCAL_IN", format!("{}.BKCAL_OUT", file.design.output_tag()));
    if let Some(limits) = file.design.output_limits {
        set_limits(file, "OUT", limits);
    }
}

fn transmitters(file: &mut PlantFile<'_>) {
    let design = file.design;
    let mut add = |tag: &str, number: u8, quantity: Quantity| {
        let range = design.units.of(quantity);
        file.channel_block(tag, "AI", number).set("OUT_SCALE", [range.value(0.0), range.value(100.0)]);
        if quantity == Quantity::Measurement {
            set_tunable(file, "Q");
        }
    };
    add("Q", channel::MEASUREMENT, Quantity::Measurement);
    if design.uses_spare {
        add("Q2", channel::MEASUREMENT + 1, Quantity::Measurement);
    }
    if design.has_second_controller() {
        add("J", channel::SECONDARY, Quantity::Secondary);
    }
    if design.measures_load() {
        add("D", channel::LOAD, Quantity::Load);
    }
    if design.has_feedforward() {
        add("D2", channel::LOAD + 1, Quantity::Load);
    }
}

fn measurement_link(design: &Design) -> &'static str {
    if design.uses_spare { "Q2.OUT" } else { "Q.OUT" }
}

fn main_controller(file: &mut PlantFile<'_>, output: Range) {
    let design = file.design;
    let measurement = design.units.of(Quantity::Measurement);
    file.block("C", if design.strategy == Strategy::Fuzzy { "FLC" } else { "PID" }, Group::Controller);
    file.set("IN", measurement_link(design)).set("SP", measurement.value(design.setpoint));
    file.set("PV_SCALE", measurement.scale()).set("OUT_SCALE", output.scale());
    set_tunable(file, "C");
    let is_direct = design.process_gain * measurement.sign() * output.sign() < 0.0;
    let tracks = design.vote.is_some();
    file.set_options(
        "CONTROL_OPTS",
        &[("direct_acting", is_direct), ("track_enable", tracks), ("track_in_manual", tracks)],
    );
    file.set_options("STATUS_OPTS", &[("use_uncertain_as_good", design.has_narrow_sensor)]);
    if let Some(rate) = design.setpoint_rate {
        let rate = measurement.amount(rate) / file.seconds(1.0);
        file.set("SP_RATE_UP", rate).set("SP_RATE_DN", rate);
    }
    if design.strategy == Strategy::Fuzzy {
        file.set("SF_ERROR", FUZZY_ERROR);
    }
    if design.has_derivative {
        file.set_time("RATE", design.main_tuning().rate).set("ALPHA", ALPHA);
    }
    if design.is_series {
        file.set("FORM", "series");
    }
    if let Some(structure) = design.structure {
        file.set("STRUCTURE", structure);
    }
    if design.has_external_reset {
        file.set("EXTERNAL_RESET", "on");
    }
}

fn second_controller(file: &mut PlantFile<'_>, setpoint: f64) {
    let design = file.design;
    let [measurement, valve] = [Quantity::Secondary, Quantity::Valve].map(|quantity| design.units.of(quantity));
    let tuning = design.secondary_tuning();
    file.block("S", "PID", Group::Helpers).set("IN", "J.OUT").set("SP", measurement.value(setpoint));
    file.set("PV_SCALE", measurement.scale()).set("OUT_SCALE", valve.scale());
    file.set("GAIN", tuning.gain).set_time("RESET", tuning.reset);
    let is_direct = design.secondary_gain * measurement.sign() * valve.sign() < 0.0;
    let is_slave = design.strategy == Strategy::Cascade;
    file.set_options("CONTROL_OPTS", &[("direct_acting", is_direct), ("bypass_enable", is_slave)]);
}

// Each strategy adds its blocks, and returns the link that the valve follows.

fn single(file: &mut PlantFile<'_>) -> &'static str {
    let design = file.design;
    let [load, valve] = [Quantity::Load, Quantity::Valve].map(|quantity| design.units.of(quantity));
    let demand = design.vote.map(|vote| file.trip_switches(vote));
    if design.has_feedforward() {
        file.block("L", "LL", Group::Helpers).set("IN", if design.uses_spare_load { "D2.OUT" } else { "D.OUT" });
        file.set("OUT_SCALE", load.scale());
        set_tunable(file, "L");
    }
    main_controller(file, valve);
    feed_valve(file);
    if design.has_feedforward() {
        file.set("FF_VAL", "L.OUT").set("FF_SCALE", load.scale());
        file.set("FF_GAIN", VALVE_PER_LOAD * load.sign() * valve.sign());
    }
    if let Some(demand) = demand {
        let lowest = design.reach()[0];
        file.set("TRK_IN_D", demand).set("TRK_VAL", if valve.sign() > 0.0 { lowest } else { 100.0 - lowest });
    }
    "C.OUT"
}

fn cascade(file: &mut PlantFile<'_>) -> &'static str {
    main_controller(file, file.design.units.of(Quantity::Secondary));
    file.set("BKCAL_IN", "S.BKCAL_OUT");
    second_controller(file, 50.0);
    file.set("CAS_IN", "C.OUT");
    feed_valve(file);
    "S.OUT"
}

/// One percent of the trim's output moves the valve by one percent while the load is at rest.
fn ratio(file: &mut PlantFile<'_>) -> &'static str {
    let design = file.design;
    let [load, valve] = [Quantity::Load, Quantity::Valve].map(|quantity| design.units.of(quantity));
    let trim = if design.uses_bias {
        Range { low: -load.amount(50.0), high: load.amount(50.0), ..Range::PERCENT }
    } else {
        Range { low: 0.0, high: 2.0, ..Range::PERCENT }
    };
    main_controller(file, trim);
    file.set("BKCAL_IN", "R.BKCAL_OUT");
    file.block("R", if design.uses_bias { "BG" } else { "RA" }, Group::Helpers);
    file.set("IN_1", "D.OUT").set("CAS_IN", "C.OUT").set("GAIN", valve.span() / load.span());
    file.set("OUT_SCALE", valve.scale()).set_time("BAL_TIME", BALANCE_CYCLES);
    if design.uses_bias {
        file.set("SP", load.amount(design.resting_valve - 50.0));
    } else {
        file.set("PV_SCALE", trim.scale()).set("SP", design.resting_valve / 50.0);
    }
    feed_valve(file);
    "R.OUT"
}

/// The constraint keeps the valve from opening too far.
fn override_pair(file: &mut PlantFile<'_>) -> &'static str {
    let valve = file.design.units.of(Quantity::Valve);
    main_controller(file, valve);
    file.set("BKCAL_IN", "R.BKCAL_SEL_1");
    second_controller(file, 50.0 + CONSTRAINT_MARGIN);
    file.set("BKCAL_IN", "R.BKCAL_SEL_2");
    file.block("R", "CS", Group::Helpers).set("SEL_1", "C.OUT").set("SEL_2", "S.OUT");
    file.set("SEL_TYPE", if valve.is_mirrored { "high" } else { "low" });
    file.set("OUT_SCALE", valve.scale()).set_time("BAL_TIME", BALANCE_CYCLES);
    feed_valve(file);
    "R.OUT"
}

fn split_range(file: &mut PlantFile<'_>) -> &'static str {
    let design = file.design;
    let [input, output] = [Quantity::Secondary, Quantity::Valve].map(|quantity| design.units.of(quantity));
    main_controller(file, input);
    file.set("BKCAL_IN", "R.BKCAL_OUT");
    file.block("R", "OS", Group::Helpers).set("CAS_IN", "C.OUT").set_time("BAL_TIME", BALANCE_CYCLES);
    file.set("IN_ARRAY", [0.0, 50.0, 50.0, 100.0].map(|percent| input.value(percent)));
    file.set("OUT_ARRAY", [100.0, 0.0, 0.0, 100.0].map(|percent| output.value(percent)));
    file.set("OUT_1_RANGE", output.scale()).set("OUT_2_RANGE", output.scale());
    file.set("BKCAL_IN_1", "W.BKCAL_OUT").set("BKCAL_IN_2", format!("{}.BKCAL_OUT", design.output_tag()));
    valve(file, "W", channel::SHUT_VALVE, "R.OUT_1");
    file.set("SP", output.value(design.minimum_stop));
    set_limits(file, "SP", [design.minimum_stop, 100.0]);
    "R.OUT_2"
}

fn predictive(file: &mut PlantFile<'_>) -> &'static str {
    let design = file.design;
    let [measurement, valve] = [Quantity::Measurement, Quantity::Valve].map(|quantity| design.units.of(quantity));
    file.block("C", "MPC", Group::Controller).set_time("SAMPLE_TIME", 6.0 * f64::from(design.longest_period()));
    file.set("HORIZON", 12).set("MOVES", 2);
    file.set("IN_1", measurement_link(design)).set("SP_1", measurement.value(design.setpoint));
    file.set("PV_SCALE_1", measurement.scale()).set("OUT_SCALE_1", valve.scale());
    file.set("BKCAL_IN_1", format!("{}.BKCAL_OUT", design.output_tag()));
    set_tunable(file, "C");
    file.set("MV_1.MOVE_LIM", valve.amount(MOVE_LIMIT));
    if let Some(limits) = design.output_limits {
        let [low, high] = valve.sorted(limits);
        file.set("MV_1.LO_LIM", low).set("MV_1.HI_LIM", high);
    }
    let gain = design.process_gain * measurement.slope() / valve.slope();
    let [lag, dead_time] = [design.lag, design.main_delay()].map(|cycles| file.duration(cycles));
    file.set_raw("model.IN_1.OUT_1", &format!("{{ gain = {gain:?}, lag = {lag:?}, dead_time = {dead_time:?} }}"));
    "C.OUT_1"
}

/// Its `OUT` is the physical position.
fn valve(file: &mut PlantFile<'_>, tag: &str, number: u8, command: &str) {
    let range = file.design.units.of(Quantity::Valve);
    file.channel_block(tag, "AO", number).set("CAS_IN", command).set("PV_SCALE", range.scale());
    file.set_options("IO_OPTS", &[("increase_to_close", range.sign() < 0.0)]);
    if let Some(rates) = file.design.valve_rates {
        let [closing, opening] = rates.map(|rate| range.amount(rate) / file.seconds(1.0));
        let [down, up] = if range.is_mirrored { [opening, closing] } else { [closing, opening] };
        file.set("SP_RATE_DN", down).set("SP_RATE_UP", up);
    }
}

fn process(file: &mut PlantFile<'_>) {
    let design = file.design;
    let name = |number| channel_name(design, number);
    let term = |input: &str, around: f64, gain: f64, lag: &str, dead_time: &str| {
        format!("{{ input = {input:?}, around = {around:?}, gain = {gain:?}, lag = {lag:?}{dead_time} }}")
    };
    let [lag, main_lag] = [design.lag, design.main_lag()].map(|cycles| file.duration(cycles));
    let dead_time = match design.dead_time {
        0.0 => String::new(),
        cycles => format!(", dead_time = {:?}", file.duration(cycles)),
    };
    let main_term =
        |input: &str, around, share: f64| term(input, around, share * design.process_gain, &main_lag, &dead_time);
    let mut terms = match design.strategy {
        Strategy::Cascade => vec![main_term("secondary", 50.0, 1.0)],
        Strategy::SplitRange => vec![
            main_term(&name(channel::VALVE), design.resting_valve, 0.5),
            main_term(&name(channel::SHUT_VALVE), design.minimum_stop, -0.5),
        ],
        _ => vec![main_term(&name(channel::VALVE), design.resting_valve, 1.0)],
    };
    terms.push(main_term("mem.20", 50.0, -VALVE_PER_LOAD));

    let mut channels = vec![name(channel::MEASUREMENT)];
    channels.extend(design.uses_spare.then(|| name(channel::MEASUREMENT + 1)));
    file.table("process.main").set("measured_by", channels).set("offset", design.resting_measurement);
    file.set("noise", design.noise).set("seed", 1).set_raw("terms", &format!("[{}]", terms.join(", ")));
    if design.has_narrow_sensor {
        file.set("sensor_limits", [design.resting_measurement - 18.0, design.resting_measurement + 18.0]);
    }
    if design.has_second_controller() {
        let term = term(&name(channel::VALVE), design.resting_valve, design.secondary_gain, &lag, "");
        file.table("process.secondary").set("measured_by", name(channel::SECONDARY)).set("offset", 50);
        file.set("noise", design.noise).set("seed", 2).set_raw("terms", &format!("[{term}]"));
    }
    if design.measures_load() {
        file.table("process.load")
            .set("measured_by", name(channel::LOAD))
            .set_raw("terms", r#"[{ input = "mem.20" }]"#);
    }
    if design.has_feedforward() {
        file.table("process.spare_load").set("measured_by", name(channel::LOAD + 1));
        file.set("offset", SPARE_LOAD_OFFSET).set_raw("terms", r#"[{ input = "mem.20" }]"#);
    }
}
