//! What every block type must do. The tests find their way by the declarations, so a new type is tested as soon as it
//! is in the library. `properties.rs` adds what must hold under random abuse.

use fieldloop_blocks::mpc::Solution;
use fieldloop_blocks::state::Layouts;
use fieldloop_blocks::{Access, BlockType, Class, Mention, Mode, Parameter, Quality, Signal, Status};

use crate::rig::Rig;

/// DeltaV's table of supported modes, and after it the types that are not in that table.
const MODES: &[(&str, &str)] = &[
    ("AI", "OOS Man Auto"),
    ("AO", "OOS IMan LO Man Auto Cas RCas"),
    ("AR", "OOS Man Auto"),
    ("BG", "OOS IMan LO Man Auto Cas RCas"),
    ("CS", "OOS IMan Man Auto"),
    ("DT", "OOS Man Auto"),
    ("DC", "OOS LO Auto Cas RCas"),
    ("DI", "OOS Man Auto"),
    ("DO", "OOS IMan LO Man Auto Cas RCas"),
    ("FLC", "OOS IMan LO Man Auto Cas RCas ROut"),
    ("IS", "OOS Man Auto"),
    ("INT", "OOS Man Auto"),
    ("LE", "OOS Man"),
    ("LL", "OOS Man Auto"),
    ("ML", "OOS IMan LO Man"),
    ("MAI", "OOS Man Auto"),
    ("MDI", "OOS Man Auto"),
    ("MDO", "OOS IMan LO Man Auto Cas RCas"),
    ("PID", "OOS IMan LO Man Auto Cas RCas ROut"),
    ("RA", "OOS IMan LO Man Auto Cas RCas"),
    ("SC", "OOS Auto"),
    ("OS", "OOS IMan Man Auto Cas"),
    ("AALM", "OOS Man Auto"),
    ("MAO", "OOS LO Auto"),
    ("MPC", "OOS IMan LO Man Auto Cas"),
    ("NN", "OOS Man Auto"),
    ("SPG", "OOS IMan Man Auto"),
    ("TMR", "OOS Man Auto"),
];

/// Their output in Auto is a measurement or a logic state, which it would be false to ramp to.
const TRUTHFUL: &[&str] = &["AI", "DI", "IS", "AALM", "TMR", "MAI", "MDI", "MDO"];

/// Each input from a master, with the reply that it goes by.
const MASTERS: [(&str, &str); 5] = [
    ("CAS_IN", "BKCAL_OUT"),
    ("CAS_IN_D", "BKCAL_OUT_D"),
    ("RCAS_IN", "RCAS_OUT"),
    ("RCAS_IN_D", "RCAS_OUT_D"),
    ("ROUT_IN", "ROUT_OUT"),
];

fn targets(block_type: &BlockType) -> impl Iterator<Item = Mode> + Clone {
    block_type.modes.iter().copied().filter(|mode| !matches!(mode, Mode::IMan | Mode::Lo))
}

/// The inputs that carry the process. Switches are left unconnected, and masters are played by [`Rig::cooperate`].
fn process_inputs(block_type: &BlockType) -> impl Iterator<Item = &'static Parameter> {
    let is_process = |it: &&Parameter| {
        if it.is_discrete() { it.name.len() == 5 && it.name.starts_with("IN_D") } else { it.name != "CAS_IN" }
    };
    block_type.inputs().filter(|input| input.class == Class::Input && !input.occasional).filter(is_process)
}

/// The outputs that the operator sets in Man.
fn manual_outputs(block_type: &BlockType) -> impl Iterator<Item = &'static Parameter> {
    // An MPC's outputs each have a mode of their own.
    let has_own_mode = |output: &Parameter| block_type.name == "MPC" && output.access == Access::Always;
    block_type.outputs().filter(move |it| matches!(it.access, Access::Manual | Access::Local) || has_own_mode(it))
}

impl Rig {
    /// A block at rest, with outputs that are not zero.
    fn at_rest(block_type: &'static BlockType) -> Self {
        let optional =
            [("BAL_TIME", "10"), ("RESET", "20"), ("SP", "2"), ("SP_D", "1"), ("START_VAL", "[2]"), ("OUT", "7")];
        let settings = optional.iter().filter(|(name, _)| block_type.named(name).is_some());
        let own = if block_type.name == "MPC" { "OUT_1 = 7; CAS_IN_1 = 2" } else { "" };
        let settings = settings.map(|(name, value)| format!("{name} = {value};")).collect::<String>() + own;
        let mut rig = Self::new(block_type.name, &settings);
        // An integrator rests only without a flow.
        rig.feed(if block_type.name == "INT" { 0.0 } else { 2.0 }).cooperate(150);
        rig
    }

    fn feed(&mut self, value: f64) -> &mut Self {
        for input in process_inputs(self.block.block_type()) {
            self.set(&format!("{} = {value}", input.name));
        }
        self.sense(value, "good")
    }

    /// Executes with masters that go through the handshake and then hold still, and a solver that moves nothing.
    fn cooperate(&mut self, executions: u32) -> &mut Self {
        let block_type = self.block.block_type();
        for _ in 0..executions {
            for (input, reply) in MASTERS.into_iter().filter(|(input, _)| block_type.named(input).is_some()) {
                let Signal { value, status } = self.signal(reply);
                let acknowledge = if status.is(Status::INITIALIZATION_REQUEST) { ":IA" } else { "" };
                self.set(&format!("{input} = {value} @ good_cascade{acknowledge}"));
            }
            if let Some(request) = self.step().block.mpc_request() {
                let next = std::array::from_fn(|mv| request.causes[mv].unwrap_or(0.0));
                self.block.write(&request.answer(Some(&Solution { next, ..Solution::default() }))).unwrap();
            }
        }
        self
    }

    fn target(&mut self, mode: Mode) -> &mut Self {
        self.set(&format!("MODE_BLK = {}", mode.name()))
    }

    /// The values that go downstream.
    fn forward_values(&self) -> Vec<f64> {
        let forward =
            self.block.block_type().outputs().filter(|it| it.name.contains("OUT") && !it.name.starts_with("BKCAL"));
        forward.filter(|output| output.name != "OUT_EXP").map(|output| self.signal(output.name).value).collect()
    }

    #[track_caller]
    fn assert_stands_at(&self, values: &[f64], context: &str) {
        let now = self.forward_values();
        let still = now.iter().zip(values).all(|(now, then)| (now - then).abs() < 1e-9);
        assert!(still, "{} moved from {values:?} to {now:?} {context}", self.block.block_type().name);
    }
}

fn every_type() -> impl Iterator<Item = (&'static BlockType, Rig)> {
    BlockType::ALL.iter().map(|&block_type| (block_type, Rig::at_rest(block_type)))
}

#[test]
fn supported_modes_equal_the_tables() {
    for block_type in BlockType::ALL {
        let modes: Vec<_> = block_type.modes.iter().map(|mode| mode.name()).collect();
        let expected = MODES.iter().find(|(name, _)| *name == block_type.name).map(|(_, modes)| *modes);
        assert_eq!(Some(modes.join(" ").as_str()), expected, "{}", block_type.name);
    }
}

#[test]
fn declarations_are_in_order_and_fit_the_bus() {
    for block_type in BlockType::ALL {
        assert!(block_type.parameters.is_sorted_by(|one, next| one.index < next.index), "{}", block_type.name);
        let block = block_type.instantiate();
        assert!(
            block_type.needs_host()
                || (0..block_type.view_count()).all(|view| view < 16 && block.encode_view(view).is_some()),
            "{}",
            block_type.name
        );
        for parameter in block_type.parameters {
            assert_eq!(block.audit(parameter.index), Ok(()), "the default of {}.{}", block_type.name, parameter.name);
            if let fieldloop_blocks::Dimension::Of(scale) | fieldloop_blocks::Dimension::RateOf(scale) =
                parameter.dimension
            {
                assert!(block_type.named(scale).is_some(), "{}.{} is on no scale", block_type.name, parameter.name);
            }
        }
    }
}

#[test]
fn a_healthy_block_has_no_error_and_no_alarm() {
    for (block_type, rig) in every_type() {
        assert_eq!((rig.text("BLOCK_ERR").as_str(), rig.block.alarms().count()), ("[]", 0), "{}", block_type.name);
        assert!(rig.forward_values().iter().any(|&value| value != 0.0), "{} rests at zero", block_type.name);
    }
}

#[test]
fn out_of_service_holds_every_output_and_makes_it_bad() {
    for (block_type, mut rig) in every_type() {
        let before = rig.forward_values();
        rig.target(Mode::Oos).feed(0.0).steps(3).expect("MODE_BLK = OOS; BLOCK_ERR = [out_of_service]");
        rig.assert_stands_at(&before, "in OOS");
        assert_eq!(rig.drive, None);
        for output in block_type.outputs() {
            assert_eq!(rig.status(output.name), Status::OUT_OF_SERVICE, "{}.{}", block_type.name, output.name);
        }
    }
}

#[test]
fn man_holds_what_the_operator_sets_whatever_the_inputs_do() {
    for (block_type, mut rig) in every_type().filter(|(block_type, _)| block_type.modes.contains(&Mode::Man)) {
        assert!(manual_outputs(block_type).count() > 0, "{}", block_type.name);
        rig.target(Mode::Man).step();
        manual_outputs(block_type).for_each(|output| _ = rig.set(&format!("{} = 1", output.name)));
        for input in [0.0, 60.0] {
            rig.feed(input).cooperate(20).expect("MODE_BLK = Man");
            for output in manual_outputs(block_type) {
                let Signal { value, status } = rig.signal(output.name);
                let context = format!("{}.{} is {value} {status}", block_type.name, output.name);
                assert!(
                    value == 1.0 && status.quality() == Quality::Good && status.to_string().ends_with("constant"),
                    "{context}"
                );
            }
        }
    }
}

#[test]
fn no_change_of_mode_moves_a_block_that_is_at_rest() {
    for (block_type, rig) in every_type() {
        let before = rig.forward_values();
        for (from, to) in targets(block_type).flat_map(|from| targets(block_type).map(move |to| (from, to))) {
            let mut rig = rig.clone();
            for mode in [from, to] {
                rig.target(mode);
                for _ in 0..10 {
                    rig.cooperate(1).assert_stands_at(&before, &format!("on the way from {from:?} to {to:?}"));
                }
                assert_eq!(rig.block.actual_mode(), mode, "{}", block_type.name);
            }
        }
    }
}

#[test]
fn a_block_takes_over_from_where_the_operator_left_its_output() {
    let eligible =
        |block_type: &BlockType| block_type.modes.contains(&Mode::Man) && !TRUTHFUL.contains(&block_type.name);
    for (block_type, mut rig) in every_type().filter(|(block_type, _)| eligible(block_type)) {
        rig.target(Mode::Man).cooperate(1);
        for output in manual_outputs(block_type) {
            rig.set(&format!("{} = {}", output.name, if output.is_discrete() { 0 } else { 50 }));
        }
        rig.cooperate(3);
        for mode in targets(block_type) {
            let mut rig = rig.clone();
            let mut before = rig.target(mode).forward_values();
            rig.cooperate(1).assert_stands_at(&before, &format!("entering {mode:?}"));
            // From then on it may ramp, by at most 50 in its BAL_TIME of 100 executions.
            for _ in 0..20 {
                let now = rig.cooperate(1).forward_values();
                assert!(
                    now.iter().zip(&before).all(|(now, then)| (now - then).abs() < 0.501),
                    "{} in {mode:?}",
                    block_type.name
                );
                before = now;
            }
        }
    }
}

#[test]
fn a_copy_carries_on_exactly_as_its_original() {
    for (_, mut original) in every_type() {
        let mut copy = original.feed(30.0).cooperate(7).clone();
        let (original, copy) = (original.feed(0.0).cooperate(40), copy.feed(0.0).cooperate(40));
        assert_eq!(original.dump(), copy.dump());
    }
}

#[test]
fn state_survives_a_hot_swap_that_retunes() {
    for (block_type, mut original) in every_type() {
        let (old_file, new_file) = (Rig::new(block_type.name, ""), Rig::new(block_type.name, "ALERT_KEY = 7"));
        let revisions = new_file.block.revisions(&old_file.block, |_| [Mention::Absent; 2]);
        let mut swapped = original.set("STRATEGY = 3").feed(30.0).cooperate(7).clone();
        assert!(swapped.block.retune(&new_file.block, &revisions));
        original.set("ALERT_KEY = 7");
        assert_eq!(swapped.feed(0.0).cooperate(40).dump(), original.feed(0.0).cooperate(40).dump());
        swapped.expect("STRATEGY = 3; ALERT_KEY = 7");
    }
}

#[test]
fn state_survives_a_warm_restart() {
    for (block_type, mut rig) in every_type() {
        let (mut layouts, before, values) = (Layouts::default(), rig.dump(), rig.forward_values());
        let saved = layouts.save(&std::mem::replace(&mut rig.block, block_type.instantiate()));
        saved.load_into(&mut rig.block, &mut layouts);
        rig.block.rebalance();
        assert_eq!(rig.dump(), before);
        (0..10).for_each(|_| rig.cooperate(1).assert_stands_at(&values, "after a warm restart"));
    }
}

#[test]
fn a_cold_restart_keeps_settings_modes_and_outputs() {
    for (block_type, mut rig) in every_type() {
        let is_setting =
            |line: &String| block_type.named(line.split(['.', ' ']).next().unwrap()).unwrap().class == Class::Static;
        let settings = |rig: &Rig| rig.dump().into_iter().filter(is_setting).collect::<Vec<_>>();
        let (before, mode, values) = (settings(&rig), rig.block.actual_mode(), rig.forward_values());
        rig.block = rig.block.power_cycled();
        assert_eq!((settings(rig.cooperate(3)), rig.block.actual_mode()), (before, mode), "{}", block_type.name);
        if block_type.name == "DC" {
            // A motor must not start by itself when the power comes back.
            rig.expect("OUT_D = 0");
        } else {
            rig.assert_stands_at(&values, "over a restart");
        }
    }
}
