//! The small fitted models that judge what the detectors have measured.
//!
//! `benches/run fit` writes their parameters, as text. A line `feature NAME LOW HIGH` names an input, which is held
//! to that range and mapped to -1..1, so a value beyond all that was seen in fitting counts as the most extreme that
//! was. A line `layer` begins a layer, and each line `unit BIAS WEIGHT...` adds to it. Hidden units are rectified,
//! and the last layer's one unit gives the log odds.
//!
//! Instead of layers there may be boosted trees, whose values add up to the log odds. A line `tree` holds one: either
//! a value, or `INPUT<THRESHOLD` followed by the tree for inputs under the threshold and by that for the others.

use ndarray::Array2;

use crate::compute::{add_product, row_mut};

/// What is known of a candidate, by name. No feature may depend on the recording's level.
pub type Features = Vec<(&'static str, f32)>;

/// A network with one output, or a sum of trees.
pub(crate) struct Classifier {
    inputs: Vec<Input>,
    layers: Vec<Vec<Unit>>,
    trees: Vec<Tree>,
}

enum Tree {
    Leaf(f32),
    Split { input: usize, threshold: f32, below: Box<Tree>, above: Box<Tree> },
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
        let mut trees = Vec::new();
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
                ["tree", ref words @ ..] => trees.push(Tree::parse(&mut words.iter().copied())),
                _ => panic!("not a line of parameters: {line}"),
            }
        }
        Self { inputs, layers, trees }
    }

    /// The natural logarithm of the odds that the candidate is what the classifier was fitted to find.
    pub(crate) fn log_odds(&self, features: &Features) -> f32 {
        let inputs: Vec<f32> = self.inputs.iter().map(|input| input.read(features)).collect();
        let Some((output, hidden)) = self.layers.split_last() else {
            return self.trees.iter().map(|tree| tree.value(&inputs)).sum();
        };
        let activations = hidden
            .iter()
            .fold(inputs, |values, layer| layer.iter().map(|unit| unit.weigh(&values).max(0.0)).collect());
        output[0].weigh(&activations)
    }

    /// A network's [`Classifier::log_odds`] for many candidates at once. `values` has a column for each, and a row for
    /// each of `names`, which must be the network's inputs in their order.
    pub(crate) fn log_odds_of_columns(&self, names: &[&str], mut values: Array2<f32>) -> Vec<f32> {
        assert!(self.inputs.iter().map(|input| input.name).eq(names.iter().copied()), "the inputs differ");
        for (index, &Input { low, high, .. }) in self.inputs.iter().enumerate() {
            let scale = 2.0 / (high - low);
            row_mut(&mut values, index)
                .iter_mut()
                .for_each(|x| *x = (x.max(low).min(high) - low) * scale - 1.0);
        }
        for (depth, layer) in self.layers.iter().enumerate() {
            if depth > 0 {
                values.mapv_inplace(|value| value.max(0.0));
            }
            let weights = Array2::from_shape_fn((layer.len(), values.nrows()), |(unit, input)| {
                layer[unit].weights[input]
            });
            let mut sums = Array2::zeros((layer.len(), values.ncols()));
            layer.iter().enumerate().for_each(|(index, unit)| row_mut(&mut sums, index).fill(unit.bias));
            add_product(weights.view(), values.view(), sums.view_mut());
            values = sums;
        }
        values.into_raw_vec_and_offset().0
    }
}

fn number(word: &str) -> f32 {
    word.parse().expect("a parameter is a number")
}

impl Tree {
    fn parse<'a>(words: &mut impl Iterator<Item = &'a str>) -> Self {
        let word = words.next().expect("every split has two branches");
        let Some((input, threshold)) = word.split_once('<') else { return Self::Leaf(number(word)) };
        Self::Split {
            input: number(input) as usize,
            threshold: number(threshold),
            below: Box::new(Self::parse(words)),
            above: Box::new(Self::parse(words)),
        }
    }

    fn value(&self, inputs: &[f32]) -> f32 {
        match self {
            Self::Leaf(value) => *value,
            Self::Split { input, threshold, below, .. } if inputs[*input] < *threshold => below.value(inputs),
            Self::Split { above, .. } => above.value(inputs),
        }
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

/// The natural logarithm of a ratio of two magnitudes, as a feature. It stays finite if either or both are zero.
pub(crate) fn log_ratio(above: f64, below: f64) -> f32 {
    let floor = 1e-10 * above.max(below) + f64::MIN_POSITIVE;
    ((above + floor) / (below + floor)).ln() as f32
}

/// The probability that goes with `log_odds`.
pub(crate) fn probability(log_odds: f32) -> f32 {
    (1.0 + (-log_odds).exp()).recip()
}

/// The log odds that go with `probability`.
pub(crate) fn logit(probability: f32) -> f32 {
    (probability / (1.0 - probability)).ln()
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
        let columns = ndarray::array![[3.0, 9.0, f32::NAN], [0.25, 1.0, -1.0]];
        let each = [judge(3.0, 0.25), judge(9.0, 1.0), judge(f32::NAN, -1.0)];
        assert_eq!(classifier.log_odds_of_columns(&["height", "width"], columns), each);
        assert_eq!([0.0, -200.0].map(probability), [0.5, 0.0]);
        assert!((probability(3f32.ln()) - 0.75).abs() < 1e-6);
    }

    #[test]
    fn the_values_of_trees_add_up() {
        let classifier = Classifier::parse(
            "# Trees.\nfeature height 0 4\nfeature width -1 1\ntree 0<0 1<0.5 1 2 3\ntree 10\n",
        );
        let judge = |(height, width)| classifier.log_odds(&vec![("height", height), ("width", width)]);
        assert_eq!([(1.0, 0.0), (1.0, 0.5), (2.0, 0.0)].map(judge), [11.0, 12.0, 13.0]);
    }
}
