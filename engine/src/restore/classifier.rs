//! The small fitted networks that judge what the detectors have measured.
//!
//! `benches/run fit` writes their parameters, as text. A line `feature NAME LOW HIGH` names an input, which is held
//! to that range and mapped to -1..1, so a value beyond all that was seen in fitting counts as the most extreme that
//! was. A line `layer` begins a layer, and each line `unit BIAS WEIGHT...` adds to it. Hidden units are rectified,
//! and the last layer's one unit gives the log odds.

/// What is known of a candidate, by name. No feature may depend on the recording's level.
pub type Features = Vec<(&'static str, f32)>;

/// A network with one output.
pub(crate) struct Classifier {
    inputs: Vec<Input>,
    layers: Vec<Vec<Unit>>,
}

struct Input {
    name: &'static str,
    low: f32,
    high: f32,
}

struct Unit {
    bias: f32,
    weights: Vec<f32>,
}

impl Classifier {
    /// Reads parameters that are compiled in, so a malformed line is a fault of the build, and panics.
    pub(crate) fn parse(text: &'static str) -> Self {
        let number = |word: &str| word.parse::<f32>().expect("a parameter is a number");
        let mut inputs = Vec::new();
        let mut layers: Vec<Vec<Unit>> = Vec::new();
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            match Vec::from_iter(line.split_whitespace())[..] {
                ["feature", name, low, high] => {
                    inputs.push(Input { name, low: number(low), high: number(high) });
                }
                ["layer"] => layers.push(Vec::new()),
                ["unit", bias, ref weights @ ..] => {
                    let weights = weights.iter().copied().map(number).collect();
                    let layer = layers.last_mut().expect("a unit is in a layer");
                    layer.push(Unit { bias: number(bias), weights });
                }
                _ => panic!("not a line of parameters: {line}"),
            }
        }
        Self { inputs, layers }
    }

    /// The natural logarithm of the odds that the candidate is what the classifier was fitted to find.
    pub(crate) fn log_odds(&self, features: &Features) -> f32 {
        let inputs: Vec<f32> = self.inputs.iter().map(|input| input.read(features)).collect();
        let (output, hidden) = self.layers.split_last().expect("there is a layer");
        let activations = hidden
            .iter()
            .fold(inputs, |values, layer| layer.iter().map(|unit| unit.weigh(&values).max(0.0)).collect());
        output[0].weigh(&activations)
    }
}

impl Input {
    fn read(&self, features: &Features) -> f32 {
        let found = features.iter().find(|(name, _)| *name == self.name);
        let (_, value) = found.unwrap_or_else(|| panic!("the feature `{}` is not measured", self.name));
        // Unlike `clamp`, this takes NaN, as from a ratio of two silences, to the low end.
        let held = value.max(self.low).min(self.high);
        2.0 * (held - self.low) / (self.high - self.low) - 1.0
    }
}

impl Unit {
    fn weigh(&self, values: &[f32]) -> f32 {
        self.bias + self.weights.iter().zip(values).map(|(weight, value)| weight * value).sum::<f32>()
    }
}

/// The probability that goes with `log_odds`.
pub(crate) fn probability(log_odds: f32) -> f32 {
    (1.0 + (-log_odds).exp()).recip()
}

#[cfg(test)]
mod tests {
    use super::*;

    const PARAMETERS: &str = "# A comment.\nfeature height 0 4\nfeature width -1 1\n\
        layer\nunit 0.5 1 2\nunit 0 -1 0\nlayer\nunit -1 3 10\n";

    #[test]
    fn a_network_holds_its_inputs_to_their_range_and_rectifies_hidden_units() {
        let classifier = Classifier::parse(PARAMETERS);
        let judge = |height, width| classifier.log_odds(&vec![("width", width), ("height", height)]);
        assert_eq!(judge(3.0, 0.25), -1.0 + 3.0 * (0.5 + 0.5 + 0.5));
        assert_eq!(judge(f32::INFINITY, 9.0), judge(4.0, 1.0));
        assert_eq!(judge(f32::NAN, -1.0), -1.0 + 10.0);
        assert_eq!([0.0, 3f32.ln(), -200.0].map(probability), [0.5, 0.75, 0.0]);
    }
}
