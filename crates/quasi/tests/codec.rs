//! The limit on each cell's error holds whatever the cells, and structure saves space.

use pcube_model::Model;
use pcube_quasi::{Axis, Cells, Coded, Grid, Packed, PackedGrid, Tolerance};
use rand::{RngExt, SeedableRng, rngs::StdRng};

/// A grid with keys of these sizes, in which about `density` of the cells exist.
fn grid(random: &mut StdRng, sizes: &[u32], density: f64) -> Grid {
    let mut keys = vec![Vec::new(); sizes.len()];
    for mut place in
        (0..sizes.iter().product()).filter(|&place| place == 0 || random.random_bool(density))
    {
        for (key, size) in keys.iter_mut().zip(sizes).rev() {
            key.push(place % size);
            place /= size;
        }
    }
    Grid::new(keys)
}

fn random_grid(random: &mut StdRng) -> Grid {
    let sizes: Vec<u32> =
        (0..random.random_range(1..5)).map(|_| random.random_range(1..8)).collect();
    let density = random.random_range(0.05..1.0);
    grid(random, &sizes, density)
}

#[test]
fn integers_and_grids_come_back_the_same() {
    for seed in 0..500 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (shift, stride) = (random.random_range(0..128), [1, 1, 86_400][seed as usize % 3]);
        let mut ints: Vec<i128> = (0..random.random_range(0..300))
            .map(|_| (random.random::<i128>() >> shift).wrapping_mul(stride))
            .collect();
        if seed % 2 == 0 {
            ints.sort_unstable();
        }
        assert_eq!(Packed::sequence(&ints).unpack(), Some(ints), "seed {seed}");
        let grid = random_grid(random);
        assert_eq!(grid.pack().unpack(), Some(grid), "seed {seed}");
    }
}

#[test]
fn no_cell_is_further_off_than_allowed_or_than_claimed() {
    let mut encoded = 0;
    for seed in 0..1200 {
        let random = &mut StdRng::seed_from_u64(seed);
        let (grid, whole) = (random_grid(random), random.random_bool(0.5));
        let scale = [1e-300, 1.0, 1e3, 1e14, 1e300][random.random_range(0..5)];
        let weights: Vec<f64> =
            (0..grid.cells()).map(|_| random.random_range(0..9).into()).collect();
        let value = |&weight: &f64| {
            let wild = if random.random_bool(0.004) { 1e6 } else { 1.0 };
            let value = (weight + random.random_range(-1.0..1.0) * wild) * scale;
            if whole { value.round() } else { value }
        };
        let values: Vec<f64> = weights.iter().map(value).collect();
        let error = scale * [0.0, 1e-17, 1e-6, 0.03, 5.0][random.random_range(0..5)];
        let cells = Cells { grid: &grid, values: &values, weights: &weights };
        let model = [Model::ALL[seed as usize % Model::ALL.len()]];
        let Some(coded) = Coded::encode(cells, &model, Tolerance { error, whole }) else {
            continue;
        };
        let coded: Coded = postcard::from_bytes(&postcard::to_stdvec(&coded).unwrap()).unwrap();
        for depth in 0..=coded.layers() {
            let decoded = coded.decode(&grid, &weights, depth).unwrap();
            assert!(depth < coded.layers() || decoded.slack.most <= error, "seed {seed}");
            for ((decoded_value, value), &weight) in
                decoded.values.iter().zip(&values).zip(&weights)
            {
                assert!((decoded_value - value).abs() <= decoded.slack.of(weight), "seed {seed}");
                assert!(!whole || decoded_value.fract() == 0.0, "seed {seed}");
            }
        }
        encoded += 1;
    }
    assert!(encoded > 600, "only {encoded} regions could be encoded");
}

/// The model that `auto` takes for these values at an error of a half, and its bits a cell.
fn chosen(sizes: &[u32], density: f64, value: impl Fn(&[f64]) -> f64) -> (Model, f64) {
    let grid = grid(&mut StdRng::seed_from_u64(1), sizes, density);
    let keys = |cell: usize| {
        Vec::from_iter((0..sizes.len()).map(|key| grid.along(Axis::Key(key))[cell].into()))
    };
    let values: Vec<f64> = (0..grid.cells()).map(|cell| value(&keys(cell))).collect();
    let cells = Cells { grid: &grid, values: &values, weights: &vec![1.0; grid.cells()] };
    let coded = Coded::encode(cells, &Model::ALL, Tolerance { error: 0.5, whole: false })
        .expect("they are finite");
    (coded.fit().model(), 8.0 * coded.bytes() as f64 / grid.cells() as f64)
}

#[test]
fn each_model_is_chosen_for_the_structure_that_it_fits() {
    let rough = |key: f64| (key * key).sin() * 30.0;
    let cases = [
        (Model::Mean, chosen(&[90, 90], 0.5, |_| 7.0)),
        (
            Model::Independence,
            chosen(&[90, 90], 1.0, |at| (50.0 + rough(at[0])) * (50.0 + rough(at[1]))),
        ),
        (
            Model::Regression,
            chosen(&[90, 90], 1.0, |at| {
                rough(at[0]) * (40.0 + rough(at[1])) + 9.0 * rough(at[1] + 0.5)
            }),
        ),
        (
            Model::Multiregression,
            chosen(&[20, 20, 20], 1.0, |at| at.iter().copied().map(rough).sum()),
        ),
        (Model::Svd, chosen(&[90, 90], 1.0, |at| 900.0 + 99.0 * ((at[0] + at[1]) / 3.0).sin())),
    ];
    for (expected, (model, bits)) in cases {
        assert_eq!(model, expected);
        assert!(bits < 2.5, "{model} takes {bits} bits a cell");
    }
}

#[test]
fn far_outliers_are_kept_whole_and_non_numbers_are_not_modelled() {
    let random = &mut StdRng::seed_from_u64(1);
    let grid = grid(random, &[64, 64], 1.0);
    let (mut values, weights) =
        (Vec::from_iter((0..4096).map(|_| random.random_range(0.0..7.0))), vec![1.0; 4096]);
    let encode = |values: &[f64]| {
        Coded::encode(
            Cells { grid: &grid, values, weights: &weights },
            &Model::ALL,
            Tolerance { error: 0.5, whole: false },
        )
    };
    (values[77], values[99]) = (1e12 + 0.25, -1e12);
    let coded = encode(&values).unwrap();
    assert_eq!((coded.outliers(), coded.layers()), (2, 1));
    assert_eq!(coded.decode(&grid, &weights, 0).unwrap().values[77], values[77]);
    for special in [f64::NAN, f64::INFINITY] {
        values[77] = special;
        assert!(encode(&values).is_none());
    }
}

#[test]
fn damaged_bytes_never_panic() {
    let mut still_decoded = 0;
    for seed in 0..150 {
        let random = &mut StdRng::seed_from_u64(seed);
        let grid = random_grid(random);
        let values: Vec<f64> = (0..grid.cells()).map(|_| random.random_range(0.0..100.0)).collect();
        let cells = Cells { grid: &grid, values: &values, weights: &vec![1.0; grid.cells()] };
        let coded = Coded::encode(
            cells,
            &[Model::ALL[seed as usize % 5]],
            Tolerance { error: 0.1, whole: false },
        );
        let bytes = postcard::to_stdvec(&(grid.pack(), coded.unwrap())).unwrap();
        for _ in 0..30 {
            let mut bytes = bytes.clone();
            let at = random.random_range(0..bytes.len());
            bytes[at] = random.random();
            let Ok((grid, coded)) = postcard::from_bytes::<(PackedGrid, Coded)>(&bytes) else {
                continue;
            };
            let decoded = grid
                .unpack()
                .and_then(|grid| coded.decode(&grid, &vec![1.0; grid.cells()], usize::MAX));
            still_decoded += usize::from(decoded.is_some() && coded.fit().coefficients().is_some());
        }
    }
    assert!(still_decoded > 0, "no damage got past the first checks");
}
