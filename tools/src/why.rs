//! `fieldloop why`.

use fieldloop_gateway::view::{self, Explanation};
use fieldloop_rt::Clock;
use fieldloop_rt::control::{Connection, Home};

use crate::output::{say, say_json};
use crate::readings;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// A block, such as AO1
    tag: String,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn execute(arguments: &Arguments, home: &Home) -> anyhow::Result<()> {
    let (mut connection, tag) = (Connection::open(home)?, arguments.tag.split('.').next().unwrap_or_default());
    readings::first(&mut connection, &[format!("{tag}.TAG_DESC")])?;
    let (image, block) = (connection.image(), connection.image().find(tag)?);
    let explanation = view::explain(image, block, image.clock().now())?;
    if arguments.json { say_json(&explanation) } else { Ok(say(lines(&explanation).join("\n"))?) }
}

/// One sentence with a cause on each line, and then the remedies.
fn lines(Explanation { chain, remedies, .. }: &Explanation) -> Vec<String> {
    let causes = chain.iter().enumerate().map(|(position, finding)| {
        let (start, end) =
            (if position == 0 { "" } else { "  because " }, if position + 1 == chain.len() { "." } else { "" });
        format!("{start}{}{end}", finding.text)
    });
    let steps = (1..).zip(remedies).map(|(number, remedy)| format!("  {number}. {remedy}"));
    causes.chain(remedies.first().map(|_| "To clear it:".to_owned())).chain(steps).collect()
}
