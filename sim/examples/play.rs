//! Plays a scenario through the library and prints a trace, as `fieldloop sim` does. It builds much sooner.
//!
//! `cargo run -p fieldloop-sim --example play -- PLANT SCENARIO [NAME,NAME [EVERY]]`

use std::error::Error;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use fieldloop_blocks::text::parse_duration;
use fieldloop_schedules::Source;
use fieldloop_sim::Simulation;
use fieldloop_sim::scenario::Scenario;

fn main() -> ExitCode {
    match play(&std::env::args().skip(1).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("{error}");
            ExitCode::FAILURE
        }
    }
}

fn play(arguments: &[String]) -> Result<(), Box<dyn Error>> {
    let [plant, scenario, options @ ..] = arguments else {
        return Err("usage: play PLANT SCENARIO [NAME,NAME [EVERY]]".into());
    };
    let (plan, warnings) = fieldloop_schedules::load(&Source::read(Path::new(plant))?)?;
    warnings.0.iter().for_each(|warning| eprintln!("{warning}"));
    let mut plant = Simulation::new(&plan)?;
    let mut scenario = Scenario::parse(Source::read(Path::new(scenario))?, &plant)?;
    if let Some(names) = options.first() {
        let every = options.get(1).map_or(Ok(Duration::from_secs(1)), |text| parse_duration(text))?;
        trace(&mut plant, &mut scenario, names, every)?;
    }
    scenario.play_through(&mut plant, scenario.end());
    let (met, warnings) = scenario.finish(&mut plant)?;
    warnings.0.iter().for_each(|warning| eprintln!("{warning}"));
    eprintln!("{met} expectations held");
    Ok(())
}

/// Prints CSV. A cell is empty while the plant does not have its name.
fn trace(plant: &mut Simulation, scenario: &mut Scenario, names: &str, every: Duration) -> Result<(), Box<dyn Error>> {
    if every.is_zero() {
        return Err("the time between rows must be above zero".into());
    }
    for name in names.split(',') {
        scenario.resolve(plant, name)?;
    }
    let mut out = std::io::stdout().lock();
    writeln!(out, "time,{names}")?;
    let mut time = Duration::ZERO;
    while time <= scenario.end() {
        scenario.play_through(plant, time);
        write!(out, "{}", time.as_secs_f64())?;
        for name in names.split(',') {
            match plant.image().resolve(name) {
                Ok(name) => write!(out, ",{}", name.selector.print(&plant.observe(&name)?))?,
                Err(_) => write!(out, ",")?,
            }
        }
        writeln!(out)?;
        time += every;
    }
    Ok(())
}
