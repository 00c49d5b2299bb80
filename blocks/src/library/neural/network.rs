//! A small feed-forward network, as a weights file gives it.

use serde::Deserialize;

use crate::signal::LARGEST;
use crate::text::{Problem, has_tight_comma, mixed_commas};

/// The most inputs.
pub(super) const INPUTS: usize = 12;
const MOST_LAYERS: usize = 4;
const WIDEST: usize = 64;
/// It bounds the time of an execution.
const MOST_WEIGHTS: usize = 4096;
const FORMAT: u64 = 1;

/// `(value - mean) / scale` is what the network works with.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Variable {
    /// For the reader of the file.
    #[serde(rename = "name")]
    _name: String,
    mean: f64,
    scale: f64,
    /// What the training data covered.
    range: [f64; 2],
}

impl Default for Variable {
    fn default() -> Self {
        Self { _name: String::new(), mean: 0.0, scale: 1.0, range: [-LARGEST, LARGEST] }
    }
}

impl Variable {
    fn check(&self) -> Result<(), Problem> {
        check_numbers([self.mean, self.scale].iter().chain(&self.range))?;
        require(self.scale.abs() >= 1e-30, "its scale is zero", "give the standard deviation or the span")?;
        require(self.range[0] <= self.range[1], "its range runs backwards", "write [lowest, highest]")
    }

    /// The nearest value in its range; `outside` is set if that is another.
    fn confine(&self, value: f64, outside: &mut bool) -> f64 {
        let confined = value.max(self.range[0]).min(self.range[1]);
        *outside |= confined != value;
        confined
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Activation {
    #[serde(alias = "identity")]
    Linear,
    Tanh,
    #[serde(alias = "logistic")]
    Sigmoid,
    Relu,
}

impl Activation {
    fn of(self, sum: f64) -> f64 {
        match self {
            Self::Linear => sum,
            Self::Tanh => sum.tanh(),
            Self::Sigmoid => 1.0 / (1.0 + (-sum).exp()),
            Self::Relu => sum.max(0.0),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layer {
    /// A row for each neuron.
    weights: Vec<Vec<f64>>,
    biases: Vec<f64>,
    activation: Activation,
}

impl Layer {
    fn check(&self, inputs: usize) -> Result<(), Problem> {
        let neurons = self.weights.len();
        require((1..=WIDEST).contains(&neurons), format!("it has {neurons} neurons"), format!("use 1 to {WIDEST}"))?;
        if let Some(row) = self.weights.iter().find(|row| row.len() != inputs) {
            let cause = format!("it has {inputs} inputs, and a row of {} weights", row.len());
            return Err(Problem::new(cause, "give a row for each neuron, which may mean transposing the matrix"));
        }
        let cause = format!("it has {neurons} rows of weights and {} biases", self.biases.len());
        require(self.biases.len() == neurons, cause, "give one of each for each neuron")?;
        check_numbers(self.weights.iter().flatten().chain(&self.biases))
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Unchecked {
    format: u64,
    inputs: Vec<Variable>,
    layers: Vec<Layer>,
    #[serde(default)]
    output: Variable,
}

/// The network of an NN block. It has one output, fits the block, and gives a finite result for any input.
#[derive(Clone, Debug)]
pub struct Network {
    inputs: Vec<Variable>,
    layers: Vec<Layer>,
    output: Variable,
}

/// A single neuron that passes its one input on.
impl Default for Network {
    fn default() -> Self {
        let layer = Layer { weights: vec![vec![1.0]], biases: vec![0.0], activation: Activation::Linear };
        Self { inputs: vec![Variable::default()], layers: vec![layer], output: Variable::default() }
    }
}

fn require(holds: bool, cause: impl Into<String>, remedy: impl Into<String>) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(Problem::new(cause, remedy)) }
}

fn check_numbers<'a>(mut numbers: impl Iterator<Item = &'a f64>) -> Result<(), Problem> {
    require(numbers.all(|number| number.abs() <= LARGEST), "a number is too large", "keep each within ±3.4e38")
}

impl Network {
    /// The most octets in a weights file.
    const LARGEST_FILE: usize = 1 << 20;

    /// Reads and checks a weights file.
    pub fn parse(json: &str) -> Result<Self, Problem> {
        require(json.len() <= Self::LARGEST_FILE, "it is larger than 1 MiB", "check that it is the right file")?;
        let mut rows = json.split('[').filter_map(|opened| Some(opened.split_once(']')?.0));
        if let Some(row) = rows.find(|row| has_tight_comma(row) && row.contains(", ")) {
            return Err(mixed_commas(row));
        }
        let Unchecked { format, inputs, layers, output } =
            serde_json::from_str(&json.to_lowercase()).map_err(|error| {
                let remedy = if json.lines().nth(error.line().saturating_sub(1)).is_some_and(|line| !line.is_ascii()) {
                    "use straight quotes, plain spaces, and a hyphen for a minus"
                } else {
                    "write JSON with `format`, `inputs`, `layers` and `output`, as docs/advanced-control.md shows"
                };
                Problem::new(crate::text::excerpt(&error.to_string()), remedy)
            })?;
        require(format == FORMAT, format!("format {format} is not known"), "write 1, or upgrade fieldloop")?;
        let weights = layers.iter().flat_map(|layer| &layer.weights).map(Vec::len).sum();
        for (count, things, most) in [
            (inputs.len(), "inputs", INPUTS),
            (layers.len(), "layers", MOST_LAYERS),
            (weights, "weights", MOST_WEIGHTS),
        ] {
            require((1..=most).contains(&count), format!("it has {count} {things}"), format!("use 1 to {most}"))?;
        }
        for (number, input) in (1..).zip(&inputs) {
            input.check().map_err(|problem| problem.of(format_args!("input {number}")))?;
        }
        output.check().map_err(|problem| problem.of("the output"))?;
        let mut width = inputs.len();
        for (number, layer) in (1..).zip(&layers) {
            layer.check(width).map_err(|problem| problem.of(format_args!("layer {number}")))?;
            width = layer.biases.len();
        }
        require(width == 1, format!("its last layer has {width} neurons"), "use one block for each output")?;
        Ok(Self { inputs, layers, output })
    }

    /// How many inputs it has.
    pub fn inputs(&self) -> usize {
        self.inputs.len()
    }

    /// Its output, and whether that or an input had to be brought within its range.
    pub fn evaluate(&self, inputs: impl IntoIterator<Item = f64>) -> (f64, bool) {
        let (mut buffers, mut outside) = ([[0.0; WIDEST]; 2], false);
        let [values, next] = &mut buffers;
        let (mut values, mut next) = (values, next);
        for ((value, input), given) in values.iter_mut().zip(&self.inputs).zip(inputs) {
            *value = (input.confine(given, &mut outside) - input.mean) / input.scale;
        }
        for layer in &self.layers {
            for ((value, row), bias) in next.iter_mut().zip(&layer.weights).zip(&layer.biases) {
                let sum: f64 = row.iter().zip(&*values).map(|(weight, value)| weight * value).sum();
                *value = layer.activation.of(sum + bias);
            }
            (values, next) = (next, values);
        }
        (self.output.confine(self.output.mean + self.output.scale * values[0], &mut outside), outside)
    }

    /// All that decides its output, as numbers.
    pub(super) fn numbers(&self) -> impl Iterator<Item = f64> {
        let variables =
            self.inputs.iter().chain([&self.output]).flat_map(|it| [it.mean, it.scale, it.range[0], it.range[1]]);
        let layers = self.layers.iter().flat_map(|layer| {
            let head = [layer.biases.len() as f64, f64::from(layer.activation as u8)];
            head.into_iter().chain(layer.weights.iter().flatten().chain(&layer.biases).copied())
        });
        variables.chain(layers)
    }
}
