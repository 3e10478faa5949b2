use faer::linalg::solvers::Solve;

use super::super::Scene;
use super::*;
use crate::rooms::testing::{always, images, room};
use crate::testing::noise;

const METHODS: [Method; 3] =
    [Method::VariationalMdct, Method::VariationalOddStft { hop: 12 }, Method::VariationalOddStft { hop: 4 }];

fn with_tiny_model(method: Method, test: impl FnOnce(Model<'_>)) {
    let (mixture, filters) = (Array2::from_shape_vec((2, 30), noise(60, 1)).unwrap(), room(3, 2, 20));
    let scene = Scene { mixture: mixture.view(), filters: filters.view(), activity: &always(3, 30) };
    let mut mixing = Mixing::new(scene).unwrap().unwrap();
    let settings = Settings { method, window: 16, components: 2, iterations: 1, runs: 1, seed: 0 };
    test(Model::new(&mut mixing, &settings, Progress::ignored()).unwrap());
}

#[test]
fn the_free_energy_never_falls() {
    for method in METHODS {
        with_tiny_model(method, |mut model| {
            let mut energies = vec![model.free_energy()];
            for _ in 0..30 {
                model.update_means(3, Progress::ignored()).unwrap();
                energies.push(model.free_energy());
                model.update_parameters();
                energies.push(model.free_energy());
            }
            assert!(energies.windows(2).all(|pair| pair[1] > pair[0] - 1e-3), "{method:?}: {energies:?}");
            assert!(energies[60] > energies[0] + 10.0);
        });
    }
}

#[test]
fn the_means_match_a_dense_solve() {
    for method in METHODS {
        with_tiny_model(method, |mut model| {
            model.noise = vec![0.3, 0.1];
            model.update_means(300, Progress::ignored()).unwrap();
            let (count, Operator { mixing, transform, .. }) = (model.means.len(), &model.operator);
            let (per_source, lead) = (count / 3, mixing.filters.dim().2 - 1);
            let mut atoms = faer::Mat::<f64>::zeros(60, count);
            for index in 0..count {
                let (mut unit, mut dry) = (vec![0.0; per_source], Array2::zeros((3, mixing.size())));
                unit[index % per_source] = 1.0;
                transform.synthesize_into(&unit, dry.row_mut(index / per_source).into_slice().unwrap());
                let heard = images(dry.view(), mixing.filters.view()).sum_axis(Axis(0));
                (0..60).for_each(|row| atoms[(row, index)] = heard[[row / 30, lead + row % 30]].into());
            }
            let priors = |index: usize| {
                model.sources[index / per_source].prior
                    [[index % per_source / transform.width(), index % transform.bands()]]
            };
            let weighted =
                faer::Mat::from_fn(count, 60, |index, row| f64::from(priors(index)) * atoms[(row, index)]);
            let mut covariance = &atoms * &weighted;
            (0..60).for_each(|row| covariance[(row, row)] += f64::from(model.noise[row / 30]));
            let observed =
                faer::Mat::from_fn(60, 1, |row, _| f64::from(mixing.mixture[[row / 30, row % 30]]));
            let expected = &weighted * covariance.llt(faer::Side::Lower).unwrap().solve(&observed);
            assert!(
                (0..count).all(|index| (expected[(index, 0)] - f64::from(model.means[index])).abs() < 1e-3),
                "{method:?}"
            );
        });
    }
}

#[test]
fn the_energies_are_those_of_the_filtered_atoms() {
    with_tiny_model(METHODS[2], |model| {
        let Operator { mixing, transform, .. } = &model.operator;
        for ((source, channel, band), energy) in model.energies.indexed_iter() {
            let [real, imaginary] = [band, 8 + band].map(|index| {
                let atom = transform.atom(index);
                let padded =
                    Array2::from_shape_fn((3, 40), |(_, sample)| atom.get(sample).copied().unwrap_or(0.0));
                images(padded.view(), mixing.filters.view()).slice_move(s![source, channel, ..])
            });
            let expected = [real.dot(&real), imaginary.dot(&imaginary), real.dot(&imaginary)];
            assert!(
                [energy.real, energy.imaginary, energy.cross]
                    .iter()
                    .zip(expected)
                    .all(|(a, b)| (a - b).abs() < 1e-5)
            );
        }
    });
}
