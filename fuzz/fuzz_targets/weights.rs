//! The weights file of an NN block. A network that is accepted gives a result that the bus can carry, for any input.

#![no_main]

use fieldloop_blocks::Network;

libfuzzer_sys::fuzz_target!(|text: &str| {
    match Network::parse(text) {
        Ok(network) => {
            for input in [0.0, 1.0, f32::MIN.into(), f32::MAX.into()] {
                assert!((network.evaluate(std::iter::repeat(input)).0 as f32).is_finite());
            }
        }
        Err(problem) => assert!(!problem.cause.is_empty() && !problem.remedy.is_empty()),
    }
});
