use ndarray::s;

use super::*;
use crate::compute::mean;
use crate::testing::{assert_instruction_sets_agree, assert_iterations_allocate_nothing, on_threads, snr};
use crate::{Progress, Random};

const BETAS: [f32; 9] = [-0.5, 0.0, 0.3, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0];

fn problem(frames: usize, bins: usize, components: usize) -> (Array2<f32>, Factors) {
    let mut random = Random::new(7);
    let mut data = Factors::random(frames, bins, 3, 5.0, &mut random).model();
    data.mapv_inplace(|value| value * (0.05 + random.normal().powi(2) as f32));
    (data, Factors::random(frames, bins, components, 5.0, &mut random))
}

/// The textbook update of `right` in `data ≈ left · right`.
fn textbook(data: &Array2<f64>, left: &Array2<f64>, right: &Array2<f64>, beta: f64) -> Array2<f64> {
    let model = left.dot(right);
    let negative = left.t().dot(&(data * model.powf(beta - 2.0)));
    let positive = left.t().dot(&model.powf(beta - 1.0));
    right * (negative / positive).powf(Divergence::new(beta as f32).majorizing_exponent().into())
}

#[test]
fn a_step_and_the_cost_match_the_textbook() {
    for (frames, bins, components) in [(1, 1, 1), (5, 33, 2), (50, 600, 7)] {
        for beta in BETAS {
            let (data, mut factors) = problem(frames, bins, components);
            let (wide, b) = (data.mapv(f64::from), f64::from(beta));
            let (activations, spectra) =
                (factors.activations.mapv(f64::from), factors.spectra.mapv(f64::from));
            let divergence = |(v, m): (&f64, f64)| match b {
                0.0 => v / m - (v / m).ln() - 1.0,
                1.0 => v * (v / m).ln() - v + m,
                _ => (v.powf(b) + (b - 1.0) * m.powf(b) - b * v * m.powf(b - 1.0)) / (b * (b - 1.0)),
            };
            let cost: f64 = wide.iter().zip(activations.dot(&spectra)).map(divergence).sum();
            let mut nmf = Nmf::new(beta).majorizing();
            assert!((nmf.cost(data.view(), &factors) - cost).abs() < 1e-4 * (1.0 + cost), "beta {beta}");

            let activations =
                textbook(&wide.t().to_owned(), &spectra.t().to_owned(), &activations.t().to_owned(), b)
                    .reversed_axes();
            let spectra = textbook(&wide, &activations, &spectra, b);
            nmf.step(data.view(), &mut factors);
            assert!(snr(&activations.mapv(|value| value as f32), &factors.activations) > 90.0, "beta {beta}");
            assert!(snr(&spectra.mapv(|value| value as f32), &factors.spectra) > 90.0, "beta {beta}");
        }
    }
}

#[test]
fn no_step_raises_the_cost() {
    for beta in BETAS {
        for sparsity in [0.0, 0.5] {
            let (data, mut factors) = problem(40, 70, 5);
            let mut nmf = Nmf::new(beta).with_sparsity(sparsity);
            let mut costs = vec![nmf.cost(data.view(), &factors)];
            for _ in 0..40 {
                nmf.step(data.view(), &mut factors);
                costs.push(nmf.cost(data.view(), &factors));
            }
            assert!(
                costs.windows(2).all(|pair| pair[1] <= pair[0] * 1.000_001),
                "{beta} {sparsity} {costs:?}"
            );
            assert!(costs[40] < 0.95 * costs[0]);
        }
    }
}

#[test]
fn fixed_spectra_and_zero_activations_stay() {
    let (data, mut factors) = problem(30, 40, 4);
    factors.activations.slice_mut(s![..10, 0]).fill(0.0);
    factors.activations.column_mut(3).fill(0.0);
    let start = factors.clone();
    Nmf::new(1.0).with_fixed([1]).fit(data.view(), &mut factors, 10, Progress::ignored()).unwrap();
    assert_eq!(factors.spectra.row(1), start.spectra.row(1));
    assert_ne!(factors.spectra.row(2), start.spectra.row(2));
    assert_eq!(factors.activations.mapv(|value| value == 0.0), start.activations.mapv(|value| value == 0.0));
}

#[test]
fn any_level_and_silence_leave_normal_numbers() {
    for beta in BETAS {
        for level in [0.0, 1e-18, 1e18] {
            let (mut data, _) = problem(30, 40, 4);
            data *= level;
            data.slice_mut(s![..10, ..]).fill(0.0);
            data.slice_mut(s![.., 30..]).fill(0.0);
            let mut factors = Factors::random(30, 40, 4, mean(data.view()), &mut Random::new(1));
            Nmf::new(beta).fit(data.view(), &mut factors, 100, Progress::ignored()).unwrap();
            assert!(
                factors.spectra.iter().chain(&factors.activations).all(|value| value.is_normal()),
                "{beta} {level}"
            );
            let ratio = mean(factors.model().view()) / mean(data.view());
            assert!(level == 0.0 || (0.5..2.0).contains(&ratio), "{beta} {level} {ratio}");
        }
    }
}

#[test]
fn gives_the_same_bits_on_any_number_of_threads() {
    let fitted = || {
        let (data, mut factors) = problem(100, 700, 8);
        let mut nmf = Nmf::new(0.5);
        nmf.fit(data.view(), &mut factors, 3, Progress::ignored()).unwrap();
        (nmf.cost(data.view(), &factors), factors)
    };
    assert_eq!(on_threads(1, fitted), on_threads(5, fitted));
}

fn fitted(beta: f32, sparsity: f32, iterations: usize) -> Array2<f32> {
    let (data, mut factors) = problem(50, 600, 7);
    let mut nmf = Nmf::new(beta).with_sparsity(sparsity).with_fixed([2]);
    for _ in 0..iterations {
        nmf.step(data.view(), &mut factors);
        assert!(nmf.cost(data.view(), &factors).is_finite());
    }
    factors.model()
}

#[test]
fn instruction_sets_agree() {
    for beta in BETAS {
        assert_instruction_sets_agree(100.0, || fitted(beta, 0.1, 5));
    }
}

#[test]
fn iterations_allocate_nothing() {
    for beta in BETAS {
        assert_iterations_allocate_nothing(2, |iterations| fitted(beta, 0.1, iterations));
    }
}

#[test]
fn weighted_gradients_give_the_textbook_ratios() {
    let (data, factors) = problem(29, 70, 3);
    let weights = data.mapv(|value| value.fract() + 0.1);
    let (target, mut gradients) = (
        Target { data: data.view(), weights: Some(weights.view()), level: 2.0 },
        Gradients::new(Divergence::ItakuraSaito),
    );
    gradients.set_spectra(factors.spectra.view());
    gradients.find_for_activations(target, factors.activations.view());
    gradients.find_for_spectra(target, factors.activations.view(), &[1]);
    let [negative, positive] = [0, 1].map(|part| {
        let mut sums = ndarray::Array1::zeros(70);
        gradients.add_for_spectrum(0, part, sums.as_slice_mut().unwrap());
        sums
    });

    let [data, weights, activations, spectra] =
        [&data, &weights, &factors.activations, &factors.spectra].map(|array| array.mapv(f64::from));
    let model = activations.dot(&spectra);
    let (above, below) = (data / model.powi(2), weights / model);
    let for_activations = (above.dot(&spectra.t()) / below.dot(&spectra.t())).mapv(|ratio| ratio as f32);
    let for_spectra = (activations.t().dot(&above) / activations.t().dot(&below)).mapv(|ratio| ratio as f32);
    assert!(
        snr(&for_activations, &(&gradients.of_activations.negative / &gradients.of_activations.positive))
            > 100.0
    );
    assert!(snr(for_spectra.row(1), &(negative / positive)) > 100.0);
}
