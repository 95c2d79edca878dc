//! Writes a few valid inputs for each target into `corpus/`, in today's formats.

use std::{fs, io, path::Path};

use pcube_fuzz::{loading, segments};
use pcube_ingest::{ExportFormat, Options};
use pcube_model::{MaxError, Model};
use pcube_quasi::{Cells, Coded, Grid, Tolerance};
use pcube_segment::Segment;

const TABLES: [&str; 5] = [
    "day,shop,qty,ok\n2024-03-09,\"Zürich, \"\"HB\"\"\",3,true\n2024-03-10,,NA,false\n",
    "Report\r\n\r\nat;price\r\n13.03.2024 17:05;1.234,5\r\n01.04.2024 08:00;(7,25)\r\nTotal;9\r\n",
    "sep=\t\nland\t2019\t2020\n\tkg\tkg\nCH\t1e3\t007\n",
    "{\"a\":1.5,\"b\":\"\\u00e9\",\"c\":[1,{}]}\n{\"a\":NaN,\"d\":null}\n",
    "[{\"n\": 12345678901234567890},\n {\"n\": -1}]",
];

const VALUES: [&str; 6] = [
    "2024-03-09T17:05:00.25+05:30\n20240309T170500Z",
    "Sat, 09 Mar 2024 5:05 PM GMT\nMarch 9th, 2024\n10/Oct/2000:13:55:36 -0700",
    "13/02/24\n1.2.2024\n24-03-31",
    "$1,234.50\n(3)\n4-\n12,34,567",
    "1.234,5\n1 000\n-1e-3\nInfinity",
    "yes\nNo\n\\N",
];

const LOGS: [&str; 2] = [
    "10.0.0.1 - ann [10/Oct/2000:13:55:36 -0700] \"GET /a HTTP/1.0\" 200 2326\n",
    "::1 - - [10/Oct/2000:13:55:36 +0000] \"\\x16\\x03\" 400 - \"-\" \"Bot \\\"1\\\"\"\n",
];

fn main() -> io::Result<()> {
    write("dialects", TABLES)?;
    write("values", VALUES)?;
    write("logs", LOGS)?;
    write("parquet", [TABLES[0], TABLES[3], TABLES[4]].map(parquet))?;
    write("segments", segment_seeds().map(|seed| seed.expect("it encodes")))?;
    write("regions", Model::ALL.map(region))
}

fn write(target: &str, seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) -> io::Result<()> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(target);
    fs::create_dir_all(&folder)?;
    seeds
        .into_iter()
        .enumerate()
        .try_for_each(|(index, seed)| fs::write(folder.join(format!("seed{index}")), seed))
}

fn parquet(text: &str) -> Vec<u8> {
    let (schema, batch) =
        loading::load(text.as_bytes(), &Options::default(), None).expect("it loads");
    loading::export(ExportFormat::Parquet, &schema, &batch)
}

fn segment_seeds() -> [pcube_model::Result<Vec<u8>>; 8] {
    let plain =
        |rows, leaf_rows| Segment::encode(&segments::layout(leaf_rows), &segments::rows(rows));
    [
        plain(1, 8),
        plain(12, 4),
        plain(40, 16),
        plain(600, 256),
        segments::cubed(2000, None),
        segments::cubed(2000, Some(MaxError::Share(0.1))),
        segments::summarized(30, ""),
        segments::summarized(2000, "WITH (max_error = '10%')"),
    ]
}

fn region(model: Model) -> Vec<u8> {
    let places = || (0..90_u32).filter(|place| place % 7 != 3);
    let grid = Grid::new(vec![
        places().map(|at| at / 15).collect(),
        places().map(|at| at / 3 % 5).collect(),
        places().map(|at| at % 3).collect(),
    ]);
    let values: Vec<f64> =
        places().map(|at| if at == 50 { 1e9 } else { (at * at % 61).into() }).collect();
    let cells = Cells { grid: &grid, values: &values, weights: &vec![1.0; grid.cells()] };
    let coded = Coded::encode(cells, &[model], Tolerance { error: 0.1, whole: false });
    postcard::to_stdvec(&(grid.pack(), coded.expect("it encodes"))).expect("it serializes")
}
