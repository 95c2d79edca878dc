//! The experiment of Barbará and Sullivan's Quasi-Cubes paper, on its eight distributions.
//!
//! `cargo bench -p pcube-quasi` prints a Markdown table. Errors are shares of the mean cell, first
//! for the model alone and then as stored. Sizes are bits a cell for the values, coefficients
//! included. Parquet with Zstandard stores the same values exactly, and then rounded to the same
//! error, which is the fairer match.

use std::{error::Error, f64::consts::TAU, sync::Arc};

use parquet::{
    basic::{Compression, ZstdLevel},
    data_type::DoubleType,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
    schema::parser::parse_message_type,
};
use pcube_model::Model;
use pcube_quasi::{Cells, Coded, Grid, Tolerance};
use rand::{RngExt, SeedableRng, rngs::StdRng};

/// A square of this side is as large as a block of a summarized region.
const SIDE: u32 = 128;

/// The paper takes the mean of six cubes.
const CUBES: u64 = 6;

const MAX_ERROR: f64 = 0.03;

type Distribution = fn(&mut StdRng, f64, f64) -> f64;

const DISTRIBUTIONS: [(&str, Distribution); 8] = [
    ("Uniform 0 to 200", |random, _, _| random.random_range(0.0..200.0)),
    ("Normal 100, 20", |random, _, _| normal(random, 100.0, 20.0)),
    ("Normal 100, 10", |random, _, _| normal(random, 100.0, 10.0)),
    ("Normal 100, 2", |random, _, _| normal(random, 100.0, 2.0)),
    // Rows and columns are scaled to give the mean of 100 that the paper's cubes have.
    ("Correlated", |random, row, column| {
        (2.0 * row + column) * 200.0 / 3.0 + random.random_range(-5.0..5.0)
    }),
    ("Bimodal", |random, _, _| {
        let mean = if random.random_bool(0.1) { 55.0 } else { 105.0 };
        normal(random, mean, 2.0)
    }),
    ("Zipf 0.8, 1", |random, _, _| zipf(random, 1)),
    ("Zipf 0.8, 10", |random, _, _| zipf(random, 10)),
];

fn normal(random: &mut StdRng, mean: f64, deviation: f64) -> f64 {
    let (radius, angle) = (1.0 - random.random::<f64>(), random.random::<f64>());
    mean + deviation * (-2.0 * radius.ln()).sqrt() * (TAU * angle).cos()
}

/// Four times in five from the first `set` numbers, else likewise from the sets after it.
fn zipf(random: &mut StdRng, set: u32) -> f64 {
    let skipped =
        std::iter::repeat_with(|| random.random_bool(0.2)).take_while(|&skip| skip).count();
    let mean = 0.25 * f64::from(set) + f64::from(set - 1) / 2.0;
    (100.0 - mean).round() + f64::from(skipped as u32 * set + random.random_range(0..set))
}

/// The paper's three measures: the mean error, the greatest, and the cumulative error of the
/// cells' shares of the total.
fn errors(values: &[f64], estimates: &[f64]) -> [f64; 3] {
    let total: f64 = values.iter().sum();
    let mean = values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64;
    let gaps = || values.iter().zip(estimates).map(|(value, estimate)| (value - estimate).abs());
    [
        gaps().sum::<f64>() / values.len() as f64 / mean,
        gaps().fold(0.0, f64::max) / mean,
        gaps().sum::<f64>() / total,
    ]
}

fn parquet_bits(values: &[f64]) -> Result<f64, Box<dyn Error>> {
    let size = |dictionary: bool| -> Result<usize, Box<dyn Error>> {
        let schema = Arc::new(parse_message_type("message cells { required double value; }")?);
        let properties =
            WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::try_new(3)?));
        let mut file = SerializedFileWriter::new(
            Vec::new(),
            schema,
            properties.set_dictionary_enabled(dictionary).build().into(),
        )?;
        let mut group = file.next_row_group()?;
        let mut column = group.next_column()?.ok_or("the schema has a column")?;
        column.typed::<DoubleType>().write_batch(values, None, None)?;
        column.close()?;
        group.close()?;
        Ok(file.into_inner()?.len())
    };
    Ok(8.0 * size(true)?.min(size(false)?) as f64 / values.len() as f64)
}

fn limit(values: &[f64]) -> f64 {
    MAX_ERROR * values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64
}

/// The errors of the model alone, the errors as stored, and the bits a cell.
fn measure(grid: &Grid, values: &[f64], models: &[Model]) -> Option<Vec<f64>> {
    let weights = vec![1.0; values.len()];
    let tolerance =
        Tolerance { error: limit(values), whole: values.iter().all(|value| value.fract() == 0.0) };
    let coded = Coded::encode(Cells { grid, values, weights: &weights }, models, tolerance)?;
    let alone = errors(values, &coded.fit().predict(grid, &weights)?);
    let stored = errors(values, &coded.decode(grid, &weights, coded.layers())?.values);
    let bits = 8.0 * postcard::to_stdvec(&coded).ok()?.len() as f64 / values.len() as f64;
    Some([&alone[..], &stored, &[bits]].concat())
}

fn main() -> Result<(), Box<dyn Error>> {
    let places = || (0..SIDE * SIDE).map(|cell| (cell / SIDE, cell % SIDE));
    let (rows, columns) = places().unzip();
    let grid = Grid::new(vec![rows, columns]);
    println!(
        "| Cells | Model | Alone: mean, max, cumulative | Stored: mean, max, cumulative | Bits | Saved | Parquet: exact, rounded |"
    );
    println!("|---|---|---|---|---|---|---|");
    for (name, draw) in DISTRIBUTIONS {
        let cube = |seed| {
            let (random, along) =
                (&mut StdRng::seed_from_u64(seed), |at| f64::from(at) / f64::from(SIDE - 1));
            Vec::from_iter(places().map(|(row, column)| draw(random, along(row), along(column))))
        };
        let cubes: Vec<Vec<f64>> = (0..CUBES).map(cube).collect();
        let (all, step) = (cubes.concat(), 2.0 * limit(&cubes.concat()));
        let rounded: Vec<f64> = all.iter().map(|value| (value / step).round()).collect();
        let peer = format!("{:.1}, {:.1}", parquet_bits(&all)?, parquet_bits(&rounded)?);
        for models in [&[Model::Independence][..], &[Model::Regression], &[Model::Svd], &Model::ALL]
        {
            let each = cubes.iter().map(|values| measure(&grid, values, models));
            let each = each.collect::<Option<Vec<_>>>().ok_or("a cube could not be encoded")?;
            let mean =
                |at: usize| each.iter().map(|figures| figures[at]).sum::<f64>() / CUBES as f64;
            let three = |from: usize| {
                [0, 1, 2].map(|at| format!("{:.1}%", 100.0 * mean(from + at))).join(", ")
            };
            let model = if let [only] = models { only.name() } else { "auto" };
            let (bits, saved) = (mean(6), 100.0 * (1.0 - mean(6) / 64.0));
            println!(
                "| {name} | {model} | {} | {} | {bits:.2} | {saved:.1}% | {peer} |",
                three(0),
                three(3)
            );
        }
    }
    Ok(())
}
