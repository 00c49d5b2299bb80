//! The keys of an MPC block. A model that is accepted has finite responses that settle within the limit.

#![no_main]

use fieldloop_schedules::Source;
use fieldloop_schedules::mpc::MOST_SAMPLES;

const HEAD: &str = "format = 1\n[task.T]\nperiod = \"1s\"\n[block.M]\ntype = \"MPC\"\non = \"T\"\nIN_1 = 0\nSP_1 = 0\n";

libfuzzer_sys::fuzz_target!(|keys: &str| {
    let Ok((plan, _)) = fieldloop_schedules::load(&Source::new("plant.toml", &format!("{HEAD}{keys}"))) else { return };
    for (_, model) in &plan.mpc_models {
        for path in &model.paths {
            let steps = path.response.sampled(model.sample_time);
            assert!(steps.len() <= MOST_SAMPLES + 1 && steps[0] == 0.0 && steps.iter().all(|step| step.is_finite()));
        }
    }
});
